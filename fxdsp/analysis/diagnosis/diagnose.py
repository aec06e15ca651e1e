"""Say what went wrong in a run, where the measurements support it."""

from collections.abc import Iterator, Mapping
from typing import Final

import numpy as np

from fxdsp.analysis.diagnosis.experiments import Experiments, values_a_sample
from fxdsp.analysis.diagnosis.findings import Diagnosis, Finding, counted
from fxdsp.analysis.needs import (
    faithful_frac,
    has_own_format,
    int_bits_needed,
    intends_overflow,
    parameter_error,
    parameter_frac,
)
from fxdsp.analysis.probes import rounds, slice_of
from fxdsp.analysis.ranges import Extremes, Tally, extremes, measure
from fxdsp.errors import InputError
from fxdsp.graph.design import Design
from fxdsp.graph.nodes import Op
from fxdsp.numeric.exact import Array, to_doubles
from fxdsp.numeric.formats import Format, PointFormat, SmallFloat
from fxdsp.numeric.modes import OVERFLOWS
from fxdsp.policy.names import whole_name
from fxdsp.simulation.run import Run

_PROBED_VALUES: Final = 1 << 26  # under a second's work
_LEAST_HEADROOM: Final = 2  # unused top bits that are worth a word
_COARSE: Final = 0.25  # of its value, by which rounding may move a parameter
_RARE: Final = 0.05  # of the samples, at which a driven one may be moved further


