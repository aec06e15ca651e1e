import csv
import json
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import CIC, LMS
from fxdsp.files.writers import check_signals_path, write_signals, write_table

X, D = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 20))


@pytest.mark.parametrize("ending", ["csv", "npy", "npz", "mat"])
def test_signals_read_back_exactly_by_name(tmp_path, ending):
    signals = {"file": X * 1e-300, "e": D, "z": X + 1j * D}
    write_signals(tmp_path / f"out.{ending}", signals, 8000)
    for name, values in signals.items():
        read = fx.read(tmp_path / f"out.{ending}", column=name)
        assert read.tolist() == values.tolist()
        assert read.rate == (8000 if ending in ("npz", "mat") else None)


def test_a_wide_run_keeps_every_bit_in_csv_and_says_so_elsewhere(tmp_path):
    policy = fx.Policy(signal="s80/78", coefficient="s100/98", accumulator="s120/110")
    run = fx.simulate(LMS(2, 0.3), policy, x=X, d=D, record=["w"], backend="reference")
    write_signals(tmp_path / "out.csv", run)

    assert fx.read(tmp_path / "out.csv", column="e").tolist() == [Fraction(n, 2**78) for n in run.raw("e")]
    assert (fx.read(tmp_path / "out.csv", column="w[1]") * 2**98).tolist() == run.raw("w")[:, 1].tolist()
    with pytest.warns(fx.FxdspWarning, match="rounded to doubles"):
        write_signals(tmp_path / "out.npz", run)


def test_a_decimator_writes_its_valid_samples(tmp_path):
    class Positive(fx.Algorithm):
        def step(self, q, x):
            x = q.signal("x", x)
            return {"y": x, "valid": x > 0}

    write_signals(tmp_path / "out.csv", fx.simulate(Positive(), fx.FLOAT64, x=X, backend="reference"))
    assert fx.read(tmp_path / "out.csv").tolist() == X[X > 0].tolist()


@pytest.mark.parametrize("ending", ["wav", "npz", "mat"])
def test_a_decimators_file_states_the_lower_rate(tmp_path, ending):
    cic = CIC(order=2, rate=4)
    write_signals(tmp_path / f"out.{ending}", fx.simulate(cic, cic.policy(), x=X), 48_000)
    y = fx.read(tmp_path / f"out.{ending}")
    assert (len(y), y.rate) == (5, 12_000)


@pytest.mark.parametrize(
    ("value", "subtype"),
    [(-1, "PCM_16"), (2**-23, "PCM_24"), (2**-31, "PCM_32"), (1, "DOUBLE"), (0.1, "DOUBLE")],
)
def test_wav_takes_the_narrowest_exact_encoding(tmp_path, value, subtype):
    write_signals(tmp_path / "out.wav", {"y": [0, 0.5], "e": [value, 0.25]}, 16000)
    e = fx.read(tmp_path / "out.wav", channel=1)
    assert (soundfile.info(tmp_path / "out.wav").subtype, e.tolist(), e.rate) == (
        subtype,
        [value, 0.25],
        16000,
    )


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(TypeError):
        write_signals(tmp_path / "out.csv", {"y": np.array([1, None])})
    with pytest.raises(fx.FxdspError, match="y has 1, e has 2"):
        write_signals(tmp_path / "out.csv", {"y": [1], "e": [1, 2]})
    with pytest.raises(fx.FxdspError, match=r"did you mean '\.csv'"):
        check_signals_path(tmp_path / "out.cvs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "=label": ["=1+1", "@a\rb", "-3"],
            "mse_db": [-0.1 - 0.2, np.inf, np.nan],
            "diverged_at": pd.array([None, 2**60 + 1, 3], "Int64"),
            "divider": [Fraction(1, 3), 2, None],
            "curve": [np.array([-1.5, 2.0]), np.array([3.0]), None],
        }
    )


def test_no_text_in_a_csv_table_is_a_formula(tmp_path, table):
    write_table(tmp_path / "t.csv", table)
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=label", "mse_db", "diverged_at", "divider", "curve"],
            ["'=1+1", "-0.30000000000000004", "", "1/3", "[-1.5, 2.0]"],
            ["'@a\rb", "inf", str(2**60 + 1), "2", "[3.0]"],
            ["-3", "", "3", "", ""],
        ]


