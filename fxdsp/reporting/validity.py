"""Where a design is valid, in words, and how it stood there, as a table of cases."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Final

from fxdsp.scenarios import Between, Envelope
from fxdsp.search.requirements import Requirement
from fxdsp.search.verdicts import Outcome, set_aside
from fxdsp.search.worst_case import labels_of
from fxdsp.sweeps.labels import cells_for

if TYPE_CHECKING:
    from fxdsp.search.stressed import Stressed

# How the fields of the built-in scenarios read. Any other goes by its name.
_WORDS: Final = {
    "model": "paths {}",
    "erl_db": "echo return loss {} dB",
    "loss_db": "path loss {} dB",
    "gain_db": "path gain {} dB",
    "plant": "paths {}",
    "loop": "loops {}",
    "end": "from the ends {}",
    "inductance": "inductance {} H",
    "delay": "{} samples more delay",
    "rms": "input rms {}",
    "source": "input {}",
    "clip": "clipped to {}",
    "gaps": "gaps {}",
    "in_gaps": "filled with {}",
    "in_gaps.frequency": "frequency {}",
    "change_at": "a new path at sample {}",
    "source.floor": "background {} of that level",
    "source.frequency": "frequency {}",
}
_SAID: Final = ("noise_db", "source", "loss_db")  # even at their defaults
_UNSAID: Final = ("samples", "noise_reference", "on_at", "source.square")


def conditions(envelopes: Mapping[str, Envelope], stress: "Stressed") -> Iterator[str]:
    """Each phrase once, under the envelopes that share it; and then the requirements."""
    phrases = {label: _phrases(envelope) for label, envelope in envelopes.items()}
    shared: dict[tuple[str, ...], list[str]] = {}
    for phrase in dict.fromkeys(phrase for some in phrases.values() for phrase in some):
        shared.setdefault(tuple(label for label in phrases if phrase in phrases[label]), []).append(phrase)
    for labels in sorted(shared, key=len, reverse=True):
        others = [label for label in envelopes if label not in labels]
        where = f"all but {others[0]}" if len(others) == 1 < len(labels) else " and ".join(labels)
        yield f"{f'In {where}' if others else 'Valid for'}: {'; '.join(shared[labels])}."
    yield f"Required: {'; '.join(f'`{text}`' for text in stress._required)}."


def _phrases(envelope: Envelope) -> list[str]:
    scenario: Any = envelope.scenario
    texts = {
        key: _span(values) if isinstance(values, Between) else _choices(values)
        for key, values in envelope.fields.items()
    }
    for field in dataclasses.fields(scenario) if dataclasses.is_dataclass(scenario) else ():
        text = _text(getattr(scenario, field.name))
        if (
            field.name not in texts
            and text != "None"
            and (text != _text(field.default) or field.name in _SAID)
        ):
            texts[field.name] = text
    words = _WORDS | {"noise_db": f"noise at {{}} dB against {getattr(scenario, 'noise_reference', '')}"}
    if "plant" not in envelope.fields and isinstance(getattr(scenario, "plant", None), Integral):
        words["plant"] = "random paths of {} taps"
    return [
        words.get(key, f"`{key}` {{}}").format(text).replace("full_scale", "full scale")
        for key, text in texts.items()
        if key not in _UNSAID
    ]


def _span(values: Between) -> str:
    return f"{_text(values.low)} to {_text(values.high)}"


def _choices(values: dict[Any, Any]) -> str:
    texts = [_text(label) for label in labels_of(values)]
    given = [text for text in texts if text != "None"]
    return ", ".join(given) + " or none" * (len(given) < len(texts)) if given else "none"


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(cells_for([value])[0])
    number = float(value)
    if 0 < number < 1 / 2 and (1 / number).is_integer() and (1 / number) % 50:
        return f"1/{1 / number:.0f}"
    return f"{number:,.0f}" if number.is_integer() else f"{number:.3g}"


def cases(stresses: Mapping[str, "Stressed"], by: str) -> list[dict[str, Any]]:
    """A row for each case, with the counts of the first stress and the worst figures of each."""
    first = next(iter(stresses.values()))
    several = len({outcome.member.label for outcome in first._outcomes}) > 1

    def grouped(stress: "Stressed") -> dict[tuple[str, Any], list[Outcome]]:
        groups: dict[tuple[str, Any], list[Outcome]] = {}
        for outcome in stress._outcomes:
            groups.setdefault((outcome.member.label, outcome.member.cells.get(by)), []).append(outcome)
        return groups

    groups = {name: grouped(stress) for name, stress in stresses.items()}
    own = next(iter(groups.values()))
    labels, rows = list(dict.fromkeys(label for label, _ in own)), []
    for label, choice in sorted(own, key=lambda case: (labels.index(case[0]), str(case[1]))):
        is_split = sum(other == label for other, _ in own) > 1
        outcomes = own[label, choice]
        row: dict[str, Any] = {
            "case": ": ".join([label] * (several or not is_split) + [str(choice)] * is_split)
        }
        row |= {"tried": len(outcomes), "set aside": sum(bool(outcome.waiver) for outcome in outcomes)}
        rows.append(
            row
            | {name: _result(some.get((label, choice), []), first._limits) for name, some in groups.items()}
        )
    return rows


def _result(outcomes: Sequence[Outcome], limits: Sequence[Requirement]) -> str:
    if not (verdicts := [outcome.verdict for outcome in outcomes if not outcome.waiver]):
        return "not judged"
    figures = []
    for limit, *standings in zip(limits, *(v.standings for v in verdicts if not v.failure), strict=True):
        if asked := [standing for standing in standings if not standing.is_unasked]:
            worst, unit = min(asked, key=lambda standing: standing.slack).worst, limit.unit
            text = f"{worst:z.{2 if unit == ' dB' else 0}f}{unit}" if unit else f"{worst:.4g}"
            figures.append(text if math.isfinite(worst) else "never")
    if broken := [verdict for verdict in verdicts if verdict.failure]:
        figures.append("diverges" if broken[0].diverged else broken[0].failure)
    return f"{'pass' if all(verdict.met for verdict in verdicts) else 'FAIL'}: {', '.join(figures)}"


def caption(stress: "Stressed") -> str:
    causes = set_aside(stress._outcomes)
    aside = f" Set aside: {causes}." * bool(causes)
    return f"Stress cases, with the worst figure for each requirement.{aside}"
