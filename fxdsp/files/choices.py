"""What the caller of `read` says about a file."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Final

from fxdsp.errors import InputError, unknown, whole_number
from fxdsp.numeric.formats import Format

_RADIXES: Final = (2, 10, 16)
_SIDES: Final = {"left": 0, "right": 1}


@dataclass(frozen=True)
class Choices:
    channel: Any
    column: Any
    format: Format | None
    radix: int | None
    decimal: str | None
    dtype: Any
    iq: bool
    matrix: bool
    rate: float | None
    usual_radix: int = 10  # of this kind of file, where neither the caller nor the file gives one

    def __post_init__(self) -> None:
        if isinstance(self.channel, str) and self.channel not in _SIDES:
            raise InputError(f"channel must be an index from 0, 'left' or 'right', not {self.channel!r:.40}.")
        for name in ("channel", "column"):
            if not isinstance(place := getattr(self, name), str | None):
                whole_number(place, name, least=0)
        for name in ("iq", "matrix"):
            if (switch := getattr(self, name)) not in (True, False):
                raise InputError(f"{name} must be true or false, not {switch!r:.40}.")
        if self.channel is not None and isinstance(self.column, Integral):
            raise InputError("Give a channel or a column's index, not both.")
        if self.matrix and (self.iq or self.index is not None):
            raise InputError("matrix reads every column, so it takes no channel, column index or iq.")
        if self.radix is not None and whole_number(self.radix, "radix") not in _RADIXES:
            raise InputError(unknown("There is no radix", self.radix, map(str, _RADIXES)))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r:.40}.")
        if self.rate is not None and not (isinstance(self.rate, Real) and 0 < float(self.rate) < math.inf):
            raise InputError(f"rate must be a number of Hz above 0, not {self.rate!r:.40}.")

    @property
    def name(self) -> str | None:
        """Of the column or variable."""
        return self.column if isinstance(self.column, str) else None

    @property
    def index(self) -> int | None:
        """Of the channel or column."""
        return (
            int(self.column) if isinstance(self.column, Integral) else _SIDES.get(self.channel, self.channel)
        )
