"""Formats, rounding and exact arrays: numbers, with no notion of a datapath."""
