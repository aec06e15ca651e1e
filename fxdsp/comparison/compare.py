"""Check a dump of a team's design against a bundle, and explain a difference."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fxdsp.comparison.causes import find_causes
from fxdsp.comparison.dumps.columns import RADIXES
from fxdsp.comparison.losses import find_loss
from fxdsp.comparison.matching import Aligned, Matcher, ModelRows
from fxdsp.comparison.mistakes import Cause
from fxdsp.errors import InputError, unknown
from fxdsp.export.spec import BundleSpec, read_manifest, spec_from
from fxdsp.export.vector_files import hex_lines
from fxdsp.support.disk import PathLike


@dataclass(frozen=True)
class Difference:
    """A wrong word. ``expected`` and ``got`` are raw integers; ``got`` is None for an X, a Z or a U.

    For a dumped real value that lies between two words, ``got`` is a ``Fraction`` of LSBs.
    ``sample`` is the last input sample that the word stands for.
    """

    sample: int
    point: str
    element: int | None  # of a vector or a flattened matrix
    expected: int
    got: int | Fraction | None

    def __str__(self) -> str:
        got = (
            "unknown bits" if self.got is None else self.got if isinstance(self.got, int) else float(self.got)
        )
        return f"sample {self.sample}, point {self._word}: expected {self.expected}, got {got}"

    @property
    def _word(self) -> str:
        return self.point if self.element is None else f"{self.point}[{self.element}]"


@dataclass(frozen=True)
class StreamDifference(Difference):
    """A wrong word of a stream, which is its own sample ``row``."""

    row: int

    @property
    def _word(self) -> str:
        return self.point if self.row == self.sample else f"{self.point} (its sample {self.row})"


class _Finding(NamedTuple):
    """What one column showed."""

    name: str
    source: str
    radix: str
    latency: int | None
    rows: int  # of the model
    present: int
    starts_at: int  # the first sample that is present
    wrong: int
    first: Difference | None


@dataclass(frozen=True, repr=False)
class Comparison:
    """The verdict on a dump. It is true only for a complete match.

    Attributes
    ----------
    matches
        Whether every word of every dumped point is there, and right.
    complete
        Whether every word is there.
    latencies
        By point, the rows or clocks from a sample to its word in the dump.
    first
        The first wrong word, by sample and then in dataflow order; or None.
    causes
        The usual mistakes that reproduce the dump bit for bit, the narrowest first.
    """

    matches: bool
    complete: bool
    latencies: dict[str, int | None]
    first: Difference | None
    causes: tuple[Cause, ...]
    _report: str

    def __bool__(self) -> bool:
        return self.matches

    def __str__(self) -> str:
        return self._report

    def __repr__(self) -> str:
        return f"<Comparison: {self._report.splitlines()[0]}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def compare(
    bundle: PathLike | Any,
    dump: PathLike | Iterable[PathLike],
    *,
    columns: Mapping[Any, str] | None = None,
    radix: str | None = None,
    clock: str | None = None,
) -> Comparison:
    """Compare a dump with a bundle's model, find the latency, and name the first wrong word and its cause.

    Parameters
    ----------
    bundle
        The bundle's folder or manifest, or what `vectors` returned.
    dump
        A file, a folder with a file for each point, or several of these: words, a table, or a waveform.
    columns
        The point in each column, by the column's name or its place from 0. Only these are then compared.
        By default columns go by their names, then by the file's name, then by what they resemble.
    radix
        ``hex``, ``decimal``, ``binary`` or ``real``. By default, whichever agrees best with the model.
    clock
        The clock's name in a waveform, if it is nothing like ``clk``; or ``"none"``.
    """
    if radix is not None and radix not in RADIXES:
        raise InputError(unknown("There is no radix", radix, RADIXES))
    paths = _paths(dump)
    manifest = read_manifest(getattr(bundle, "path", bundle))
    model = ModelRows(spec_from(manifest))
    matcher = Matcher(model, {str(label): point for label, point in (columns or {}).items()}, radix, clock)
    for path in paths:
        matcher.add(path)
    matcher.check_all_columns_found()
    named = model.spec.design.graph.named
    aligned = sorted(matcher.aligned, key=lambda one: named[one.trace.name])
    if all(model.spec.kind(one.trace.name) in ("input", "parameter") for one in aligned):
        raise InputError(
            f"{', '.join(map(str, paths)) or 'The dump'} holds no output or inner point of the bundle."
        )
    _check_model(model, manifest)
    return _verdict(model, aligned, [*dict.fromkeys(matcher.ignored)])


def _paths(dump: PathLike | Iterable[PathLike]) -> list[Path]:
    given = list(dump) if isinstance(dump, Iterable) and not isinstance(dump, str) else [dump]
    for path in given:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"A dump is the path of a file or folder, not {path!r:.40}; save it first.")
    return [*map(Path, given)]


def _check_model(model: ModelRows, manifest: Mapping[str, Any]) -> None:
    """The words come from the manifest's model, so they must be those that the bundle was given."""
    for vector in manifest["vectors"]:
        if (rows := model.rows.get(vector["name"])) is not None:
            words = hex_lines(rows, model.spec.format(vector["name"]).word)
            if hashlib.sha256(words).hexdigest() != manifest["sha256"][vector["file"]]:
                raise InputError(
                    f"This fxdsp does not compute the bits of {vector['file']}, which version "
                    f"{manifest['fxdsp_version']} wrote; compare with that version."
                )


