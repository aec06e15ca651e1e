"""Changes to a code that spare passes through memory. Every statement keeps its index and its value."""

from collections.abc import Container, Mapping
from dataclasses import replace
from operator import is_
from typing import Final, NamedTuple

import numpy as np

from fxdsp.backends.jit.needs import DOUBLE, Needs
from fxdsp.program.code import Code, Prim, Statement

_MOST_COPIED: Final = 1 << 16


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
    return _with(code, statements)


def fixed_views(code: Code) -> dict[int, Statement]:
    """Those that pick scattered words from a parameter or a constant, which can be done before the run."""
    views = ((index, code.statements[index], pattern) for index, pattern in code.strides.items())
    return {
        index: view
        for index, view, pattern in views
        if 1 < view.size <= _MOST_COPIED and not (pattern and pattern.step in (0, 1))
        if code.statements[view.args[0]].op in (Prim.CONST, Prim.PARAM)
    }


def with_parameters(code: Code, views: Container[int]) -> Code:
    return _with(
        code,
        [
            Statement(Prim.PARAM, (), statement.shape) if index in views else statement
            for index, statement in enumerate(code.statements)
        ],
    )


def is_shift(code: Code, index: int) -> bool:
    """Whether a statement divides integers by a constant power of two, whose raw value is 1."""
    op, args, *_ = code.statements[index]
    if op is not Prim.DIVIDE or code.is_float[index] or code.is_float[args[0]]:
        return False
    divisor = code.statements[args[1]]
    return divisor.op is Prim.CONST and not divisor.shape and divisor.data[0].item() == 1


def with_shifts_as_roundings(code: Code) -> Code:
    return _with(
        code,
        [
            statement._replace(op=Prim.ROUND, args=statement.args[:1]) if is_shift(code, index) else statement
            for index, statement in enumerate(code.statements)
        ],
    )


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
    return _with(code, statements)


def _with(code: Code, statements: list[Statement]) -> Code:
    return code if all(map(is_, statements, code.statements)) else replace(code, statements=tuple(statements))
