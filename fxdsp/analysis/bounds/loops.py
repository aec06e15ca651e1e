"""Find the loops in a graph, and solve the equations of the registers in one."""

from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter
from typing import Final, TypeVar

from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fxdsp.analysis.bounds import responses
from fxdsp.analysis.bounds.forms import Congruence, Form, FormSource, poles_of, quotient

Key = TypeVar("Key")

_MAX_TERMS: Final = 1 << 14  # of a register's form; past that, it is known by its interval alone


def components(needs: Mapping[Key, Iterable[Key]]) -> list[list[Key]]:
    """The strongly connected groups of the keys, each after those that it needs, and in the keys' order."""
    numbers = {key: number for number, key in enumerate(needs)}
    edges = [(numbers[key], numbers[other]) for key in needs for other in needs[key] if other in numbers]
    if all(user >= used for user, used in edges):
        return [[key] for key in needs]
    matrix = coo_array(([1] * len(edges), tuple(zip(*edges, strict=True))), shape=(len(needs),) * 2)
    labels = connected_components(matrix, connection="strong")[1].tolist()
    groups: dict[int, list[Key]] = {}
    for key, label in zip(needs, labels, strict=True):
        groups.setdefault(label, []).append(key)
    order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(groups, ()))
    for user, used in edges:
        if labels[user] != labels[used]:
            order.add(labels[user], labels[used])
    return [groups[label] for label in order.static_order()]


def solve_registers(equations: Mapping[FormSource, Form]) -> tuple[dict[FormSource, Form], bool, bool]:
    """A form for each register, whether any feeds back into itself, and whether all feedback is stable.

    A register stays a source of its own where a loop is stable, and then has a filter, and where nothing
    bounds it but its format. All others, running sums too, become finite responses.
    """
    known: dict[FormSource, Form] = {}
    has_feedback, is_stable = False, True
    for group in components({key: {source for source, _ in form.terms} for key, form in equations.items()}):
        loop = {register: equations[register].replacing(known) for register in group}
        eliminated = _eliminated(loop)
        has_feedback |= bool(loop)
        if len(loop) == 1 and (finite := _finite(*next(iter(loop.items())))) is not None:
            known[next(iter(loop))], is_stable = finite, False
        elif loop:
            is_stable &= responses.solve_filters(loop)
        for register, form in reversed(eliminated.items()):
            known[register] = form.replacing(known)
    for register in equations:
        _close_wrapping_loop(register, known)
    return {register: known.get(register, register.form) for register in equations}, has_feedback, is_stable


def _eliminated(loop: dict[FormSource, Form]) -> dict[FormSource, Form]:
    """Take out of a loop the registers that do not read themselves, by putting them into the others."""
    found = {}
    for register in reversed(list(loop)):
        form = loop[register]
        if any(source is register for source, _ in form.terms):
            continue
        if len(form.terms) <= _MAX_TERMS:
            found[register] = loop.pop(register)
            loop.update({other: equation.replacing({register: form}) for other, equation in loop.items()})
        elif len(loop) == 1:
            del loop[register]
    return found


def _finite(register: FormSource, equation: Form) -> Form | None:
    """The form of a running sum, from which each term leaves exactly as it entered."""
    if (poles := poles_of(register, equation)) is None:
        return None
    terms = {}
    for source, zeros in equation.without({register}).polynomials().items():
        if (taps := quotient(zeros, poles)) is None:
            return None
        terms.update({(source, lag): tap for lag, tap in taps.items()})
    return Form(terms, equation.frac)


def _close_wrapping_loop(register: FormSource, known: Mapping[FormSource, Form]) -> None:
    """Where a register holds a wrapped sum of itself, put the loop's poles into that sum's congruence."""
    for source in {source for source, _ in known[register].terms} if register in known else ():
        if source.congruence and any(other is register for other, _ in source.congruence.form.terms):
            old_poles, form, bits = source.congruence
            form = form.replacing(known)
            if len(old_poles) == 1 and (poles := poles_of(source, form)):
                source.congruence = Congruence(poles, form.without({source}), bits)
