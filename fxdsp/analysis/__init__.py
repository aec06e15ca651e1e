"""What a design is and does: its datapath, cost, ranges and faults."""
