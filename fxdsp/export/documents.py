"""The text files of a bundle: RTL, the C model, benches, packages, the datapath sheet and the Makefile."""

import re
from collections.abc import Mapping
from typing import Any, Final, NamedTuple

from fxdsp.backends.c import CModel
from fxdsp.backends.folded import FoldedModule
from fxdsp.backends.source.names import comment_text
from fxdsp.backends.source.netlist import Netlist
from fxdsp.backends.verilog import VerilogModule
from fxdsp.export.coverage import CORNER_NAMES, Counts
from fxdsp.export.sheet import sheet_rows
from fxdsp.export.spec import BundleSpec
from fxdsp.numeric.exact import Array
from fxdsp.numeric.formats import Format
from fxdsp.numeric.modes import ROUNDINGS
from fxdsp.policy.names import VALID
from fxdsp.simulation.inputs import by_name

# Each template, and its place in the bundle.
_TEMPLATES: Final = {
    "README.md": "README.md",
    "Makefile": "Makefile",
    "datapath.md": "datapath.md",
    "formats.sv": "packages/{top}_formats.sv",
    "formats.vhd": "packages/{top}_formats.vhd",
    "bench.sv": "bench/{top}_tb.sv",
    "bench.vhd": "bench/{top}_tb.vhd",
    "bench.c": "bench/{top}_tb.c",
    "probes.vhd": "packages/{top}_probes.vhd",
    "cocotb.py": "bench/test_{top}.py",
    "dpi.c": "dpi/{top}_dpi.c",
    "dpi.sv": "dpi/{top}_dpi.sv",
    "model.sv": "dpi/{top}_model.sv",
}
_SHORT_RUNS: Final = 16  # that a bench cuts off with a reset
_TIMEOUT: Final = 1 << 16  # clocks: room for any usual latency, or for a RAM to be cleared


class TemplateSignal(NamedTuple):
    """A point or an output, as the templates see it."""

    name: str
    id: str  # its identifier in every language
    stem: str  # of its file
    kind: str
    format: Format
    size: int  # its words in a step
    is_array: bool
    rows: int | None  # in its file, if it has one
    words: int | None  # likewise
    flags: str | None  # the output that marks the lanes that its file has, if that is not all
    c: str  # where the C model holds it
    is_wide: bool  # in C


def documents(spec: BundleSpec, rows: Mapping[str, Array], coverage: Counts) -> dict[str, str]:
    """The text of each file, by its path in the bundle."""
    import jinja2

    graph, datapath = spec.design.graph, sheet_rows(spec.design)
    expressions = {row.name: row.expression for row in datapath}
    netlist = Netlist(spec.program, by_name(graph, spec.memory), expressions)
    module = FoldedModule(netlist, spec.schedule) if spec.schedule else VerilogModule(netlist)
    model = CModel(netlist)
    signals = {
        name: TemplateSignal(
            name,
            netlist.identifiers[name],
            spec.stems[name],
            spec.kind(name),
            spec.format(name),
            spec.lanes(name),
            bool(graph.nodes[index].shape),
            len(rows[name]) if name in spec.points else None,
            rows[name].size if name in spec.points else None,
            spec.streams.get(name),
            model.signals[name],
            model.is_wide(name),
        )
        for name, index in sorted(graph.named.items(), key=lambda item: item[1])
    }
    vectors = [signals[name] for name in spec.points]
    outputs = [signal for signal in vectors if signal.kind == "output"]
    lane_flags = [signal for signal in outputs if any(other.flags == signal.name for other in outputs)]
    outputs.sort(key=lambda signal: signal not in lane_flags)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment": comment_text, "code": _code_span, "cell": _table_cell}
    context: dict[str, Any] = {
        "top": netlist.top,
        "spec": spec,
        "signals": signals,
        "vectors": vectors,
        "inputs": [signals[name] for name in module.input_ports],
        "outputs": outputs,
        "input_ports": module.input_ports,
        "output_ports": module.output_ports,
        "valid": signals[VALID] if graph.is_gated else None,
        "valid_steps": int((rows[VALID] != 0).sum()) if graph.is_gated else spec.steps,
        "lane_flags": lane_flags,
        "output_bits": sum(signal.size * signal.format.word for signal in outputs),
        "inner": [signal for signal in vectors if signal.kind == "inner"],
        "paths": module.signals if isinstance(module, VerilogModule) else {},
        "probes": module.probes if isinstance(module, FoldedModule) else {},
        "frame": graph.frame,
        "step": spec.step_name,
        "clocks": spec.folding and spec.folding.clocks,
        "short_runs": _SHORT_RUNS,
        "timeout": _TIMEOUT,
        "widest": max(-(-signal.format.word // 32) * 32 for signal in vectors),
        "datapath": datapath,
        "preloaded": {name: spec.stems[name] for name in spec.preloaded},
        "coverage": coverage,
        "ops": {node.op.name for node in graph.nodes},
        "corners": CORNER_NAMES,
        "roundings": {row.rounding: ROUNDINGS[row.rounding].meaning for row in datapath if row.rounding},
    }
    return {
        **{
            place.format(top=netlist.top): environment.get_template(f"{template}.jinja").render(context)
            for template, place in _TEMPLATES.items()
        },
        **{f"rtl/{name}": text for name, text in module.files.items()},
        **{f"c/{name}": text for name, text in model.files.items()},
    }


def _code_span(text: object) -> str:
    """Markdown that shows text as it is."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    fence = "`" * (1 + max(map(len, re.findall("`+", shown)), default=0))
    space = " " * (len(fence) > 1)
    return f"{fence}{space}{shown}{space}{fence}" if shown else ""


def _table_cell(text: object) -> str:
    return _code_span(text).replace("|", "\\|")
