"""Put a graph's nodes in their one legal order: dataflow, with the cycles of each scan side by side."""

from collections.abc import Iterable, Iterator, Mapping

from fxdsp.graph.nodes import Node, Nodes, Op


def upstream(nodes: Nodes, roots: Iterable[int], registers: Mapping[int, int] = {}) -> set[int]:
    """These nodes, and all that they read: in the same step, and through ``registers`` in earlier ones."""
    live, waiting = set(), list(roots)
    while waiting:
        if (index := waiting.pop()) not in live:
            live.add(index)
            waiting += [*nodes[index].reads, registers.get(index, index)]
    return live


def ordered(nodes: Nodes, kept: Iterable[int]) -> tuple[tuple[Node, ...], dict[int, int]]:
    """The nodes that are kept, and the new index of each."""
    new = {old: index for index, old in enumerate(_order(nodes, iter(sorted(kept))))}
    renumbered = (
        Node(op, tuple(map(new.__getitem__, args)), shape, name, new[data] if op is Op.CARRY else data)
        for op, args, shape, name, data in map(nodes.__getitem__, new)
    )
    return tuple(renumbered), new


def _order(nodes: Nodes, indices: Iterator[int]) -> Iterator[int]:
    for index in indices:
        if nodes[index].op is not Op.CARRY:
            yield index
            continue
        body, end = [index], nodes[index].data
        while body[-1] < end:
            body.append(next(indices))
            if nodes[body[-1]].op is Op.CARRY:
                end = max(end, nodes[body[-1]].data)
        yield from _around_cycles(nodes, body)


def _around_cycles(nodes: Nodes, body: list[int]) -> list[int]:
    """What the cycles read, their CARRYs, the rest of them, and what only reads them."""
    carries = {index for index in body if nodes[index].op is Op.CARRY}
    feeding = carries | {nodes[index].data for index in carries}
    following = set(feeding)
    for index in body:
        if not following.isdisjoint(nodes[index].args):
            following.add(index)
    for index in reversed(body):
        if index in feeding:
            feeding.update(nodes[index].args)
    return sorted(body, key=lambda i: (i in following, i not in feeding and i in following, i not in carries))
