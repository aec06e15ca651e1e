import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fxdsp as fx
from fxdsp.algorithms import FFT, FIR, LMS, Resample


def table_of(**axes):
    """A sweep's table of two runs, whose MSE is -10 dB in one and -20 dB in the other, less ``bits``."""
    table = pd.MultiIndex.from_product([*axes.values(), [0, 1]], names=[*axes, "run"]).to_frame(index=False)
    return table.assign(seed=table.run, mse_db=-10.0 * (1 + table.run) - table.get("bits", 0), overflows=2)


def test_a_table_has_the_numeric_key_across_then_lines_then_panels():
    figure = fx.plot(table_of(mode=["a", "$b_$"], bits=[10, 8, 9], path=["p", "q"]))

    assert [axes.get_title("left") for axes in figure.axes] == ["path = p", "path = q"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["mode = a", "mode = $b_$"]
    x, y = figure.axes[0].lines[0].get_data()
    assert list(x) == [8, 9, 10]
    assert list(y) == pytest.approx(10 * np.log10(0.055) - np.array([8, 9, 10]))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_pooled_table_has_the_same_line():
    table = table_of(bits=[8, 9, 10])
    pooled, whole = (fx.plot(one).axes[0].lines[0].get_xydata() for one in (fx.metrics.pool(table), table))
    assert pooled == pytest.approx(whole)


def test_the_metric_and_the_key_can_be_chosen():
    figure = fx.plot(table_of(mode=["a", "b"], bits=[8, 9]), "overflows", x="mode")

    assert [list(values) for values in figure.axes[0].lines[0].get_data()] == [["a", "b"], [2, 2]]


def test_a_diverged_point_is_marked():
    table = table_of(bits=[8, 9, 10])
    table.loc[0, "mse_db"] = np.inf

    assert [list(line.get_xdata()) for line in fx.plot(table).axes[0].lines if line.get_marker() == "x"] == [
        [8]
    ]


def test_step_sizes_get_a_logarithmic_axis_and_bits_do_not():
    assert fx.plot(table_of(mu=[0.001, 0.01, 0.1])).axes[0].get_xscale() == "log"
    assert fx.plot(table_of(bits=range(1, 20))).axes[0].get_xscale() == "linear"


@pytest.mark.filterwarnings("error")
def test_curves_are_pooled_over_runs():
    table = table_of(bits=[8, 9])
    table["mse_curve_db"] = [np.array([0, level]) for level in table.mse_db]

    curve = fx.plot(table, "mse_curve_db").axes[0].lines[1].get_ydata()

    assert list(curve) == pytest.approx([0, 10 * np.log10(0.055) - 9])


@pytest.mark.filterwarnings("error")
def test_only_a_drawn_column_whose_pooling_is_a_guess_is_warned_of():
    own = {"own_db": lambda run: float(run.seed % 7)}
    scenario = fx.scenarios.SystemIdentification(2, samples=50)
    options = {"over": {"mu": [0.1, 0.2], "taps": [2, 3]}, "runs": 2, "backend": "reference"}
    table = fx.sweep(LMS(2, 0.1), fx.FLOAT64, scenario, metrics=own, **options)
    bare = pd.DataFrame(table.to_dict())

    fx.plot(table, "own_db")
    fx.plot(bare, "mse_db")
    with pytest.warns(fx.FxdspWarning, match="'own_db' is pooled by its name.* attrs") as caught:
        fx.plot(bare, "own_db")

    assert len(caught) == 1
    assert not bare.attrs


def test_a_long_run_keeps_its_peaks():
    x = np.zeros(50_000)
    x[12_345] = 0.75

    figure = fx.plot(fx.simulate(LMS(20, 0.1), fx.FLOAT64, x=x, d=x, record="w"))

    assert [axes.get_ylabel().split()[0] for axes in figure.axes] == ["power", "y", "e", "w"]
    assert max(figure.axes[2].lines[0].get_ydata()) == 0.75


@pytest.mark.parametrize("x", [np.full(2000, 10.0), np.array([1j, 1, -1j]), np.ones(1)])
def test_a_diverged_complex_or_short_run_draws(x):
    assert fx.plot(fx.simulate(LMS(2, 0.5), fx.FLOAT64, x=x, d=x))._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([1, 2], {}, "plot takes a run"),
        (pd.DataFrame({"a": [1]}), {}, "needs the rows of a sweep"),
        (table_of(bits=[8]), {"y": "mse"}, "did you mean 'mse_db'"),
        (table_of(bits=[8]), {"x": "bit"}, "did you mean 'bits'"),
        (table_of(bits=range(40), a=[1, 2], b=range(30)), {}, "30 panels"),
    ],
)
def test_what_cannot_be_drawn_is_refused(data, options, cause):
    with pytest.raises(fx.FxdspError, match=cause):
        fx.plot(data, **options)


