"""Say of each point whether it can overflow: by a proof that it cannot, or by a run in which it does."""

import itertools
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.analysis.bounds.intervals import Interval, hull
from fxdsp.analysis.bounds.limits import Limits, traced
from fxdsp.analysis.bounds.proof import Proof, float_point, outward
from fxdsp.analysis.bounds.steps import InputStep, PointStep, Word, room_for
from fxdsp.analysis.bounds.worst import Words, length_of, linear_input, patterns
from fxdsp.analysis.probes import Probed
from fxdsp.analysis.ranges import int_bits_for
from fxdsp.errors import InputError, PointOverflowError, unknown
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array, from_raw
from fxdsp.numeric.formats import format_holding
from fxdsp.policy.names import whole_names
from fxdsp.policy.policy import Policy
from fxdsp.simulation.inputs import Inputs
from fxdsp.simulation.simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd

_WIDTH: Final = 80
_REPLAYED: Final = 100_000  # samples, about; too few to pay for a kernel of their own


def bounds(
    algorithm: Algorithm,
    policy: Policy,
    limits: Mapping[str, Any] | None = None,
    *,
    complex_inputs: Iterable[str] | str = (),
    initial: Mapping[str, Any] | None = None,
) -> "Bounds":
    """Prove the range of each point for every input, rounding included, or find an input that overflows it.

    Parameters
    ----------
    limits
        By input: its peak, or its ``(low, high)``. Without one, or with None, an input spans its format. An
        optional input or a scalar parameter is driven if it is named here.
    complex_inputs
        Those that are complex; a limit is then on each half.
    initial
        Starting values of state, as for `simulate`.
    """
    graph, ends = traced(algorithm, limits, complex_inputs)
    design = Design(graph, policy)
    if name := float_point(design):
        held = design.format(graph.point_nodes[name])
        raise InputError(
            f"Bounds are a matter of fixed point, but {name!r} is {held}; fx.propose gives formats."
        )
    proof = Proof(design, ends, initial)
    for step in proof.steps:
        if isinstance(step, InputStep) and step.name in ends:
            _check_within(step.name, ends, step.word)
    return Bounds(proof)


def _check_within(name: str, limits: Limits, word: Word) -> None:
    """Full scale is a fair limit, though the largest word is one LSB short of it."""
    target, (low, high) = word.format, limits[name]
    least, most = Interval(target.min_raw, target.max_raw + 1, target.frac).ends()
    if high > most or (low < least and low != -high):  # a peak suits an unsigned input too
        raise InputError(
            f"The limit of {name!r} reaches {float(high if high > most else low):g}, which its format "
            f"{target} does not hold; widen that, or leave the limit out."
        )


