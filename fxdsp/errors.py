"""What fxdsp raises and warns of. Every message is one line that names the cause."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class FxdspError(ValueError):
    """Something that the caller gave cannot be used."""


class PolicyError(FxdspError):
    """A format, mode or point name is wrong."""


class TraceError(FxdspError):
    """An algorithm's ``step`` does something that a datapath cannot."""


class InputError(FxdspError):
    """A signal, file or argument is wrong."""


class PointOverflowError(FxdspError, OverflowError):
    """A value left the range of a point whose overflow mode is ``error``."""


class FxdspWarning(UserWarning):
    """The run went on, but probably not as the caller meant: an input clipped, say."""


def unknown(problem: str, given: object, known: Iterable[str], listing: str = "Choose from") -> str:
    """Word the refusal of a name, with the nearest match and all the real ones."""
    names = list(known)
    nearest = get_close_matches(str(given), names, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return f"{problem} {given!r}{hint} {listing} {', '.join(names) or '(none)'}."


def whole_number(value: object, what: str, least: int = 1, most: int | None = None) -> int:
    """``value`` as an ``int``, or a refusal that calls it ``what``. ``True`` and ``2.0`` are refused."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    allowed = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{what} must be a whole number {allowed}, not {value!r:.40}.")
