"""Read the elements of a view into lanes.

In most views, such as an FFT's, the lanes of every turn lie at the same distances from the first. A turn
then needs one address, a few loads and a shuffle. Only the other views look up each lane.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fxdsp.backends.jit.ir import Function, Reg, Type, constant, element_bytes
from fxdsp.backends.jit.lanes import Lanes
from fxdsp.numeric.exact import Array
from fxdsp.program.views import Affine, affine


class Place(NamedTuple):
    """The first element of a turn of a loop whose rows have so many columns."""

    row: Reg | int
    column: Reg | int
    columns: int

    def flat(self, f: Function, pattern: Affine | None = None) -> Reg | int:
        """Its index under a pattern; by default, in the loop's own order."""
        start, *steps = pattern or (0, self.columns, 1)
        terms = []
        for position, step in zip(self[:2], steps, strict=True):
            if isinstance(position, int):
                start += position * step
            elif step:
                terms.append(position if step == 1 else f.op("mul nsw", position, step))
        if not terms:
            return start
        total = f.op("add nsw", *terms) if len(terms) == 2 else terms[0]
        return f.op("add nsw", total, start) if start else total


def by_pattern(lanes: Lanes, array: Reg, bits: int, place: Place, pattern: Affine) -> Reg:
    """A scalar, if the elements are all one."""
    first = lanes.function.address(array, place.flat(lanes.function, pattern), element_bytes(bits))
    return _at_distances(lanes, first, bits, [lane * pattern.step for lane in range(lanes.live)])


def by_table(lanes: Lanes, array: Reg, bits: int, place: Place, positions: Array) -> Reg:
    f, (row, column, columns), size = lanes.function, place, element_bytes(bits)
    # The lanes of each turn that this code can be: by row, by turn in the row, by lane.
    turns = positions.reshape(-1, columns)[slice(row, row + 1) if isinstance(row, int) else slice(None)]
    if isinstance(column, int):
        turns = turns[:, None, column : column + lanes.live]
    else:
        turns = turns[:, : columns - columns % lanes.count].reshape(len(turns), -1, lanes.count)
        column = f.op("lshr exact", column, lanes.count.bit_length() - 1)
    turn = Place(0 if isinstance(row, int) else row, 0 if isinstance(column, int) else column, turns.shape[1])
    firsts, distances = turns[..., 0], turns - turns[..., :1]
    if (distances == distances[0, 0]).all():
        pattern = affine(firsts)
        first = turn.flat(f, pattern) if pattern else _entries(f, firsts[..., None], turn)[0]
        return _at_distances(lanes, f.address(array, first, size), bits, distances[0, 0].tolist())
    return _one_by_one(lanes, bits, [f.address(array, entry, size) for entry in _entries(f, turns, turn)])


def _entries(f: Function, table: Array, turn: Place) -> list[Reg]:
    bits = 16 if table.max() < 1 << 16 else 32
    start = f.module.table(table.astype(f"<u{bits // 8}").tobytes())
    own = f.address(start, turn.flat(f), table.shape[-1] * bits // 8)
    addresses = (f.address(own, lane, bits // 8) for lane in range(table.shape[-1]))
    return [f.cast("zext", f.load(Type(bits), address, invariant=True), 64) for address in addresses]


def _at_distances(lanes: Lanes, first: Reg, bits: int, distances: Sequence[int]) -> Reg:
    f, count, size = lanes.function, lanes.count, element_bytes(bits)
    if not any(distances):
        return f.load(Type(bits), first)
    starts: list[int] = []  # of the fewest vectors that hold them all
    for distance in sorted(distances):
        if not starts or distance >= starts[-1] + count:
            starts.append(distance)
    if len(starts) > (1 if bits > 64 else max(count // 2 - 1, 2)):
        return _one_by_one(lanes, bits, [f.address(first, distance, size) for distance in distances])
    return picked(
        f, {s: f.load(lanes.type(bits), f.address(first, s, size)) for s in starts}, distances, count
    )


def picked(f: Function, pieces: dict[int, Reg], positions: Sequence[int], count: int) -> Reg:
    """These elements in the first of so many lanes, from vectors that are given by their first position."""
    result = None
    for start, piece in pieces.items():
        width = piece.type.lanes
        own = {lane: p - start for lane, p in enumerate(positions) if start <= p < start + width}
        # Lanes that another piece fills are left free, for the cheapest shuffle. Idle ones must not be.
        idle = {} if result else {lane: lane % width for lane in range(len(positions), count)}
        order = [(own | idle).get(lane) for lane in range(count)]
        moved = piece if order == list(range(width)) else f.shuffle(piece, order)
        kept = [lane + count * (lane in own) for lane in range(count)]
        result = f.shuffle(result, kept, moved) if result else moved
    assert result is not None
    return result


def _one_by_one(lanes: Lanes, bits: int, addresses: Sequence[Reg]) -> Reg:
    f, whole = lanes.function, constant(0, lanes.type(bits))
    if bits == 128 and lanes.count > 1:  # as pairs of limbs, which stay in vector registers
        pairs = {2 * lane: f.load(Type(64, 2), address) for lane, address in enumerate(addresses)}
        return f.cast("bitcast", picked(f, pairs, range(2 * len(pairs)), 2 * lanes.count), 128, lanes.count)
    for lane, address in enumerate(addresses):
        element = f.load(Type(bits), address)
        whole = f.insert(whole, element, lane) if lanes.count > 1 else element
    return whole
