"""Watch a recursion for signs of failure, and on request start it again after one."""

import operator
from fractions import Fraction
from functools import reduce
from typing import Any, Unpack

from fxdsp.graph.datapath import Datapath, Hints, State
from fxdsp.graph.values import Value


class Recursion:
    """Registers that all go back to their starting values after a fault, if ``restart`` is set.

    The fault is registered, and the next sample reads the starting values in place of the registers.
    So no register's write waits for the fault, which is the last thing that a sample finds out.
    """

    def __init__(self, q: Datapath, restart: bool) -> None:
        self._q = q
        self._restarted = q.state("restarted", "control", format="u1/0") if restart else None
        self._registers: dict[str, State] = {}
        self._faults: list[Value] = []

    def delay_line(self, value: Value, size: int) -> Value:
        return self._q.delay_line(value, size, clear=self._restarted)

    def state(self, name: str, role: str, start: Any, **hints: Unpack[Hints]) -> Value:
        """A register as this sample sees it. A `Fraction` start is rounded at the point ``name_start``."""
        q = self._q
        register = self._registers[name] = q.state(name, role, initial=start, **hints)
        if self._restarted is None:
            return register
        if isinstance(start, Fraction):
            start = q.parameter(f"{name}_start", role, start, like=name)
        return q.select(self._restarted, start, register)

    def assign(self, name: str, value: Value) -> Value:
        """Write a register, and return the rounded value."""
        self._registers[name].next = value
        return self._registers[name].next

    def fail_if(self, *flags: Value) -> None:
        self._faults += flags

    def divisor(self, value: Value) -> Value:
        """A value that must be above 0. Under restart a failed one reads as 1, so all stays finite."""
        failed = value <= 0
        self.fail_if(failed)
        return value if self._restarted is None else self._q.select(failed, 1, value)

    def flags(self) -> dict[str, Value]:
        """The outputs ``diverged`` and, under restart, ``restarted``. Call it after the last `fail_if`."""
        fault = reduce(operator.or_, self._faults)
        if self._restarted is None:
            return {"diverged": fault}
        self._restarted.next = fault
        # A fault straight after a restart is one that restarts cannot cure.
        return {"diverged": fault & self._restarted, "restarted": self._restarted.next}
