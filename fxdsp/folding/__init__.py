"""Fold a program onto shared hardware: a static schedule, from which Verilog and the cost both work.

`step` leaves fewer primitives, `passes` chooses the loops and their lanes, and `dataflow` makes a node for
each operator. No wordlength changes those, so they are kept for each `Code`. `operators` adds one policy's
widths and latencies, `timing` gives each node its clock, and `schedule` searches for the fewest slices.
"""
