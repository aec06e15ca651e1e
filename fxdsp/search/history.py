"""The record of a search's candidates, and its progress line."""

from typing import Any

from fxdsp.search.requirements import Requirements
from fxdsp.search.verdicts import Verdict
from fxdsp.support.progress import ProgressLine


class History(ProgressLine):
    def __init__(self, requirements: Requirements, shown: bool) -> None:
        super().__init__(None, shown)
        self._limits, self._latest = requirements.limits, ""
        self.rows: list[dict[str, Any]] = []

    def add(self, stage: str, area: float, passed: bool, verdict: Verdict) -> None:
        pairs = zip(self._limits, verdict.standings, strict=True)
        figures = {limit.text: standing.worst for limit, standing in pairs}
        self.rows.append({"stage": stage, "area": area, "passed": passed, **figures})
        if passed:
            self._latest = f"; the last that passed has an area of {area:,.0f}"
        self.show(f"Tried {len(self.rows):,} policies{self._latest}")
