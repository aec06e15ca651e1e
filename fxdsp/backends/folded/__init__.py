"""Synthesisable Verilog-2005 for a folded design: shared multipliers, RAM, and ready and valid."""

from fxdsp.backends.folded.module import FoldedModule, Probe

__all__ = ["FoldedModule", "Probe"]
