"""The built-in metrics by name, and their options."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, Final, NamedTuple

import numpy as np

from fxdsp.errors import InputError, unknown, whole_number
from fxdsp.metrics import spectrum
from fxdsp.metrics.folds import (
    ConvergenceTime,
    Curve,
    ErrorRate,
    Fold,
    Misalignment,
    Power,
    Sqnr,
    ToneMeasure,
)
from fxdsp.metrics.symbols import ErrorCounter
from fxdsp.metrics.trial import MetricWindow, Trial


class MetricKind(NamedTuple):
    fold: Callable[..., Fold]
    higher_is_better: bool
    pool: str
    weights: str = ""  # the metric whose levels weigh its runs
    is_loss: bool = False  # whether it is measured against float64
    is_curve: bool = False


# The signals that an output is judged against, in order of preference.
_TARGET: Final = ("echo", "d")
_NOISELESS: Final = ("d-noise",)
_SYMBOLS: Final = ("clean", "d")
_GAIN, _ERROR, _LEVEL = ("reference", "error"), ("error", "count"), ("reference", "count")

BUILTINS: Final = {
    "erle_db": MetricKind(partial(Power, _TARGET, _GAIN), True, "inverse_power", "target_db"),
    "target_db": MetricKind(partial(Power, _TARGET, _LEVEL), True, "power"),
    "mse_db": MetricKind(partial(Power, ("d",), _ERROR), False, "power"),
    "excess_mse_db": MetricKind(partial(Power, _NOISELESS, _ERROR), False, "power"),
    "misalignment_db": MetricKind(Misalignment, False, "power"),
    "convergence_time": MetricKind(partial(ConvergenceTime, (*_NOISELESS, *_TARGET)), False, "mean"),
    "sqnr_db": MetricKind(partial(Sqnr, False), True, "inverse_power", is_loss=True),
    "sqnr_rounded_db": MetricKind(partial(Sqnr, True), True, "inverse_power", is_loss=True),
    "evm_db": MetricKind(partial(Power, _SYMBOLS, ("error", "reference")), False, "power"),
    **{
        name: MetricKind(partial(ErrorRate, ("symbols", *_SYMBOLS), name), False, "mean")
        for name in ("ser", "ser_bound", "ber", "ber_bound")
    },
    "sfdr_db": MetricKind(partial(ToneMeasure, spectrum.sfdr_db), True, "inverse_power"),
    "sinad_db": MetricKind(partial(ToneMeasure, spectrum.sinad_db), True, "inverse_power"),
    "erle_curve_db": MetricKind(
        partial(Curve, _TARGET, _GAIN), True, "inverse_power", "target_curve_db", is_curve=True
    ),
    "target_curve_db": MetricKind(partial(Curve, _TARGET, _LEVEL), True, "power", is_curve=True),
    "mse_curve_db": MetricKind(partial(Curve, ("d",), _ERROR), False, "power", is_curve=True),
    "excess_mse_curve_db": MetricKind(partial(Curve, _NOISELESS, _ERROR), False, "power", is_curve=True),
}
COST: Final = "cost"  # columns that a sweep counts from the design, with no run
DEFAULTS: Final = ("erle_db", "target_db", "mse_db", "excess_mse_db", "misalignment_db")


class Metric(NamedTuple):
    """A built-in metric with its options."""

    name: str
    options: dict[str, Any]

    def start(self, trial: Trial) -> Fold:
        return BUILTINS[self.name].fold(trial, **self.options)

    @property
    def weights(self) -> "Metric | None":
        name = BUILTINS[self.name].weights
        return Metric(name, self.options) if name else None

    @property
    def worst(self) -> float:
        return -math.inf if BUILTINS[self.name].higher_is_better else math.inf


def builtin(name: str, /, **options: Any) -> Metric:
    """A built-in metric with options, for the ``metrics`` of a sweep.

    Parameters
    ----------
    window
        In place of the sweep's; not for curves, ``misalignment_db`` or ``convergence_time``.
    output
        The output to judge, in place of ``y``.
    truth
        The scenario's signal to judge it against, in place of ``d``, ``echo`` or ``clean``.
    levels, lag, confidence
        For error rates, as in `symbol_errors`.
    block
        Samples that a curve or ``convergence_time`` averages over.
    erle_db, after
        The ERLE at which ``convergence_time`` ends, and the sample at which it starts.
    dsp, clocks
        For ``cost``, as in `fxdsp.cost`.
    """
    if name not in (*BUILTINS, COST):
        raise InputError(unknown("There is no metric", name, (*BUILTINS, COST)))
    for option, value in options.items():
        accepted = (
            ["dsp", "clocks"] if name == COST else [*inspect.signature(BUILTINS[name].fold).parameters][1:]
        )
        if option not in accepted:
            raise InputError(unknown(f"The metric {name!r} has no option", option, accepted))
        if option == "window":
            options[option] = MetricWindow(value)
        elif option in ("block", "after"):
            options[option] = whole_number(value, option, least=int(option == "block"))
        elif option == "erle_db" and not (isinstance(value, Real) and abs(float(value)) < 1000):
            raise InputError(f"erle_db must be a number of decibels, not {value!r:.40}.")
        elif option in ("levels", "lag", "confidence"):
            ErrorCounter(**{option: value})
            if option == "levels" and value is not None and not isinstance(value, Mapping):
                options[option] = np.array(list(value)).tolist()  # so that metrics can be compared
    return Metric(name, options)
