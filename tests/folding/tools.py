"""Fold a design at several numbers of clocks, and run each through its bundle's bench."""

import dataclasses
import random
import re

from fxdsp.folding.schedule import least_clocks, schedule
from fxdsp.graph.algorithm import trace
from fxdsp.graph.design import Design
from fxdsp.program.lowering import lower
from tests.export.tools import assert_passes, make, quiet_vectors
from tests.random_graphs import FEATURES, random_case

ROOMY = 10**6


def program_of(algorithm, policy=None, inputs=None, complex_inputs=()):
    return lower(Design(trace(algorithm, inputs, complex_inputs), policy or algorithm.policy()))


def clocks_between(program, share):
    """From the least that will do, at 0, to all that the smallest design takes, at 1; evenly in ratio."""
    least = least_clocks(program)
    most = -(-schedule(program, ROOMY).clocks // program.code.frame)
    return max(least, round(least * (most / least) ** share))


def assert_folds(algorithm, policy, folder, clocks, target="icarus", stalls=True, **options):
    """It gives every word under random stalls and resets, within its clocks, and lints clean."""
    quiet_vectors(algorithm, policy, folder, clocks=clocks, **options)
    status, log = make(folder, target, f"STALLS={int(stalls)}")
    assert status == 0 and "\nPASS: " in log and "warning" not in log.lower(), log
    assert int(re.search(r"clocks a sample: (\d+)", log)[1]) <= clocks
    assert_passes(folder, "lint")
    return log


def opened_case(seed, words):
    """A random graph with more outputs, since what reaches none is not built."""
    features = FEATURES - {"small_floats"} if seed % 4 else ()
    algorithm, policy, inputs = random_case(seed, words, samples=12, features=features)

    class Opened(type(algorithm)):
        def step(self, q, x, d):
            values, rng = self.values(q, x, d), random.Random(seed)
            chosen = {f"o{k}": value for k, value in enumerate(values) if rng.random() < 0.3}
            return chosen | {"y": values[-1], "e": values[-2]}

    fields = {field.name: getattr(algorithm, field.name) for field in dataclasses.fields(algorithm)}
    return Opened(**fields), policy, inputs
