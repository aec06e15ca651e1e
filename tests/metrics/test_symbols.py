"""Symbol and bit error rates, metrics that fold, and truth under any name."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import fxdsp as fx
from fxdsp.algorithms import FIR
from fxdsp.metrics import builtin, symbol_errors
from fxdsp.metrics.symbols import ErrorCounter
from fxdsp.scenarios import Recorded

PAM4 = np.array([-3, -1, 1, 3]) / 4
WIRE = FIR([1.0])


def noisy(levels, count, sigma, seed=0):
    rng = np.random.default_rng(seed)
    sent = rng.choice(levels, count)
    noise = rng.normal(0, sigma, (2, count))
    return sent, sent + (noise[0] + 1j * noise[1] if np.iscomplexobj(levels) else noise[0])


def test_pam4_in_gaussian_noise_has_the_textbook_rates():
    found = symbol_errors(*noisy(PAM4, 200_000, 0.1))
    ser = 1.5 * stats.norm.sf(0.25 / 0.1)
    assert found.ser == pytest.approx(ser, rel=0.06)
    assert found.ber == pytest.approx(found.ser / 2)  # Gray: a neighbour differs in one bit of two


@pytest.mark.parametrize(
    "levels", [(PAM4[:, None] + 1j * PAM4).ravel(), np.exp(2j * np.pi * np.arange(8) / 8), PAM4[1:3]]
)
def test_the_nearest_neighbours_of_a_level_differ_in_one_bit(levels):
    distances = abs(levels[:, None] - levels)
    sent, neighbour = np.nonzero(np.isclose(distances, np.sort(distances[0])[1]))
    found = symbol_errors(levels[sent], levels[neighbour], lag=0)
    assert (found.ser, found.ber) == (1, 1 / math.log2(len(levels)))


@pytest.mark.parametrize("lag", [0, 1, 37, 256, -5])
def test_the_lag_is_found_through_errors_and_no_edge_counts_as_one(lag):
    sent, _ = noisy(PAM4, 3000, 0)
    y = np.roll(sent, lag)
    y[1000:1300] = -y[1000:1300]
    found = symbol_errors(sent, y)
    assert (found.lag, found.symbols, found.ser) == (lag, 3000 - abs(lag), 300 / (3000 - abs(lag)))


def test_an_output_that_is_unrelated_reads_as_chance_even_in_a_short_run():
    rates = [symbol_errors(noisy(PAM4, 200, 0, n)[0], noisy(PAM4, 200, 0, n + 50)[0]).ser for n in range(50)]
    assert min(rates) > 0.55


@pytest.mark.parametrize("errors", [0, 1, 40])
def test_the_bound_is_the_rate_at_which_so_few_errors_are_just_unlikely(errors):
    sent, y = noisy(PAM4, 5000, 0)
    y[:errors] = math.nan
    found = symbol_errors(sent, y, confidence=0.99)
    assert stats.binom.cdf(errors, 5000, found.ser_bound) == pytest.approx(0.01)


def test_pieces_of_any_length_count_as_the_whole():
    sent, y = noisy(PAM4, 30_000, 0.12)
    y, counter = np.roll(y, 9), ErrorCounter()
    for pieces in zip(*(np.split(x, [1, 5, 8000, 8200, 8203, 29_999]) for x in (sent, y)), strict=True):
        counter.add(*pieces)
    assert counter.result() == symbol_errors(sent, y)


def test_levels_may_carry_their_own_bits_and_three_have_none():
    natural = {-0.75: 0, -0.25: 1, 0.25: 2, 0.75: 3}
    assert symbol_errors([-0.25, 0.75], [0.25, 0.75], levels=natural, lag=0).ber == 2 / 4
    assert math.isnan(symbol_errors([-1, 0, 1], [-1, 0, 1]).ber)


@pytest.mark.parametrize(
    ("sent", "message"),
    [(np.arange(2000), "these have 2,000"), (np.r_[np.tile([1, -1], 5000), 3], "first 8,192 symbols lack")],
)
def test_a_signal_that_is_no_symbols_is_refused(sent, message):
    with pytest.raises(fx.FxdspError, match=message):
        symbol_errors(sent, sent)


@dataclass(frozen=True)
class Lanes(fx.FrameAlgorithm):
    """Passes on the last of every ``every`` samples."""

    frame: int = 6
    every: int = 1

    def step(self, q, x):
        return {"y": q.stream(q.signal("x", x)[self.every - 1 :: self.every])}


@pytest.mark.parametrize("every", [1, 2])
def test_a_sweep_counts_a_stream_against_truth_of_any_name_across_blocks(every):
    sent, received = noisy(PAM4, 132_001, 0.11)
    x = np.repeat(np.roll(received, 3), every)
    link = Recorded(x=x, tx=np.repeat(sent, every), truth="tx")
    metrics = {name: builtin(name, truth="tx") for name in ("ser", "ber_bound", "evm_db")}

    row = fx.sweep(Lanes(every=every), fx.FLOAT64, link, metrics=metrics, window=1.0).loc[0]

    whole = len(x) // 6 * 6 // every
    sent, y = sent[:whole], np.roll(received, 3)[:whole]
    wanted = symbol_errors(sent, y)
    assert wanted.lag == 3 and (row.ser, row.ber_bound) == (wanted.ser, wanted.ber_bound)
    assert row.evm_db == pytest.approx(fx.metrics.evm_db(sent, y))


def test_truth_that_the_scenario_lacks_is_refused_by_name():
    with pytest.raises(fx.FxdspError, match="gives no 'sent'"):
        fx.sweep(WIRE, fx.FLOAT64, Recorded(x=PAM4), metrics=builtin("ser", truth="sent"))
    with pytest.raises(fx.FxdspError, match="truth names no signal"):
        Recorded(x=PAM4, truth="tx")


def test_a_signal_may_still_be_called_truth():
    assert list(Recorded(x=PAM4, truth=PAM4).signals()) == ["x", "truth"]


def places_of_peaks(peaks, block):
    peaks.append((block["y"].max(), block.start + block["y"].argmax(), block.signals["x"].max()))
    return peaks


@pytest.mark.parametrize("beside", [{}, {"length": lambda run: run.samples}])
def test_a_fold_sees_every_block_once_and_each_run_starts_afresh(beside):
    x = np.random.default_rng(1).uniform(-1, 1, 300_000)
    where = fx.metrics.fold(places_of_peaks, [], lambda peaks: max(peaks)[1])
    count = fx.metrics.fold(lambda n, block: n + block.samples, 0, pool="sum")
    blocks = fx.metrics.fold(places_of_peaks, [], len)
    metrics = {"where": where, "count": count, "blocks": blocks, **beside}

    table = fx.sweep(WIRE, fx.FLOAT64, Recorded(x=x), runs=2, metrics=metrics)

    assert list(table["where"]) == [x.argmax()] * 2 and list(table["blocks"]) == [3, 3]
    assert fx.metrics.pool(table)["count"][0] == 600_000


def test_a_fold_has_no_limit_on_length(monkeypatch):
    monkeypatch.setattr("fxdsp.sweeps.execution.context.MAX_WHOLE_SAMPLES", 100)
    signals = Recorded(x=np.zeros(101))
    total = fx.metrics.fold(lambda n, block: n + len(block["y"]), 0)
    assert fx.sweep(WIRE, fx.FLOAT64, signals, metrics={"n": total}).n[0] == 101
    with pytest.raises(fx.FxdspError, match=r"fx\.metrics\.fold"):
        fx.sweep(WIRE, fx.FLOAT64, signals, metrics={"n": lambda run: 0})


def test_a_fold_that_fails_spoils_only_its_own_column():
    broken = fx.metrics.fold(lambda n, block: block["w"], 0)
    with pytest.warns(fx.FxdspWarning):
        row = fx.sweep(WIRE, fx.FLOAT64, Recorded(x=PAM4, d=PAM4 / 2), metrics={"n": broken}).loc[0]
    assert math.isnan(row.n) and "The metric 'n' failed" in row.error and row.erle_db == 0


def test_a_sweep_and_its_replay_record_a_watch():
    class Watched(fx.Algorithm):
        def step(self, q, x):
            return {"y": q.signal("y", q.watch("third", q.signal("x", x) * 3))}

    metrics = {"most": fx.metrics.fold(lambda most, block: max(most, block["third"].max()), 0)}
    table = fx.sweep(Watched(), fx.Policy("s8/7"), Recorded(x=PAM4), metrics=metrics, record="third")
    assert table.most[0] == fx.replay(table.loc[0], record="third")["third"].max() == 2.25


def test_levels_that_are_not_those_sent_are_refused():
    sent, _ = noisy(PAM4, 1000, 0)
    with pytest.raises(fx.FxdspError, match="none of the levels"):
        symbol_errors(sent, np.sign(sent) / 4, levels=[-3, -1, 1, 3])
    with pytest.raises(fx.FxdspError, match="none of the levels"):
        symbol_errors(sent + 1j * sent, sent, levels=PAM4)
    assert symbol_errors(np.round(sent, 1), sent, levels=PAM4 * 1.02).ser == 0


def test_a_window_with_no_output_says_so():
    with pytest.raises(fx.FxdspError, match="no output"):
        ErrorCounter().result()
