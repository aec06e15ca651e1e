"""In fixed point, every back end, every way to cut a run, and plain rationals give the same bits."""

from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import BIFIR, FIFIR, IFIR, FirBifir, FirIfir, InterpolatedVolterra, MultiStage, Volterra
from tests.algorithms.interpolated.textbook import signals
from tests.helpers import assert_same_run

ALGORITHMS = [
    IFIR(21, 3, 0.05),
    BIFIR(22, 4, 0.03, halve_every=16),
    FirIfir(40, 9, 2, 0.05, 0.03),
    FirBifir(90, 11, 4, 0.03, 0.01, halve_every=25),
    FirBifir(33, 1, 5, 0.05, 0.01),
    FIFIR(60, 5, 4, 0.03, 0.01),
    MultiStage((12, 5, 11, 30), (4, 1, 3, 8), 0.02),
    Volterra(4, 0.05, order=3),
    InterpolatedVolterra(11, 2, 0.02),
]
NARROW = fx.Policy(signal="s8/7", coefficient="s12/10", accumulator="s12/11", rounding="floor")
WIDE = fx.Policy(signal="s44/40", coefficient="s70/66", accumulator="s130/100", rounding="half_away")
each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda a: type(a).__name__)


@each_algorithm
@pytest.mark.parametrize("policy", [NARROW, WIDE], ids=["narrow", "wide"])
def test_jit_equals_reference(algorithm, policy):
    inputs = signals(150) | {"adapt": np.arange(150) % 7 > 0}
    jit, reference = (
        fx.simulate(algorithm, policy, record="*", backend=b, **inputs) for b in ("jit", "reference")
    )
    assert_same_run(jit, reference)


def test_fxpmath_gives_the_same_bits_and_overflows():
    algorithm, inputs = FirBifir(24, 5, 4, 0.125, 0.0625, halve_every=12), signals(60)
    runs = [fx.simulate(algorithm, NARROW, record="*", backend=b, **inputs) for b in ("fxpmath", "reference")]
    assert_same_run(*runs)
    assert runs[0].stats.overflows["tail.u"] > 0


@each_algorithm
@pytest.mark.parametrize("backend", ["reference", "jit"])
def test_a_run_goes_on_from_its_state(algorithm, backend):
    inputs, policy = signals(120), algorithm.policy()
    state, errors = None, []
    for part in (slice(0, 1), slice(1, 32), slice(32, 50), slice(50, 120)):
        piece = {name: values[part] for name, values in inputs.items()}
        run = fx.simulate(algorithm, policy, initial=state, backend=backend, **piece)
        state, errors = run.state, [*errors, *run.raw("e")]

    assert errors == [*fx.simulate(algorithm, policy, backend="reference", **inputs).raw("e")]


@each_algorithm
def test_weights_hold_where_adapt_is_0(algorithm):
    adapt = np.arange(120) < 100
    run = fx.simulate(
        algorithm, algorithm.policy(), adapt=adapt, record="*w", backend="reference", **signals(120)
    )
    for name in run.keys() - {"y", "e"}:
        assert (run[name][99] != run[name][98]).any()
        assert (run[name][99:] == run[name][99]).all()


def test_fir_bifir_rounds_where_its_table_of_points_says():
    head, factor, weights, inputs = 3, 3, 4, signals(80)
    g = [Fraction(raw, 32) for raw in (11, 21, 32, 21, 11)]
    policy = fx.Policy("s12/8", "s14/11", "s16/10", points={"tail.g": "s7/5"})

    def rounded(value, frac):
        return round(Fraction(value) * 2**frac) / Fraction(2**frac)

    x = [rounded(value, 8) for value in inputs["x"]] + [0] * 20  # zeros stand for the time before the run
    w, expected = [[0] * head, [0] * weights], []
    for n, d in enumerate(inputs["d"]):
        peaks = [head + k * factor for k in range(weights)]
        tail = [sum(g[j] * x[n - peak + 2 - j] for j in range(5) if peak - 2 + j >= head) for peak in peaks]
        u = [[x[n - i] for i in range(head)], [rounded(word, 8) for word in tail]]
        y = rounded(sum(rounded(a * b, 10) for s in (0, 1) for a, b in zip(w[s], u[s], strict=True)), 8)
        expected.append(rounded(d, 8) - y)
        for s, mu in enumerate((0.3, 0.1)):
            gain = rounded(rounded(mu, 11) * expected[-1] / 2 ** min(n // 10, 4), 11)
            w[s] = [a + rounded(gain * b, 11) for a, b in zip(w[s], u[s], strict=True)]

    run = fx.simulate(FirBifir(13, head, factor, 0.3, 0.1, halve_every=10), policy, **inputs)

    assert run["e"].tolist() == expected
