"""Run an algorithm several times in one step, as a scan whose carries are its registers and delay lines."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, Unpack

from fxdsp.errors import TraceError
from fxdsp.graph.datapath import Datapath, Hints
from fxdsp.graph.nodes import Op
from fxdsp.graph.registers import State, spread_over
from fxdsp.graph.scans import Scan
from fxdsp.graph.values import ComplexNotSupportedError, Root, Value, nodes_of
from fxdsp.numeric.formats import EXACT
from fxdsp.policy.names import half_names
from fxdsp.policy.points import CONTROL


class Turns(Datapath):
    """The datapath of one turn, open until `close`. Each point has an element a turn.

    So has the point of a register ``w``. What lasts to the next step is in ``w.held``, which is like it.
    """

    def __init__(self, q: Datapath, turns: int) -> None:
        super().__init__(q._builder, q._prefix, q._enable)
        self._step_enable, self._scan = q._enable, Scan(q._builder, turns)
        self._carried: list[tuple[State, _Carry]] = []

    def element(self, value: Value) -> Value:
        """This turn's element or row."""
        return self._scan.element(value)

    def close(self, outputs: Mapping[str, Value]) -> dict[str, Value]:
        """The outputs, with a row a turn."""
        for _, carry in self._carried:
            if carry._next is None:
                carry.next = carry
        carried = [(carry, carry.next) for _, carry in self._carried]
        lasts, stacked = self._scan.close(carried, [*outputs.values()])
        for (register, _), last in zip(self._carried, lasts, strict=True):
            register.next = last
        return dict(zip(outputs, stacked, strict=True))

    def state(
        self,
        name: str,
        role: str,
        size: int | tuple[int, ...] | None = None,
        *,
        initial: Any = 0,
        is_complex: bool = False,
        alias: str | None = None,
        **hints: Unpack[Hints],
    ) -> State:
        step = Datapath(self._builder, self._prefix, self._step_enable)
        held = step._state(f"{name}.held", CONTROL, size, initial, is_complex, alias or name, {"like": name})
        return self._carry(held, lambda carry, value: self._rounded(carry, name, role, value, hints))

    def scan(self, *_: Any) -> NoReturn:
        raise TraceError(
            f"Chain: the stage {self._prefix[:-1]!r} runs several times a step, and so cannot hold a scan; "
            "give it a frame of at least the samples that a step brings, or run it by itself."
        )

    def _rounded(self, carry: Value, name: str, role: str, value: Value, hints: Hints) -> Value:
        """A register's next value. Only new words pass its point, since ``jam`` would change the others."""
        build = self._builder
        is_plain = value._divisor is None and not isinstance(value, Root)
        puts = [build.nodes[part] for part in value._parts if is_plain and build.nodes[part].op is Op.PUT]
        if tuple(put.args[0] for put in puts) == nodes_of(carry):
            word = self._point(name, role, Value(build, *(put.args[2] for put in puts)), hints)
            return self._gated(self.put(carry, Value(build, puts[0].args[1]), word), carry)
        if isinstance(value, Root) and carry.is_complex:
            value = self._point(f"{name}.root", role, value, Hints(like=name))
        rounded = self._point(name, role, spread_over(carry, value), hints)
        if rounded.shape != carry.shape:
            raise TraceError(f"{self._prefix + name!r} has the shape {carry.shape}, not {rounded.shape}.")
        return self._gated(rounded, carry)

    def _refuse_in_scan(self, what: str) -> None:
        """Here they become carries."""

    def _line(self, source: Value, newest_first: Value, size: int, clear: Value | None, name: str) -> Value:
        build, push = self._builder, math.prod(source.shape)
        if size <= push:
            return super()._line(source, newest_first, size, clear, name)
        step, lines = Datapath(build, "", self._step_enable), []
        stems = half_names(self._prefix + name, source.is_complex) if name else ("",) * len(nodes_of(source))
        for part, named, stem in zip(nodes_of(newest_first), nodes_of(source), stems, strict=True):
            carry = self._carry(exact_register(step, self._line_name(named, stem), size - push), None)
            earlier = carry if clear is None else self.select(self._gated(clear, 0), 0, carry)
            lines.append(self.concat(Value(build, part), earlier))
            carry.next = self._gated(lines[-1][:-push], earlier)
        return self.complex(*lines) if source.is_complex else lines[0]

    def _carry(self, register: State, settle: Callable[[Value, Value], Value] | None) -> "_Carry":
        self._carried.append((register, _Carry(self._scan.carry(register), register, settle)))
        return self._carried[-1][1]


class _Carry(State):
    """A register as one turn sees it."""

    __slots__ = ("_settle",)

    def __init__(self, carry: Value, register: State, settle: Callable[[Value, Value], Value] | None) -> None:
        Value.__init__(self, carry._builder, *nodes_of(carry))
        self._names, self._next, self._settle = register._names, None, settle

    @State.next.setter  # type: ignore[attr-defined, untyped-decorator]
    def next(self, value: Any) -> None:
        if self._next is not None:
            raise TraceError(f"The state {self._names[0]!r} is assigned twice; do it once, with q.select.")
        value = self._lift(value)
        if value.is_complex and not self.is_complex:
            raise ComplexNotSupportedError(f"The state {self._names[0]!r} is real; give it is_complex=True.")
        self._next = self._settle(self, value) if self._settle else value


def exact_register(q: Datapath, name: str, size: int, is_complex: bool = False) -> State:
    """Words as wide as what enters them, like a delay line's, but read before that is known."""
    register = q._state(name, CONTROL, size, 0, is_complex, None, {"format": EXACT})
    for half in register._names:
        q._builder.points[half] = dataclasses.replace(q._builder.points[half], kind="value")
    return register
