"""A picture of a design's bits."""

from typing import Any

from fxdsp.graph.design import Design
from fxdsp.numeric.formats import Format


def draw_formats(axes: Any, design: Design) -> None:
    """A bar for each point, from its top bit to its LSB, so that binary points line up."""
    points = design.graph.points
    held = {name: design.format(index) for name, index in design.graph.point_nodes.items()}
    formats = {name: one for name, one in held.items() if isinstance(one, Format)}
    for row, (name, one) in enumerate(formats.items()):
        is_register = points[name].kind == "state"
        hatch = "///" if design.quantizers[name].overflow == "wrap" else None
        colour = "C0" if is_register else "#A9D3EE"
        axes.barh(row, one.word, left=-one.frac, height=0.7, color=colour, hatch=hatch, edgecolor="white")
        axes.annotate(str(one), (-one.frac, row), (4, 0), textcoords="offset points", va="center", size=8)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(formats)), list(formats), size=8.5)
    axes.set(xlabel="power of two (0 is the binary point)", ylim=(len(formats) - 0.4, -0.6))
    ends = [end for one in formats.values() for end in (one.word - one.frac, -one.frac)]
    axes.set_xlim(max(ends) + 1, min(ends) - 0.08 * (max(ends) - min(ends)) - 1)
    axes.locator_params(axis="x", integer=True)
    axes.grid(False, axis="y")
