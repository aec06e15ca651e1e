"""What a design costs in hardware."""
