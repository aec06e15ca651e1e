"""The ways in which hardware forms the step ``mu / p`` of a normalised LMS, each bit-true.

A *fixed* quotient is one word, of which every 3 dB of input level uses up a bit. The others are
*normalised*: they write ``p = m * 2**K`` with ``1 <= m < 2``, and approximate only ``1 / m``. Their
points, ``div.*``, take their formats from the divider's arguments, even under ``FLOAT64``.
"""

import re
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, fields
from fractions import Fraction
from typing import ClassVar, Final

from fxdsp.algorithms.arguments import check_count
from fxdsp.errors import InputError
from fxdsp.graph.datapath import Datapath
from fxdsp.graph.values import Value

__all__ = ["Exact", "Fixed", "Newton", "Shift", "Table"]

_EXPONENT_FORMAT: Final = "s9/0"  # the place of any bit in the widest word; as a power, +-770 dB
_MAX_INDEX_BITS: Final = 16
_MAX_ENTRY_BITS: Final = 32  # of a constant
_MAX_QUOTIENT_BITS: Final = 250  # leaves room in the widest word for Newton's guard bits
_MAX_STEPS: Final = 8  # each doubles the good bits
_CALL: Final = r"(\w+)(?:\(\s*(\d{1,9}(?:\s*,\s*\d{1,9})*)?\s*\))?"


@dataclass(frozen=True, repr=False)
class Divider(ABC):
    """Gives ``mu / p`` as ``S * 2**-K``. Its ``repr`` is accepted wherever a divider is.

    The five kinds and their arguments are public; this class and its members are not.
    """

    step_format: ClassVar[str]  # holds S for any usual mu and level

    @abstractmethod
    def divide(self, q: Datapath, mu: Value, p: Value) -> tuple[Value, Value | None]:
        """``S``, still to be rounded at the point ``step``, and ``K`` if there is one."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, astuple(self)))})"


@dataclass(frozen=True, repr=False)
class Fixed(Divider):
    """The exact ``mu / p``, rounded once to the format that the policy gives ``step``."""

    step_format = "u32/16"

    def divide(self, q: Datapath, mu: Value, p: Value) -> tuple[Value, None]:
        return mu / p, None


class _Normalised(Divider):
    step_format = "u24/22"

    def divide(self, q: Datapath, mu: Value, p: Value) -> tuple[Value, Value]:
        div = q.block("div")
        k = div.control("exponent", q.msb(p), format=_EXPONENT_FORMAT, overflow="saturate")
        return mu * self._reciprocal(div, p, k), k

    @abstractmethod
    def _reciprocal(self, q: Datapath, p: Value, k: Value) -> Value:
        """The point ``recip``: about ``1 / m``."""


@dataclass(frozen=True, repr=False)
class Exact(_Normalised):
    """``1 / m``, rounded once to ``bits`` fraction bits."""

    bits: int

    def __post_init__(self) -> None:
        check_count(self, "bits", most=_MAX_QUOTIENT_BITS)

    def _reciprocal(self, q: Datapath, p: Value, k: Value) -> Value:
        # 2**K / p is 1 / m with a divisor half as wide as the shifter's output.
        return _fraction(q, "recip", q.select(p > 0, (1 << k) / p, 1), self.bits)


@dataclass(frozen=True, repr=False)
class Table(_Normalised):
    """The top ``index_bits`` fraction bits of ``m`` pick ``1 / m`` at mid-interval, held to ``bits``."""

    index_bits: int
    bits: int

    def __post_init__(self) -> None:
        check_count(self, "index_bits", most=_MAX_INDEX_BITS)
        check_count(self, "bits", most=_MAX_ENTRY_BITS)

    def _reciprocal(self, q: Datapath, p: Value, k: Value) -> Value:
        return _looked_up(q, "recip", _mantissa(q, p, k), self.index_bits, self.bits)


@dataclass(frozen=True, repr=False)
class Newton(_Normalised):
    """A seed from ``Table(index_bits, index_bits + 2)``, then ``steps`` times ``z <- z * (2 - m * z)``.

    ``z`` has ``bits`` fraction bits, and ``m`` and ``m * z`` two more.
    """

    index_bits: int
    bits: int
    steps: int = 1

    def __post_init__(self) -> None:
        check_count(self, "index_bits", most=_MAX_INDEX_BITS)
        check_count(self, "bits", most=_MAX_QUOTIENT_BITS)
        check_count(self, "steps", most=_MAX_STEPS)

    def _reciprocal(self, q: Datapath, p: Value, k: Value) -> Value:
        m = _mantissa(q, p, k)
        z = _looked_up(q, "seed", m, self.index_bits, self.index_bits + 2)
        mantissa = _fraction(q, "mantissa", m, self.bits + 2, rounding="floor")
        for step in range(1, self.steps + 1):
            t = _fraction(q, f"t{step}", mantissa * z, self.bits + 2)
            z = _fraction(q, f"z{step}", z * (2 - t), self.bits)
        return _fraction(q, "recip", z, self.bits)


@dataclass(frozen=True, repr=False)
class Shift(_Normalised):
    """``1 / m`` taken as 1/2, so that the step is never too large, and up to half too small."""

    def _reciprocal(self, q: Datapath, p: Value, k: Value) -> Value:
        return _fraction(q, "recip", q.constant(0.5), 1)


def as_divider(owner: object, given: object) -> Divider:
    """A divider as it is, or from text such as ``"Newton(1, 6, 1)"``, which a command line gives."""
    if isinstance(given, Divider):
        return given
    kinds: dict[str, type[Divider]] = {k.__name__.lower(): k for k in (Fixed, Exact, Table, Newton, Shift)}
    call = isinstance(given, str) and re.fullmatch(_CALL, given.strip())
    if call and call[1].lower() in kinds:
        try:
            return kinds[call[1].lower()](*map(int, re.findall(r"\d+", call[2] or "")))
        except TypeError:
            pass  # the wrong number of arguments, which the forms below set right
    forms = ", ".join(f"{k.__name__}({', '.join(f.name for f in fields(k))})" for k in kinds.values())
    raise InputError(f"{type(owner).__name__}: divider must be one of {forms}, not {given!r:.60}.")


def _mantissa(q: Datapath, p: Value, k: Value) -> Value:
    """``m``. A ``p`` of 0 or less counts as one LSB, as it does for ``K``."""
    return q.select(p > 0, p >> k, 1)


def _looked_up(q: Datapath, name: str, m: Value, index_bits: int, bits: int) -> Value:
    size = 2**index_bits
    index = q.control(
        "index", (m - 1) << index_bits, format=f"u{index_bits}/0", rounding="floor", overflow="saturate"
    )
    middles = (1 + Fraction(2 * j + 1, 2 * size) for j in range(size))
    entries = [round(2**bits / middle) / 2**bits for middle in middles]
    return _fraction(q, name, q.lookup(entries, index), bits)


def _fraction(q: Datapath, name: str, value: Value, bits: int, rounding: str = "half_even") -> Value:
    """A point for a value from 0 to under 2."""
    return q.control(name, value, format=f"u{bits + 1}/{bits}", rounding=rounding, overflow="saturate")
