"""What a kernel shares with Python: its table of settings, and the places in its block of memory."""

import struct
from collections.abc import Callable
from typing import Final, NamedTuple

from fxdsp.backends.jit.ir import I64, Function, Reg, Type, Variable, constant, element_bytes
from fxdsp.backends.jit.needs import DOUBLE
from fxdsp.backends.jit.sizing import Sizing

ALIGNMENT: Final = 64
SLACK: Final = 1024  # at each end of memory: idle lanes of a strided load may read this far astray
HALTED: Final = 1
NOT_FINITE: Final = 2


class Frame:
    """Memory starts, after the slack, with a status word and each statement's two counts."""

    STATUS: Final = SLACK
    COUNTS: Final = STATUS + 8

    def __init__(self, statements: int, fixed: Sizing | None = None, is_split: bool = False) -> None:
        self.statements, self._fixed, self.is_split = statements, fixed, is_split
        self._loaded: dict[int, Variable] = {}  # by offset
        self._end = self.COUNTS + 16 * statements
        self._slots: dict[tuple[int, str, int], int] = {}
        self._settings_end = 0
        self.can_halt = False  # in the code so far

    def enter(self, function: Function, memory: Reg, settings: Reg) -> None:
        """Go on writing in this function."""
        self.function, self._memory, self._settings = function, memory, settings

    @property
    def size(self) -> int:
        return self._end + SLACK

    def reserve(self, elements: int, bits: int) -> int:
        """The offset of a new array, with room after it for the idle lanes of a store."""
        start = -(-self._end // ALIGNMENT) * ALIGNMENT
        self._end = start + -(-elements // 16) * 16 * element_bytes(bits)
        return start

    def reserve_words(self, count: int, bits: int) -> int:
        """The offset of words that are only ever reached one by one."""
        start = self._end
        self._end += -(-count * element_bytes(bits) // 8) * 8
        return start

    def cell(self, bits: int, offset: int | None = None) -> "Cell":
        """A scalar that all of the kernel's functions can reach. With an ``offset`` it lasts there."""
        f, kind = self.function, Type(bits)
        if self.is_split:
            return Word(self, self.reserve_words(1, bits) if offset is None else offset, kind)
        if offset is None:
            return f.variable(constant(0, kind))
        self._loaded[offset] = f.variable(f.load(kind, self.at(offset)))
        return self._loaded[offset]

    def save_cells(self) -> None:
        for offset, variable in self._loaded.items():
            self.function.store(variable.get(), self.at(offset))

    def at(self, offset: int) -> Reg:
        return self.function.address(self._memory, offset)

    def setting(self, statement: int, name: str, bits: int) -> Reg:
        if self._fixed:
            return constant(self._fixed.setting(statement, name), Type(bits))
        key = (statement, name, bits if bits == DOUBLE else max(bits, 64))
        if key not in self._slots:
            self._slots[key] = self._settings_end
            self._settings_end += element_bytes(key[2])
        address = self.function.address(self._settings, self._slots[key])
        return self.function.load(Type(bits), address, invariant=True)

    def literal(self, statement: int, position: int, bits: int) -> Reg | None:
        """An element of a vector, if the kernel is for one design and has it written in."""
        words = self._fixed.literals.get(statement) if self._fixed else None
        return constant(words[position], Type(bits)) if words else None

    def count(self, statement: int, events: Reg, zero_divisions: bool = False) -> None:
        self._update("add", self.COUNTS + 8 * (statement + self.statements * zero_divisions), events)

    def hold_count(self, statement: int) -> None:
        """Keep in a register a count that every step adds to."""
        self.cell(64, self.COUNTS + 8 * statement)

    def flag(self, status: Reg | int) -> None:
        self.can_halt = True
        self._update("or", self.STATUS, status)

    def status(self) -> Reg:
        return self.function.load(I64, self.at(self.STATUS))

    def _update(self, op: str, offset: int, operand: Reg | int) -> None:
        word = self._loaded.get(offset) or Word(self, offset, I64)
        word.set(self.function.op(op, word.get(), operand))

    def packer(self) -> Callable[[Callable[[int, str], int | float]], bytes]:
        """A function that makes the table, given a source of each statement's settings."""
        slots = list(self._slots)
        layout = struct.Struct(
            "<" + "".join({DOUBLE: "d", 64: "q"}.get(b, f"{b // 8}s") for _, _, b in slots)
        )

        def pack(setting: Callable[[int, str], int | float]) -> bytes:
            values = [
                setting(statement, name)
                if bits <= 64
                else int(setting(statement, name)).to_bytes(bits // 8, "little", signed=True)
                for statement, name, bits in slots
            ]
            return layout.pack(*values)

        return pack


class Word(NamedTuple):
    """As a `Variable`, in the kernel's memory."""

    frame: Frame
    offset: int
    type: Type

    def get(self) -> Reg:
        return self.frame.function.load(self.type, self.frame.at(self.offset))

    def set(self, value: Reg) -> Reg:
        self.frame.function.store(value, self.frame.at(self.offset))
        return value


Cell = Variable | Word
