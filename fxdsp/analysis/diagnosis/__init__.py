"""Say what went wrong in a run, and prove it by experiment."""
