"""Hand a design to a hardware team: vector bundles, test benches, and the diagnosis of a dump."""
