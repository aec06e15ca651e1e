"""Formats, rounding and policies: numbers, with no notion of a datapath."""
