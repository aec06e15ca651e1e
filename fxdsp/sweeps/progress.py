"""A progress bar of one line, which a terminal and a notebook both redraw in place."""

import sys
import time
from datetime import timedelta
from typing import Final

_WIDTH: Final = 24


def is_watched() -> bool:
    """Whether a person sees standard error."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)


class Bar:
    def __init__(self, total: int) -> None:
        self._total, self._started, self._drawn = total, time.monotonic(), 0

    def draw(self, done: int, stored: int, under_way: float) -> None:
        """Of the ``done`` rows, ``stored`` came from the store; ``under_way`` adds parts of long runs."""
        elapsed, reached = time.monotonic() - self._started, min(done + max(under_way, 0), self._total)
        filled = int(_WIDTH * reached / self._total)
        line = f"[{'#' * filled:.<{_WIDTH}}] {done:,}/{self._total:,} rows, {_clock(elapsed)}"
        if stored < reached and done < self._total:
            line += f", {_clock(elapsed * (self._total - reached) / (reached - stored))} left"
        print(f"\r{line:<{self._drawn}}", end="", file=sys.stderr, flush=True)
        self._drawn = len(line)

    def close(self) -> None:
        print(file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e9))))
