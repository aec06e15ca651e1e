"""A report as Markdown, in GitHub's dialect."""

import re
from collections.abc import Iterable

from fxdsp.reporting.blocks import ReportPart, code_spans
from fxdsp.reporting.tables import TextTable


def render(title: str, answer: list[ReportPart], body: list[ReportPart]) -> str:
    parts = [f"# {_prose(title)}", *(part for block in answer + body for part in _paragraphs(block))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _paragraphs(block: ReportPart) -> list[str]:
    text = _prose(block.text)
    caption = f"{text} ([{_escaped(block.file)}]({block.file}))".strip() if block.file else text
    match block.kind:
        case "section":
            return [f"## {text}"]
        case "subsection":
            return [f"### {text}"]
        case "bullets":
            return ["\n".join(f"- {_prose(line)}" for line in block.lines)]
        case "code":
            code = "\n".join(block.lines)
            fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", code))])
            return [caption, f"{fence}\n{code}\n{fence}"]
        case "table":
            return [caption, _table(block.cells) if block.cells else ""]
        case "figure":
            return [f"![{_escaped(block.file)}]({block.file})", text]
        case "link":
            return [f"## [{text}]({block.file}/README.md)"]
    return [text]


def _table(cells: TextTable) -> str:
    def row(texts: Iterable[str]) -> str:
        return "| " + " | ".join(_escaped(" ".join(text.split())) for text in texts) + " |"

    rule = "|" + "".join("--:|" if numeric else "---|" for numeric in cells.numeric)
    return "\n".join([row(cells.header), rule, *map(row, cells.rows)])


def _prose(text: str) -> str:
    line = "".join(f"`{piece}`" if is_code else _escaped(piece) for piece, is_code in code_spans(text))
    # At the start of a line, these would begin a list or a rule.
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[-+=]))", r"\1\\", line)


def _escaped(text: str) -> str:
    # An underscore inside a word, as in half_even, means nothing to Markdown.
    return re.sub(r"[\\`*\[\]<>&|$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
