"""Changes to a code that spare passes through memory. Every statement keeps its index and its value."""

from collections.abc import Container, Mapping
from dataclasses import replace
from operator import is_
from typing import NamedTuple

import numpy as np

from fxdsp.backends.jit.needs import DOUBLE, Needs
from fxdsp.program.code import Code, Prim, Statement


class OnParts(NamedTuple):
    """A point that rounds a CONCAT, perhaps scaled, and can as well round each part as that is made."""

    steps: dict[int, Statement]  # from the CONCAT to the point
    scalars: tuple[int, ...]  # by which it is scaled


def with_direct_views(code: Code) -> Code:
    """No view is left that looks through another vector's view."""
    statements = list(code.statements)
    for index in code.strides:
        view, behind = statements[index], statements[statements[index].args[0]]
        if behind.op is Prim.VIEW and behind.shape:
            statements[index] = view._replace(
                args=behind.args, data=np.asarray(behind.data.ravel()[view.data])
            )
    return code if all(map(is_, statements, code.statements)) else replace(code, statements=tuple(statements))


def points_on_parts(code: Code, needs: Needs, watched: Container[int | None]) -> dict[int, OnParts]:
    statements, found = code.statements, {}
    in_scans = {member for scan in code.loops for member in scan.members}
    for start, joined in enumerate(statements):
        if joined.op is not Prim.CONCAT or start in in_scans or needs[start].width == DOUBLE:
            continue
        steps, scalars, last = {start: joined}, list[int](), start
        while len(code.users[last]) == 1 and last not in watched and last not in code.at_rest:
            (index,) = code.users[last]
            op, (first, *others), *_ = step = statements[index]
            if (
                op not in (Prim.MUL, Prim.SCALE, Prim.ROUND)
                or first != last
                or any(statements[other].shape for other in others)
                or needs[index].width == DOUBLE
                or code.guards[index] != code.guards[start]
            ):
                break
            steps[last := index] = step
            scalars += others
            if op is Prim.ROUND:
                if needs[index].width < needs[start].width:
                    found[index] = OnParts(steps, tuple(scalars))
                break
    return found


def with_points_on_parts(code: Code, points: Mapping[int, OnParts]) -> Code:
    """Each of these points is then the CONCAT itself."""
    statements = list(code.statements)
    for index, (steps, _) in points.items():
        statements[index] = steps[min(steps)]
    return replace(code, statements=tuple(statements)) if points else code
