"""Figures in one style, made without pyplot, so that they need no display and leave no state behind."""

import io
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, Final, TypeVar

from fxdsp.reporting.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Figure = TypeVar("_Figure", bound="Figure")

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its faint yellow.
COLOURS: Final = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#332288")
WIDTH: Final = 9.0  # inches
_STYLE: Final[dict[Any, Any]] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#777777",
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.dpi": 120,
    "font.size": 9.5,
    "grid.color": "#E6E6E6",
    "image.cmap": "cividis",
    "legend.edgecolor": "none",
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
}


@contextmanager
def styled(figure_type: type[_Figure], height: float) -> Iterator[_Figure]:
    """A new figure. What is drawn on it inside the block gets the style, and its labels stay text."""
    with _style():
        figure = figure_type(figsize=(WIDTH, height), layout="constrained")
        yield figure
        _keep_labels_as_text(figure)


def _style() -> AbstractContextManager[None]:
    from matplotlib import rc_context
    from matplotlib.rcsetup import cycler

    return rc_context(_STYLE | {"axes.prop_cycle": cycler(color=COLOURS)})


def _keep_labels_as_text(figure: "Figure") -> None:
    """Stop matplotlib from reading ``$...$`` as mathematics, except in its own powers of ten."""
    from matplotlib.axis import Axis
    from matplotlib.text import Text
    from matplotlib.ticker import LogFormatter

    for text in figure.findobj(Text):
        text.set_parse_math(False)
    for axis in figure.findobj(Axis):
        for formatter, ticks in (
            (axis.get_major_formatter(), axis.get_major_ticks()),
            (axis.get_minor_formatter(), axis.get_minor_ticks()),
        ):
            for tick in ticks if isinstance(formatter, LogFormatter) else ():
                tick.label1.set_parse_math(True)
                tick.label2.set_parse_math(True)


def to_png(figure: "Figure") -> bytes:
    """`Figure.savefig` would draw it twice."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    with _style():  # a colour such as "C1" is looked up only now
        FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})  # type: ignore[no-untyped-call]
    return buffer.getvalue()


def draw(axes: Any, x: Iterable[float], estimates: Iterable[Estimate], **style: Any) -> None:
    """A line through estimates, in the band of their intervals. ``style`` goes to ``axes.plot``."""
    places, points = list(x), list(estimates)
    (line,) = axes.plot(places, [point.value for point in points], **style)
    low, high = [point.low for point in points], [point.high for point in points]
    axes.fill_between(places, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
