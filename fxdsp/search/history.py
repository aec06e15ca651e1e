"""The record of a search's candidates, and its progress line."""

import math
import sys
from typing import Any

from fxdsp.search.judge import Verdict
from fxdsp.search.requirements import Requirements


class History:
    def __init__(self, requirements: Requirements, shown: bool) -> None:
        self._limits, self._shown, self._least = requirements.limits, shown, math.inf
        self.rows: list[dict[str, Any]] = []

    def add(self, stage: str, area: float, passed: bool, verdict: Verdict) -> None:
        pairs = zip(self._limits, verdict.standings, strict=True)
        figures = {limit.text: standing.worst for limit, standing in pairs}
        self.rows.append({"stage": stage, "area": area, "passed": passed, **figures})
        if passed:
            self._least = min(self._least, area)
        if self._shown:
            line = f"Tried {len(self.rows):,} policies; the least area so far is {self._least:,.0f}"
            print(f"\r{line:<70}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "History":
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            print(file=sys.stderr)
