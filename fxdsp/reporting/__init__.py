"""Studies, their reports, and the statistics that they share."""

from fxdsp.reporting.figures import draw
from fxdsp.reporting.report import Report
from fxdsp.reporting.sign_off import SignOff
from fxdsp.reporting.stability.lives import compare_stability
from fxdsp.reporting.stability.study import StabilityStudy
from fxdsp.reporting.stability_plot import draw_budget
from fxdsp.reporting.statistics import (
    Estimate,
    mean,
    median_survival,
    paired_difference,
    pooled_db,
    pooled_erle,
    survival,
)
from fxdsp.reporting.study import Study

__all__ = [
    "Estimate",
    "Report",
    "SignOff",
    "StabilityStudy",
    "Study",
    "compare_stability",
    "draw",
    "draw_budget",
    "mean",
    "median_survival",
    "paired_difference",
    "pooled_db",
    "pooled_erle",
    "survival",
]
