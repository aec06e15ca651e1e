"""Estimates over independent runs, with 95 % confidence intervals.

A NaN among the values makes the estimate NaN: a run that failed is never dropped in silence.
"""

import math
import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Final

import numpy as np
from numpy.typing import ArrayLike

from fxdsp.errors import InputError
from fxdsp.metrics.columns import presumed

if TYPE_CHECKING:
    import pandas as pd

_UPPER_QUANTILE: Final = 0.975


@dataclass(frozen=True)
class Estimate:
    """A value and its 95 % confidence interval, whose ends are NaN if there was only one run.

    ``f"{estimate:.1f}"`` gives ``48.7 ± 0.2``, or ``48.7 (48.5 to 49.3)`` if the interval is lopsided.
    """

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        spec = spec or ".4g"
        if math.isnan(self.low) or math.isnan(self.high):
            return as_text(self.value, spec)
        above, below = self.high - self.value, self.value - self.low
        if math.isfinite(above) and math.isclose(above, below, rel_tol=0.01, abs_tol=1e-12 * abs(self.value)):
            return f"{as_text(self.value, spec)} ± {above:{spec.lstrip('+')}}"
        return "{} ({} to {})".format(*(as_text(end, spec) for end in (self.value, self.low, self.high)))

    def __str__(self) -> str:
        return format(self)


def as_text(value: float, spec: str) -> str:
    """``format``, except that a value which rounds to zero has no minus sign."""
    text = format(value, spec)
    return format(0.0, spec) if math.isfinite(value) and not re.search("[1-9]", text) else text


def mean(values: ArrayLike) -> Estimate:
    """The mean of one value a run, with Student's interval."""
    from scipy.special import stdtrit

    runs = np.asarray(values, float).ravel()
    with np.errstate(invalid="ignore"):
        centre = float(runs.mean()) if runs.size else math.nan
    if runs.size < 2 or not math.isfinite(centre):
        return Estimate(centre, math.nan, math.nan)
    margin = float(stdtrit(runs.size - 1, _UPPER_QUANTILE) * runs.std(ddof=1) / math.sqrt(runs.size))
    return Estimate(centre, centre - margin, centre + margin)


def pooled_db(values: ArrayLike, *, inverse: bool = False) -> Estimate:
    """The mean power of levels in dB, in dB; one bad run weighs more here than in a mean of dB.

    Pass ``inverse=True`` for a ratio with the error below the line, such as SQNR, so that it is the error's
    share that is averaged. The interval comes from the delta method.
    """
    levels = np.asarray(values, float).ravel()
    return _pooled(levels, -1 if inverse else 1, np.zeros_like(levels))


def pooled_erle(rows: "pd.DataFrame", column: str = "erle_db") -> Estimate:
    """The ERLE of some rows of a sweep: the mean power of the echo over that of the residual, in dB.

    This is the figure of `fxdsp.metrics.pool`. A run that was judged in a pause of the talk has next to
    no echo to cancel, and counts for as little.
    """
    weights = rows.attrs.get("metrics", {}).get(column, {}).get("weights") or presumed(column).weights
    if column not in rows or weights not in rows:
        raise InputError(f"These rows have no ERLE called {column!r} with the power of its target beside it.")
    erle, echo = (rows[name].to_numpy(float, na_value=np.nan) for name in (column, weights))
    return _pooled(erle, -1, echo)


def _pooled(levels_db: np.ndarray, sign: int, weights_db: np.ndarray) -> Estimate:
    top = float((sign * levels_db).max()) if levels_db.size else math.nan
    if not math.isfinite(top):
        return Estimate(sign * top, math.nan, math.nan)
    # Each is taken relative to its highest, so that it cannot overflow.
    powers, weights = 10 ** ((sign * levels_db - top) / 10), 10 ** ((weights_db - weights_db.max()) / 10)
    average = np.average(powers, weights=weights)
    spread = mean(weights / weights.mean() * (powers / average - 1))  # of a ratio of means, to first order
    centre, margin = sign * (top + 10 * math.log10(average)), 10 / math.log(10) * spread.high
    return Estimate(centre, centre - margin, centre + margin)


def paired_difference(first: ArrayLike, second: ArrayLike) -> Estimate:
    """The mean of ``first - second``, for two designs that met the same seeds in the same order."""
    a, b = np.asarray(first, float), np.asarray(second, float)
    if a.shape != b.shape:
        raise InputError(f"A paired difference needs equal numbers of runs, not {a.size} and {b.size}.")
    with np.errstate(invalid="ignore"):
        return mean(a - b)


def survival(diverged_at: ArrayLike, samples: ArrayLike) -> "pd.DataFrame":
    """The Kaplan-Meier curve of runs, from a sweep's ``diverged_at`` and the length of each run, or of all.

    A run whose ``diverged_at`` is missing is censored: it is known only to have lasted ``samples``.
    Returns the steps, for ``axes.step(..., where="post")``: ``sample``, ``survival``, and Greenwood's
    log-log interval ``low`` and ``high``. Before the first failure, ``low`` is the exact binomial bound.
    """
    import pandas as pd
    from scipy import stats

    failures = pd.Series(np.asarray(diverged_at, object)).astype("Float64").to_numpy(float, na_value=np.nan)
    survived = np.isnan(failures)
    if not failures.size:
        raise InputError("A survival curve needs at least one run.")
    times = np.where(survived, np.asarray(samples, float), failures)
    steps = np.unique([0, *times])
    curve = stats.ecdf(stats.CensoredData.right_censored(times, survived)).sf
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # that it is undefined at 0 and 1
        interval = curve.confidence_interval(2 * _UPPER_QUANTILE - 1, method="log-log")
    alive, low, high = (line.evaluate(steps) for line in (curve, interval.low, interval.high))
    at_risk = np.array([np.count_nonzero(times >= step) for step in steps])
    # Greenwood's formula says nothing while all runs, or none, are alive.
    tail = 1 - _UPPER_QUANTILE
    low = np.select([alive == 1, alive == 0], [tail ** (1 / at_risk), 0.0], low)
    high = np.select([alive == 1, alive == 0], [1.0, 1 - tail ** (1 / max(int((~survived).sum()), 1))], high)
    return pd.DataFrame({"sample": steps, "survival": alive, "low": low, "high": high})


def median_survival(diverged_at: ArrayLike, samples: ArrayLike) -> Estimate:
    """The sample by which half of the runs have failed, by `survival`; infinite if the runs ended sooner."""
    steps = survival(diverged_at, samples)
    halved = (steps["sample"][steps[curve] <= 0.5 + 1e-9] for curve in ("survival", "low", "high"))
    value, low, high = (float(at.min()) if len(at) else math.inf for at in halved)
    return Estimate(value, min(low, float(steps["sample"].max())), high)  # nothing is known past the end
