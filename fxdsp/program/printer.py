"""A program as text, for reading what the back ends are given."""

from fxdsp.program.code import Prim
from fxdsp.program.program import Program


def listing(program: Program) -> str:
    code = program.code
    lines = [
        f"program {code.name}",
        *(statement_text(program, index) for index in range(len(code.statements))),
    ]
    lines += [f"loop %{members[0]} to %{members[-1]}, {turns} turns" for turns, members in code.loops]
    lines += [f"store %{register} <- %{following}" for register, following in code.registers.items()]
    for name, port in code.output_ports.items():
        pace = f" when {port.valid}, at the rate {port.rate or 'unknown'}" if port.valid else ""
        pace += ", a stream" * port.is_stream + f" where {port.lane_flags}" * bool(port.lane_flags)
        lines.append(f"output {name} <- {', '.join(f'%{code.outputs[half]}' for half in port.halves)}{pace}")
    return "\n  ".join(lines)


def statement_text(program: Program, index: int) -> str:
    """As in ``%7 acc: s20/15 = round %6; drop 3 half_up; saturate``."""
    op, args, shape, name, data = (code := program.code).statements[index]
    word = program.format(index) if program.spans[index] else "float64"
    operands = [f"%{arg}{f' << {n}' * bool(n)}" for arg, n in zip(args, program.shifts[index], strict=True)]
    if index in program.values and not shape:
        operands.append(str(program.values[index]))
    if op is Prim.VIEW:
        pattern = program.code.strides[index]
        operands.append(f"from {pattern.start} by {pattern[3 - len(shape) :]}" if pattern else "by a table")
    if op is Prim.CARRY:
        operands.append(
            f"then %{data}" + f" << {program.carry_shift(index)}" * bool(program.carry_shift(index))
        )
    parts = [f"{op.name.lower()} {', '.join(operands)}".rstrip()]
    if args and (cast := program.casts.get(index)):
        parts += [f"drop {cast.drop} {cast.rounding}"] * bool(cast.drop) + [cast.overflow] * cast.can_overflow
    if small := program.float_casts.get(index):
        parts.append(f"{small.format} {small.rounding}")
    if (guard := code.guards[index]) is not None:
        rest = code.at_rest.get(index)
        otherwise = " else 0" if rest is None else f" else %{rest}"
        parts.append(f"if %{guard}" + otherwise * (index in code.at_rest))
    return f"%{index}{f' {name}' * bool(name)}: {word}{list(shape) or ''} = {'; '.join(parts)}"