def test_a_script_can_save_and_show_a_figure_and_only_show_needs_pyplot(tmp_path):
    script = """
import sys, matplotlib, fxdsp as fx
figure = fx.plot(fx.simulate(fx.algorithms.LMS(2, 0.5), fx.FLOAT64, x=[1, 0], d=[0, 1], backend="reference"))
figure.savefig("run.png")
assert "matplotlib.pyplot" not in sys.modules
matplotlib.use("agg")
from matplotlib import pyplot
pyplot.show = lambda: print(pyplot.gcf() is figure)
figure.show()
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "True\n"
    assert (tmp_path / "run.png").stat().st_size > 1000


def test_a_stress_a_search_and_bounds_each_have_a_picture():
    lms, rule = fx.algorithms.LMS(2, 1), "erle_db >= 30"
    plant = fx.scenarios.SystemIdentification(2, samples=1500, loss_db=6)
    line = fx.scenarios.Envelope(plant, loss_db=fx.scenarios.Between(6, 60), source=["white", "binary"])
    found = fx.stress(lms, lms.policy().vary({"coefficient.frac": 14}), line, rule, members=12)
    by_loss, by_source = fx.plot(found).axes
    drawn = {line.get_label(): len(line.get_xdata()) for line in by_loss.lines}
    assert (by_loss.get_xlabel(), by_source.get_xlabel()) == ("loss_db", "source")
    assert drawn["fails"] == (found.table.verdict == "fails").sum() > 0

    around = fx.stress(lms, lms.policy(), plant, rule)
    assert [axes.get_xlabel().split("\n")[0] for axes in fx.plot(around).axes] == list(around.reach.index)

    best = fx.optimize(lms, plant, rule, budget=10)
    assert fx.plot(best).axes[0].lines[-1].get_xdata() == best.cost.area

    fir = fx.algorithms.FIR([0.75, 0.75, 0.75])
    held, needed = fx.plot(fx.bounds(fir, fx.Policy("s8/7", "s8/7", "s20/14"))).axes[0].lines
    assert (held.get_xdata()[-1], needed.get_xdata()[-1]) == (0, 2)


@pytest.mark.parametrize(
    ("algorithm", "tone", "power"),
    [
        (FIR([1]), np.cos, 1 / 8),
        (FIR([1]), lambda t: np.exp(1j * t), 1 / 4),
        (Resample([1], 1, 2), np.cos, 1 / 8),
    ],
)
def test_a_spectrum_has_a_tones_power_at_its_frequency(algorithm, tone, power):
    run = fx.simulate(algorithm, fx.FLOAT64, x=tone(2 * np.pi / 16 * np.arange(4096)) / 2)
    frequencies, levels = fx.plot(run, "y", x="frequency").axes[0].lines[0].get_data()
    assert (frequencies[levels.argmax()], levels.max()) == pytest.approx((1 / 16, 10 * np.log10(power)))


def test_a_run_of_frames_is_drawn_at_its_input_samples():
    run = fx.simulate(FFT(8), fx.FLOAT64, x=np.ones(20), record="stage1")
    streamed, by_step = (panel.lines[0].get_xdata().tolist() for panel in fx.plot(run, ["y", "stage1"]).axes)
    assert (streamed, by_step) == (list(range(16)), [7, 15])


def test_a_spectrum_takes_only_its_window():
    x = np.cos(2 * np.pi * np.repeat([1 / 8, 1 / 16], 512) * np.arange(1024))
    run = fx.simulate(Resample([1], 1, 2), fx.FLOAT64, x=x)
    for window, frequency in (((0, 512), 1 / 8), (0.5, 1 / 16)):
        frequencies, levels = fx.plot(run, x="frequency", window=window).axes[0].lines[0].get_data()
        assert (frequencies[levels.argmax()], levels.max()) == pytest.approx((frequency, 10 * np.log10(0.5)))


def test_ranges_show_the_values_that_pass_a_formats_top_bit():
    run = fx.simulate(FIR([3]), fx.Policy("s8/7", "s8/5", "s20/14"), x=[0.25, 0.75])
    (axes,) = fx.plot(fx.ranges(run, points="y")).axes
    held, fits, overflows = axes.patches
    assert (held.get_x(), held.get_width(), fits.get_x(), overflows.get_x()) == (-7, 7, -1, 1)
    assert fits.get_facecolor() != overflows.get_facecolor()
