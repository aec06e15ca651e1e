"""Try each usual mistake on the model, and keep those that give the dump's very bits."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, Final

from fxdsp.analysis.probes import part_of
from fxdsp.errors import FxdspError
from fxdsp.graph.design import Design
from fxdsp.handoff.alignment import rescaled
from fxdsp.handoff.matching import Aligned
from fxdsp.handoff.mistakes import Cause, Mistake, mistakes
from fxdsp.handoff.recipe import Recipe, format_of, simulated_rows
from fxdsp.numeric.exact import Array
from fxdsp.simulation.simulator import Simulator

# Most wrong guesses fail within a few samples, which the interpreter runs sooner than a kernel compiles.
_SCREENINGS: Final = (8, 96)


def find_causes(recipe: Recipe, aligned: Sequence[Aligned], wrong_at: int) -> tuple[list[Cause], int]:
    """The mistakes that reproduce the dump, the narrowest first, and how many were tried."""
    simulator = Simulator(recipe.design, "jit", (), recipe.initial, samples=recipe.samples)
    simulator.process(recipe.exact_inputs)
    candidates = list(mistakes(recipe, simulator.overflows()))
    stages = [(length, "reference") for length in _SCREENINGS if length < recipe.samples]
    stages += [(wrong_at + 1, "jit")] * (_SCREENINGS[-1] < wrong_at < recipe.samples // 2)
    stages += [(recipe.samples, "jit")]
    found = [mistake.cause for mistake in candidates if _reproduces(recipe, mistake, aligned, stages)]
    return found, len(candidates)


def _reproduces(
    recipe: Recipe, mistake: Mistake, aligned: Sequence[Aligned], stages: Sequence[tuple[int, Any]]
) -> bool:
    names = list(dict.fromkeys(one.trace.name for one in aligned))
    # A late register also moves what the dump shows, which the alignment has taken for latency.
    slips = (0, -1, 1) if mistake.cause.kind == "late" else (0,)
    try:
        design = mistake.design()
        for length, backend in stages:
            inputs = part_of(recipe.exact_inputs, 0, length)
            rows = simulated_rows(design, names, inputs, mistake.initial, backend)
            is_whole = length == recipe.samples
            if not all(_agrees(recipe, design, rows, one, slips, is_whole) for one in aligned):
                return False
    except FxdspError:  # such as a word of no bits
        return False
    return True


def _agrees(
    recipe: Recipe,
    design: Design,
    rows: Mapping[str, Array],
    aligned: Aligned,
    slips: Sequence[int],
    is_whole: bool,
) -> bool:
    """A point of another format may be dumped in that format, or still be lined up with the bundle's."""
    name = aligned.trace.name
    right, mistaken = recipe.format(name), format_of(design, design.graph.named[name])
    forms = [(rows[name], mistaken)]
    if mistaken != right:
        forms.append((rescaled(rows[name], mistaken.frac, right.frac), right))
    for (raw, held), slip in product(forms, slips):
        present, wrong = aligned.trace.differences(
            raw, recipe.row_samples(name, rows), aligned.lag + slip, held
        )
        # A mistake that stops the outputs contradicts no word, but explains none either.
        if not wrong.any() and (not is_whole or present.sum() >= aligned.present - abs(slip)):
            return True
    return False
