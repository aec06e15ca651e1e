"""The result of a simulation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fxdsp.graph.algorithm import Algorithm
from fxdsp.numeric.exact import Array
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.recording import Recording
from fxdsp.simulation.simulator import Simulator
from fxdsp.support.forking import cached_property

if TYPE_CHECKING:
    import pandas as pd


class Run(Recording):
    """Signals by name, as in ``run["e"]``, and what happened at each point.

    Attributes
    ----------
    algorithm, policy
        What was run.
    samples
        How many input samples were taken: fewer than were given, if the run ended early.
    steps
        How many frames were run. Samples that do not fill one wait in ``state``.
    rate
        The inputs' sample rate, or None.
    diverged_at
        None, or the first sample with a non-finite value or the algorithm's ``diverged`` flag.
    warnings
        What was lost before the algorithm saw it: clipped inputs, and parameters that did not fit.
    """

    def __init__(
        self, algorithm: Algorithm, simulator: Simulator, inputs: Inputs, initial: Mapping[str, Any] | None
    ) -> None:
        recording = simulator.process(inputs)
        super().__init__(
            simulator.design, recording._records, recording.samples, recording._waited, recording._behind
        )
        self.algorithm, self.policy = algorithm, simulator.design.policy
        self.rate, self.diverged_at = inputs.rate, simulator.diverged_at
        # Kept so that an analysis can repeat the run with probes in it.
        self._inputs, self._initial = inputs, initial
        self._overflows, self._zero_divisions = simulator.overflows(), simulator.zero_divisions()
        self.warnings = simulator.warnings()
        self._state = simulator.state()

    @property
    def state(self) -> dict[str, Array]:
        """Registers, delay lines and waiting samples at the end; pass it as ``initial`` to go on."""
        return dict(self._state)

    @cached_property
    def stats(self) -> "pd.DataFrame":
        """By point: its role, format and modes, and its counts of overflows and divisions by zero."""
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index("point")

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