def diagnose(run: Run) -> Diagnosis:
    """Find clipped inputs, lost parameters, overflows, divergence, stalled adaptation and rounding bias.

    A stall or a bias is reported only if repeating the run with its cure does better by 1 dB. Counts cover
    the whole run; the rest looks at as much of a long one as takes a few seconds.
    """
    if not isinstance(run, Run):
        raise InputError(f"diagnose takes a run from fxdsp.simulate, not {run!r:.60}.")
    design = run._design
    if run.samples and not run.steps:
        raise InputError(
            f"This run has no whole frame of {design.graph.frame:,} samples, so nothing can be diagnosed."
        )
    samples = min(run.samples, max(_PROBED_VALUES // values_a_sample(design.graph), design.graph.frame))
    is_fixed = any(rounds(design, name) and not has_own_format(p) for name, p in design.graph.points.items())
    seen = (
        extremes(design, [slice_of(run._inputs, 0, samples)], run._initial)
        if is_fixed or any(run._overflows.values())
        else {}
    )
    findings = [
        *_lost_parameters(design),
        *_lost_drives(run),
        *_overflows(run, seen, samples),
        *_zero_divisions(run),
    ]
    if run.diverged_at is not None:
        findings.append(
            Finding("diverged", (), f"{design.graph.name} diverged at sample {run.diverged_at:,}.")
        )
    if is_fixed and run.samples:
        findings += Experiments(run).findings()
    return Diagnosis(tuple(findings), _unused_bits(run, seen), min(samples, run.steps * design.graph.frame))


def _lost_parameters(design: Design) -> Iterator[Finding]:
    for name, point in design.graph.points.items():
        held, index = design.quantizers[name].format, design.graph.point_nodes[name]
        if point.kind != "parameter" or not isinstance(held, Format) or design.can_overflow(index):
            continue
        if parameter_error(design.graph, name, held.frac, design.quantizers[name].rounding) > _COARSE:
            bits = parameter_frac(design.graph, name, design.quantizers[name].rounding) - held.frac
            given, became = design.graph.nodes[index].data, to_doubles(design.values[index], held.frac)
            change = "" if given.shape else f" ({float(given):.6g} became {float(became):.6g})"
            lost = f"was rounded {'too coarsely' if became.any() else 'to zero'} in {held}{change}"
            message = f"The parameter {name!r} {lost}; {counted(bits, 'more fraction bit')} would hold it."
            yield Finding("lost_parameter", (name,), message, bits)


def _lost_drives(run: Run) -> Iterator[Finding]:
    """The same for driven parameters. A sweep through zero is coarse there, so a few samples do not count."""
    design, accepted = run._design, run.algorithm.inputs()
    halves: dict[str, list[str]] = {}
    for name in design.graph.inputs:
        if whole_name(name) not in accepted:
            halves.setdefault(design.graph.points[name].group, []).append(name)
    for group, names in halves.items():
        held = design.quantizers[names[0]].format
        given = np.array([run._inputs.halves[name][: run.samples] for name in names], float)
        unit = "samples"
        if (register := design.graph.memories.get(names[0])) is not None:  # an array, with a write port
            places = np.array(run._inputs.halves[f"{group}_index"][: run.samples], float)
            given, unit = given[:, (places >= 0) & (places < design.graph.nodes[register].size)], "writes"
        if not given.size or not isinstance(held, Format):
            continue
        became = np.array([_rounded_input(run, name, row) for name, row in zip(names, given, strict=True)])
        sizes = abs(given).max(axis=0)
        if len(names) == 1 and 0.5 < given.min() < 1 and given.max() <= 1:  # a forgetting factor
            sizes = 1 - sizes
        lost = abs(became - given).max(axis=0) > _COARSE * sizes
        if lost.mean() > _RARE:
            bits = faithful_frac(float(np.median(sizes[lost]))) - held.frac
            how = "too coarsely" if became[:, lost].any() else "to zero"
            message = (
                f"The driven parameter {group!r} was rounded {how} in {held} at {lost.sum():,} of "
                f"{lost.size:,} {unit}; {counted(bits, 'more fraction bit')} would hold it."
            )
            yield Finding("lost_parameter", tuple(names), message, bits)


def _rounded_input(run: Run, name: str, given: Array) -> Array:
    """A value that overflowed stays as it was given, since that is a finding of its own."""
    quantizer = run._design.quantizers[name]
    if not isinstance(quantizer.format, Format):
        return given
    raw, overflowed = quantizer(given)
    return np.where(overflowed, given, to_doubles(raw, quantizer.format.frac))


def _overflows(run: Run, seen: Mapping[str, Extremes], samples: int) -> Iterator[Finding]:
    design, negatives = run._design, _negative_roots(run, samples)
    for name, count in run._overflows.items():
        held, _, mode = design.quantizers[name]
        if name in negatives:
            tally = negatives[name]
            within = f" in the first {samples:,} samples" * (samples < run.samples)
            problem = (
                f"took the root of a negative value, which gives 0, {counted(tally.below, 'time')}{within}"
            )
            yield Finding("overflow", (name,), f"The point {name!r} {problem}.")
            count = count - tally.below if tally.overflows > tally.below else 0
        if not count or intends_overflow(design, name):
            continue
        mode = mode if isinstance(held, Format) else "saturate"
        kind = design.graph.points[name].kind
        is_given = kind in ("input", "parameter")
        verb = "clipped" if is_given and OVERFLOWS[mode].action == "clamp" else OVERFLOWS[mode].past
        fault, problem = {
            "input": ("clipped_input", f"{verb} in {held} at {count:,} of {run.samples:,} samples"),
            "parameter": ("lost_parameter", f"does not fit {held}, and was {verb}"),
        }.get(kind, ("overflow", f"{verb} in {held}, {counted(count, 'time')}"))
        bits, cure = _more_range(held, mode, seen[name], is_given)
        yield Finding(fault, (name,), f"The {kind if is_given else 'point'} {name!r} {problem}.{cure}", bits)


def _negative_roots(run: Run, samples: int) -> dict[str, Tally]:
    """They count as overflows, but no number of bits cures them."""
    graph = run._design.graph
    roots = [
        name for name, n in run._overflows.items() if n and graph.nodes[graph.point_nodes[name]].op is Op.ROOT
    ]
    if not roots:
        return {}
    wanted = dict.fromkeys(roots, ("above", "below"))
    tallies, _ = measure(run._design, [slice_of(run._inputs, 0, samples)], wanted, run._initial)
    return {name: tally for name, tally in tallies.items() if tally.below}


def _more_range(held: PointFormat, overflow: str, seen: Extremes, is_given: bool) -> tuple[int | None, str]:
    if not isinstance(held, Format):
        peak = max(seen, key=abs)
        is_seen = isinstance(held, SmallFloat) and abs(peak) > held.largest
        return None, f" It reached {peak:.4g}, so it needs more exponent bits." * is_seen
    if seen[0] < 0 and not held.signed:
        return None, f" It reached {seen[0]:.4g}, so it needs a sign."
    need = int_bits_needed(seen, 0, held.frac, overflow)
    if need is None or need <= held.int_bits:  # the overflow lies past the part that was probed
        return None, ""
    # What feeds back was cut short by the overflow itself, so it may go further once it can.
    cure = f"{'' if is_given else 'at least '}{counted(need - held.int_bits, 'more integer bit')}"
    return need - held.int_bits, f" It reached {max(seen, key=abs):.4g}, and needs {cure}."


def _zero_divisions(run: Run) -> Iterator[Finding]:
    for name, count in run._zero_divisions.items():
        if count:
            message = f"The point {name!r} divided by zero {counted(count, 'time')}."
            yield Finding("zero_division", (name,), message)


def _unused_bits(run: Run, seen: Mapping[str, Extremes]) -> dict[str, tuple[int, int]]:
    design, unused = run._design, {}
    for name, point in design.graph.points.items():
        held, node = design.quantizers[name].format, design.graph.nodes[design.graph.point_nodes[name]]
        if (
            name not in seen
            or not isinstance(held, Format)
            or has_own_format(point)
            or point.kind == "parameter"
        ):
            continue
        need = int_bits_needed(seen[name], 0, held.frac, design.quantizers[name].overflow)
        top = (
            0 if need is None or run._overflows[name] else min(held.int_bits - need, held.word - held.signed)
        )
        operand = design.spans[node.args[0]] if node.op is Op.POINT and point.kind == "value" else None
        low = min(max(held.frac - operand.frac, 0), held.word - held.signed - top) if operand else 0
        if (bits := (top if top >= _LEAST_HEADROOM else 0, low)) != (0, 0):
            unused[name] = bits
    return unused
