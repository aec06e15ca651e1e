"""Find the products of a design whose factors fit 16 bits. `short_products` writes their code."""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from fxdsp.backends.jit.needs import KernelSettings, Needs
from fxdsp.program.code import Prim
from fxdsp.program.program import Program

SHORT_SUM_LANES: Final = 16


class ShortSum(NamedTuple):
    """A sum of known 16-bit words times a line's, where no lane's share of the products passes 32 bits."""

    factors: tuple[int, int]  # the known one first
    fused: tuple[int, ...]  # the product, and the statements that pass it on unchanged
    bits: int  # 32, if the whole sum fits them too


def is_short_point(program: Program, needs: Needs, settings: Sequence[KernelSettings], index: int) -> bool:
    """Whether a ROUND is of a scalar times a 16-bit vector, which takes 32 bits if the scalar too fits 16."""
    statements, spans = program.code.statements, program.spans
    (product,) = statements[index].args
    if statements[product].op is not Prim.MUL or not spans[product] or needs[index].rounded != 32:
        return False
    vectors = [span for arg in statements[product].args if statements[arg].shape and (span := spans[arg])]
    # Such a product is at most 2**30, so there is room to add anything under that.
    return len(vectors) == 1 and vectors[0].bits <= 16 and settings[index].get("right", 0) <= 30


def short_sum(program: Program, needs: Needs, index: int) -> ShortSum | None:
    """What a SUM is made of, if it is one."""
    code, statements = program.code, program.code.statements
    fused = [statements[index].args[0]]
    while (last := statements[fused[-1]]).op is not Prim.MUL:
        is_decided = last.op is Prim.SELECT and last.args[0] == code.guards[index]
        if not (is_decided or last.op is Prim.ROUND) or needs[fused[-1]].steps:
            return None
        fused.append(last.args[is_decided])
    shape = statements[fused[0]].shape
    sources = {arg: statements[arg].args[0] if arg in code.strides else arg for arg in last.args}
    known, other = sorted(last.args, key=lambda arg: sources[arg] not in program.values)
    if not (
        shape[-1] >= SHORT_SUM_LANES
        and all(len(code.users[i]) == 1 and code.guards[i] == code.guards[index] for i in fused)
        and all(program.spans[i] and statements[i].shape == shape for i in (known, other, *fused))
        and sources[known] in program.values
        and statements[sources[other]].op is Prim.LINE
        and all(statements[source].shape and program.span(source).bits <= 16 for source in sources.values())
    ):
        return None
    words, span = abs(program.values[sources[known]].astype(np.int64)), program.span(sources[other])
    words = np.atleast_2d(words.ravel()[statements[known].data] if known in code.strides else words)
    words = np.pad(words, ((0, 0), (0, -shape[-1] % SHORT_SUM_LANES)))
    by_lane = words.reshape(len(words), -1, SHORT_SUM_LANES // 2, 2).sum((1, 3)) * max(-span.lo, span.hi)
    bits = 32 if by_lane.sum(1).max() < 1 << 31 else 64
    return ShortSum((known, other), tuple(fused), bits) if by_lane.max() < 1 << 31 else None
