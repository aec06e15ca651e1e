"""The result of a simulation."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.recording import Recording
from fxdsp.simulation.simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd


class Run(Recording):
    """Signals by name, as in ``run["e"]``, and what happened at each point.

    Attributes
    ----------
    algorithm, policy
        What was run.
    samples
        How many were run: fewer than were given, if the run ended early.
    rate
        The inputs' sample rate, or None.
    diverged_at
        None, or the first sample with a non-finite value or the algorithm's ``diverged`` flag.
    """

    def __init__(
        self, algorithm: Algorithm, simulator: Simulator, inputs: Inputs, initial: Mapping[str, Any] | None
    ) -> None:
        recording = simulator.process(inputs)
        super().__init__(simulator.design, recording._records, recording.samples)
        self.algorithm, self.policy = algorithm, simulator.design.policy
        self.rate, self.diverged_at = inputs.rate, simulator.diverged_at
        # Kept so that an analysis can repeat the run with probes in it.
        self._inputs, self._initial = inputs, initial
        self._overflows, self._zero_divisions = simulator.overflows(), simulator.zero_divisions()
        self._initial_overflows = simulator.initial_overflows
        self._state = simulator.state()

    @property
    def state(self) -> dict[str, Array]:
        """Registers and delay lines after the last sample; pass it as ``initial`` to go on."""
        return dict(self._state)

    @cached_property
    def stats(self) -> "pd.DataFrame":
        """By point: its role, format and modes, and its counts of overflows and divisions by zero."""
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index("point")

    @cached_property
    def warnings(self) -> list[str]:
        """What was lost before the algorithm saw it: clipped inputs, and parameters that did not fit."""
        design, found = self._design, []
        for name, index in design.graph.point_nodes.items():
            node, count, target = design.graph.nodes[index], self._overflows[name], design.format(index)
            quantizer = design.quantizers[name]
            if design.graph.points[name].overflow == quantizer.overflow == "wrap":
                continue  # the algorithm means it to wrap, as a phase does
            verb = "wrapped" if quantizer.overflow == "wrap" else "clipped"
            if node.op is Op.INPUT and count:
                found.append(
                    f"The input {name!r} {verb} in {target} at {count:,} of {self.samples:,} samples."
                )
            elif node.op is Op.PARAM and count:
                found.append(f"The parameter {name!r} does not fit {target}, and was {verb}.")
            elif node.op is Op.PARAM and np.any(node.data != 0) and not np.any(design.values[index] != 0):
                if not self._has_nonzero_partner(name):
                    found.append(f"The parameter {name!r} became 0: it is too small for {target}.")
            elif name in self._initial_overflows:
                found.append(f"The initial value of {name!r} does not fit {target}, and was {verb}.")
        return found

    def _has_nonzero_partner(self, name: str) -> bool:
        """Whether this is a half of a complex parameter that is still there, as in exp(1j * pi)."""
        graph = self._design.graph
        halves = (other for other, point in graph.points.items() if point.group == graph.points[name].group)
        return any(np.any(self._design.values[graph.point_nodes[half]] != 0) for half in halves)

    def _rows(self) -> list[dict[str, Any]]:
        design = self._design
        return [
            {
                "point": name,
                "role": design.graph.points[name].role,
                "format": str(design.format(index)),
                "rounding": design.quantizers[name].rounding,
                "overflow": design.quantizers[name].overflow,
                "overflows": self._overflows[name],
                "zero_divisions": self._zero_divisions[name],
            }
            for name, index in design.graph.point_nodes.items()
        ]

    def _headline(self) -> str:
        facts = [f"{self.samples:,} samples", f"{sum(self._overflows.values()):,} overflows"]
        if self.diverged_at is not None:
            facts.append(f"diverged at sample {self.diverged_at:,}")
        return f"Run of {self._design.graph.name}: {', '.join(facts)}; holds {', '.join(self)}"

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def __str__(self) -> str:
        return "\n".join([self._headline(), self.stats.to_string(), *self.warnings])

    def _repr_html_(self) -> str:
        from html import escape

        notes = "".join(f"<p>{escape(line)}</p>" for line in self.warnings)
        return f"<p><b>{escape(self._headline())}</b></p>{self.stats.to_html()}{notes}"
