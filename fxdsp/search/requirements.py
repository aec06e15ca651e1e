"""Read requirements, which are parsed and never evaluated, and measure how well runs meet them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.metrics.catalog import BUILTINS, DEFAULTS
from fxdsp.metrics.columns import Columns, Meaning, presumed
from fxdsp.metrics.pooling import pooled_runs
from fxdsp.numeric.exact import Array
from fxdsp.sweeps.execution.row import Row

MAX_ENDURANCE: Final = 10**10  # samples
_GUARD: Final = 3  # standard deviations between runs that the search keeps in hand, for unseen seeds

_PLAIN: Final = Meaning("mean")

_NUMBER: Final = r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?"
_MEAN: Final = r"(?P<mean>mean )?"
_COLUMN: Final = r"(?P<column>[^\W\d][\w.]*)"
_EVERY: Final = r"(?: on (?:every|each|all) \w+)?"
_WHERE: Final = rf"(?:{_EVERY}| on (?P<labels>.+))"
_COMPARISON: Final = re.compile(
    rf"{_MEAN}{_COLUMN} ?(?P<sign>>=|<=|==|>|<) ?(?P<limit>{_NUMBER})(?: ?db)?{_WHERE}", re.I
)
_NEARNESS: Final = re.compile(
    rf"{_MEAN}(?:{_COLUMN} )?within (?P<limit>{_NUMBER}) ?(?P<unit>db|%)? of float64{_WHERE}", re.I
)
_COUNT: Final = rf"(?P<base>2|10) ?(?:\^|\*\*) ?(?P<power>\d\d?)|(?P<count>\d[\d,]+|{_NUMBER})"
_ENDURANCE: Final = re.compile(rf"no divergence(?: in (?:{_COUNT}) samples)?{_EVERY}", re.I)


class Standing(NamedTuple):
    """How some runs stand against a requirement."""

    worst: float  # the figure that the requirement limits
    slack: float  # how far that is inside the limit; negative if it is outside
    used: float  # the share of float64's slack that is gone, with the guard; over 1 fails a search
    room: float  # the slack in decibels or as a share of the limit, by which unlike limits are ranked
    run: int = 0  # the number of the worst

    @property
    def is_unasked(self) -> bool:
        return math.isnan(self.worst) and self.slack == math.inf


LOST: Final = Standing(math.nan, -math.inf, math.inf, -math.inf)  # a run has no figure
UNASKED: Final = Standing(math.nan, math.inf, 0.0, math.inf)  # the requirement is for other scenarios


@dataclass(frozen=True)
class Requirement:
    """A limit on a column of a sweep's rows, or on its loss against float64 on the same data."""

    text: str
    column: str
    limit: float
    side: int  # 1 if the figure must be at least the limit, -1 at most, 0 equal
    meaning: Meaning = _PLAIN
    relative: str = ""  # "difference" or "%"
    pooled: bool = False  # over the runs of each scenario; otherwise every run must meet it
    labels: tuple[str, ...] = ()  # of the scenarios that it is for, if not all
    most_guard: float = math.inf  # where pins or word lengths leave less slack than float64 has

    @property
    def unit(self) -> str:
        """Of its figure, with a space before it."""
        return " %" if self.relative == "%" else " dB" * self.meaning.is_decibels

    def applies_on(self, label: str) -> bool:
        return not self.labels or label in self.labels

    def standing(self, rows: Sequence[Row], floats: Sequence[Row]) -> Standing:
        with np.errstate(all="ignore"):
            figures, spread = self._figures(rows, floats)
            ideal = self._slacks(self._figures(floats, floats)[0])
            slacks = self._slacks(figures)
            # Near float64's own limit there is no room for the whole guard.
            room = min(max(float(ideal.mean()) / 2, 0), self.most_guard)
            guard = min(_GUARD * spread, room) if math.isfinite(spread) else 0
            guarded = min(float(slacks.min()), float(slacks.mean()) - guard)
            run, slack = int(slacks.argmin()), float(slacks.min())
            used = self._used(guarded, ideal.min())
            # A limit that even float64 only just meets, such as a count of 0, says nothing until it fails.
            is_silent = slack == ideal.min() == 0
            return Standing(
                float(figures[run]), slack, used, math.inf if is_silent else slack / self._scale, run
            )

    @property
    def _scale(self) -> float:
        return 1.0 if self.meaning.is_decibels and not self.relative else abs(self.limit) or 1.0

    def _cell(self, row: Row) -> float:
        numbers = [name for name, cell in row.items() if isinstance(cell, int | float)]
        if self.column not in numbers:
            problem = f"The requirement {self.text!r} needs a metric that is one number, but names"
            known = dict.fromkeys([*(name for name in DEFAULTS if name != self.column), *numbers])
            raise InputError(unknown(problem, self.column, known, "Among such metrics are"))
        return float(row[self.column])

    def _figures(self, rows: Sequence[Row], floats: Sequence[Row]) -> tuple[Array, float]:
        """What is compared with the limit, and its standard deviation from one set of seeds to another."""
        values, references = (np.array([self._cell(row) for row in some]) for some in (rows, floats))
        figures = self._against(values, references)
        spread = float(figures.std(ddof=1)) if len(figures) > 1 else 0.0
        if not self.pooled:
            return figures, spread
        means = self._mean(values, rows), self._mean(references, floats)
        return self._against(*means), spread / math.sqrt(len(figures))

    def _against(self, values: Array, references: Array) -> Array:
        if not self.relative:
            return values
        better = self.meaning.better
        loss = (references - values) * better if better else abs(references - values)
        loss = 100 * loss / abs(references) if self.relative == "%" else loss
        return np.where((values == references) & np.isfinite(values), 0, loss)

    def _mean(self, values: Array, rows: Sequence[Row]) -> Array:
        how, _, weights, _ = self.meaning
        levels = np.array([row[weights] for row in rows]) if weights and weights in rows[0] else None
        return np.array([pooled_runs(how if self.meaning.is_decibels else "mean", values, levels)])

    def _slacks(self, figures: Array) -> Array:
        slacks = (figures - self.limit) * self.side if self.side else -abs(figures - self.limit)
        return np.where(np.isnan(slacks), -math.inf, slacks)

    def _used(self, slack: float, ideal: Any) -> float:
        """In power for decibels, so that the shares of independent noises add up."""
        if not ideal > 0 or math.isnan(slack):
            return 0.0 if slack >= 0 else math.inf if math.isnan(slack) else 1 - slack
        if self.meaning.is_decibels and self.relative != "%":
            noise, floor = np.power(10, -slack / 10), np.power(10, -ideal / 10)
            return float((noise - floor) / (1 - floor))
        return float(1 - slack / ideal) if ideal < math.inf else 0.0 if slack >= 0 else math.inf


