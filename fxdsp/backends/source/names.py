"""Turn users' text into identifiers and comments that are valid, and harmless, in Verilog, VHDL and C."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import count

from fxdsp.backends.source.reserved import is_reserved

_LONGEST = 48  # with a suffix, still inside the 63 characters that C99 tells apart


class Namespace:
    """Hands out names that differ even to VHDL and to file systems that ignore case."""

    def __init__(self, spell: Callable[[str], str], forbidden: Callable[[str], bool]) -> None:
        self._spell, self._forbidden = spell, forbidden
        self._taken: set[str] = set()
        self._candidates: dict[str, Iterator[str]] = {}  # by stem

    def fresh(self, wanted: str) -> str:
        stem = self._spell(wanted)
        candidates = (f"{stem}_{n}" if n > 1 else stem for n in count(1))
        untried = self._candidates.setdefault(stem, candidates)
        name = next(c for c in untried if c.lower() not in self._taken and not self._forbidden(c))
        self._taken.add(name.lower())
        return name

    def fresh_for(self, names: Iterable[str]) -> dict[str, str]:
        """A name for each. Those that need no change choose first, and ``b`` before ``B``."""
        names = list(names)
        changed = {name: self._spell(name) != name or self._forbidden(name) for name in names}
        given = {name: self.fresh(name) for name in sorted(names, key=lambda n: (changed[n], n != n.lower()))}
        return {name: given[name] for name in names}


def identifiers() -> Namespace:
    return Namespace(_identifier, is_reserved)


def ascii_words(text: str, separators: str = "") -> str:
    """Letters and digits, with one underscore for each run of other characters but ``separators``."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(rf"[^A-Za-z0-9{re.escape(separators)}]+", "_", plain)[:_LONGEST].strip("_" + separators)


def _identifier(text: str) -> str:
    name = ascii_words(text) or "point"
    # The generated helpers start with fx_.
    return f"p_{name}" if name[0].isdigit() or name.lower().partition("_")[0] == "fx" else name


def comment_text(text: str) -> str:
    """One line of ASCII that cannot end a comment, continue it, or form a trigraph."""
    escaped = "".join(c if " " <= c <= "~" and c != "\\" else f"<U+{ord(c):04X}>" for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", escaped)
