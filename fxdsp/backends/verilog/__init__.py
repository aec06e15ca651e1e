"""Synthesisable Verilog-2005 for a design: one sample a clock, with signals named after the points."""

from fxdsp.backends.verilog.module import VerilogModule

__all__ = ["VerilogModule"]
