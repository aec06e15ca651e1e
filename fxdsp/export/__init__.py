"""Write a design for a hardware team: vector bundles, test benches and the datapath sheet."""
