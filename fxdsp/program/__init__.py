"""The one lowered form of a design, from which the JIT, C, Verilog and the cost all work."""
