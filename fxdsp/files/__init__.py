"""Read the signals that users bring, and write runs and tables."""
