"""Tables as people read them, and as CSV."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.files.writers import safe_cell
from fxdsp.reporting.statistics import Estimate, as_text

if TYPE_CHECKING:
    import pandas as pd


class TextTable(NamedTuple):
    """A table as text, and for each column whether it holds numbers, which align to the right."""

    header: list[str]
    rows: list[tuple[str, ...]]
    numeric: list[bool]


def as_frame(table: Any) -> "pd.DataFrame":
    """A frame with text headings, whose index has become a column unless it only numbers the rows."""
    import pandas as pd

    frame = pd.DataFrame(table)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    headings = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame]
    return frame.set_axis(headings, axis="columns")


def to_cells(frame: "pd.DataFrame", formats: Mapping[str, str] | str = "") -> TextTable:
    """``formats`` holds a format such as ``".1f"`` for each column, or is one for all real numbers."""
    header = list(frame.columns)
    for missing in () if isinstance(formats, str) else formats.keys() - set(header):
        raise InputError(unknown("The table has no column", missing, header, "It has"))
    columns, numeric = [], []
    for name, values in frame.items():
        spec = formats if isinstance(formats, str) else formats.get(str(name), "")
        columns.append([_cell(value, spec, not isinstance(formats, str)) for value in values])
        numeric.append(any(_is_number(value) and not _is_missing(value) for value in values))
    return TextTable(header, list(zip(*columns, strict=True)), numeric)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Estimate) and not isinstance(value, bool)


def _is_missing(value: Any) -> bool:
    import pandas as pd

    return pd.isna(value.value if isinstance(value, Estimate) else value) is True


def _cell(value: Any, spec: str, integers_too: bool) -> str:
    if _is_missing(value):
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not _is_number(value):
        return str(value)
    if isinstance(value, Integral):
        return format(value, (integers_too and spec) or ",")
    if isinstance(value, Estimate):
        return format(value, spec)
    # pandas turns a column of counts into floats as soon as one is missing.
    is_count = 1000 <= abs(value) < 1e12
    return as_text(float(value), spec or (",.0f" if is_count else ".4g"))


def to_csv(frame: "pd.DataFrame", float_format: str | None = None) -> str:
    """An `Estimate` takes three columns; text that a spreadsheet would run gets an apostrophe before it."""
    import pandas as pd

    columns: list[pd.Series] = []
    for name, values in frame.items():
        if not any(isinstance(value, Estimate) for value in values):
            columns.append(values if pd.api.types.is_numeric_dtype(values) else values.map(_inert))
            continue
        estimates = [v if isinstance(v, Estimate) else Estimate(_inert(v), np.nan, np.nan) for v in values]
        for end, suffix in (("value", ""), ("low", "_low"), ("high", "_high")):
            ends = [getattr(estimate, end) for estimate in estimates]
            columns.append(pd.Series(ends, values.index, name=f"{name}{suffix}"))
    flat = pd.concat(columns, axis="columns") if columns else frame
    return flat.rename(columns=_inert).to_csv(index=False, lineterminator="\n", float_format=float_format)


def _inert(value: Any) -> Any:
    return safe_cell(value) if isinstance(value, str) else value
