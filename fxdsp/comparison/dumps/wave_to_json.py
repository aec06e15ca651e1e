"""A script that copies signals of a VCD, FST or GHW file into a JSON file.

wellen panics on a damaged file, so it gets a process of its own. The arguments are the two paths, and the
places of the variables whose changes are wanted; with none, it lists the variables.
"""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_WEAK_LEVELS = str.maketrans("lh", "01")  # of VHDL's std_logic


def _variables(scopes: Iterable[Any], path: str = "", array: str = "") -> Iterator[tuple[str, str, Any]]:
    """Each one's scope, name and handle. wellen makes a scope of an array, whose elements have no name."""
    for scope in scopes:
        is_array = scope.scope_type == "vhdl_array"
        inner = (path, array + scope.name) if is_array else (f"{path}/{scope.name}".lstrip("/"), "")
        yield from ((inner[0], inner[1] + variable.name, variable) for variable in scope.vars())
        yield from _variables(scope.scopes(), *inner)


def _is_read(variable: Any) -> bool:
    # GHDL gives an integer one bit in an FST file, so its value is lost.
    is_cut = variable.var_type == "Integer" and variable.bitwidth == 1
    return not (is_cut or variable.is_string or variable.var_type in ("Parameter", "RealParameter", "Event"))


def _cell(value: int | float | str) -> str:
    if isinstance(value, str):
        bits = value.translate(_WEAK_LEVELS)
        return bits.strip("01")[:1].replace("-", "x") or f"{int(bits, 2):x}"
    return f"{value:x}" if isinstance(value, int) else f"{value:.15e}".replace("nan", "x")


def main(source: str, target: str, *places: str) -> None:
    import pywellen

    wave = pywellen.Waveform(source, multi_threaded=False)
    everything = [*(("", variable.name, variable) for variable in wave.vars()), *_variables(wave.scopes())]
    variables = [entry for entry in everything if _is_read(entry[2])]
    result: list[Any] = []
    for place in places:
        changes = dict(iter(variables[int(place)][2].signal))  # of several at one time, the last
        result.append([[*changes], [*map(_cell, changes.values())]])
    listing = ([scope, name.lstrip("\\"), variable.bitwidth or 0] for scope, name, variable in variables)
    Path(target).write_text(json.dumps(result if places else [*listing]))


if __name__ == "__main__":
    main(*sys.argv[1:])
