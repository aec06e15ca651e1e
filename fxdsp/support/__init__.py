"""Plumbing that knows nothing of signals or designs."""
