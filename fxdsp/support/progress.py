"""Progress on one line of standard error, which a terminal and a notebook both redraw in place."""

import sys
from typing import Any, Self


def is_watched() -> bool:
    """Whether a person sees standard error."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)


class ProgressLine:
    """Text and the time so far; with a ``total``, a bar and the time left too."""

    def __init__(self, total: int | None, shown: bool) -> None:
        self._display: Any = None
        if not shown:
            return
        from rich import console, progress

        columns: list[Any] = [progress.TextColumn("{task.description}"), progress.TimeElapsedColumn()]
        if total is not None:
            left = progress.TimeRemainingColumn(), progress.TextColumn("left")
            columns = [progress.BarColumn(24), *columns, *left]
        self._display = progress.Progress(
            *columns,
            # rich's own display for notebooks needs ipywidgets.
            console=console.Console(stderr=True, force_jupyter=False, force_terminal=is_watched() or None),
            refresh_per_second=2,
            speed_estimate_period=3600,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._display.add_task("", total=total)

    def show(self, text: str, completed: float = 0) -> None:
        if self._display is not None:
            self._display.update(self._task, description=text, completed=completed)

    def __enter__(self) -> Self:
        if self._display is not None:
            self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.stop()


class RowsBar(ProgressLine):
    def __init__(self, total: int, shown: bool) -> None:
        super().__init__(total, shown)
        self._total = total
        self.draw(0, 0)

    def start_from(self, stored: int) -> None:
        """Rows that came from a store say nothing of the time left."""
        if self._display is not None:
            self._display.reset(self._task, completed=stored)
        self.draw(stored, 0)

    def draw(self, done: int, under_way: float) -> None:
        """``under_way`` adds parts of long runs."""
        self.show(f"{done:,}/{self._total:,} rows", min(done + max(under_way, 0), self._total))
