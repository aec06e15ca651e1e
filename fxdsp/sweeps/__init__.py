"""Run an algorithm over a grid of designs and scenarios, and search for wordlengths."""
