"""What a kernel shares with Python: its table of settings, and the places in its block of memory."""

import struct
from collections.abc import Callable
from typing import Final

from fxdsp.backends.jit.ir import I64, Function, Reg, Type, constant, element_bytes
from fxdsp.backends.jit.sizing import DOUBLE, Sizing

ALIGNMENT: Final = 64
SLACK: Final = 1024  # at each end of memory: idle lanes of a strided load may read this far astray
HALTED: Final = 1
NOT_FINITE: Final = 2


class Frame:
    """Memory starts, after the slack, with a status word and each statement's two counts."""

    STATUS: Final = SLACK
    COUNTS: Final = STATUS + 8

    def __init__(
        self, function: Function, memory: Reg, settings: Reg, statements: int, fixed: Sizing | None = None
    ) -> None:
        self._fixed = fixed
        self.function, self._memory, self._settings, self.statements = function, memory, settings, statements
        self._end = self.COUNTS + 16 * statements
        self._slots: dict[tuple[int, str, int], int] = {}
        self._settings_end = 0

    @property
    def size(self) -> int:
        return self._end + SLACK

    def reserve(self, elements: int, bits: int) -> int:
        """The offset of a new array, with room after it for the idle lanes of a store."""
        start = -(-self._end // ALIGNMENT) * ALIGNMENT
        self._end = start + -(-elements // 16) * 16 * element_bytes(bits)
        return start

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

    def count(self, statement: int, events: Reg, zero_divisions: bool = False) -> None:
        self._update("add", self.COUNTS + 8 * (statement + self.statements * zero_divisions), events)

    def flag(self, status: Reg | int) -> None:
        self._update("or", self.STATUS, status)

    def status(self) -> Reg:
        return self.function.load(I64, self.at(self.STATUS))

    def _update(self, op: str, offset: int, operand: Reg | int) -> None:
        f, address = self.function, self.at(offset)
        f.store(f.op(op, f.load(I64, address), operand), address)

    def packer(self) -> Callable[[Callable[[int, str], int | float]], bytes]:
        """A function that makes the table, given a source of each statement's settings."""
        slots = list(self._slots)
        layout = struct.Struct(
            "<" + "".join({DOUBLE: "d", 64: "q"}.get(b, f"{b // 8}s") for _, _, b in slots)
        )

        def pack(setting: Callable[[int, str], int | float]) -> bytes:
            values = (
                setting(statement, name)
                if bits <= 64
                else int(setting(statement, name)).to_bytes(bits // 8, "little", signed=True)
                for statement, name, bits in slots
            )
            return layout.pack(*values)

        return pack
