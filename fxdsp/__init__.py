"""Bit-true fixed-point DSP modelling: write an algorithm once, and run it in any formats at the speed of C.

Names are imported when first used, so that ``import fxdsp`` and the command line start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each public name and its module; a public module stands for itself. Type checkers read the block below.
_HOMES = {
    "algorithms": "algorithms",
    "FxdspError": "errors",
    "FxdspWarning": "errors",
    "Algorithm": "graph.algorithm",
    "Datapath": "graph.datapath",
    "Value": "graph.values",
    "FLOAT64": "numeric.policy",
    "Policy": "numeric.policy",
    "to_raw": "numeric.quantizer",
    "Run": "simulation.run",
    "simulate": "simulation.simulate",
    "scenarios": "scenarios",
    "metrics": "metrics",
    "theory": "theory",
    "reporting": "reporting",
    "read": "files.signals",
    "cost": "analysis.cost",
    "ranges": "analysis.ranges",
    "propose": "analysis.propose",
    "diagnose": "analysis.diagnosis",
    "limit_cycles": "analysis.limit_cycles",
    "sensitivity": "sweeps.sensitivity",
    "sweep": "sweeps.sweep",
    "replay": "sweeps.replay",
    "optimize": "sweeps.optimize",
    "plot": "reporting.plot",
    "vectors": "handoff.bundle",
    "compare": "handoff.compare",
}
__all__ = [*_HOMES]

if TYPE_CHECKING:
    from fxdsp import algorithms as algorithms
    from fxdsp import metrics as metrics
    from fxdsp import reporting as reporting
    from fxdsp import scenarios as scenarios
    from fxdsp import theory as theory
    from fxdsp.analysis.cost import cost as cost
    from fxdsp.analysis.diagnosis import diagnose as diagnose
    from fxdsp.analysis.limit_cycles import limit_cycles as limit_cycles
    from fxdsp.analysis.propose import propose as propose
    from fxdsp.analysis.ranges import ranges as ranges
    from fxdsp.errors import FxdspError as FxdspError
    from fxdsp.errors import FxdspWarning as FxdspWarning
    from fxdsp.files.signals import read as read
    from fxdsp.graph.algorithm import Algorithm as Algorithm
    from fxdsp.graph.datapath import Datapath as Datapath
    from fxdsp.graph.values import Value as Value
    from fxdsp.handoff.bundle import vectors as vectors
    from fxdsp.handoff.compare import compare as compare
    from fxdsp.numeric.policy import FLOAT64 as FLOAT64
    from fxdsp.numeric.policy import Policy as Policy
    from fxdsp.numeric.quantizer import to_raw as to_raw
    from fxdsp.reporting.plot import plot as plot
    from fxdsp.simulation.run import Run as Run
    from fxdsp.simulation.simulate import simulate as simulate
    from fxdsp.sweeps.optimize import optimize as optimize
    from fxdsp.sweeps.replay import replay as replay
    from fxdsp.sweeps.sensitivity import sensitivity as sensitivity
    from fxdsp.sweeps.sweep import sweep as sweep
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'fxdsp' has no attribute {name!r}")
        module = import_module(f"fxdsp.{_HOMES[name]}")
        globals()[name] = module if _HOMES[name] == name else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted(__all__)
