"""Pictures of a design's bits, and of those that a run used."""

from typing import TYPE_CHECKING, Any

from fxdsp.graph.design import Design
from fxdsp.numeric.formats import Format, parse_point_format

if TYPE_CHECKING:
    import pandas as pd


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


def draw_ranges(figure: Any, table: "pd.DataFrame") -> None:
    """For each point, a histogram of its values' leading bits, over the bits that its format has."""
    figure.set_figheight(1.2 + 0.3 * len(table))
    axes = figure.subplots()
    for row, (text, counts) in enumerate(zip(table["format"], table.leading_bit, strict=True)):
        top, most = float("inf"), max(counts.values(), default=1)
        if isinstance(held := parse_point_format(text), Format):
            top = held.int_bits
            axes.barh(row, top + held.frac, left=-held.frac, height=0.85, color="#DCEBF5")
        # A single value that overflows must show.
        heights = [-0.1 - 0.7 * count / most for count in counts.values()]
        colours = ["C1" if bit >= top else "C0" for bit in counts]
        axes.bar(list(counts), heights, 0.9, row + 0.425, align="edge", color=colours)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(
        range(len(table)), [f"{name}  {text}" for name, text in table["format"].items()], size=8.5
    )
    axes.set(xlabel="power of two (0 is the binary point)", ylim=(len(table) - 0.4, -0.6))
    axes.set_title("The leading bit of each value, and the bits of the format")
    axes.invert_xaxis()
    axes.locator_params(axis="x", integer=True)
    axes.grid(False, axis="y")
