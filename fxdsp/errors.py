"""What fxdsp raises and warns of. Every message is one line that names the cause."""

from collections.abc import Iterable
from difflib import get_close_matches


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
