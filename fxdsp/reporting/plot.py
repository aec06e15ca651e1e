"""Draw a run, or the table of a sweep, in one call."""

from collections.abc import Sequence
from typing import Any

import matplotlib.figure
import pandas as pd

from fxdsp.errors import InputError
from fxdsp.reporting import figures
from fxdsp.reporting.run_plot import draw_run
from fxdsp.reporting.sweep_plot import draw_sweep
from fxdsp.simulation.run import Run


class Figure(matplotlib.figure.Figure):
    """A figure that pyplot does not hold on to, and that a notebook or a script can show all the same."""

    def _repr_png_(self) -> bytes:
        return figures.to_png(self)

    def show(self, warn: bool = True) -> None:
        """Open a window."""
        from matplotlib import pyplot

        adopt: Any = lambda **_: self  # noqa: E731
        pyplot.figure(FigureClass=adopt)
        pyplot.show()
        pyplot.close(self)


def plot(data: Run | pd.DataFrame, y: str | Sequence[str] | None = None, *, x: str | None = None) -> Figure:
    """Draw a run or a sweep's table. A notebook shows the figure; a script calls its ``savefig`` or ``show``.

    A run gives a panel for each output and recorded point, and a learning curve if it has ``d`` and ``y``.
    A table gives a metric against one swept key, with a line for each value of the next key and a panel
    for each value of the rest. A line is the average over runs, and its band their range.

    Parameters
    ----------
    y
        The signals of a run, or the one column of a table, to draw.
    x
        The swept key along the horizontal axis; by default, the numeric one with the most values.
    """
    names = [y] if isinstance(y, str) else list(y or ())
    with figures.styled(Figure, 4.0) as figure:
        if isinstance(data, Run) and x is None:
            draw_run(figure, data, names)
        elif isinstance(data, pd.DataFrame) and len(names) <= 1:
            draw_sweep(figure, data, x, names[0] if names else None)
        else:
            raise InputError(
                "plot takes a run and its signals y, or a sweep's table, one column y and one key x."
            )
    return figure
