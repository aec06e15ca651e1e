"""Studies, their reports, and the statistics that they share."""

from fxdsp.reporting.report import Report
from fxdsp.reporting.statistics import Estimate, mean, paired_difference, pooled_db, summarize, survival
from fxdsp.reporting.study import Study

__all__ = ["Estimate", "Report", "Study", "mean", "paired_difference", "pooled_db", "summarize", "survival"]
