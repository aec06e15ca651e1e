"""What a design costs in hardware, counted from its program."""

import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Final

from fxdsp.costs.area import Area, constant_factors, signed_digits
from fxdsp.costs.counts import ADDS, DIVIDES, OperationCounts, Path, operations
from fxdsp.costs.folded import FoldedArea
from fxdsp.errors import FxdspWarning, InputError, unknown, whole_number
from fxdsp.folding.schedule import find_schedule, too_few
from fxdsp.graph.algorithm import Algorithm, trace
from fxdsp.graph.design import Design
from fxdsp.numeric.formats import format_holding
from fxdsp.policy.names import names_in
from fxdsp.policy.policy import Policy
from fxdsp.program.code import Prim
from fxdsp.program.lowering import lower
from fxdsp.program.program import Program

_DOUBLE_BITS: Final = 64


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The hardware of a design. Its areas and slices are NaN if any value is a float.

    Attributes
    ----------
    multiplies, adds, divides
        Operations for each input sample: those of a step, over its frame. Those under ``q.when`` count by
        the rate of its flag, or as if it were always 1 where that is not fixed. A shift or a constant sign
        is no multiply, a change of sign is no add, and a square root counts as a divide.
    wiring_multiplies
        Those of the multiplies that are by 0 or a power of two from a fixed table, and need no logic.
    registers, state_bits
        Words and bits that last from one sample to the next.
    latency
        Samples by which the outputs lag.
    critical_path
        The longest chain of operations, where a multiply or a divide takes as long as four adds.
    divider_path
        The longest chain with a divide in it, or None. It sets the clock if the divider is slow.
    multiplier_area
        Partial-product bits of all multiplies: 18 x 25 bits are 450.
    dsp_slices
        Of the size ``dsp``; 0 if no size was given.
    area
        Everything, at its worth in LUTs. This is what `fxdsp.optimize` minimises.
    clocks
        Those that the folded RTL takes for each input sample; 1 for the parallel RTL.
    luts, block_rams
        Of folded RTL alone: its four-input LUTs, and its blocks of 18 kbit.
    """

    multiplies: float
    wiring_multiplies: float
    adds: float
    divides: float
    registers: int
    state_bits: int
    latency: int
    critical_path: Path
    divider_path: Path | None
    multiplier_area: float
    dsp_slices: float
    area: float
    clocks: int = 1
    luts: int | None = None
    block_rams: int | None = None

    def columns(self) -> dict[str, Any]:
        """The figures as plain numbers and text, for a row of a table."""
        left_out = ["divider_path", *("clocks", "luts", "block_rams") * (self.luts is None)]
        figures = {name: value for name, value in vars(self).items() if name not in left_out}
        return figures | {"critical_path": str(self.critical_path)}

    def __repr__(self) -> str:
        wiring = f" ({_count(self.wiring_multiplies)} only wiring)" if self.wiring_multiplies else ""
        lines = {
            "multiplies": f"{_count(self.multiplies)}{wiring}",
            "adds": _count(self.adds),
            "divides": _count(self.divides),
            "state": f"{self.state_bits:,} bits in {self.registers:,} words",
            "latency": f"{self.latency:,} sample{'s' * (self.latency != 1)}",
            "critical path": str(self.critical_path),
        }
        if self.divider_path not in (None, self.critical_path):
            lines["divider path"] = str(self.divider_path)
        if not math.isnan(self.area):
            lines["multiplier area"] = f"{self.multiplier_area:,} partial-product bits"
            if self.dsp_slices:
                lines["DSP slices"] = f"{self.dsp_slices:,}"
            if self.luts is not None:
                lines["clocks a sample"] = f"{self.clocks:,}"
                lines["logic"] = (
                    f"{self.luts:,} LUT4s, {self.block_rams:,} block RAM{'s' * (self.block_rams != 1)}"
                )
            lines["area"] = f"{self.area:,.0f} LUT equivalents"
        return "\n".join(f"{name:<16} {text}" for name, text in lines.items())


def cost(
    algorithm: Algorithm,
    policy: Policy | None = None,
    *,
    dsp: tuple[int, int] | str | None = None,
    clocks: int = 1,
    inputs: Iterable[str] | str | None = None,
    complex_inputs: Iterable[str] | str = (),
) -> Cost:
    """Count the hardware of an algorithm under a policy, by default its own.

    Parameters
    ----------
    dsp
        The ports of a DSP slice, as ``(18, 25)`` or ``"18x25"``. Without it, multipliers are built of LUTs.
    clocks
        The most clock cycles a sample. Above 1, the cost is that of the folded RTL; if that needs more, it
        is that of the parallel RTL, with a warning.
    inputs
        The names of the inputs, where optional ones or driven parameters are among them.
    complex_inputs
        Those that are complex.
    """
    design = priced_design(algorithm, policy, inputs, complex_inputs)
    return design_cost(design, algorithm, dsp=dsp, clocks=clocks)


def priced_design(
    algorithm: Algorithm,
    policy: Policy | None,
    inputs: Iterable[str] | str | None,
    complex_inputs: Iterable[str] | str,
) -> Design:
    """That which the arguments of `cost` mean."""
    complex_inputs = names_in(complex_inputs, "complex_inputs")
    graph = trace(algorithm, None if inputs is None else names_in(inputs, "inputs"), complex_inputs)
    for name in complex_inputs:
        if name not in (known := graph.input_ports):
            raise InputError(unknown("complex_inputs: there is no input", name, known, "The inputs are"))
    return Design(graph, algorithm.policy() if policy is None else policy)


def design_cost(
    design: Design,
    algorithm: Algorithm | None = None,
    *,
    dsp: tuple[int, int] | str | None = None,
    clocks: int = 1,
    warns: bool = True,
) -> Cost:
    """As `cost`, for a design that is already typed; ``algorithm`` gives the latency."""
    dsp = checked_device(dsp, clocks)
    program = lower(design)
    work, statements = operations(program.code), program.code.statements
    products = (index for index, statement in enumerate(statements) if statement.op is Prim.MUL)
    words = {buffer.reader: work.counts[buffer.reader] for buffer in program.code.buffers.values()}
    words |= {index: 1 for index, statement in enumerate(statements) if statement.op is Prim.RUNNING_SUM}
    area = Area(program, work, dsp) if all(program.spans) else None
    parallel = Cost(
        multiplies=work.total(program.code, {Prim.MUL}),
        wiring_multiplies=work.per_sample({index: _wiring(program, work, index) for index in products}),
        adds=work.total(program.code, ADDS),
        divides=work.total(program.code, DIVIDES),
        registers=sum(words.values()),
        state_bits=area.state_bits if area else sum(n * _bits(program, i) for i, n in words.items()),
        latency=0 if algorithm is None else int(algorithm.latency),
        critical_path=work.critical_path,
        divider_path=work.divider_path,
        multiplier_area=area.multiplier_area if area else math.nan,
        dsp_slices=area.dsp_slices if area else math.nan,
        area=round(area.total, 1) if area else math.nan,
    )
    if clocks == 1 or not area:
        return parallel
    if schedule := find_schedule(program, clocks, dsp):
        folded = FoldedArea(schedule, dsp is not None)
        return replace(
            parallel,
            dsp_slices=folded.dsp_slices,
            area=round(folded.total, 1),
            clocks=schedule.clocks_a_sample,
            luts=folded.luts,
            block_rams=folded.block_rams,
        )
    if warns:
        message = f"{too_few(program, clocks, dsp)} This is the cost of the parallel RTL."
        warnings.warn(message, FxdspWarning, stacklevel=3)
    return parallel


def checked_device(dsp: Any, clocks: Any) -> tuple[int, int] | None:
    """Refuse an impossible slice or clock count, and return the slice's two ports."""
    whole_number(clocks, "clocks")
    if dsp is None:
        return None
    text = "x".join(map(str, dsp)) if isinstance(dsp, tuple | list) else str(dsp)
    ports = re.fullmatch(r"\s*(\d{1,3})\s*[x*,]\s*(\d{1,3})\s*", text.lower())
    if not ports or min(int(ports[1]), int(ports[2])) < 2:
        raise InputError(f"dsp must give the two ports of a slice in bits, as in 18x25, not {dsp!r:.40}.")
    return int(ports[1]), int(ports[2])


def _wiring(program: Program, work: OperationCounts, index: int) -> int:
    """A scalar parameter is left out: it is a setting, and a count should not change with a step size."""
    for arg in program.code.statements[index].args:
        if arg in work.constants and program.code.statements[work.constants[arg][0]].shape:
            factors = constant_factors(program, work, index, arg)
            if program.spans[arg]:
                return sum(signed_digits(raw) <= 1 for raw in factors)
            return sum(abs(math.frexp(factor)[0]) in (0, 0.5) for factor in factors)
    return 0


def _bits(program: Program, index: int) -> int:
    """Of a stored word. A delay line of a small float, or of views of one, stores that format."""
    code, statement = program.code, program.code.statements[index]
    if span := program.spans[index]:
        return format_holding(*span).word
    if statement.op in (Prim.LINE, Prim.VIEW):
        return _bits(program, statement.args[0])
    cast = program.float_casts.get(code.roundings.get(statement.name, index))
    return cast.format.word if cast else _DOUBLE_BITS


def _count(operations: float) -> str:
    """Whole numbers in full, and others to two decimals, or to three digits if that is more."""
    return f"{round(operations, 2):,}" if operations >= 1 else f"{operations:.3g}"
