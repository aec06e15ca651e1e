"""Ranges that hold for every input, rounding included.

``reading`` makes ``steps`` of the graph, ``walk`` bounds them for one sample, and ``prover`` for all.
``proof`` gives the ranges by point, ``worst`` the inputs that reach them, and ``verdicts`` the public call.
"""

from fxdsp.analysis.bounds.verdicts import Bounds, bounds

__all__ = ["Bounds", "bounds"]
