"""Rough times of compiles and of kernels. They decide only speed: any choice gives the same bits."""

from functools import lru_cache

from fxdsp.backends.jit.needs import DOUBLE, Needs
from fxdsp.program.code import Code, Prim

_WAIT_NS = 8.0  # for one sample's result, before the next can start


def compile_ns(code: Code) -> float:
    return 1e7 + 1e6 * len(code.statements)


@lru_cache(maxsize=1024)
def sample_ns(code: Code, needs: Needs) -> float:
    total = _WAIT_NS
    for statement, need in zip(code.statements, needs, strict=True):
        if statement.args and statement.op not in (Prim.LINE, Prim.VIEW):
            width = max(need[:3]) if need.width != DOUBLE else max(need.work, 64)
            size = (
                code.statements[statement.args[0]].size
                if statement.op in (Prim.SUM, Prim.RUNNING_SUM)
                else statement.size
            )
            instructions = (statement.op is not Prim.ROUND) + need.steps.bit_count()
            in_lanes = size > 1 and width <= 64
            total += 0.15 * size * instructions * (width / 256 if in_lanes else (width / 64) ** 2)
    return total


def samples_between_stops(code: Code, needs: Needs) -> int:
    """How many a kernel does in about a tenth of a second, during which Ctrl-C must wait."""
    return max(int(1e8 / sample_ns(code, needs)), 1)


def most_interleaved(code: Code, needs: Needs, vector_bits: int) -> int:
    """How many runs fill each other's waits. More would only crowd the registers.

    A large code has other work of its own to do while it waits.
    """
    if len(code.statements) > 40:
        return 1
    return min(max(int((80 if vector_bits == 512 else 56) / sample_ns(code, needs)), 1), 4)


def samples_to_repay_interleaving(code: Code, runs: int) -> float:
    """How many samples of each run save the time of a compile for all of them interleaved."""
    return runs * compile_ns(code) / ((runs - 1) * _WAIT_NS)
