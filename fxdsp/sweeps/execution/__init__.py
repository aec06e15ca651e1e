"""Compute a sweep's rows, on threads or through an executor."""
