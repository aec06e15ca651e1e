"""The policies that a search moves among, and what each costs."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Final

from fxdsp.analysis.needs import intends_overflow
from fxdsp.analysis.ranges import int_bits_for
from fxdsp.costs.cost import Cost
from fxdsp.graph.design import Design
from fxdsp.graph.ordering import upstream
from fxdsp.numeric.formats import EXACT, MAX_FRAC, Format, format_holding
from fxdsp.policy.policy import Policy
from fxdsp.search.constraints import Constraints
from fxdsp.search.proofs import Proofs
from fxdsp.search.slots import Slot

# The fraction bits of each variable; then, if clipping is allowed, each slot's cut.
SearchState = tuple[int, ...]

_INT_CUTS: Final = list(range(-8, 1))
_PROOF_ROUNDS: Final = 12
_MOST_RESERVE: Final = 4  # bits
_CUT_RESERVE: Final = 2  # bits
_MOST_PADDING: Final = 2  # bits at a go
_A_BIT: Final = 1e-4  # of the area, for each bit of a format: a long word must earn its wires


class Space:
    """``price`` gives the cost of a design. With ``clipping``, integer bits are variables too."""

    def __init__(
        self,
        constraints: Constraints,
        slots: list[Slot],
        proofs: Proofs,
        price: Callable[[Design], Cost],
        clipping: bool,
    ) -> None:
        self._proofs, self.is_provable = proofs, True
        self.unproved: set[str] = set()  # the groups that had to go without their proved range
        self._constraints, self._slots, self._price, self.clipping = constraints, slots, price, clipping
        self._graph = constraints.graph
        self._variables = list(dict.fromkeys(slot.variable for slot in slots))
        self._members = [[slot for slot in slots if slot.variable == name] for name in self._variables]
        self._nodes: dict[str, list[int]] = {}  # by group
        for name, index in self._graph.point_nodes.items():
            self._nodes.setdefault(self._graph.points[name].group, []).append(index)
        self._least: dict[int, int] = {}
        self._live = upstream(self._graph.nodes, self._graph.outputs.values(), self._graph.registers)
        self._forget()

    def _forget(self) -> None:
        """The ranges have changed, and with them the meaning of every state."""
        self.design = lru_cache(256)(self._design)
        self.area, self.cost = cache(self._area), cache(self._cost)
        self.domains = [self._domain(variable) for variable in range(len(self._variables))]
        self.domains += [_INT_CUTS] * len(self._slots) * self.clipping

    def _domain(self, variable: int) -> list[int]:
        slots = self._members[variable]
        lead = next((slot for slot in slots if slot.variable in slot.keys), slots[0])
        domain = [frac - lead.frac_offset for frac in lead.fracs()]
        return [bits for bits in domain if bits >= self._least.get(variable, bits)] or domain[-1:]

    def stay_above(self, least: Mapping[int, int]) -> None:
        """Take away the values below these, by variable."""
        self._least |= least
        self._forget()

    def formats(self, state: SearchState) -> list[Format]:
        cuts = state[len(self._variables) :] or [0] * len(self._slots)
        fracs = dict(zip(self._variables, state, strict=False))
        return [slot.format(fracs[slot.variable], cut) for slot, cut in zip(self._slots, cuts, strict=True)]

    def _design(self, state: SearchState) -> Design:
        pairs = zip(self._slots, self.formats(state), strict=True)
        changes = {f"{key}.format": held for slot, held in pairs for key in slot.keys}
        return Design(self._graph, self._constraints.base.vary(changes))

    def _area(self, state: SearchState) -> float:
        return self._price(self.design(state)).area

    def area_of(self, policy: Policy) -> float:
        return self._price(Design(self._graph, policy)).area

    def _cost(self, state: SearchState) -> float:
        return (1 + self.area(state)) * (1 + _A_BIT * sum(held.word for held in self.formats(state)))

    def state_of(self, design: Design) -> SearchState:
        """The state that has at least the fraction bits of a design."""
        fracs = [
            max(
                design.format(index).frac - guard - slot.frac_offset  # type: ignore[union-attr]
                for slot in slots
                for group, (_, guard) in slot.guards.items()
                for index in self._nodes[group]
            )
            for slots in self._members
        ]
        return self.snapped([*fracs, *[0] * (len(self.domains) - len(fracs))])

    def snapped(self, values: Sequence[int]) -> SearchState:
        """Each value moved up into its domain, or else down to the top of it."""
        pairs = zip(self.domains, values, strict=True)
        return tuple(domain[min(bisect_left(domain, value), len(domain) - 1)] for domain, value in pairs)

    def lifted(self, state: SearchState, bits: int) -> SearchState:
        return self.snapped([value + bits for value in state])

    def padded(self, state: SearchState, share: float, at_most: bool = False) -> SearchState:
        """Spend just over this share of the area on more bits, most of them where they are cheap."""
        steps = [
            self.cost(self.snapped(moved(state, v, value + 1))) - self.cost(state)
            for v, value in enumerate(state)
        ]
        # The n-th bit removes a quarter as much noise as the one before.
        bits = sorted((max(cost, 0) * 4**n, v) for v, cost in enumerate(steps) for n in range(_MOST_PADDING))
        values, left = list(state), share * self.area(state)
        for _, variable in bits:
            left -= max(steps[variable], 0)
            values[variable] += left >= 0 or not at_most
            if left < 0:
                break
        return self.snapped(values)

    def with_reserve(self, state: SearchState, share: float) -> SearchState:
        """More bits where they are cheap: n of them, if one costs under ``share / 4**n`` of the whole."""

        def size(one: SearchState) -> float:
            cost = self._price(self.design(one))
            return cost.area + cost.state_bits

        whole, values = size(state), list(state)
        for v, value in enumerate(state):
            step = size(self.snapped(moved(state, v, value + 1))) - whole
            bits = sum(step * 4**n <= share * whole for n in range(1, _MOST_RESERVE + 1))
            # Clipping does no harm until it does a great deal, so a cut gives back bits at any price.
            values[v] += bits if v < len(self._variables) else max(bits, _CUT_RESERVE)
        return self.snapped(values)

    def below(self, state: SearchState, variable: int) -> list[int]:
        """The values that drop more bits than the state does."""
        domain = self.domains[variable]
        if variable < len(self._variables) and not self._is_among(self._live, variable):
            return []
        return domain[: bisect_left(domain, min(state[variable], self._lossless(state, variable)))]

    def above(self, state: SearchState, variable: int) -> list[int]:
        """The values that drop fewer, up to the first that drops none."""
        domain, lossless = self.domains[variable], self._lossless(state, variable)
        return domain[bisect_right(domain, state[variable]) : bisect_left(domain, lossless) + 1]

    def behind_divergence(self) -> list[int]:
        """The variables on which the algorithm's ``diverged`` flag depends."""
        outputs = self._graph.outputs
        nodes = (
            upstream(self._graph.nodes, [outputs["diverged"]], self._graph.registers)
            if "diverged" in outputs
            else self._live
        )
        return [variable for variable in range(len(self._variables)) if self._is_among(nodes, variable)]

    def _is_among(self, nodes: set[int], variable: int) -> bool:
        groups = (group for slot in self._members[variable] for group in slot.guards)
        return any(index in nodes for group in groups for index in self._nodes[group])

    def _lossless(self, state: SearchState, variable: int) -> float:
        """The fraction bits of what a variable's points take in; a register or a quotient has no such end."""
        if variable >= len(self._variables):
            return math.inf
        design, fracs = self.design(state), []
        for slot in self._members[variable]:
            for group, (_, guard) in slot.guards.items():
                kind = self._constraints.free[group].kind
                if kind not in ("value", "parameter"):
                    return math.inf
                if kind == "parameter":
                    fracs += [slot.needs[group].exact_frac - guard - slot.frac_offset]
                else:
                    operands = (design.spans[self._graph.nodes[i].args[0]] for i in self._nodes[group])
                    fracs += [span.frac - guard - slot.frac_offset for span in operands if span]
        return max(fracs)

    def trimmed(self, state: SearchState) -> SearchState:
        """The same values, without the fraction bits that are always 0."""
        for variable in range(len(self._variables)):
            if (lossless := self._lossless(state, variable)) < state[variable]:
                state = self.snapped(moved(state, variable, int(lossless)))
        return state

    def without_rounding(self, state: SearchState) -> SearchState:
        """Keep all the bits of a point where they cost less than its rounding. That can only help."""
        for variable in range(len(self._variables)):
            if state[variable] < (lossless := self._lossless(state, variable)) < math.inf:
                # Two to spare, so that it stays lossless when a point before it gains a bit.
                whole = self.snapped(moved(state, variable, int(lossless) + 2))
                state = min(state, whole, key=self.cost)
        return state

    def sized(self, points: Iterable[str]) -> set[str]:
        """The groups of those overflowing points whose range the search chooses."""
        faults = (name for name in points if not intends_overflow(self._constraints.start, name))
        groups = {self._graph.points[name].group for name in faults}
        return groups & {group for slot in self._slots for group in slot.guards}

    def too_narrow(self, points: Iterable[str]) -> set[str]:
        """The groups of those overflowing points that the search is to keep from overflowing."""
        return set() if self.clipping else self.sized(points)

    def widen(self, state: SearchState, groups: set[str]) -> SearchState | None:
        """Give these groups an integer bit. None if that changes nothing."""
        before = self.formats(state)
        if not groups:
            return None
        for slot, held in zip(self._slots, before, strict=True):
            if groups & slot.guards.keys():
                slot.least_int = max(held.int_bits, slot.int_bits() if self.clipping else -MAX_FRAC) + 1
        self._forget()
        return self.snapped(state) if self.formats(self.snapped(state)) != before else None

    def with_proved_ranges(self, state: SearchState) -> SearchState | None:
        """None if it has them. One range may raise the next, and without end where points share a format."""
        before, formats = [(slot.proved_int, slot.signed) for slot in self._slots], self.formats(state)
        for _ in range(_PROOF_ROUNDS * self.is_provable):
            held = self.formats(state)
            for name, (low, high) in self._proofs.ranges(self.design(state)).items():
                group, need = self._graph.points[name].group, int_bits_for(low, high)
                for slot in self._slots:
                    if group in slot.guards and need is not None:
                        slot.proved_int = max(slot.proved_int, need - slot.guards[group][0])
                        slot.signed |= low < 0
                        self._forget()
            if self.formats(state := self.snapped(state)) == held:
                return None if held == formats else state
        for slot, kept in zip(self._slots, before, strict=True):
            slot.proved_int, slot.signed = kept
        self.is_provable = False
        self._forget()
        return None

    def drop_proofs(self) -> set[str]:
        """Size by the runs alone from now on. Returns the groups that a proof had widened."""
        proved = [slot for slot in self._slots if slot.proved_int > -MAX_FRAC]
        for slot in proved:
            slot.proved_int = -MAX_FRAC
        self.is_provable = False
        self._forget()
        return {group for slot in proved for group in slot.guards}

    def spare_saturation(self, state: SearchState) -> SearchState:
        """Give a point the whole range of its operand where those bits cost less than its saturation."""
        for slot in self._slots:
            design, cost = self.design(state), self.cost(state)
            reaches = {
                format_holding(*span).int_bits - guard
                for group, (guard, _) in slot.guards.items()
                for index in self._nodes[group]
                if (span := design.unfitted.get(index)) and self._constraints.free[group].kind == "value"
            }
            for reach in sorted(reach for reach in reaches if reach > slot.int_bits()):
                kept, slot.least_int = slot.least_int, reach
                self._forget()
                if self.snapped(state) == state and self.cost(state) < cost:
                    cost = self.cost(state)
                else:
                    slot.least_int = kept
                    self._forget()
        return state

    def tidied(self, state: SearchState) -> Policy:
        """The same values without the bits that none can have; a point that drops none is exact again."""
        design = self.design(self.trimmed(state))
        for slot in self._slots:
            point = self._constraints.free.get(slot.keys[0])
            if (
                point is None
                or point.kind != "value"
                or len(slot.keys) > 1
                or len(self._nodes[point.group]) > 1
            ):
                continue
            (index,) = self._nodes[point.group]
            held, operand = design.format(index), design.spans[self._graph.nodes[index].args[0]]
            assert isinstance(held, Format) and operand
            points = dict(design.policy.points)
            if point.format == EXACT and operand.frac <= held.frac and not design.can_overflow(index):
                points[point.group] = points[point.group] | {"format": EXACT}
            elif point.group not in self._constraints.words:
                frac = min(held.frac, operand.frac)
                int_bits = min(held.int_bits, format_holding(*design.unfitted[index]).int_bits)
                points[point.group] = points[point.group] | {
                    "format": Format(held.signed, max(held.signed + int_bits + frac, 1), frac)
                }
            design = Design(self._graph, design.policy.replace(points=points))
        return design.policy


def moved(state: SearchState, variable: int, value: int) -> SearchState:
    return (*state[:variable], value, *state[variable + 1 :])
