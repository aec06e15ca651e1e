"""A report as one HTML page that needs no other file and no network."""

import base64
from collections.abc import Mapping

from fxdsp.reporting.blocks import ReportPart, code_spans


def render(title: str, answer: list[ReportPart], body: list[ReportPart], files: Mapping[str, bytes]) -> str:
    import jinja2

    def embedded(name: str) -> str:
        kind = "image/png" if name.endswith(".png") else "text/plain;charset=utf-8"
        return f"data:{kind};base64,{base64.b64encode(files[name]).decode()}"

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fxdsp.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = environment.get_template("page.html")
    return template.render(title=title, answer=answer, body=body, code_spans=code_spans, embedded=embedded)
