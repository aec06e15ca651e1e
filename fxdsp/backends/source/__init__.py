"""What the back ends that write source text, Verilog and C, have in common."""
