from dataclasses import dataclass

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.backends import jit
from fxdsp.backends.jit.sizing import Sizing
from fxdsp.program.lowering import lower


@dataclass(frozen=True)
class OfX(fx.Algorithm):
    """An algorithm whose output ``y`` is a function of ``q`` and the input point ``x``."""

    function: object

    def step(self, q, x):
        return {"y": self.function(q, q.signal("x", x))}


@dataclass(frozen=True)
class Ratio(fx.Algorithm):
    def step(self, q, x, d):
        return {"y": q.accumulator("y", q.signal("x", x) / q.coefficient("d", d))}


def seeds(quick, thorough):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, thorough))]


def own_kernel(target=None, fixed=False):
    """A JIT back end on the narrowest kernel, where a short run would share any that is at hand.

    A ``fixed`` kernel has its settings as constants, as that of a long run does.
    """

    def backend(design, *arguments):
        sizing = Sizing(lower(design))
        return jit.Backend(sizing, None if fixed else sizing.needs, target or jit.host())(*arguments)

    return backend


def assert_same_run(actual, expected):
    assert list(actual) == list(expected)
    assert (actual.samples, actual.diverged_at) == (expected.samples, expected.diverged_at)
    for name, record in expected._records.items():
        np.testing.assert_array_equal(actual._records[name], record, err_msg=name)
    assert actual._rows() == expected._rows()
    np.testing.assert_equal(actual.state, expected.state)
