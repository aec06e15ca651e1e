"""Run a design on signals, whole or block by block."""
