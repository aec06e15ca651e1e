"""Try each usual mistake on the model, and keep those that give the dump's very bits."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, Final

from fxdsp.analysis.probes import slice_of
from fxdsp.comparison.alignment import rescaled, starting_lags
from fxdsp.comparison.matching import Aligned
from fxdsp.comparison.mistakes import Cause, Mistake, mistakes
from fxdsp.errors import FxdspError
from fxdsp.export.spec import BundleSpec, format_of, simulated_rows
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array
from fxdsp.simulation.backends import plan
from fxdsp.simulation.simulator import Simulator

# Most wrong guesses fail within a few samples, and the rest by the dump's first wrong one.
_FIRST_SAMPLES: Final = 8
_INTERPRETED_SAMPLES: Final = 96  # as many as take about the time of a compile


def find_causes(spec: BundleSpec, aligned: Sequence[Aligned], wrong_at: int) -> tuple[list[Cause], int]:
    """The mistakes that reproduce the dump, the narrowest first, and how many were tried."""
    simulator = Simulator(spec.design, "jit", (), spec.initial, samples=spec.samples)
    simulator.process(spec.exact_inputs)
    candidates = []
    for mistake in mistakes(spec, simulator.overflows()):
        with suppress(FxdspError):  # such as a word of no bits
            candidates.append((mistake, mistake.design()))
    lengths = {_FIRST_SAMPLES, min(_INTERPRETED_SAMPLES, wrong_at + 1), wrong_at + 1}
    frame = spec.design.graph.frame
    lengths = {min(length + -length % frame, spec.samples) for length in lengths} | {spec.samples}
    kernels = plan([design for _, design in candidates], wrong_at + 1)
    found = []
    for (mistake, design), kernel in zip(candidates, kernels, strict=True):
        # Mistakes of format and mode share a few kernels, but another graph needs a compile of its own.
        interpreted = 0 if design.graph is spec.design.graph else max(_INTERPRETED_SAMPLES, frame)
        stages = ((length, "reference" if length <= interpreted else kernel) for length in sorted(lengths))
        with suppress(FxdspError):  # such as initial state that the narrower design cannot hold
            if all(_reproduces(spec, mistake, design, aligned, *stage) for stage in stages):
                found.append(mistake.cause)
    return found, len(candidates)


def _reproduces(
    spec: BundleSpec, mistake: Mistake, design: Design, aligned: Sequence[Aligned], length: int, backend: Any
) -> bool:
    names = dict.fromkeys(one.trace.name for one in aligned)
    rows = simulated_rows(design, names, slice_of(spec.exact_inputs, 0, length), mistake.initial, backend)
    return all(
        _agrees(spec, design, rows, one, mistake.cause.kind, length == spec.samples) for one in aligned
    )


def _agrees(
    spec: BundleSpec,
    design: Design,
    rows: Mapping[str, Array],
    aligned: Aligned,
    kind: str,
    is_whole: bool,
) -> bool:
    """A point of another format may be dumped in that format, or still be lined up with the bundle's."""
    name = aligned.trace.name
    right, mistaken = spec.format(name), format_of(design, design.graph.named[name])
    forms = [(rows[name], mistaken)]
    if mistaken != right:
        forms.append((rescaled(rows[name], mistaken.frac, right.frac), right))
    steps, lags = spec.row_steps(name, rows), [aligned.lag]
    if kind == "late":  # it also moves what the dump shows, which the alignment has taken for latency
        lags += aligned.lag - 1, aligned.lag + 1
    if kind == "order" and len(steps):  # it leaves the alignment nothing to go by
        lags += starting_lags(aligned.trace, rows[name], steps, right)
    for (raw, held), lag in product(forms, lags):
        present, wrong = aligned.trace.differences(raw, steps, lag, held)
        # A mistake that stops the outputs contradicts no word, but explains none either.
        if not wrong.any() and (
            not is_whole or present.sum() >= aligned.present - min(abs(lag - aligned.lag), 1)
        ):
            return True
    return False
