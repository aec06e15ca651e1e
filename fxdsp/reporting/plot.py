"""Draw any result in one call."""

from collections.abc import Sequence
from typing import Any

import matplotlib.figure
import pandas as pd

from fxdsp.analysis.bounds.verdicts import Bounds
from fxdsp.analysis.stability.budget import NoiseBudget
from fxdsp.analysis.stability.stability import Stability
from fxdsp.errors import InputError
from fxdsp.metrics.trial import MetricWindow
from fxdsp.policy.policy import Policy
from fxdsp.reporting import figures
from fxdsp.reporting.formats_plot import draw_ranges
from fxdsp.reporting.run_plot import draw_run, draw_spectra
from fxdsp.reporting.search_plot import draw_bounds, draw_search, draw_stress
from fxdsp.reporting.stability_plot import draw_shares, draw_stability
from fxdsp.reporting.sweep_plot import draw_sweep
from fxdsp.search.result import Optimized
from fxdsp.search.stressed import Stressed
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


def plot(
    data: Run | pd.DataFrame | Stability | NoiseBudget | Stressed | Optimized | Bounds,
    y: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    policy: Policy | None = None,
    window: Any = None,
) -> Figure:
    """Draw a result. A notebook shows the figure; a script calls its ``savefig`` or ``show``.

    A run gives a panel for each output and recorded point, and a learning curve if it has ``d`` and ``y``.
    A table gives a metric against one swept key, with a line for each value of the next key and a panel
    for each value of the rest. A line is the average over runs, and its band their range. A stability result
    gives the growth of an error and the registers that carry it, and a noise budget each point's part.
    A stress gives each member's margin, a search its areas against quality, and bounds the integer bits.
    The table of `fxdsp.ranges` gives a histogram of each point's leading bits.

    Parameters
    ----------
    y
        The signals of a run, or the one column of a table, to draw.
    x
        The swept key along the horizontal axis; by default, the numeric one with the most values.
        For a run, ``"frequency"`` gives the spectra of its signals. For a stress, it is the one field drawn.
    policy
        For a noise budget; by default the algorithm's own.
    window
        For a spectrum, the part of the run that counts, as in `fxdsp.sweep`; by default all.
    """
    names = [y] if isinstance(y, str) else list(y or ())
    with figures.styled(Figure, 4.0) as figure:
        if isinstance(data, Run) and x == "frequency" and policy is None:
            draw_spectra(figure, data, names, MetricWindow(1.0 if window is None else window))
        elif window is not None:
            raise InputError("plot takes a window only with a run and x='frequency'.")
        elif isinstance(data, NoiseBudget) and not (names or x):
            draw_shares(figure.subplots(), data, policy or data._subject.algorithm.policy())
        elif policy is not None:
            raise InputError("plot takes a policy only with a noise budget, and then no x or y.")
        elif isinstance(data, Stability) and not (names or x):
            curves, bars = figure.subplots(1, 2, width_ratios=[3, 1])
            draw_stability(curves, bars, data)
        elif isinstance(data, Stressed) and not names:
            draw_stress(figure, data, x)
        elif isinstance(data, Optimized) and not (names or x):
            draw_search(figure, data)
        elif isinstance(data, Bounds) and not (names or x):
            draw_bounds(figure, data)
        elif isinstance(data, Run) and x is None:
            draw_run(figure, data, names)
        elif isinstance(data, pd.DataFrame) and {"format", "leading_bit"} <= {*data} and not (names or x):
            draw_ranges(figure, data)
        elif isinstance(data, pd.DataFrame) and len(names) <= 1:
            draw_sweep(figure, data, x, names[0] if names else None)
        else:
            raise InputError(
                "plot takes a run and its signals y, with x='frequency' for their spectra; a sweep's table, "
                "one column y and one key x; or just what fx.ranges, bounds, stability, noise_budget, stress "
                "or optimize gives."
            )
    return figure
