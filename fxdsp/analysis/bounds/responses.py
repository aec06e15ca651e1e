"""Impulse responses through stable loops, in doubles, with a bound on all that doubles and cutting miss.

The registers of loops obey ``M v = u``, where ``M`` is a matrix of polynomials in 1/z. However a finite
response ``g`` was found, its residual ``r = M g - u`` gives the error ``M^-1 r``. With ``E`` the L1 norms of
the residuals of ``M^-1`` itself, the true L1 gains obey ``W <= computed + W E``. A small ``E`` thus proves
the loops stable and covers the tails, without eigenvectors, so repeated poles need no care.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Final

import numpy as np

from fxdsp.analysis.bounds.forms import STEP, Form, FormSource, Polynomial
from fxdsp.analysis.bounds.intervals import Interval
from fxdsp.numeric.exact import Array

_EPS: Final = 2.0**-52
_TAIL: Final = 1e-12  # of a response's L1 norm, which may be cut off
_MAX_RESIDUAL: Final = 1e-2
_MAX_LENGTH: Final = 1 << 22
_MAX_VALUES: Final = 1 << 25  # in all the responses of one loop
_MAX_EXPONENT: Final = 300  # of a coefficient or a source, so that no product leaves a double's range

TapsByLag = dict[int, float]


@dataclass
class Filter:
    """A register's response to each source, and to an impulse added at each register of a loop before it."""

    responses: dict[FormSource, Array]
    residuals: dict[FormSource, float]  # L1 norms
    errors: dict[FormSource, float] = field(default_factory=dict)  # likewise


class _BeyondDoublesError(ArithmeticError):
    pass


def interval_of(form: Form) -> Interval:
    """The range of a form over all samples and all values of its sources."""
    if not any(source.filter for source, _ in form.terms):
        return form.interval()
    try:
        responses, errors = responses_of(form)
        lows, highs = envelope(responses)
        sizes = {source: max(map(abs, _ends(source))) for source in responses}
    except _BeyondDoublesError:
        return form.interval()
    slack = sum(
        sizes[source] * (errors[source] + (len(lows) + len(responses) + 4) * _EPS * _norm(response))
        for source, response in responses.items()
    )
    lo, hi = (Fraction(end) * Fraction(2) ** form.frac for end in (lows.min() - slack, highs.max() + slack))
    return form.interval().narrowed(Interval(math.ceil(lo), math.floor(hi), form.frac))


def responses_of(form: Form) -> tuple[dict[FormSource, Array], dict[FormSource, float]]:
    """The impulse response from each source outside the loops, and a bound on the L1 norm of its error."""
    taps = _taps(form)
    responses, errors = _through(taps, with_loops=False)
    for source, coefficients in taps.items():
        if source.filter:
            gain = sum(map(abs, coefficients.values()))
            for origin in source.filter.errors.keys() & errors.keys():
                errors[origin] += gain * source.filter.errors[origin]
    return responses, errors


def envelope(responses: Mapping[FormSource, Array]) -> tuple[Array, Array]:
    """The least and the largest value that each sample can have; the last holds for all later ones."""
    lows, highs = np.zeros((2, max(map(len, responses.values()), default=1)))
    for source, response in responses.items():
        a, b = (end * response for end in _ends(source))
        lows[: len(response)] += np.minimum(a, b)
        highs[: len(response)] += np.maximum(a, b)
    return lows.cumsum(), highs.cumsum()


def solve_filters(equations: Mapping[FormSource, Form]) -> bool:
    """Give each register of one loop its `Filter`, if the loop is provably stable."""
    try:
        with np.errstate(all="ignore"):
            filters = _filters(equations)
    except (_BeyondDoublesError, np.linalg.LinAlgError):
        return False
    for register, found in filters.items():
        register.filter = found
    return bool(filters)


def _filters(equations: Mapping[FormSource, Form]) -> dict[FormSource, Filter]:
    registers = list(equations)
    rows = [_taps(equation) for equation in equations.values()]
    feedback = [[row.pop(register, {}) for register in registers] for row in rows]
    if (length := _decay(feedback)) is None:
        return {}
    if _values_held(rows, length) > _MAX_VALUES:
        return {}
    drives = [_through(row, with_loops=True) for row in rows]
    for register, (drive, rounding) in zip(registers, drives, strict=True):
        drive[register], rounding[register] = np.ones(1), 0.0

    filters = {register: Filter({}, {}) for register in registers}
    inverses: dict[int, Array] = {}
    for source in dict.fromkeys(source for drive, _ in drives for source in drive):
        u = [drive.get(source, np.zeros(1)) for drive, _ in drives]
        size = 1 << (max(map(len, u)) + length).bit_length()
        if size not in inverses:
            inverses[size] = _inverse(feedback, size)
        spectra = np.array([np.fft.rfft(part, size) for part in u])
        g = _trimmed(np.fft.irfft(np.einsum("fij,jf->if", inverses[size], spectra), size))
        for i, found in enumerate(filters.values()):
            residual, rounding_error = _convolved(
                [({0: -1.0}, g[i]), ({0: 1.0}, u[i]), *zip(feedback[i], g, strict=True)]
            )
            found.responses[source] = g[i]
            found.residuals[source] = _norm(residual) + rounding_error + drives[i][1].get(source, 0)
    return filters if _bound_errors(filters) else {}


