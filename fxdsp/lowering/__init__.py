"""Turn a typed graph into fused loops over machine integers."""
