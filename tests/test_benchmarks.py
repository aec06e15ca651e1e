"""The benchmarks' peers are independent models too: each must give fxdsp's bits. Nothing is timed here."""

import subprocess
import sys

import numpy as np
import pytest

import fxdsp as fx
from benchmarks import built_ins, filters, libraries, work
from tests.export.tools import require


@pytest.mark.parametrize(
    "make",
    [lambda: work.lms(96), lambda: work.nlms(128), work.sftf, work.pipelined_nlms, work.fir_bifir]
    + [lambda word=word: work.wide_lms(word) for word in (40, 64)],
)
def test_c_written_by_itself_gives_the_same_bits(make):
    require("gcc")
    task = make()
    signals = task.signals(200_000)

    error = fx.simulate(task.algorithm, task.policy, **signals).raw("e")

    for peer in task.peers(signals).values():
        np.testing.assert_array_equal(peer(), error)


@pytest.mark.parametrize("make", [filters.fir, filters.biquads, filters.decimator])
def test_tuned_filters_give_the_same_bits_where_they_saturate_too(make):
    require("gcc")
    x = np.r_[filters.noise(4096), np.repeat(8 * filters.noise(16), 256)].clip(-1, 1 - 2**-15)

    np.testing.assert_array_equal(make().peer(x)(), make().ours(x))


def test_an_rls_in_c_gives_the_same_bits():
    require("gcc")
    ours, peer = built_ins.rls(3000, taps=12)

    np.testing.assert_array_equal(peer(), ours())


def test_an_lms_in_fxpmath_gives_the_same_bits():
    task = work.lms(libraries.TAPS)
    run = fx.simulate(task.algorithm, task.policy, record=["x", "d"], **task.signals(60))

    assert libraries.with_fxpmath(run.raw("x"), run.raw("d"), task.macros["MU"]) == run.raw("e").tolist()


@pytest.mark.parametrize(
    "use", ["import fxdsp; fxdsp.simulate, fxdsp.algorithms, fxdsp.sweep, fxdsp.read", "import fxdsp.cli"]
)
def test_importing_loads_no_heavy_library(use):
    code = f"{use}; import sys; print(*sorted({{'pandas', 'scipy', 'matplotlib'}} & set(sys.modules)))"

    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
