"""The study behind ``fxdsp study stability``."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Final

from fxdsp.errors import FxdspError, InputError, whole_number
from fxdsp.graph.algorithm import Algorithm
from fxdsp.metrics import builtin
from fxdsp.numeric.modes import parse_rounding
from fxdsp.policy.policy import Policy
from fxdsp.reporting.figures import draw
from fxdsp.reporting.report import Report
from fxdsp.reporting.sign_off import SignOff
from fxdsp.reporting.stability.endurance import Endurance
from fxdsp.reporting.stability.failures import main_output
from fxdsp.reporting.stability.lives import Case, Key, Lives
from fxdsp.reporting.stability_plot import draw_budget, draw_shares
from fxdsp.reporting.statistics import median_survival, pooled_db
from fxdsp.reporting.study import Study
from fxdsp.scenarios import Envelope, Scenario
from fxdsp.support.forking import cached_property

_MOST_ENDURANCE: Final = 1 << 25
_WORST_FIRST: Final = ("unstable", "unknown", "marginal", "stable")


@dataclass(frozen=True)
class StabilityStudy(Study):
    """Do an algorithm's rounding errors grow, how long does it live by its bits, and which formats hold?

    Parameters
    ----------
    scenario
        A scenario or an envelope, or a dict of them by label.
    policy
        Gives the integer bits, the formats of inputs and parameters, and the modes of the design. By
        default the algorithm's own.
    require
        What the design must meet, as for `fxdsp.optimize`. By default an MSE within 0.5 dB of float64's
        if the algorithm takes ``d``, and else an SQNR of 40 dB.
    bits, mantissas, roundings
        Over which lives are compared. ``quick`` takes every other width.
    endurance
        The samples of the design's long run. ``quick`` takes a tenth.
    """

    algorithm: Algorithm
    scenario: Scenario | Mapping[str, Scenario]
    _: KW_ONLY
    policy: Policy | None = None
    require: Any = ()
    bits: tuple[int, ...] = (6, 8, 10, 12, 14, 16, 20, 24, 28)
    mantissas: tuple[int, ...] = (3, 5, 7, 10, 13, 16, 23)
    roundings: tuple[str, ...] = ("half_even", "floor")
    runs: int = 8
    endurance: int = 10**6
    seed: int = 0
    initial: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        from fxdsp.search.requirements import Requirements

        for name, most in (("bits", 200), ("mantissas", 52)):
            widths = getattr(self, name)
            if not widths or not all(isinstance(n, Integral) and 0 < int(n) <= most for n in widths):
                raise InputError(f"{name} must be whole numbers from 1 to {most}, not {widths!r:.40}.")
        if not self.roundings:
            raise InputError("The study needs at least one of the roundings.")
        vars(self)["roundings"] = tuple(dict.fromkeys(map(parse_rounding, self.roundings)))
        whole_number(self.runs, "runs", least=2)
        whole_number(self.endurance, "endurance", most=_MOST_ENDURANCE)
        if self.require:
            # Refuse a wrong one now, and not as a search that found no design.
            Requirements.parse(self.require, {}, "d" in self.algorithm.inputs(), list(self._scenarios))

    def report(self) -> Report:
        report, lives = Report(f"Stability of {self._name} in fixed point"), self._lives
        for key in lives.cases:
            lives.policy(key, self.bits[0], self.roundings[0])  # refuses a policy with no integer bits
        key = min(
            lives.cases,
            key=lambda key: (_WORST_FIRST.index(lives.found[key].verdict), -lives.found[key].exponent),
        )
        design, refusal = (
            (None, self._advice(key)) if lives.found[key].verdict == "unstable" else self._design()
        )
        policy, what = (
            (design.policy, "the design") if design else (lives.cases[key].policy, "the given policy")
        )
        cases = {label: case._replace(policy=policy) for (_, label), case in lives.cases.items()}
        samples = self.endurance // (10 if self.quick else 1)
        endurance = Endurance(self, cases, samples, self.seed, self.initial)
        report.text(f"{self._verdict(key)} {self._answer(key, design, endurance) if design else refusal}")
        if design:
            is_plain = not any(isinstance(one, Envelope) and one.fields for one in self._scenarios.values())
            alone = "Valid for the seeds of this stimulus alone: give an envelope of your levels and inputs."
            design.add_to(report, limits=[alone] * is_plain)
        lives.add_to(report)
        self._add_budget(report, key, policy, what)
        endurance.add_to(report, what)
        return report

    @property
    def _name(self) -> str:
        return type(self.algorithm).__name__

    @cached_property
    def _scenarios(self) -> Mapping[str, Scenario]:
        if isinstance(self.scenario, Mapping):
            return {str(label): one for label, one in self.scenario.items()}
        base = self.scenario.scenario if isinstance(self.scenario, Envelope) else self.scenario
        return {type(base).__name__: self.scenario}

    @cached_property
    def _lives(self) -> Lives:
        policy, every = self.policy or self.algorithm.policy(), 2 if self.quick else 1
        cases = {
            (self._name, label): Case(self.algorithm, policy, one) for label, one in self._scenarios.items()
        }
        bits, mantissas = (sorted(set(some))[::every] for some in (self.bits, self.mantissas))
        return Lives(self, cases, bits, mantissas, self.roundings, self.runs, self.seed, self.initial)

    def _design(self) -> tuple[SignOff | None, str]:
        """The formats to build, or why there are none. Its converters are given."""
        key, case = next(iter(self._lives.cases.items()))
        graph = self._lives.designs[key].graph
        usual = "mse_db within 0.5 dB of float64" if "d" in graph.input_ports else "sqnr_db >= 40"
        inputs = [name for name, point in graph.points.items() if point.kind == "input"]
        options: dict[str, Any] = {
            "policy": case.policy,
            "pin": inputs,
            "initial": self.initial,
            "seed": self.seed,
        }
        try:
            return self.sign_off(self.algorithm, self._scenarios, self.require or usual, **options), ""
        except FxdspError as refusal:
            return None, f"There is no design to build. {refusal}"

    def _verdict(self, key: Key) -> str:
        found = self._lives.found[key]
        shares = found.shares[found.shares >= 0.1]
        verdict = f"{self._name} is {found.verdict} on {key[1]}." + " That is its worst case." * (
            len(self._scenarios) > 1
        )
        if found.verdict == "unknown":
            return f"Whether {self._name} is stable on {key[1]} is unknown. {found.reason}"
        if not math.isfinite(found.exponent):
            return f"{verdict} {found.reason}"
        *most, last = (f"`{name}`" for name in found.shares.index[: max(len(shares), 1)])
        carriers = f"{', '.join(most)} and {last}" if most else last
        if found.verdict == "marginal":
            return f"{verdict} Rounding errors in {carriers} neither grow nor die, so they pile up."
        change = "doubles" if found.exponent > 0 else "halves"
        samples = math.log(2) / abs(found.exponent)
        return f"{verdict} A rounding error in {carriers} {change} in {samples:,.1f} samples."

    def _advice(self, key: Key) -> str:
        lives = self._lives
        found, policy = lives.found[key], lives.cases[key].policy
        runs = lives.measure(key, {"": policy}, lives.runs)
        life = median_survival(runs.life, runs.samples).value
        lasted = f"{life:,.0f}" if math.isfinite(life) else f"over {runs.samples.max():,}"
        return (
            f"No formats hold it: a further bit buys only {math.log(2) / found.exponent:,.0f} samples. "
            f"Under the given policy it lasted {lasted}, where {found.life(policy):,.0f} were predicted. "
            "Change the recursion, or restart it sooner than that."
        )

    def _answer(self, key: Key, design: SignOff, endurance: Endurance) -> str:
        lead = "Build the formats in `policy.toml`."
        if not (design.holds and endurance.holds):
            lead = "The search ended at the formats in `policy.toml`, which are not fit to build."
        elif self._lives.found[key].verdict != "stable":
            lead = "The formats in `policy.toml` hold for runs as long as these, and longer ones may fail."
        life = self._lives.found[key].life(design.policy)
        predicted = f" Its predicted life is {life:.2g} samples." * math.isfinite(life)
        return f"{lead} {design.summary} {endurance.summary}{predicted}"

    def _add_budget(self, report: Report, key: Key, policy: Policy, what: str) -> None:
        from fxdsp.analysis.stability.budget import noise_budget

        report.section("The noise budget")
        lives, runs = self._lives, 2 if self.quick else 3
        if lives.found[key].verdict == "unstable":
            report.text("Errors that grow have no budget.")
            return
        output = main_output(lives.designs[key].graph)
        try:
            budget = noise_budget(
                self.algorithm,
                lives.cases[key].scenario,
                output=output,
                runs=runs,
                seed=self.seed,
                initial=self.initial,
            )
        except FxdspError as refusal:
            report.text(str(refusal))
            return
        caption = (
            f"Each point's part in the error of `{output}`, for {what}. In red, the model does not hold."
        )
        with report.figure("budget", caption) as axes:
            draw_shares(axes, budget, policy)
        report.table("budget", budget.table(policy), "Every point.", show=False)
        caption = (
            "The SQNR against float64 in the last quarter: simulated (solid) and from the budget (dashed). "
            "Open circles mark where the model does not hold. A width at which a run diverged has no point."
        )
        with report.figure("sqnr", caption) as axes:
            for number, rounding in enumerate(self.roundings):
                policies = {bits: lives.policy(key, bits, rounding) for bits in lives.bits}
                options: dict[str, Any] = {"runs": runs, "seed": self.seed, "initial": self.initial}
                metrics = {"sqnr_db": builtin("sqnr_db", output=output)}
                table = self.sweep(*lives.cases[key], over={"policy": policies}, metrics=metrics, **options)
                sqnrs = [
                    pooled_db(rows.sqnr_db, inverse=True) for _, rows in table.groupby("policy", sort=False)
                ]
                draw(axes, lives.bits, sqnrs, marker=".", color=f"C{number}", label=rounding)
                draw_budget(axes, budget, policies, color=f"C{number}")
            axes.set(xlabel="fraction bits", ylabel="SQNR (dB)", xticks=lives.bits)
            axes.legend()
