"""ERLE under quantisation in FIR-BIFIR, and the cheapest design for a required ERLE.

To begin a study of your own, copy this file and run it with ``fxdsp study my_study.py``.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Final

import numpy as np

import fxdsp as fx
from fxdsp.algorithms import FirBifir, MultiStage
from fxdsp.reporting import Report, SignOff, Study, pooled_erle
from fxdsp.scenarios import Between, DSLEcho, Envelope, SystemIdentification
from wordlength_studies.evidence.widths import AMPLE, STAGES, WINDOW, Widths

# The dB by which the Wiener bound must clear the target: 3 for the spread between runs, and 3 for rounding.
HEADROOM: Final = 6
FAR_END_DB: Final = -30  # against the transmitted signal


@dataclass(frozen=True)
class Bifir(Study):
    """Which FIR-BIFIR echo canceller, in which formats, is the cheapest for a required ERLE?

    Parameters
    ----------
    target_db
        The ERLE in dB that every run must reach at the end of training.
    taps
        Lags to model; by default the length of the path.
    factors, head
        The interpolation factors to choose from, and a head length in place of the search for one.
    echo_path, x
        An impulse response in place of the eight CSA loops, and a signal in place of 16-PAM.
    noise_db
        The noise in ``d``, against the power of ``x``.
    samples, mu
        The length of training and the first step; by default 48 samples a tap (400 with ``x``), and
        a power of two safely under the critical step.
    inductance, delay, gain_db
        The envelope: the least and most henries of the loops' transformers; the most samples of further
        delay, by default 2, or 0 for ``echo_path``; and how far the echo's gain may be off.
    rate
        The sample rate in Hz for which the design is folded.
    """

    target_db: float = 60
    taps: int | None = None
    factors: tuple[int, ...] = (4, 6, 8)
    head: int | None = None
    echo_path: np.ndarray | None = None
    x: np.ndarray | None = None
    noise_db: float | None = DSLEcho().noise_db
    samples: int | None = None
    mu: float | None = None
    inductance: tuple[float, ...] = (2e-3, 4e-3)
    delay: int | None = None
    gain_db: float = 3.0
    rate: float = 775_000

    def __post_init__(self) -> None:
        if not 0 < self.target_db < 200:
            raise fx.FxdspError(f"target_db must be an ERLE from 0 to 200 dB, not {self.target_db}.")
        if self.x is not None and np.abs(self.x).max() > 1:
            raise fx.FxdspError(f"x reaches {np.abs(self.x).max():g}; scale it to lie within 1.")
        for factor in self.factors or [0]:
            FirBifir(self.lags, 1 if self.head is None else self.head, factor, 0, 0)  # refuses the impossible
        if self.head == 0:
            raise fx.FxdspError("head must be at least 1 here; without one, the filter is a BIFIR.")
        if self.training < 12 * STAGES:
            raise fx.FxdspError(f"samples must be at least {12 * STAGES}, not {self.samples}.")

    def report(self) -> Report:
        report, candidates = Report("FIR-BIFIR: ERLE under quantisation"), self.candidates()
        fallback = self.canceller(self.head or max(self.lags // 8, 1), self.factors[0])
        # At a power of two the interpolator is exact, and the tail's line of regressors stays narrow.
        exact = [candidate for candidate in candidates if candidate.factor.bit_count() == 1]
        chosen = min(exact or candidates, key=lambda one: fx.cost(one).multiplies, default=fallback)
        if not candidates:
            self.add_out_of_reach(report)
        elif shortfall := self.shortfall(chosen):
            report.text(shortfall)
        else:
            self.add_answer(report, chosen)
        self.add_heads(report, candidates)
        Widths(self, chosen, self.worst_bound(chosen)[1]).add_to(report)
        return report

    # What is run

    @cached_property
    def lags(self) -> int:
        return self.taps if self.taps is not None else 250 if self.echo_path is None else len(self.echo_path)

    @cached_property
    def training(self) -> int:
        a_tap = 48 if self.x is None else 400  # coloured input converges slowly
        return a_tap * self.lags if self.samples is None else self.samples

    @cached_property
    def envelope(self) -> Envelope:
        # A recording's samples are symbols here, whatever rate its file names.
        shared: dict[str, Any] = {"source": "pam" if self.x is None else np.asarray(self.x)}
        shared |= {"samples": self.training, "noise_db": self.noise_db, "noise_reference": "input"}
        delay = 2 * (self.echo_path is None) if self.delay is None else self.delay
        spans = {"delay": (0, delay), "gain_db": (-self.gain_db, self.gain_db)}
        if self.echo_path is not None:
            base: Any = SystemIdentification(np.asarray(self.echo_path), **shared)
        else:
            base = Envelope(DSLEcho(**shared), loop=DSLEcho.LOOPS, end=["co", "cpe"])
            spans["inductance"] = self.inductance[0], self.inductance[-1]
        return Envelope(base, **{key: lo if lo == hi else Between(lo, hi) for key, (lo, hi) in spans.items()})

    @cached_property
    def corners(self) -> dict[str, Any]:
        """Those at the least gain, where the noise weighs the most."""
        ends = {
            key: [values.low, values.high] if isinstance(values, Between) else list(values.values())
            for key, values in self.envelope.fields.items()
        } | {"gain_db": [-self.gain_db]}
        places = (dict(zip(ends, values, strict=True)) for values in itertools.product(*ends.values()))
        base: Any = self.envelope.scenario
        return {" ".join(f"{key}={value}" for key, value in at.items()): replace(base, **at) for at in places}

    @cached_property
    def first_steps(self) -> list[float]:
        """For plain taps, and for a tail of factor 4, whose interpolator amplifies low-pass input."""
        if self.mu is not None:
            return [self.mu, self.mu]
        guess, path = 1 / self.lags, self.envelope.scenario
        fir = MultiStage([self.lags], [1], guess)
        interpolated = FirBifir(self.lags, self.lags // 8, min(4, *self.factors), guess, guess)
        share = 0.75 if self.x is None else 0.5  # a recording has louder stretches than these runs meet
        steps = (share * fx.theory.critical_step(typical, path, runs=5) for typical in (fir, interpolated))
        return [2.0 ** math.floor(math.log2(step)) for step in steps]

    def canceller(self, head: int, factor: int, kind: Any = FirBifir) -> Any:
        mu_head, mu_tail = self.first_steps
        # The tail's regressor grows with the factor; past 4, its step must shrink to stay stable.
        mu_tail /= 2 ** max(math.ceil(math.log2(factor / 4)), 0)
        return kind(self.lags, head, factor, mu_head, mu_tail, halve_every=self.training // STAGES)

    @cached_property
    def bound(self) -> Callable[[Any, str], float]:
        """The Wiener bound of a filter at a corner, in dB of ERLE."""
        return cache(lambda algorithm, corner: fx.theory.predict(algorithm, self.corners[corner]).erle_db)

    def worst_bound(self, algorithm: Any) -> tuple[float, str]:
        return min((self.bound(algorithm, corner), corner) for corner in self.corners)

    def candidates(self) -> list[FirBifir]:
        """For each factor, the shortest head with the headroom; or the given one, if it is enough."""
        needed, found = self.target_db + HEADROOM * (self.head is None), []
        if self.worst_bound(MultiStage([self.lags], [1], 0))[0] < needed:
            return []
        for factor in self.factors:
            hardest = next(iter(self.corners))
            for head in range(1, self.lags - factor) if self.head is None else [self.head]:
                # Most heads fail at the corner that failed the last one, which spares the others.
                if self.bound(candidate := self.canceller(head, factor), hardest) >= needed:
                    bound, hardest = self.worst_bound(candidate)
                    if bound >= needed:
                        found.append(candidate)
                        break
        return found

    # What is reported

    def add_answer(self, report: Report, chosen: FirBifir) -> None:
        pin = {"x": "s5/4" if self.x is None else "s16/15"}
        try:
            rule = f"erle_db >= {self.target_db:g}"
            design = self.sign_off(chosen, self.envelope, rule, policy=AMPLE, pin=pin, window=WINDOW)
        except fx.FxdspError as refusal:
            report.text(f"An ERLE of {self.target_db:g} dB leaves too little for rounding. {refusal}")
            return
        held = design.search.formats["format"]
        report.text(
            f"For {self.target_db:g} dB of ERLE in every run, "
            f"{'build' if design.holds else 'the search ended at'} FIR-BIFIR with a head of {chosen.head} "
            f"taps and a factor of {chosen.factor}, with weights of `{held['head.w']}` in the head and "
            f"`{held['tail.w']}` in the tail. {design.summary}"
        )
        frozen, adapting = self.with_far_end(design)
        limits = [
            f"Valid after {self.training:,} samples of training with a silent far end. With one "
            f"{-FAR_END_DB} dB under the transmit level, the ERLE is {frozen:.0f} dB if `adapt` is then set "
            f"to 0, and {adapting:.0f} dB if not."
        ]
        limits += ["The loops' front end is assumed: check against your own paths."] * (
            self.echo_path is None
        )
        design.add_to(report, by="end", limits=limits, rate=self.rate)

    def with_far_end(self, design: SignOff) -> list[float]:
        """The ERLE in the hardest case once the far end sends: with the weights frozen, and adapting."""
        worst: Any = design.stress.worst
        talk, end = (
            replace(worst.far_end, rms=worst.far_end.level * 10 ** (FAR_END_DB / 20)),
            2 * self.training,
        )
        both = replace(worst, samples=end, talk=talk, talk_db=None, talk_during=[(self.training, end)])
        signals, late = both.signals(design.stress.seed), slice(-self.training // 2, None)
        inputs = {"x": signals["x"], "d": signals["d"]}
        runs = (
            fx.simulate(design.algorithm, design.policy, **inputs, adapt=np.arange(end) < stop)
            for stop in (self.training, end)
        )
        return [fx.metrics.erle_db(signals["echo"][late], run["y"][late]) for run in runs]

    def add_out_of_reach(self, report: Report) -> None:
        structure, (limit, corner) = (
            f"a FIR of {self.lags} taps",
            self.worst_bound(MultiStage([self.lags], [1], 0)),
        )
        if self.head is not None:
            structure = f"a head of {self.head} taps"
            limit, corner = max(
                self.worst_bound(self.canceller(self.head, factor)) for factor in self.factors
            )
        verdict, advice = "past", "No wordlength buys more."
        if limit > self.target_db:
            verdict, advice = "too near", f"A design needs {HEADROOM} dB of headroom, unless `head` is given."
        report.text(
            f"An ERLE of {self.target_db:g} dB is {verdict} the Wiener bound: at {corner}, {structure} gives "
            f"at most {limit:.1f} dB with the best weights in exact arithmetic. {advice}"
        )

    def shortfall(self, chosen: FirBifir) -> str:
        """The structure could reach the target. If its training cannot, even in float64, say why."""
        scenario = self.corners[corner := self.worst_bound(chosen)[1]]
        erle = pooled_erle(
            self.sweep(chosen, fx.FLOAT64, scenario, window=WINDOW, runs=3 if self.quick else 20)
        )
        if erle.value >= self.target_db:
            return ""
        theory = fx.theory.predict(chosen, scenario)
        noiseless = 10 * math.log10(theory.d_power / theory.steepest_descent(self.training)[-1])
        if noiseless < self.target_db:
            cause = (
                f"LMS is too slow: the input's weakest mode is {theory.spread:,.0f} times weaker than the "
                "one that limits the step. Try more `samples` or a whiter `x`; for speech, see `g168` and "
                "`sftf`."
            )
        else:
            cause = "The rest is lost to the noise of LMS's gradient. Try more `samples`, or a smaller `mu`."
        return (
            f"An ERLE of {self.target_db:g} dB was not reached, and no wordlength helps. After "
            f"{self.training:,} samples in float64, a head of {chosen.head} and a factor of {chosen.factor} "
            f"gives {erle:.1f} dB at {corner}. Its Wiener bound is {theory.erle_db:.1f} dB, and with an "
            f"exact gradient these steps would end at {noiseless:.1f} dB. {cause}"
        )

    def add_heads(self, report: Report, candidates: list[FirBifir]) -> None:
        report.section("Head length and factor")
        caption = "The Wiener bound at the worst corner. The head must cover the lags that are not smooth."
        with report.figure("heads", caption) as axes:
            for factor in self.factors:
                heads = np.linspace(1, (self.lags - factor) // 2, 4 if self.quick else 25).round().astype(int)
                own = [candidate.head for candidate in candidates if candidate.factor == factor]
                lengths = sorted({*heads.tolist(), *own})
                worst = [self.worst_bound(self.canceller(head, factor))[0] for head in lengths]
                axes.plot(
                    lengths, worst, "-o", markevery=list(map(lengths.index, own)), label=f"factor {factor}"
                )
            axes.axhline(self.target_db, color="k", linewidth=0.8, label="target")
            axes.set(xlabel="taps in the head (dots: the candidates)", ylabel="ERLE bound (dB)")
            axes.legend()
        rows = [
            {
                "factor": c.factor,
                "head": c.head,
                "bound": self.worst_bound(c)[0],
                "multiplies": fx.cost(c).multiplies,
            }
            for c in candidates
        ]
        if rows:
            caption = "The design has the fewest multiplies, of those whose interpolator needs no rounding."
            report.table("candidates", rows, caption, formats=".1f")
        report.text(
            f"Each filter models {self.lags} lags, and trains in {STAGES} stages from a step of "
            f"{self.first_steps[0]:g} that halves at each. ERLE is the power of the unrounded `d` over that "
            "of `d - y`, in the last twelfth."
        )
