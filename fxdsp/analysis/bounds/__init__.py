"""Ranges that hold for every input, rounding included.

``reading`` makes ``steps`` of the graph, ``prover`` walks them, ``proof`` gives the ranges by point,
``worst`` makes the inputs that reach them, and ``verdicts`` is what users call.
"""

from fxdsp.analysis.bounds.proof import ProvedRanges, proved_ranges
from fxdsp.analysis.bounds.verdicts import Bounds, bounds

__all__ = ["Bounds", "ProvedRanges", "bounds", "proved_ranges"]
