"""What rounding errors do to an algorithm, measured by adding tiny ones to its float64 run."""
