"""A report: the answer first, then the evidence, as an HTML page and a Markdown version."""

import html
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

from fxdsp import __version__
from fxdsp.policy import policy_file
from fxdsp.policy.policy import Policy
from fxdsp.reporting import figures, folder, markdown, page, tables
from fxdsp.reporting.blocks import ReportPart
from fxdsp.support.disk import PathLike

_MAX_SHOWN_ROWS: Final = 100


class Report:
    """Add parts in reading order, then `write`. What comes before the first `section` is the answer.

    All text stays text, with one exception: in prose and captions, backticks mark code.

    Attributes
    ----------
    command
        The command that remakes the report, shown at its end. ``fxdsp study`` sets it.
    """

    def __init__(self, title: str, *, command: str = "") -> None:
        self.title, self.command = title, command
        self._blocks: list[ReportPart] = []
        self._files: dict[str, bytes] = {}

    def __repr__(self) -> str:
        return f"{self.title}\n\n{textwrap.fill(self.summary, 80)}".rstrip()

    def _repr_html_(self) -> str:
        """In a frame, which keeps the page's style out of the notebook."""
        source = html.escape(page.render(*self._parts(), self._files))
        return f'<iframe srcdoc="{source}" style="width: 100%; height: 48em; border: 0"></iframe>'

    @property
    def summary(self) -> str:
        """The first paragraph, which the command line prints and an index page quotes."""
        return next((" ".join(block.text.split()) for block in self._blocks if block.kind == "text"), "")

    def section(self, heading: str) -> None:
        self._blocks.append(ReportPart("section", heading))

    def subsection(self, heading: str) -> None:
        self._blocks.append(ReportPart("subsection", heading))

    def text(self, paragraph: str) -> None:
        self._blocks.append(ReportPart("text", paragraph))

    def bullets(self, items: Iterable[str]) -> None:
        if lines := tuple(items):
            self._blocks.append(ReportPart("bullets", lines=lines))

    def code(self, text: str, caption: str = "") -> None:
        """A command or a listing, as it is."""
        self._blocks.append(ReportPart("code", caption, tuple(text.splitlines())))

    def policy(self, name: str, policy: Policy, caption: str = "", *, show: bool = True) -> None:
        """Show a policy, and write it as ``name.toml``. With ``show=False`` the page only links to it."""
        text = policy_file.to_text(vars(policy))
        file = self._attach(name, ".toml", text.encode())
        self._blocks.append(
            ReportPart("code", caption, tuple(text.splitlines()), file)
            if show
            else ReportPart("table", caption, file=file)
        )

    def table(
        self,
        name: str,
        rows: Any,
        caption: str = "",
        *,
        formats: Mapping[str, str] | str = "",
        show: bool = True,
    ) -> None:
        """Show a DataFrame or a list of dicts, and write it as ``name.csv``.

        ``formats`` is a format such as ``".1f"`` for all real numbers, or one for each column. A cell may
        be an `Estimate`. With ``show=False``, or over 100 rows, the page only links to the file.
        """
        frame = tables.as_frame(rows)
        file = self._attach(name, ".csv", tables.to_csv(frame, "%.10g").encode(errors="replace"))
        cells = tables.to_cells(frame, formats) if show and 0 < len(frame) <= _MAX_SHOWN_ROWS else None
        self._blocks.append(ReportPart("table", caption, file=file, cells=cells))

    @contextmanager
    def figure(
        self,
        name: str,
        caption: str,
        *,
        rows: int = 1,
        columns: int = 1,
        height: float | None = None,
        **subplots: Any,
    ) -> Iterator[Any]:
        """Yield matplotlib axes to draw on, as ``Figure.subplots`` gives them; written as ``name.png``.

        ``height`` is in inches, of a figure 9 wide. Other keywords, such as ``sharey``, go to ``subplots``.
        """
        from matplotlib.figure import Figure

        with figures.styled(Figure, height or 1.0 + 2.6 * rows) as figure:
            yield figure.subplots(rows, columns, **subplots)
        self._blocks.append(
            ReportPart("figure", caption, file=self._attach(name, ".png", figures.to_png(figure)))
        )

    def write(self, path: PathLike) -> Path:
        """Write ``index.html``, ``README.md`` and their files into a folder; returns the page's path."""
        parts = self._parts()
        whole = page.render(*parts, self._files).encode(errors="replace")
        folder.write_report(path, markdown.render(*parts), {**self._files, "index.html": whole})
        return Path(path, "index.html")

    def _parts(self) -> tuple[str, list[ReportPart], list[ReportPart]]:
        """The title, the answer and the rest."""
        blocks = list(self._blocks)
        if self.command:
            remake = ReportPart(
                "code", f"Made by fxdsp {__version__} with:", tuple(self.command.splitlines())
            )
            blocks += [ReportPart("section", "To remake this report"), remake]
        headings = (index for index, block in enumerate(blocks) if block.kind in ("section", "link"))
        start = next(headings, len(blocks))
        return self.title, blocks[:start], blocks[start:]

    def _attach(self, name: str, suffix: str, data: bytes) -> str:
        """Keep a file under a name that is safe in any path or link, and that no other file has."""
        stem = re.sub(r"[^a-z0-9_]+", "-", name.lower().removesuffix(suffix))[:80].strip("-") or "part"
        file, copies = stem + suffix, 1
        while file in self._files:
            copies += 1
            file = f"{stem}-{copies}{suffix}"
        self._files[file] = data
        return file


def index_of(reports: Mapping[str, Report], command: str) -> Report:
    """A page that links to reports, which lie in subfolders of these names, and quotes their answers."""
    index = Report("Wordlength studies", command=command)
    for subfolder, report in reports.items():
        index._blocks.append(ReportPart("link", report.title, file=subfolder))
        index.text(report.summary)
    return index
