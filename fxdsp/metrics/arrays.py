"""The metrics on whole arrays, real or complex. Slice the arrays to choose a window.

Values are taken as their nearest doubles. An output that is not finite reads as the worst value, and one
that is too short is refused.
"""

import math
from typing import Any

import numpy as np

from fxdsp.errors import InputError, whole_number
from fxdsp.metrics import spectrum
from fxdsp.metrics.catalog import builtin
from fxdsp.metrics.power import (
    BinSums,
    decibels,
    distance_db,
    doubles,
    energy,
    first_bin_reaching,
    ratio_db,
    ratios_db,
    squares,
)
from fxdsp.metrics.symbols import ErrorCounter, SymbolErrors
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import is_fxp


def power_db(x: Any) -> float:
    """The mean of ``|x|**2``, in dB."""
    (x,) = _signals(x=x)
    return decibels(_energy(x) / x.size)


def mse_db(d: Any, y: Any) -> float:
    """The power of ``d - y``."""
    d, y = _signals(d=d, y=y)
    return power_db(d - y)


def excess_mse_db(d: Any, y: Any, noise: Any) -> float:
    """The power of ``d - noise - y``: the error that a perfect filter would not leave."""
    d, y, noise = _signals(d=d, y=y, noise=noise)
    return power_db(d - noise - y)


def erle_db(d: Any, y: Any) -> float:
    """Echo return loss enhancement: the power of ``d`` over that of ``d - y``."""
    d, y = _signals(d=d, y=y)
    return ratio_db(energy(d), _energy(d - y))


def sqnr_db(reference: Any, y: Any) -> float:
    """The power of ``reference``, such as a float64 run's output, over that of ``reference - y``."""
    return erle_db(*_signals(reference=reference, y=y))


def evm_db(reference: Any, y: Any) -> float:
    """Error vector magnitude: the power of ``reference - y`` over that of the symbols ``reference``."""
    return -sqnr_db(reference, y)


def symbol_errors(
    sent: Any, y: Any, *, levels: Any = None, lag: int | None = None, confidence: float = 0.95
) -> SymbolErrors:
    """``ser`` and ``ber`` of a receiver's output, each with an upper bound at this confidence.

    Parameters
    ----------
    levels
        Those to which ``y`` is sliced; by default, the values in ``sent``. PAM, QAM and PSK get a Gray code,
        and a dict gives each level its bits as a number.
    lag
        Symbols by which ``y`` is late; by default, the lag up to 256 either way with the fewest errors.
    """
    counter = ErrorCounter(levels, lag, confidence)
    counter.add(*_signals(sent=sent, y=y))
    return counter.result()


def misalignment_db(w: Any, response: Any) -> float:
    """The energy of ``response - w`` over that of ``response``; the shorter one goes on with zeros."""
    (w,), (response,) = _signals(w=w), _signals(response=response)
    return distance_db(w, response) if np.isfinite(w).all() else math.inf


def sfdr_db(y: Any) -> float:
    """Spurious-free dynamic range: the strongest tone over the next. A real signal's DC is left out."""
    (y,) = _signals(y=y)
    return spectrum.sfdr_db(y) if np.isfinite(y).all() else -math.inf


def sinad_db(y: Any) -> float:
    """The strongest tone over all noise and distortion. A real signal's DC is left out."""
    (y,) = _signals(y=y)
    return spectrum.sinad_db(y) if np.isfinite(y).all() else -math.inf


def learning_curve_db(error: Any, block: int) -> Array:
    """The power of ``error`` in each block of this many samples; the last block may be shorter."""
    (error,) = _signals(error=error)
    starts = np.arange(0, len(error), whole_number(block, "block"))
    sums = np.add.reduceat(squares(error), starts)
    return ratios_db(np.where(np.isnan(sums), np.inf, sums), np.diff(starts, append=len(error)))


def convergence_time(d: Any, y: Any, *, erle_db: float = 20, block: int = 128) -> float:
    """Samples to the end of the first whole block whose ERLE reaches ``erle_db``; infinite if none does."""
    d, y = _signals(d=d, y=y)
    builtin("convergence_time", erle_db=erle_db, block=block)  # refuses the options that a sweep would
    first = first_bin_reaching(erle_db, BinSums(block).add(squares(d)), BinSums(block).add(squares(d - y)))
    return math.inf if first is None or not np.isfinite(y).all() else float((first + 1) * block)


def _energy(values: Array) -> float:
    total = energy(values)
    return math.inf if math.isnan(total) else total


def _signals(**given: Any) -> list[Array]:
    arrays = {name: _signal(name, values) for name, values in given.items()}
    if len({len(array) for array in arrays.values()}) > 1:
        listing = ", ".join(f"{name} has {len(array):,}" for name, array in arrays.items())
        raise InputError(f"The signals have unequal lengths: {listing}. Did the run end early?")
    return list(arrays.values())


def _signal(name: str, values: Any) -> Array:
    try:
        array = doubles(np.asarray(values.get_val() if is_fxp(values) else values))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {values!r:.40}.") from None
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must have one value a sample, not the shape {array.shape}.")
    return array
