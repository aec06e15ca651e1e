"""Trace an algorithm into a graph, and type that graph by a policy."""
