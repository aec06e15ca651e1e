"""Both analyses take any graph, and their rewrite changes no bit while its errors are off."""

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.analysis.stability.injection import Injected
from fxdsp.analysis.stability.nominal import Subject
from fxdsp.scenarios import Recorded
from tests.random_graphs import FEATURES, random_case


@pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 40))])
def test_a_random_graph(seed):
    algorithm, policy, inputs = random_case(seed, samples=480, features=FEATURES - {"small_floats"})
    scenario = Recorded(**inputs)
    subject = Subject(algorithm, scenario, 1, 0, None)
    ideal = fx.simulate(algorithm, fx.FLOAT64, **inputs)

    run = Injected(subject, subject.nominals(), 1).start({}, {}).process(subject.inputs[0])

    for name, values in ideal.items():
        assert np.array_equal(run[name][np.isfinite(values)], values[np.isfinite(values)])
    found = fx.stability(algorithm, scenario, runs=1)
    assert np.isnan(found.life(policy)) == (found.verdict == "unknown")
    if found.table.diverged_at.isna().all():
        budget = fx.noise_budget(algorithm, scenario, runs=1, output=next(iter(ideal)))
        assert not np.isnan(budget.table(policy).attrs["error_db"])
