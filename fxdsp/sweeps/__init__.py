"""Run an algorithm over a grid of designs and scenarios."""
