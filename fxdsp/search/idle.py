"""Find the registers that a design has switched off."""

from collections.abc import Sequence

import numpy as np

from fxdsp.analysis.ranges import measure
from fxdsp.policy.points import CONTROL
from fxdsp.policy.policy import FLOAT64, Policy
from fxdsp.scenarios.reading import scenario_parts
from fxdsp.search.judge import Judge
from fxdsp.search.members import Member
from fxdsp.simulation.simulator import Simulator


def idle_registers(judge: Judge, policy: Policy, members: Sequence[Member]) -> tuple[str, ...]:
    """Those that move in float64, but in no run of the design."""
    # Probes need a kernel of their own, so only a register that ends where it began gets one.
    idle = _displaced(judge, FLOAT64, members[0]) - _displaced(judge, policy, members[0])
    for member in members:
        if idle:
            design, parts = scenario_parts(judge.algorithm, policy, member.scenario, member.seeds[0])
            halves = {name: point.group for name, point in design.graph.points.items() if point.group in idle}
            tallies, _ = measure(design, parts, dict.fromkeys(halves, ("moved",)), judge.initial)
            idle -= {halves[name] for name, tally in tallies.items() if tally.moved}
    return tuple(sorted(idle))


def _displaced(judge: Judge, policy: Policy, member: Member) -> set[str]:
    """The registers that end some block of a run with other values than they began with."""
    design, parts = scenario_parts(judge.algorithm, policy, member.scenario, member.seeds[0])
    simulator = Simulator(design, initial=judge.initial, stop=True, samples=member.scenario.samples)
    start, changed = simulator.state(), set()
    for part in parts:
        if not simulator.ended:
            simulator.process(part)
            changed |= {
                name
                for name, now in simulator.state().items()
                if not np.array_equal(now, start.get(name, ()))
            }
    points = design.graph.points.values()
    return {
        p.group for p in points if p.kind == "state" and p.role != CONTROL and {p.name, p.group} & changed
    }
