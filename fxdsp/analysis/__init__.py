"""What a design costs, and what a run says of its formats."""
