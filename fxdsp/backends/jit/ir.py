"""Write LLVM IR as text.

llvmlite's own builder has no vector intrinsics or splats, and making its objects takes about as long
as the compile that follows.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from fractions import Fraction
from typing import NamedTuple

from fxdsp.backends.jit.needs import DOUBLE

POINTER = -1
_METADATA = '!0 = !{}\n!1 = !{!"branch_weights", i32 1, i32 100000}'


class Type(NamedTuple):
    bits: int  # or DOUBLE, or POINTER
    lanes: int = 1

    def __str__(self) -> str:
        element = {DOUBLE: "double", POINTER: "ptr"}.get(self.bits) or f"i{self.bits}"
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    @property
    def alignment(self) -> int:
        return self.bits // 8 if self.bits in (8, 16) else 4

    @property
    def suffix(self) -> str:
        """As in the name of an intrinsic."""
        return (f"v{self.lanes}" if self.lanes > 1 else "") + (f"i{self.bits}" if self.bits else "f64")


I64, PTR = Type(64), Type(POINTER)


class Reg(NamedTuple):
    """A register or a constant."""

    text: str
    type: Type
    ahead: "Reg | None" = None  # the same vector one element on, where a load can give that
    wider: "Reg | None" = None  # the same scalar before it was narrowed, which spares widening it
    test: "tuple[str, Reg, Reg] | None" = None  # a scalar flag's comparison, on which a branch can go

    @property
    def bits(self) -> int:
        return self.type.bits

    def __str__(self) -> str:
        return f"{self.type} {self.text}"


IrOperand = Reg | int | float


def element_bytes(bits: int) -> int:
    return bits // 8 or 8


def constant(value: IrOperand, kind: Type) -> Reg:
    if isinstance(value, Reg):
        return value
    text = f"0x{struct.pack('>d', value).hex()}" if kind.bits == DOUBLE else str(int(value))
    return splat(Reg(text, Type(kind.bits)), kind.lanes)


def splat(number: Reg, lanes: int) -> Reg:
    return number if lanes == 1 else Reg(f"<{', '.join([str(number)] * lanes)}>", Type(number.bits, lanes))


def vector(values: Sequence[int | None], bits: int) -> Reg:
    """None stands for a lane that is never used."""
    lanes = (f"i{bits} {'poison' if value is None else int(value)}" for value in values)
    return Reg(f"<{', '.join(lanes)}>", Type(bits, len(values)))


class Module:
    """Only its first function can be called from outside."""

    def __init__(self) -> None:
        self.has_entry = False
        self.parts: dict[str, str] = {}  # functions, declarations and tables, by name
        self._tables: dict[bytes, Reg] = {}

    def table(self, data: bytes) -> Reg:
        """A constant array. Equal ones are one."""
        if data not in self._tables:
            name, text = f"@table{len(self._tables)}", "\\" + data.hex("\\")
            self.parts[name] = f'{name} = private constant [{len(data)} x i8] c"{text}", align 4'
            self._tables[data] = Reg(name, PTR)
        return self._tables[data]

    def __str__(self) -> str:
        return "\n".join([*self.parts.values(), _METADATA])


class Function:
    """One function under construction. Each method appends an instruction and returns its result."""

    def __init__(self, module: Module, name: str, result: Type, arguments: Sequence[Type]) -> None:
        self.module, self.name, self._result = module, name, result
        self._linkage = "private " if module.has_entry else ""
        module.has_entry = True
        self.arguments = [Reg(f"%arg{n}", kind) for n, kind in enumerate(arguments)]
        self._variables: list[str] = []
        self._lines: list[str] = []
        self._block = "entry"

    def finish(self, result: Reg) -> None:
        arguments = ", ".join(f"ptr noalias {a.text}" if a.type == PTR else str(a) for a in self.arguments)
        attributes = 'nounwind noinline "prefer-vector-width"="512" "min-legal-vector-width"="512"'
        head = f"define {self._linkage}{self._result} @{self.name}({arguments}) {attributes} {{\nentry:"
        self.module.parts[self.name] = "\n".join([head, *self._variables, *self._lines, f"ret {result}", "}"])

    def emit(self, kind: Type, instruction: str) -> Reg:
        result = Reg(f"%v{len(self._lines)}", kind)
        self._lines.append(f"{result.text} = {instruction}")
        return result

    def op(self, name: str, a: Reg, b: IrOperand) -> Reg:
        return self.emit(a.type, f"{name} {a}, {constant(b, a.type).text}")

    def negate(self, a: Reg) -> Reg:
        return self.op("sub", constant(0, a.type), a)

    def compare(self, test: str, a: Reg, b: IrOperand) -> Reg:
        name = "fcmp" if a.bits == DOUBLE else "icmp"
        return self.emit(Type(1, a.type.lanes), f"{name} {test} {a}, {constant(b, a.type).text}")

    def select(self, condition: Reg, a: Reg, b: IrOperand) -> Reg:
        return self.emit(a.type, f"select {condition}, {a}, {constant(b, a.type)}")

    def cast(self, name: str, a: Reg, bits: int, lanes: int | None = None) -> Reg:
        kind = Type(bits, lanes or a.type.lanes)
        return a if kind == a.type else self.emit(kind, f"{name} {a} to {kind}")

    def resize(self, a: Reg, bits: int) -> Reg:
        return self.cast("sext" if bits > a.bits else "trunc", a, bits)

    def shuffle(self, a: Reg, order: Sequence[int | None], b: Reg | None = None) -> Reg:
        other = b or Reg("poison", a.type)
        return self.emit(Type(a.bits, len(order)), f"shufflevector {a}, {other}, {vector(order, 32)}")

    def insert(self, whole: Reg, element: Reg, lane: int) -> Reg:
        return self.emit(whole.type, f"insertelement {whole}, {element}, i32 {lane}")

    def extract(self, whole: Reg, lane: int) -> Reg:
        return self.emit(Type(whole.bits), f"extractelement {whole}, i32 {lane}")

    def call(self, name: str, result: Type | None, *arguments: Reg) -> Reg:
        if name not in self.module.parts:
            kinds = ", ".join(str(argument.type) for argument in arguments)
            self.module.parts[name] = f"declare {result or 'void'} @{name}({kinds})"
        instruction = f"call {result or 'void'} @{name}({', '.join(map(str, arguments))})"
        if result:
            return self.emit(result, instruction)
        self._lines.append(instruction)
        return arguments[0]

    def intrinsic(self, name: str, a: Reg, *rest: IrOperand) -> Reg:
        """One whose result and operands are all of a type, such as ``smin`` or ``fabs``."""
        flag = [constant(0, Type(1))] if name in ("abs", "ctlz") else []  # defined for every operand
        return self.call(
            f"llvm.{name}.{a.type.suffix}", a.type, a, *(constant(b, a.type) for b in rest), *flag
        )

    def clamp(self, a: Reg, lo: IrOperand, hi: IrOperand) -> Reg:
        return self.intrinsic("smin", self.intrinsic("smax", a, lo), hi)

    def move_bytes(self, to: Reg, source: Reg | None, count: int) -> None:
        """Copy between places that may overlap; with no source, write zeros."""
        name, what = ("memmove.p0.p0", source) if source else ("memset.p0", constant(0, Type(8)))
        self.call(f"llvm.{name}.i64", None, to, what, constant(count, I64), constant(0, Type(1)))

    def address(self, base: Reg, index: Reg | int, stride: int = 1) -> Reg:
        if isinstance(index, Reg):
            return self.emit(PTR, f"getelementptr [{stride} x i8], {base}, {index}")
        return self.emit(PTR, f"getelementptr i8, {base}, i64 {index * stride}") if index else base

    def load(self, kind: Type, address: Reg, invariant: bool = False) -> Reg:
        hint = ", !invariant.load !0" if invariant else ""
        return self.emit(kind, f"load {kind}, {address}, align {kind.alignment}{hint}")

    def store(self, value: Reg, address: Reg) -> None:
        self._lines.append(f"store {value}, {address}, align {value.type.alignment}")

    def variable(self, initial: Reg) -> "Variable":
        address = Reg(f"%var{len(self._variables)}", PTR)
        self._variables.append(f"{address.text} = alloca {initial.type}")
        self.store(initial, address)
        return Variable(self, address, initial.type)

    def _label(self, kind: str) -> str:
        self._lines.append("")  # makes the next label differ
        return f"{kind}{len(self._lines)}"

    def _start(self, label: str, branch: str) -> None:
        self._lines += [branch, f"{label}:"]
        self._block = label

    @contextmanager
    def only_if(self, condition: Reg, odds: str = "") -> Iterator[None]:
        yes, after = self._label("yes"), self._label("after")
        self._start(yes, f"br {condition}, label %{yes}, label %{after}{odds}")
        yield
        self._start(after, f"br label %{after}")

    def rarely(self, condition: Reg) -> AbstractContextManager[None]:
        """Code that runs where the condition holds, laid out of the way."""
        return self.only_if(condition, ", !prof !1")

    def either(
        self,
        condition: Reg,
        usual: Callable[[], None],
        otherwise: Callable[[], None],
        share: Fraction | None = None,
    ) -> None:
        """Code for where the condition holds, and for where not. The likelier gets the CPU's registers."""
        yes, no, after = self._label("yes"), self._label("no"), self._label("after")
        self._start(yes, f"br {condition}, label %{yes}, label %{no}{_odds(share) if share else ''}")
        usual()
        self._start(no, f"br label %{after}")
        otherwise()
        self._start(after, f"br label %{after}")

    def rarely_instead(self, condition: Reg, usual: Reg, compute: Callable[[], Reg]) -> Reg:
        """A select that takes a branch, so that the usual value does not wait for the condition."""
        before = self._block
        with self.rarely(condition):
            other, rare = compute(), self._block
        return self.emit(usual.type, f"phi {usual.type} [{usual.text}, %{before}], [{other.text}, %{rare}]")

    def do_while(self, body: Callable[[], Reg]) -> None:
        """Run the body, and again as long as it returns true."""
        top, after = self._label("loop"), self._label("after")
        self._start(top, f"br label %{top}")
        self._start(after, f"br {body()}, label %{top}, label %{after}")

    def repeat(self, end: Reg | int, body: Callable[[Reg], None], step: int = 1) -> None:
        """Run the body for 0, step, ... below ``end``, and at least once."""
        counter = self.variable(constant(0, I64))

        def turn() -> Reg:
            index = counter.get()
            body(index)
            return self.compare("slt", counter.set(self.op("add nsw", index, step)), end)

        self.do_while(turn)


def _odds(share: Fraction) -> str:
    yes = round(1000 * share)
    return f', !prof !{{!"branch_weights", i32 {yes + 1}, i32 {1001 - yes}}}'


def is_true(f: Function, condition: Reg) -> Reg:
    if condition.test:
        return f.compare(*condition.test)
    return f.compare("une" if condition.bits == DOUBLE else "ne", condition, 0)


class Variable(NamedTuple):
    """A mutable local, which the compiler keeps in a register."""

    function: Function
    address: Reg
    type: Type

    def get(self) -> Reg:
        return self.function.load(self.type, self.address)

    def set(self, value: Reg) -> Reg:
        self.function.store(value, self.address)
        return value