def _finding(model: ModelRows, aligned: Aligned) -> _Finding:
    trace, name = aligned.trace, aligned.trace.name
    expected, steps, target = model.rows[name], model.steps(name), model.spec.format(name)
    present, wrong = trace.differences(expected, steps, aligned.lag, target)
    places, start = trace.places(steps, aligned.lag), int(np.argmax(present))
    samples = model.spec.row_samples(name, model.rows)
    latency = int(trace.clocks[places[0]] - steps[0]) if present[0] else None
    if latency is not None and latency < 0:  # the dump leaves out the samples that are not valid
        latency = aligned.lag
    first = None
    if wrong.any():
        row, column = map(int, np.argwhere(wrong)[0])
        element = column + (trace.elements.start or 0)
        got = trace.words(target)[places[row], column] if trace.reading.known[places[row], column] else None
        shown = element if model.spec.size(name) > 1 else None
        word = int(samples[row]), name, shown, int(expected[row, element]), got
        first = StreamDifference(*word, row) if name in model.spec.streams else Difference(*word)
    counts = len(expected), int(present.sum()), int(samples[start]), int(wrong.any(axis=1).sum())
    return _Finding(name, aligned.source, trace.reading.radix, latency, *counts, first)


def _is_short(model: ModelRows, finding: _Finding, has_outputs: bool) -> bool:
    if has_outputs and model.spec.kind(finding.name) == "input":
        return False  # a log of the rows with valid outputs misses the first inputs
    # A register shows each value a clock after its sample, so a log that ends with the last sample lacks one.
    is_register = (
        finding.name in model.spec.design.graph.memories and model.spec.kind(finding.name) == "inner"
    )
    return finding.rows - finding.present > (has_outputs and is_register and bool(finding.latency))


def _verdict(model: ModelRows, aligned: list[Aligned], ignored: list[str]) -> Comparison:
    spec, findings = model.spec, [_finding(model, one) for one in aligned]
    is_wrong = any(finding.first for finding in findings)
    if loss := is_wrong and find_loss(model, aligned):
        findings = [_finding(model, one) for one in loss[1]]
    has_outputs = any(spec.kind(finding.name) == "output" for finding in findings)
    short = [finding for finding in findings if _is_short(model, finding, has_outputs)]
    frame = spec.design.graph.frame
    first = min((f.first for f in findings if f.first), key=lambda one: one.sample // frame, default=None)
    causes: list[Cause] = []
    if first:
        causes, tried = ([loss[0]], 1) if loss else find_causes(spec, aligned, first.sample)
        lines = [f"MISMATCH, first at {first}.", *_explanation(causes, tried)]
        if short and not causes:
            lines.append("The dump is short too: unless it was cut off, samples were lost.")
    elif short:
        lines = [f"INCOMPLETE: {short[0].name} has only {short[0].present:,} of {short[0].rows:,} samples."]
    else:
        lines = [f"MATCH over all {spec.samples:,} samples."]
    lines += ["", *_listing(findings)]
    if absent := [*_absent_outputs(spec, aligned)]:
        lines.append(f"Outputs not in the dump: {', '.join(absent)}.")
    if ignored:
        lines.append(f"Passed over: {', '.join(ignored[:12])}{', ...' * (len(ignored) > 12)}.")
    latencies = {finding.name: finding.latency for finding in reversed(findings)}
    return Comparison(
        not first and not short,
        not short,
        dict(reversed(latencies.items())),
        first,
        tuple(causes),
        "\n".join(lines),
    )


def _absent_outputs(spec: BundleSpec, aligned: list[Aligned]) -> Iterator[str]:
    for name in spec.points:
        elements = range(spec.size(name))
        dumped = {k for one in aligned if one.trace.name == name for k in elements[one.trace.elements]}
        if spec.kind(name) == "output" and (absent := len(elements) - len(dumped)):
            yield f"{absent:,} of the {len(elements):,} elements of {name}" if dumped else name


def _explanation(causes: list[Cause], tried: int) -> list[str]:
    if not causes:
        return [
            f"Cause: unknown. None of {tried} usual mistakes reproduces the dump.",
            "Dump the inner points too: the first wrong one shows where the fault lies.",
        ]
    lines = [f"Cause: {causes[0]}.", "With that mistake the model gives the dump, bit for bit."]
    if others := causes[1:]:
        listing = "; ".join(map(str, others[:5])) + f"; and {len(others) - 5} more" * (len(others) > 5)
        lines.append(f"This dump cannot tell it from: {listing}.")
    return lines


def _listing(findings: list[_Finding]) -> list[str]:
    lines = []
    for finding in findings:
        place = (
            f"latency {finding.latency}"
            if finding.latency is not None
            else f"from sample {finding.starts_at}"
        )
        count = f"{finding.present:,} of {finding.rows:,} rows"
        state = (
            f"{finding.wrong:,} wrong from sample {finding.first.sample}" if finding.first else "all right"
        )
        details = f"{place}, {count}, {state}" if finding.present else "no rows"
        lines.append(f"  {finding.name} ({finding.source}, {finding.radix}): {details}")
    return lines