@dataclass
class Requirements:
    """All that a design must do. Every one also asks that no run diverges."""

    limits: list[Requirement] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)  # that the limits need measured, by column
    endurance: int = 0  # samples without divergence
    endurance_text: str = ""
    is_adaptive: bool = True
    labels: Sequence[str] = ()  # of the scenarios

    @property
    def texts(self) -> list[str]:
        return [limit.text for limit in self.limits] + [self.endurance_text] * bool(self.endurance_text)

    def columns_on(self, label: str) -> tuple[str, ...]:
        """Those to measure there: not the ones that only other scenarios need, which may not fit this one."""
        wanted = {limit.column for limit in self.limits if limit.applies_on(label)}
        unwanted = {limit.column for limit in self.limits} - wanted
        return tuple(column for column in self.metrics if column not in unwanted)

    def pools_on(self, label: str) -> bool:
        return any(limit.pooled and limit.applies_on(label) for limit in self.limits)

    @classmethod
    def parse(
        cls, given: Any, metrics: Mapping[str, Any], is_adaptive: bool = True, labels: Sequence[str] = ()
    ) -> "Requirements":
        """``metrics`` are the caller's own, by column. Only an adaptive filter has a metric by default."""
        if not (items := as_requirements(given)):
            raise InputError('There is nothing to require; give at least one, as in "erle_db >= 40".')
        parsed = cls(metrics=dict(metrics), is_adaptive=is_adaptive, labels=labels)
        for item in items:
            if callable(item):
                parsed._add_function(item)
            elif isinstance(item, str):
                parsed._add_text(item)
            else:
                raise InputError(f"A requirement must be text or a function of a run, not {item!r:.40}.")
        return parsed

    def _add_function(self, function: Callable[[Any], Any]) -> None:
        def passes(run: Any) -> bool:
            verdict = function(run)
            if not isinstance(verdict, bool | np.bool_):
                raise InputError(f"A requirement must return True or False, not {verdict!r:.40}.")
            return bool(verdict)

        name = getattr(function, "__name__", "")
        text = name if name.isidentifier() else "function"
        # Each needs a column of its own, in rows and in the history; closures of one function share a name.
        if text in ("function", "stage", "area", "passed") or f"{text} holds" in self.metrics:
            text = f"{text} {len(self.limits) + 1}"
        self.metrics[f"{text} holds"] = passes
        self.limits.append(Requirement(text, f"{text} holds", 1, side=1))

    def _add_text(self, text: str) -> None:
        if match := _ENDURANCE.fullmatch(text):
            self._add_endurance(match)
        elif match := _COMPARISON.fullmatch(text):
            self._add_comparison(match)
        elif match := _NEARNESS.fullmatch(text):
            self._add_nearness(match)
        else:
            raise InputError(
                f'Cannot read the requirement {text!r:.80}; write it like "erle_db >= 60", '
                '"mean mse_db within 0.5 dB of float64" or "no divergence in 1e7 samples".'
            )

    def _add_endurance(self, match: re.Match[str]) -> None:
        count = int(match["base"]) ** int(match["power"]) if match["base"] else _number(match["count"] or "0")
        if not 0 <= count <= MAX_ENDURANCE:
            raise InputError(f"{match[0]!r} is outside the limit of {MAX_ENDURANCE:,} samples.")
        if count >= self.endurance:
            self.endurance, self.endurance_text = int(count), match[0]

    def _add_comparison(self, match: re.Match[str]) -> None:
        limit, side = _number(match["limit"]), {">": 1, "<": -1, "=": 0}[match["sign"][0]]
        limit = limit if "=" in match["sign"] else math.nextafter(limit, side * math.inf)
        meaning = self._measure(match["column"], side)
        self._add_limit(match, match["column"], limit, side, meaning, "")

    def _add_nearness(self, match: re.Match[str]) -> None:
        if not (match["column"] or self.is_adaptive):
            raise InputError(
                f'{match[0]!r} judges the error against d; here, write one like "sqnr_db >= 60".'
            )
        column, relative = match["column"] or "mse_db", "%" if match["unit"] == "%" else "difference"
        limit, meaning = _number(match["limit"]), self._measure(column)
        if meaning.is_loss:
            raise InputError(f'{column} is already against float64; write one like "{column} >= 60".')
        self._add_limit(match, column, limit, -1, meaning, relative)

    def _add_limit(
        self, match: re.Match[str], column: str, limit: float, side: int, meaning: Meaning, relative: str
    ) -> None:
        labels = _labels_in(match["labels"], self.labels)
        for label in set(labels) - set(self.labels):
            raise InputError(
                unknown(f"In {match[0]!r}: there is no scenario", label, self.labels, "There are")
            )
        pooled = bool(match["mean"])
        self.limits.append(Requirement(match[0], column, limit, side, meaning, relative, pooled, labels))

    def _measure(self, column: str, side: int = 0) -> Meaning:
        """See that a built-in metric is measured. Of one that says nothing, the limit's ``side`` tells."""
        if column in BUILTINS:
            self.metrics.setdefault(column, column)
        if meaning := Columns.parse(self.metrics).meanings().get(column):
            return meaning
        meaning = presumed(column)
        return meaning._replace(pool="inverse_power") if meaning.is_decibels and side > 0 else meaning


def _number(text: str) -> float:
    return float(text.replace(",", "").replace("_", "") or "nan")


def asked_on(label: str, labels: Sequence[str], given: Any) -> list[Any]:
    """The requirements that are for this scenario, worded as for it alone."""
    asked = []
    for item in as_requirements(given):
        match = isinstance(item, str) and (_COMPARISON.fullmatch(item) or _NEARNESS.fullmatch(item))
        if not (match and match["labels"]):
            asked.append(item)
        elif label in _labels_in(match["labels"], labels):
            asked.append(item[: match.start("labels") - len(" on ")])
    return asked


def as_requirements(given: Any) -> list[Any]:
    """One requirement or several, with text in one spelling."""
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [
        " ".join(item.replace("≥", ">=").replace("≤", "<=").split()) if isinstance(item, str) else item
        for item in items
    ]


def _labels_in(text: str | None, known: Sequence[str]) -> tuple[str, ...]:
    return () if not text else (text,) if text in known else tuple(re.split(r", ?| and ", text))
