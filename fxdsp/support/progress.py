"""Progress on one line that is redrawn in place: on standard error, or as a notebook's own display."""

import io
import sys
import time
from importlib import import_module
from typing import Any, Final, Self

_REDRAW_SECONDS: Final = 0.5


def is_watched() -> bool:
    """Whether a person sees the output."""
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def _in_notebook() -> bool:
    return "ipykernel" in type(sys.stderr).__module__


class ProgressLine:
    """Text and the time so far; with a ``total``, a bar and the time left too."""

    def __init__(self, total: int | None, shown: bool) -> None:
        self._display: Any = None
        self._cell = _CellOutput() if shown and _in_notebook() else None
        if not shown:
            return
        from rich import console, progress

        columns: list[Any] = [progress.TextColumn("{task.description}"), progress.TimeElapsedColumn()]
        if total is not None:
            left = progress.TimeRemainingColumn(), progress.TextColumn("left")
            columns = [progress.BarColumn(24), *columns, *left]
        self._display = progress.Progress(
            *columns,
            console=console.Console(stderr=True, force_jupyter=False, force_terminal=is_watched() or None),
            disable=self._cell is not None,
            refresh_per_second=1 / _REDRAW_SECONDS,
            speed_estimate_period=3600,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._display.add_task("", total=total)

    def show(self, text: str, completed: float = 0) -> None:
        if self._display is not None:
            self._display.update(self._task, description=text, completed=completed)
        if self._cell and self._cell.is_due:
            self._cell.draw(self._display)

    def __enter__(self) -> Self:
        if self._display is not None:
            self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._cell and self._cell.handle:
            self._cell.draw(self._display)
        elif self._display is not None and not self._cell:
            self._display.stop()


class _CellOutput:
    """A notebook shows standard error as a fault, and saves every redraw. rich's widget needs ipywidgets."""

    def __init__(self) -> None:
        self.handle: Any = None  # quick work never gets one
        self._drawn_at = time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._drawn_at >= _REDRAW_SECONDS

    def draw(self, line: Any) -> None:
        from rich.console import Console

        self._drawn_at, text = time.monotonic(), io.StringIO()
        Console(file=text, width=80, color_system=None, force_jupyter=False).print(line)
        content = {"text/plain": text.getvalue().rstrip()}
        if self.handle:
            self.handle.update(content, raw=True)
        else:
            self.handle = import_module("IPython.display").display(content, raw=True, display_id=True)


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
