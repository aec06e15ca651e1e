"""What the interpolated filters share: stages side by side on one ``x`` and one ``e``, each under LMS."""

from collections.abc import Mapping
from typing import Any, Final

import numpy as np
from cachetools import LRUCache, cached

from fxdsp.algorithms.arguments import check_count
from fxdsp.algorithms.stages import FilterStage, InterpolatedStage
from fxdsp.algorithms.weights import Weights, adapt_flag, gated
from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Graph
from fxdsp.graph.values import Value
from fxdsp.numeric.exact import Array
from fxdsp.policy.policy import Policy
from fxdsp.support.forking import global_lock

MAX_FACTOR: Final = 256


class Staged(Algorithm):
    """With ``u`` each stage's regressor::

        e    = d - sum over stages of sum(w * u)
        gain = mu * e / 2**halvings so far
        w   <- w + gain * u

    A subclass is a dataclass that lays out the `_stages`. The papers' five-stage schedule is
    ``halve_every=samples // 5`` with four ``halvings``.
    """

    halve_every: int | None
    halvings: int

    def __post_init__(self) -> None:
        if self.halve_every is not None:
            check_count(self, "halve_every", most=1 << 32)
        check_count(self, "halvings", most=31)
        for stage in self._stages().values():
            if isinstance(stage, InterpolatedStage):
                self._check_stage(stage)

    def step(self, q: Datapath, x: Value, d: Value, adapt: Value | None = None) -> dict[str, Value]:
        x, d, adapt = q.signal("x", x), q.signal("d", d), adapt_flag(q, adapt)
        stages = self._stages()
        line = q.delay_line(x, max(stage.reach for stage in stages.values()))
        blocks = {name: q.block(name) if name else q for name in stages}
        u = {name: self._regressor(blocks[name], stage, line) for name, stage in stages.items()}
        weights = {name: Weights(blocks[name], u[name], x.is_complex or d.is_complex) for name in stages}

        y = q.signal("y", sum(stage.acc for stage in weights.values()))
        e = q.signal("e", d - y)

        shift = self._halvings_so_far(q.block("schedule"))
        for name, block in blocks.items():
            mu = block.parameter("mu", "coefficient", stages[name].mu)
            gain = block.coefficient("gain", mu * e >> shift)
            weights[name].update(gated(q, adapt, gain), u[name])
        return {"y": y, "e": e}

    def policy(self) -> Policy:
        """For ``x`` within 1 and ``d`` within 4; ``u`` gets the range that its interpolator can reach."""
        ranges = {
            _dotted(name, "u"): {"int": stage.growth}
            for name, stage in self._stages().items()
            if isinstance(stage, InterpolatedStage)
        }
        return Policy(signal="s20/17", coefficient="s28/26", accumulator="s32/28", points=ranges)

    def basis(self, policy: Policy | None = None) -> Array:
        """The matrix whose column k is the impulse response from ``x`` to the regressor of weight k.

        With a ``policy``, the interpolator is as that rounds it.
        """
        columns = self._columns(policy)
        basis = np.zeros((max(lag + len(taps) for lag, taps in columns), len(columns)))
        for k, (lag, taps) in enumerate(columns):
            basis[lag : lag + len(taps), k] = taps
        return basis

    def response(self, state: Mapping[str, Any], policy: Policy | None = None) -> Any:
        """The impulse response of the FIR filter that equals this one with the weights in ``run.state``.

        With a ``policy``, the interpolator is as that rounds it.
        """
        columns = self._columns(policy)
        w = self._weights(state, len(columns))
        response = np.zeros(max(lag + len(taps) for lag, taps in columns), w.dtype)
        for weight, (lag, taps) in zip(w, columns, strict=True):
            response[lag : lag + len(taps)] += weight * taps
        return response

    def step_sizes(self) -> Array:
        """The first step size of each weight, in the order of the columns of `basis`."""
        return np.concatenate([np.full(len(s.columns()), float(s.mu)) for s in self._stages().values()])

    def published_cost(self) -> dict[str, Any]:
        """Multiplies and adds a sample as the paper counts them: without ``e``, ``gain`` or adding stages."""
        return {
            "operations": sum(stage.published_operations() for stage in self._stages().values()),
            "source": "Batista, Tobias and Seara, Table 1",
        }

    def _stages(self) -> dict[str, FilterStage]:
        """By the name of their block; a lone stage has the empty name."""
        raise NotImplementedError

    def _regressor(self, q: Datapath, stage: FilterStage, line: Value) -> Value:
        return stage.regressor(q, line)

    def _halvings_so_far(self, q: Datapath) -> Value | int:
        if self.halve_every is None:
            return 0
        last = self.halve_every - 1
        count = q.state("count", "control", format=f"u{max(last.bit_length(), 1)}/0")
        halvings = q.state("halvings", "control", format=f"u{self.halvings.bit_length()}/0")
        count.next = q.select(count < last, count + 1, 0)
        halvings.next = halvings + ((count >= last) & (halvings < self.halvings))
        return halvings

    def _check_stage(self, stage: InterpolatedStage) -> None:
        title = type(self).__name__
        if stage.weights < 2:
            raise InputError(
                f"{title}: too few taps are left for two weights at factor {stage.factor}; the "
                f"interpolated part needs {stage.factor + 1 - stage.taps} more."
            )
        if stage.remove != "none" and stage.centre >= stage.factor:
            raise InputError(
                f"{title}: to remove a boundary, interpolator must have at most 2 * factor - 1 = "
                f"{2 * stage.factor - 1} taps, not {len(stage.g)}."
            )

    def _columns(self, policy: Policy | None) -> list[tuple[int, Array]]:
        design = None if policy is None else Design(_traced(self)[1], policy)
        columns = []
        for name, stage in self._stages().items():
            if design is not None and isinstance(stage, InterpolatedStage):
                columns += stage.columns(design.parameter(_dotted(name, "g")))
            else:
                columns += stage.columns()
        return columns

    def _weights(self, state: Mapping[str, Any], count: int) -> Array:
        names = [_dotted(name, "w") for name in self._stages()]
        if all(name in state for name in names):
            w = np.concatenate([np.ravel(state[name]) for name in names])
            if len(w) == count:
                return w.astype(float) if w.dtype.kind != "c" else w
        raise InputError(
            f"{type(self).__name__}: state must be a run.state, with {count} weights in {', '.join(names)}."
        )


@cached(LRUCache(16), key=id, lock=global_lock())
def _traced(algorithm: Staged) -> tuple[Staged, Graph]:
    """A sweep asks for the response of every row. The filter is kept, so that its id stays its own."""
    return algorithm, trace(algorithm)


def _dotted(block: str, point: str) -> str:
    return f"{block}.{point}" if block else point
