"""Rough times of compiles and of kernels. They decide only speed: any choice gives the same bits."""

from fxdsp.backends.jit.sizing import DOUBLE, Needs
from fxdsp.graph.nodes import Graph, Op

_WAIT_NS = 8.0  # for one sample's result, before the next can start


def compile_ns(graph: Graph) -> float:
    return 1e7 + 1e6 * len(graph.nodes)


def sample_ns(graph: Graph, needs: Needs) -> float:
    total = _WAIT_NS
    for node, need in zip(graph.nodes, needs, strict=True):
        if node.args and node.op not in (Op.WINDOW, Op.TAKE):
            width = max(need[:3]) if need.width != DOUBLE else max(need.work, 64)
            size = graph.nodes[node.args[0]].size if node.op is Op.SUM else node.size
            instructions = (node.op is not Op.POINT) + need.steps.bit_count()
            in_lanes = size > 1 and width <= 64
            total += 0.15 * size * instructions * (width / 256 if in_lanes else (width / 64) ** 2)
    return total


def samples_between_stops(graph: Graph, needs: Needs) -> int:
    """How many a kernel does in about a tenth of a second, during which Ctrl-C must wait."""
    return max(int(1e8 / sample_ns(graph, needs)), 1)


def most_abreast(graph: Graph, needs: Needs, vector_bits: int) -> int:
    """How many runs fill each other's waits. More would only crowd the registers.

    A large graph has other work of its own to do while it waits.
    """
    if len(graph.nodes) > 40:
        return 1
    return min(max(int((80 if vector_bits == 512 else 56) / sample_ns(graph, needs)), 1), 4)


def samples_to_repay_abreast(graph: Graph, runs: int) -> float:
    """How many samples of each run save the time of a compile for all of them abreast."""
    return runs * compile_ns(graph) / ((runs - 1) * _WAIT_NS)