def test_json_and_parquet_keep_every_digit(tmp_path, table):
    write_table(tmp_path / "t.json", table)
    rows = json.loads((tmp_path / "t.json").read_text())
    assert [row["mse_db"] for row in rows] == [-0.1 - 0.2, "inf", None]
    assert [row["diverged_at"] for row in rows] == [None, 2**60 + 1, 3]

    write_table(tmp_path / "t.parquet", table)
    back = pd.read_parquet(tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(back.iloc[:, :3], table.iloc[:, :3])
    assert (back["divider"][0], list(back["curve"][0])) == ("1/3", [-1.5, 2.0])


@given(
    names=st.lists(
        st.sampled_from(["y", "e", "acc", "b0", "n", "hex", "dec", "restype", "a.b"]), min_size=1, unique=True
    ),
    values=st.lists(
        st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 1), min_size=1, max_size=5
    ),
)
def test_a_csv_reads_back_whatever_its_names_and_values_look_like(tmp_path_factory, names, values):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    write_signals(path, {name: np.roll(values, k) for k, name in enumerate(names)})
    for k, name in enumerate(names):
        assert fx.read(path, column=name).tolist() == np.roll(values, k).tolist()


def test_a_column_of_a_sweeps_csv_reads_back(tmp_path):
    write_table(
        tmp_path / "rows.csv", pd.DataFrame({"path": "D2", "policy": "s16/15", "db": X, "warnings": ""})
    )
    assert fx.read(tmp_path / "rows.csv", column="db").tolist() == X.tolist()


def test_an_inner_point_called_valid_drops_no_samples(tmp_path):
    @dataclass(frozen=True)
    class Squelch(fx.Algorithm):
        def step(self, q, x):
            return {"y": q.select(q.control("valid", x > 0, format="u1/0"), x, 0)}

    run = fx.simulate(Squelch(), fx.FLOAT64, x=[0.5, -0.5, 0.25], record="valid")

    write_signals(tmp_path / "run.npz", run)

    assert list(np.load(tmp_path / "run.npz")["y"]) == [0.5, 0, 0.25]


@dataclass(frozen=True)
class Doubled(fx.FrameAlgorithm):
    frame: int = 2

    def step(self, q, x):
        total = q.signal("total", q.signal("x", x).sum())
        return {"y": q.stream(q.concat(x, x)), "total": total}


def test_a_stream_is_written_at_its_own_rate_with_its_steps_scalars_beside_it(tmp_path):
    run = fx.simulate(Doubled(), fx.FLOAT64, x=[1, 2, 3, 4, 5])
    write_signals(tmp_path / "run.npz", run, 8000)
    stored = np.load(tmp_path / "run.npz")
    assert stored["y"].tolist() == [1, 2, 1, 2, 3, 4, 3, 4]
    assert (stored["total"].tolist(), stored["fs"]) == ([3] * 4 + [7] * 4, 16_000)


def test_frames_beside_a_stream_need_a_file_that_holds_several_lengths(tmp_path):
    run = fx.simulate(Doubled(), fx.FLOAT64, x=[1, 2, 3, 4], record="x")
    write_signals(tmp_path / "run.npz", run)
    assert np.load(tmp_path / "run.npz")["x"].tolist() == [[1, 2], [3, 4]]
    with pytest.raises(fx.FxdspError, match=r"x has 2.*; use \.npz"):
        write_signals(tmp_path / "run.csv", run)


def test_parquet_keeps_how_a_column_is_pooled(tmp_path):
    peak = {"peak": fx.metrics.custom(lambda run: run.seed % 7, pool="max")}
    scenario = fx.scenarios.SystemIdentification(2, samples=20)
    table = fx.sweep(LMS(2, 0.1), fx.FLOAT64, scenario, runs=3, metrics=peak, backend="reference")

    write_table(tmp_path / "rows.parquet", table)

    assert fx.metrics.pool(pd.read_parquet(tmp_path / "rows.parquet")).peak[0] == table.peak.max() > 0
