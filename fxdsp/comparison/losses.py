"""Find out whether a dump is the model's but for lost samples, at the design's input or at its output."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Final

import numpy as np

from fxdsp.comparison.alignment import starting_lags
from fxdsp.comparison.matching import Aligned, ModelRows
from fxdsp.comparison.mistakes import Cause
from fxdsp.errors import FxdspError
from fxdsp.export.spec import exact_inputs, simulated_rows
from fxdsp.numeric.exact import Array

_MOST: Final = 8  # samples lost in a row at the input
_EVIDENCE: Final = 8  # different rows that must follow the first loss; fewer could be chance


def find_loss(model: ModelRows, aligned: Sequence[Aligned]) -> tuple[Cause, list[Aligned]] | None:
    """The loss that gives the dump bit for bit, and the traces lined up by their first sample."""
    kind = model.spec.kind
    judged = [one for one in aligned if kind(one.trace.name) == "output"] or [
        one for one in aligned if kind(one.trace.name) == "inner"
    ]
    # A constant column fits any loss, so the most varied one leads.
    lead = max(judged, key=lambda one: len(set(model.rows[one.trace.name][:, one.trace.elements].flat)))
    names = [one.trace.name for one in judged]
    for how, rows, kept in _guesses(model, lead, names):
        lags = {id(one): _lag_of_match(model, one, rows, kept) for one in judged}
        if None not in lags.values():
            lined_up = [one._replace(lag=lags[id(one)] or 0) if id(one) in lags else one for one in aligned]
            return Cause("lost", tuple(dict.fromkeys(names)), f"samples were lost: {how}"), lined_up
    return None


def _guesses(
    model: ModelRows, lead: Aligned, names: list[str]
) -> Iterator[tuple[str, Mapping[str, Array], Array | None]]:
    """Words for a loss, the rows that the model would give with it, and which of its rows those are."""
    spec, name = model.spec, lead.trace.name
    expected, steps, target = model.rows[name], model.steps(name), spec.format(name)
    firsts = set()
    for lag in starting_lags(lead.trace, expected, steps, target):
        present, wrong = lead.trace.differences(expected, steps, lag, target)
        firsts.add(int(steps[np.argmax(wrong.any(axis=1) | ~present)]))
        ours, theirs = expected[:, lead.trace.elements], lead.trace.words(target)[lag:]
        if (kept := _places_in(ours, theirs)) is not None:
            missing = spec.row_samples(name, model.rows)[np.setdiff1d(np.arange(kept[-1]), kept)]
            listed = ", ".join(map(str, missing[:4])) + ", ..." * (len(missing) > 4)
            yield f"the dump lacks {len(missing):,} (sample {listed})", model.rows, kept
    every, first = np.arange(spec.steps), max(firsts)
    takes = {f"the design takes only one input in {n}": every % n == 0 for n in range(2, _MOST + 1)}
    takes[f"the design misses one input in {first + 1}"] = every % (first + 1) != first
    # Wrong words at the top of a whole dump would pass for the latency of a design that missed them.
    is_whole = lead.lag == 0 and lead.present == len(expected) and lead.trace.reading.known[0].all()
    for count in () if is_whole and first == 0 else range(1, _MOST + 1):
        how = f"the design misses {count} input{'s' * (count > 1)} at {spec.step_name} {first}"
        takes[how] = (every < first) | (every >= first + count)
    for how, taken in takes.items() if spec.inputs else ():
        if taken.all() or taken.sum() < _EVIDENCE:
            continue
        samples = np.repeat(taken, spec.design.graph.frame)
        raws = {key: raw[samples] for key, raw in spec.inputs.items()}
        try:
            rows = simulated_rows(
                spec.design, names, exact_inputs(spec.design, raws, int(samples.sum())), spec.initial
            )
        except FxdspError:
            continue  # on other inputs, a point with the mode `error` may overflow
        later = rows[name][spec.row_steps(name, rows) >= np.argmin(taken), lead.trace.elements]
        if len(set(map(tuple, later.tolist()))) >= _EVIDENCE:
            yield how, rows, None


def _places_in(ours: Array, theirs: Array) -> Array | None:
    """Where the dump's rows lie among the model's, if they are all there in order, with gaps between."""
    if len(theirs) >= len(ours):
        return None
    model_rows, dumped = [*map(tuple, ours.tolist())], [*map(tuple, theirs.tolist())]

    def places_of(wanted: Sequence[tuple[int, ...]]) -> list[int] | None:
        places = [-1]
        try:
            for row in wanted:
                places.append(model_rows.index(row, places[-1] + 1))
        except ValueError:
            return None
        return places[1:]

    places = places_of(dumped) or []
    after_a_gap = {dumped[n] for n, place in enumerate(places) if place > n}
    # Words that would fit in reverse too fit by chance.
    if len(after_a_gap) < _EVIDENCE or places_of(dumped[::-1]):
        return None
    return np.array(places)


def _lag_of_match(
    model: ModelRows, one: Aligned, rows: Mapping[str, Array], kept: Array | None
) -> int | None:
    """The lag at which a trace holds all of these rows, or the ``kept`` ones."""
    name, trace = one.trace.name, one.trace
    expected, steps, target = rows[name], model.spec.row_steps(name, rows), model.spec.format(name)
    if kept is not None:
        kept = kept[kept < len(expected)]
        expected, steps = expected[kept], np.arange(len(kept))
    for lag in starting_lags(trace, expected, steps, target) if len(expected) else ():
        present, wrong = trace.differences(expected, steps, lag, target)
        if present.all() and not wrong.any():
            return lag
    return None
