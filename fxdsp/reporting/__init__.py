"""Studies, their reports, and the statistics that they share."""

from fxdsp.reporting.figures import draw
from fxdsp.reporting.report import Report
from fxdsp.reporting.sign_off import SignOff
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
    "Study",
    "draw",
    "mean",
    "median_survival",
    "paired_difference",
    "pooled_db",
    "pooled_erle",
    "survival",
]
