"""A short vector that stays in registers, where views are shuffles.

Through memory, a load that straddles two recent stores waits until both have reached the cache, and
that wait would lie on the path from one sample to the next.
"""

from collections.abc import Sequence

from fxdsp.backends.jit.gathers import picked
from fxdsp.backends.jit.ir import Function, Reg, Type, constant, element_bytes


class Resident:
    def __init__(self, f: Function, size: int, piece: Type) -> None:
        self.f, self._piece = f, piece
        self._pieces = [f.variable(constant(0, piece)) for _ in range(0, size, piece.lanes)]

    def read(self, positions: Sequence[int], lanes: int) -> Reg:
        """These elements in the first lanes of a vector; a scalar, if there is one lane."""
        f, per_piece = self.f, self._piece.lanes
        if lanes == 1:
            return f.extract(self._pieces[positions[0] // per_piece].get(), positions[0] % per_piece)
        numbers = sorted({position // per_piece for position in positions})
        return picked(
            f, {number * per_piece: self._pieces[number].get() for number in numbers}, positions, lanes
        )

    def write(self, first: int, value: Reg, count: int, is_last: bool) -> None:
        """Put the first ``count`` lanes at ``first`` and on; past the vector's end, any lanes will do."""
        f, per_piece = self.f, self._piece.lanes
        for number in range(first // per_piece, (first + count - 1) // per_piece + 1):
            piece, start = self._pieces[number], number * per_piece - first
            if value.type.lanes == 1:
                piece.set(f.insert(piece.get(), value, -start))
                continue
            lanes = range(start, start + per_piece)
            moved = f.shuffle(value, [lane % value.type.lanes for lane in lanes])
            is_new = [lane >= 0 and (lane < count or is_last) for lane in lanes]
            order = [lane + per_piece * new for lane, new in enumerate(is_new)]
            piece.set(moved if all(is_new) else f.shuffle(piece.get(), order, moved))

    def copy(self, source: "Resident | None") -> None:
        """With no source, zeros."""
        for number, piece in enumerate(self._pieces):
            piece.set(source._pieces[number].get() if source else constant(0, self._piece))

    def load(self, address: Reg) -> None:
        for number, piece in enumerate(self._pieces):
            piece.set(self.f.load(self._piece, self._at(address, number)))

    def store(self, address: Reg) -> None:
        for number, piece in enumerate(self._pieces):
            self.f.store(piece.get(), self._at(address, number))

    def _at(self, address: Reg, number: int) -> Reg:
        return self.f.address(address, number, self._piece.lanes * element_bytes(self._piece.bits))