class Bounds:
    """What `bounds` found.

    Attributes
    ----------
    table
        By point: its ``format``; ``low`` and ``high``, between which lies all that arrives there under this
        policy; ``int_needed``, the integer bits that suffice once every point has those, or none where no
        number does; the ``verdict``; and ``intended``, where the algorithm asks for the overflow.
    holds
        Whether every point is ``proved``, or its overflow intended.
    """

    def __init__(self, proof: Proof) -> None:
        self._proof, self._design = proof, proof.design
        self._witnesses = self._overflowing_inputs()
        self._rows = {name: self._row(name, index) for name, index in self._design.graph.point_nodes.items()}
        self.holds = all(row["verdict"] == "proved" or row["intended"] for row in self._rows.values())

    @cached_property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame.from_dict(self._rows, orient="index").rename_axis("point")
        return table.astype({"int_needed": "Int64"})

    def worst_input(self, point: str) -> dict[str, Any]:
        """The arguments of `simulate` for the worst run known at a point.

        If the verdict is ``overflows``, this run does. Otherwise it goes to both ends of the range, where the
        point is linear in the inputs, and is the best of some patterns at the limits where it is not.
        """
        points = self._design.graph.points
        halves = [name for name in points if point in (name, points[name].group)]
        if not halves:
            raise InputError(
                unknown(f"{self._design.graph.name} has no point", point, points, "Its points are")
            )
        name = max(halves, key=lambda half: (half in self._witnesses, self._rows[half]["high"]))
        words = self._witnesses.get(name) or self._farthest(name)
        arguments: dict[str, Any] = self._signals(words) or {"options": {"samples": length_of(words)}}
        return arguments | ({"initial": self._proof.initial} if self._proof.initial else {})

    def _linear_inputs(self, name: str) -> Iterator[Words]:
        proof, index = self._proof, self._design.graph.point_nodes[name]
        for prover in dict.fromkeys([proof.all_widened, proof.as_it_is]):
            if words := linear_input(proof, prover, index):
                yield words

    def _overflowing_inputs(self) -> dict[str, Words]:
        """By point. Any run counts for all the points that overflow in it."""
        found: dict[str, Words] = {}
        wanted = self._proof.unproved
        aimed = (words for name in wanted if name not in found for words in self._linear_inputs(name))
        for words in itertools.chain(aimed, patterns(self._proof)) if wanted else ():
            simulator = Simulator(self._proof.as_written, initial=self._proof.initial, samples=_REPLAYED)
            with suppress(PointOverflowError):
                simulator.process(self._inputs(words))
            counts = simulator.overflows()
            found |= {name: words for name in wanted if counts[name] and name not in found}
            if len(found) == len(wanted):
                break
        return found

    def _farthest(self, name: str) -> Words:
        linear = list(self._linear_inputs(name))
        if len(linear) == 1 and self._rows[name]["verdict"] == "proved":
            return linear[0]

        probed = Probed(self._proof.as_written, {name: ["value"]}, samples=_REPLAYED)

        def reach(words: Words) -> float:
            probed.restart(self._proof.initial)
            try:
                readings = probed.readings([self._inputs(words)])
                return max(
                    float(abs(reading[name]["value"]).max()) for _, reading in readings if name in reading
                )
            except PointOverflowError:
                return -1

        return max([*linear, *patterns(self._proof)], key=reach)

    def _inputs(self, words: Words) -> Inputs:
        return Inputs(self._signals(words), length_of(words))

    def _signals(self, words: Words) -> dict[str, Array]:
        inputs = self._proof.inputs
        signals = {name: from_raw(words[name], format_holding(*held)) for name, held in inputs.items()}
        for name, halves in whole_names(signals).items():
            if name not in signals:
                real, imag = (signals.pop(half).astype(float) for half in halves)
                signals[name] = real + 1j * imag
        return signals

    def _row(self, name: str, index: int) -> dict[str, Any]:
        proof, step = self._proof, self._proof.steps[index]
        fits, is_short = True, False
        needed: Interval | None
        if isinstance(step, PointStep):
            arrival, widened = proof.as_it_is.arrival(index), proof.all_widened.arrival(index)
            reach, fits = arrival.reach, arrival.fits
            if step.word and step.word.rounding != proof.as_written.quantizers[name].rounding:
                # Where `jam` holds words, the expansion adds a trifle to what arrives, but keeps its floor.
                lsb = Interval(1, 1, step.word.whole.frac)
                floor = reach.ends()[0] // lsb.ends()[0]
                reach = hull(reach, lsb._replace(lo=floor, hi=floor))
            is_short = proof.as_it_is.is_short(index)
            needed = widened.needed if widened.fits else None
        else:
            reach = proof.held(name)
            needed = room_for(reach, self._design.quantizers[name].overflow)
        low, high = outward(reach)
        verdict = "proved" if fits else "overflows" if name in self._witnesses else "unknown"
        need = needed and _int_bits(needed)
        if name in proof.clipped:
            given = [Fraction(value) for value in np.ravel(self._given(name)).tolist()]
            low, high = min(low, float(min(given))), max(high, float(max(given)))
            verdict, need = "overflows", None if isinstance(step, PointStep) else int_bits_for(low, high)
        return {
            "format": str(self._design.format(index)),
            "low": low,
            "high": high,
            "int_needed": need,
            "verdict": verdict,
            "intended": verdict != "proved" and proof.is_intended(name) and not is_short,
        }

    def _given(self, name: str) -> Array:
        """A parameter's values or a register's own start, before they were rounded."""
        graph = self._design.graph
        return graph.nodes[graph.memories.get(name, graph.point_nodes[name])].data

    def _headline(self) -> str:
        verdicts = ["intended" if row["intended"] else row["verdict"] for row in self._rows.values()]
        words = {"overflows": "can overflow", "unknown": "unknown", "intended": "may overflow by design"}
        counts = [f"{verdicts.count(key)} {text}" for key, text in words.items() if key in verdicts]
        proved = f"{verdicts.count('proved')} of {len(verdicts)} points proved"
        return f"Bounds of {self._design.graph.name}: {', '.join([proved, *counts])}"

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def __str__(self) -> str:
        rows = [["point", "format", "low", "high", "int_needed", "verdict"]]
        for name, row in self._rows.items():
            need = "" if row["int_needed"] is None else str(row["int_needed"])
            verdict = row["verdict"] + "*" * row["intended"]
            rows.append([name, row["format"], f"{row['low']:.6g}", f"{row['high']:.6g}", need, verdict])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        widths[0] = min(widths[0], _WIDTH - sum(widths[1:]) - 2 * len(widths[1:]))
        lines = textwrap.wrap(f"{self._headline()}.", _WIDTH)
        for name, *cells in rows:
            if len(name) > widths[0]:
                lines += textwrap.wrap(name, _WIDTH)
                name = ""
            padded = (
                f"{cell:{side}{width}}"
                for cell, side, width in zip([name, *cells], "<<>>><", widths, strict=True)
            )
            lines.append("  ".join(padded).rstrip())
        if any(row["intended"] for row in self._rows.values()):
            lines.append("* The algorithm asks for this wrap or saturation.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        from html import escape

        return f"<p><b>{escape(self._headline())}</b></p>{self.table.to_html()}"


def _int_bits(rounded: Interval) -> int | None:
    lo, hi, frac = rounded
    return None if rounded.is_zero else format_holding(lo, hi, frac).int_bits
