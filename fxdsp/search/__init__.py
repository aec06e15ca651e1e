"""Searches: for the conditions that break a design, and for the cheapest design that none breaks."""
