"""The record of a search's candidates, and its progress line."""

import math
from typing import Any

from fxdsp.search.requirements import Requirements
from fxdsp.search.verdicts import Verdict
from fxdsp.support.progress import ProgressLine


class History(ProgressLine):
    def __init__(self, requirements: Requirements, shown: bool) -> None:
        super().__init__(None, shown)
        self._limits, self._least = requirements.limits, math.inf
        self.rows: list[dict[str, Any]] = []

    def add(self, stage: str, area: float, passed: bool, verdict: Verdict) -> None:
        pairs = zip(self._limits, verdict.standings, strict=True)
        figures = {limit.text: standing.worst for limit, standing in pairs}
        self.rows.append({"stage": stage, "area": area, "passed": passed, **figures})
        if passed:
            self._least = min(self._least, area)
        self.show(f"Tried {len(self.rows):,} policies; the least area so far is {self._least:,.0f}")