def _values_held(rows: list[dict[FormSource, TapsByLag]], length: int) -> int:
    """About how many the responses of a loop will have."""
    sources: set[FormSource] = set()
    longest = 0
    for row in rows:
        for source, taps in row.items():
            earlier = source.filter.responses if source.filter else {source: np.ones(1)}
            sources.update(earlier)
            longest = max(longest, max(taps) + max(map(len, earlier.values())))
    return len(rows) * (len(rows) + len(sources)) * (length + longest)


def _bound_errors(filters: dict[FormSource, Filter]) -> bool:
    sources = list(next(iter(filters.values())).responses)
    chain = {source: source.filter for source in sources if source.filter} | filters
    residuals = np.array([[found.residuals.get(source, 0) for source in sources] for found in chain.values()])
    loop_residuals = residuals[:, [sources.index(register) for register in chain]]
    if not np.isfinite(residuals).all() or abs(np.linalg.eigvals(loop_residuals)).max() > _MAX_RESIDUAL:
        return False
    growth = abs(np.linalg.inv(np.eye(len(chain)) - loop_residuals))
    for found in filters.values():
        gains = np.array([_norm(found.responses[register]) for register in chain]) @ growth
        # Twice, which more than covers the rounding in these few sums of positive terms.
        found.errors = dict(zip(sources, (2 * gains @ residuals).tolist(), strict=True))
    return True


def _decay(feedback: list[list[TapsByLag]]) -> int | None:
    """The samples in which a loop's response dies away; None if it does not, or not soon enough."""
    size = (
        1 << (16 * len(feedback) * max(max(taps, default=0) for row in feedback for taps in row)).bit_length()
    )
    while size <= min(_MAX_LENGTH, _MAX_VALUES // len(feedback) ** 2):
        h = abs(np.fft.irfft(_inverse(feedback, size), size, axis=0)).sum(axis=(1, 2))
        first, second, third, last = h.reshape(4, -1).sum(axis=1)
        # On the unit circle, a response that grows shows as one that dies away backward in time.
        if not np.isfinite(first) or last > max(2 * third, 1e-6 * first):
            return None
        if third + last < 1e-7 * first:
            return size
        # The rate of decay tells about how much longer it takes.
        size <<= min(max(math.ceil(math.log2(8 / max(math.log(first / second), 1e-3))), 1), 4)
    return None


def _inverse(feedback: list[list[TapsByLag]], size: int) -> Array:
    """``M^-1`` at the frequencies of a DFT of this size."""
    matrix = np.zeros((size, len(feedback), len(feedback)))
    matrix[0] = np.eye(len(feedback))
    for i, row in enumerate(feedback):
        for j, taps in enumerate(row):
            matrix[list(taps), i, j] = [-tap for tap in taps.values()]
    spectrum = np.fft.rfft(matrix, axis=0)
    return 1 / spectrum if len(feedback) == 1 else np.linalg.inv(spectrum)


def _trimmed(rows: Array) -> Array:
    tails = abs(rows[:, ::-1]).cumsum(axis=1)
    return rows[:, : max(np.count_nonzero((tails > _TAIL * tails[:, -1:]).any(axis=0)), 1)].copy()


def _through(
    taps: Mapping[FormSource, TapsByLag], with_loops: bool
) -> tuple[dict[FormSource, Array], dict[FormSource, float]]:
    """The computed responses of a form, and the rounding error of this step alone."""
    parts: dict[FormSource, list[tuple[TapsByLag, Array]]] = {}
    for source, coefficients in taps.items():
        for origin, response in (source.filter.responses if source.filter else {source: np.ones(1)}).items():
            if with_loops or not origin.filter:
                parts.setdefault(origin, []).append((coefficients, response))
    sums = {origin: _convolved(pairs) for origin, pairs in parts.items()}
    return {key: pair[0] for key, pair in sums.items()}, {key: pair[1] for key, pair in sums.items()}


def _convolved(pairs: list[tuple[TapsByLag, Array]]) -> tuple[Array, float]:
    """The sum of each response through its taps, and the L1 norm that rounding can add."""
    result = np.zeros(max(max(taps, default=0) + len(response) for taps, response in pairs))
    size, terms = 0.0, 2
    for taps, response in pairs:
        if len(response) == 1:
            result[list(taps)] += response[0] * np.array(list(taps.values()))
            terms += 1
        else:
            for lag, tap in taps.items():
                result[lag : lag + len(response)] += tap * response
            terms += len(taps)
        size += sum(map(abs, taps.values())) * _norm(response)
    return result, terms * _EPS * size


def _taps(form: Form) -> dict[FormSource, TapsByLag]:
    """The coefficients on the sources' values, and not on their raw words."""

    def doubles(polynomial: Polynomial, frac: int) -> TapsByLag:
        return {lag: _double(coefficient, frac) for lag, coefficient in polynomial.items()}

    return {
        s: doubles(polynomial, form.frac - s.interval.frac) for s, polynomial in form.polynomials().items()
    }


def _ends(source: FormSource) -> tuple[float, float]:
    lo, hi, frac = source.interval
    return (1.0, 1.0) if source is STEP else (_double(lo, frac), _double(hi, frac))


def _double(raw: int, frac: int) -> float:
    if raw and abs(raw.bit_length() - frac) > _MAX_EXPONENT:
        raise _BeyondDoublesError
    return raw / (1 << frac) if frac >= 0 else float(raw << -frac)


def _norm(response: Array) -> float:
    return float(abs(response).sum())
