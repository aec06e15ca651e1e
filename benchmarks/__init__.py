"""Speed beside peers that give the same bits. `make bench` runs them all."""
