"""Delay lines. Between calls each one's earlier values lie at its ``offset``, newest first."""

from typing import Final

from fxdsp.backends.jit.frame import Frame
from fxdsp.backends.jit.ir import I64, Reg, Type, constant, element_bytes, is_true

LEAST_ROOM: Final = 512  # elements by which a window can slide before it is moved back


class ShiftRegister:
    """A short line that is only read word by word."""

    def __init__(self, frame: Frame, size: int, bits: int) -> None:
        self.frame, self.offset = frame, frame.reserve_words(size - 1, bits)
        earlier = (frame.cell(bits, self.offset + n * element_bytes(bits)) for n in range(size - 1))
        self.words = [frame.cell(bits), *earlier]

    def enter(self, value: Reg, clear: Reg) -> None:
        f, newest = self.frame.function, self.words[0]
        newest.set(f.resize(value, newest.type.bits))
        for word in self.words[1:] if clear.text != "0" else ():
            word.set(f.select(is_true(f, clear), constant(0, word.type), word.get()))

    def move_on(self, shift: Reg | None) -> None:
        f = self.frame.function
        for word, newer in zip(self.words[:0:-1], self.words[-2::-1], strict=True):
            word.set(f.select(is_true(f, shift), newer.get(), word.get()) if shift else newer.get())


class Window:
    """A line that slides down a longer array, so that no step copies it.

    With a ``chunk``, it shifts in every step, and moves back to the top after so many. Without one, it
    keeps count of its own way down.
    """

    def __init__(self, frame: Frame, size: int, push: int, bits: int, chunk: int | None) -> None:
        self.frame, self._bits, word = frame, bits, element_bytes(bits)
        room = chunk or -(-max(size, LEAST_ROOM) // push) * push
        self._push, self._earlier, self._room = push * word, (size - push) * word, room * word  # in bytes
        self.offset = frame.reserve(room + size, bits) + self._room
        self._down = None if chunk else frame.cell(64)

    def newest(self, step: Reg | None) -> Reg:
        """The address of the window in this step of a chunk."""
        f, first = self.frame.function, self.frame.at(self.offset - self._push)
        if self._down:
            return f.address(first, self._down.get())
        assert step
        return f.address(first, f.negate(step), self._push)

    def enter(self, window: Reg, value: Reg | None, clear: Reg) -> None:
        """Without a value, that is written elsewhere."""
        f = self.frame.function
        if value:
            f.store(f.resize(value, self._bits), window)
        if clear.text != "0":
            with f.rarely(is_true(f, clear)):
                f.move_bytes(f.address(window, self._push), None, self._earlier)

    def move_on(self, shift: Reg | None) -> None:
        if self._down:
            f, push = self.frame.function, constant(self._push, I64)
            down = f.op("sub", self._down.get(), f.select(is_true(f, shift), push, 0) if shift else push)
            with f.rarely(f.compare("eq", self._down.set(down), -self._room)):
                self.move_back(None)

    def move_back(self, steps: Reg | None) -> None:
        f = self.frame.function
        f.move_bytes(self.frame.at(self.offset), f.address(self.newest(steps), self._push), self._earlier)
        if self._down:
            self._down.set(constant(0, I64))

    @property
    def is_chunked(self) -> bool:
        return not self._down


class RunningSum:
    """It needs no state of its own: each call starts by adding up the line."""

    def __init__(
        self, frame: Frame, line: ShiftRegister | Window, size: int, line_bits: int, bits: int
    ) -> None:
        f, self.frame, self._earlier = frame.function, frame, frame.cell(bits)

        def add(position: Reg) -> None:
            word = f.load(
                Type(line_bits), f.address(frame.at(line.offset), position, element_bytes(line_bits))
            )
            self._earlier.set(f.op("add", self._earlier.get(), f.resize(word, bits)))

        self._earlier.set(constant(0, Type(bits)))
        f.repeat(size - 1, add)

    def total(self, oldest: Reg, value: Reg, shift: Reg, clear: Reg) -> Reg:
        f, kind = self.frame.function, self._earlier.type
        earlier = f.select(is_true(f, clear), constant(0, kind), self._earlier.get())
        total = f.op("add", earlier, f.resize(value, kind.bits))
        self._earlier.set(
            f.select(is_true(f, shift), f.op("sub", total, f.resize(oldest, kind.bits)), earlier)
        )
        return total
