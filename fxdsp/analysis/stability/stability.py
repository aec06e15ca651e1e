"""Whether an algorithm's rounding errors grow, in which registers, and how long a policy then lasts."""

import html
import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from fxdsp.analysis.stability.growth import Growth
from fxdsp.analysis.stability.injection import Injected
from fxdsp.analysis.stability.life import LifeModel
from fxdsp.analysis.stability.nominal import Subject
from fxdsp.analysis.stability.verdicts import trend_of, verdict_of
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.policy.policy import Policy
from fxdsp.scenarios.base import Scenario
from fxdsp.support.forking import cached_property

if TYPE_CHECKING:
    import pandas as pd

_SHOWN: Final = 0.01  # the least share that is printed


def stability(
    algorithm: Algorithm,
    scenario: Scenario,
    *,
    runs: int = 5,
    seed: int = 0,
    initial: Mapping[str, Any] | None = None,
) -> "Stability":
    """Measure how rounding errors grow or die in an algorithm on a scenario, whatever its formats.

    The scenario should last twenty times the algorithm's memory or more.

    Parameters
    ----------
    runs, seed
        As in `fxdsp.sweep`. With an envelope, each run is another member.
    initial
        Starting values of state, by name.
    """
    return Stability(Subject(algorithm, scenario, runs, seed, initial))


class Stability:
    """What `fxdsp.stability` found.

    Attributes
    ----------
    verdict, reason
        ``"stable"``, ``"marginal"``, ``"unstable"`` or ``"unknown"``, and why.
    exponent, spread
        The growth of a rounding error in nepers a sample, and its standard deviation over the runs. It is
        minus infinity where errors are gone after some samples. Under ``"unknown"``, do not rely on it.
    shares
        Of the slowest or growing mode, by register; each error is taken relative to its register's size.
    table
        The verdict and the exponent of each run, and the sample at which float64 itself diverged.
    """

    def __init__(self, subject: Subject) -> None:
        import pandas as pd

        self._subject, self._nominals = subject, subject.nominals()
        self._growths: list[Growth] = []
        if subject.loops.is_recursive:
            self._injected = Injected(subject, self._nominals, 1)
            self._growths = [Growth(subject, self._injected, nominal) for nominal in self._nominals]
        self._trends = trends = list(map(trend_of, self._growths, self._nominals))
        self.verdict, self.reason = verdict_of(subject, self._nominals, trends)
        exponents = [trend.exponent for trend in trends] or [-math.inf] * len(subject.seeds)
        finite = [exponent for exponent in exponents if math.isfinite(exponent)]
        self.exponent = float(np.mean(finite or exponents))
        self.spread = float(np.std(finite, ddof=1)) if len(finite) > 1 else math.nan
        by_run = [
            pd.DataFrame(g.shares[t.first :]).mean() for g, t in zip(self._growths, trends, strict=True)
        ]
        shares = pd.DataFrame(by_run, dtype=float).mean()
        self.shares: pd.Series[float] = (shares / shares.sum()).dropna().sort_values(ascending=False)
        self.shares = self.shares.rename("share").rename_axis("register")
        self.table: pd.DataFrame = pd.DataFrame(
            {
                "seed": subject.seeds,
                "verdict": [trend.verdict for trend in trends] or self.verdict,
                "exponent": exponents,
                "diverged_at": pd.array([nominal.diverged_at for nominal in self._nominals], "Int64"),
            }
        )

    def life(self, policy: Policy) -> float:
        """The median samples until some register's error is a quarter of its size, which is about divergence.

        It is infinite if the verdict is stable, and NaN if that is unknown, or for floats whose level
        swings. It leaves out the rounding of parameters, and does not foresee overflow or stalling,
        which can end a stable algorithm too.
        """
        design = Design(self._subject.design.graph, policy)
        if self.verdict in ("stable", "unknown"):
            return math.inf if self.verdict == "stable" else math.nan
        lives = [
            self._life_model.of(design, nominal, growth.end, (self.verdict == "unstable") * trend.exponent)
            for nominal, growth, trend in zip(self._nominals, self._growths, self._trends, strict=True)
        ]
        return float(np.median(lives))

    @cached_property
    def _life_model(self) -> LifeModel:
        carriers = self.shares.index[self.shares >= min(_SHOWN, self.shares.max())]
        return LifeModel(self._subject, self._injected, carriers)

    @property
    def _headline(self) -> str:
        text = f"{self._subject.design.graph.name}: {self.verdict}. {self.reason}"
        if self.verdict == "unknown" or not math.isfinite(self.exponent):
            return text
        spread = f" ± {self.spread:.1e}" * math.isfinite(self.spread)
        text += f" The exponent is {self.exponent:+.3e}{spread} nepers a sample"
        if self.verdict == "marginal":
            return f"{text}."
        change = "doubles" if self.exponent > 0 else "halves"
        return f"{text}: an error {change} in {math.log(2) / abs(self.exponent):,.1f} samples."

    @property
    def _carriers(self) -> "pd.DataFrame":
        shown = self.shares[self.shares >= _SHOWN] if self.verdict != "unknown" else self.shares[:0]
        return shown.map("{:.0%}".format).reset_index()

    def __repr__(self) -> str:
        table = "" if self._carriers.empty else f"\n{self._carriers.to_string(index=False)}"
        return textwrap.fill(self._headline, 80) + table

    def _repr_html_(self) -> str:
        table = "" if self._carriers.empty else self._carriers.to_html(index=False)
        return f"<p>{html.escape(self._headline)}</p>{table}"
