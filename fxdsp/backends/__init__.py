"""Back ends: each runs or writes a typed graph, and all give the same bits."""
