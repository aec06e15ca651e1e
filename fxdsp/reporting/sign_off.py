"""A design that was searched for over an envelope and then confirmed, and what a report says of it."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final

from fxdsp.errors import FxdspError, InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.graph.design import Design
from fxdsp.policy.policy import Policy
from fxdsp.reporting import validity
from fxdsp.reporting.formats_plot import draw_formats
from fxdsp.reporting.report import Report
from fxdsp.scenarios import Envelope

if TYPE_CHECKING:
    from fxdsp.costs.cost import Cost
    from fxdsp.search.result import Optimized
    from fxdsp.search.stressed import Stressed

_CONFIRMING: Final = 1000  # members, over all envelopes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SignOff:
    """What `Study.sign_off` found.

    Attributes
    ----------
    algorithm, policy, cost
        The design.
    holds
        Whether it passed its confirmation.
    summary
        Its size and that verdict, in two sentences.
    search, stress
        The results of `fxdsp.optimize`, and of the `fxdsp.stress` that confirms it.
    """

    algorithm: Algorithm
    search: "Optimized"
    stress: "Stressed"
    _envelopes: Mapping[str, Envelope]
    _fitted: "tuple[Optimized, Stressed] | None"  # to the first envelope's own scenario, and over them all
    _is_quick: bool
    _initial: Mapping[str, Any] | None

    @property
    def policy(self) -> Policy:
        return self.search.policy

    @property
    def cost(self) -> "Cost":
        return self.search.cost

    @property
    def holds(self) -> bool:
        return self.stress.holds

    @property
    def summary(self) -> str:
        cost, judged = self.cost, sum(not outcome.waiver for outcome in self.stress._outcomes)
        size = (
            f"It takes {cost.state_bits:,} bits of state and {cost.multiplies:,} multiplies a sample: "
            f"{cost.area:,.0f} LUT equivalents at one sample a clock."
        )
        if not self.holds:
            return f"{size} Do not build it as it is. {self.stress.summary}"
        caveat = (
            "too few for sign-off: run it without `--quick`" if self._is_quick else "evidence, and no proof"
        )
        return f"{size} It met the requirements in all {judged:,} fresh cases judged, which is {caveat}."

    def __repr__(self) -> str:
        return f"<SignOff of {type(self.algorithm).__name__}: {self.summary}>"

    def add_to(
        self, report: Report, *, by: str = "source", limits: Iterable[str] = (), rate: float | None = None
    ) -> None:
        """Add where the design is valid and how it stood, and then a section on its formats.

        The table has a row for each envelope, or for each choice of its field ``by``. ``limits`` are more
        sentences on where it is valid. A sample ``rate`` in Hz adds the design, folded and placed.
        """
        from fxdsp.reporting.hardware import add_hardware
        from fxdsp.scenarios.reading import scenario_parts

        if rate is not None and not rate > 0:
            raise InputError(f"rate must be a sample rate in Hz, not {rate}.")
        report.bullets([*validity.conditions(self._envelopes, self.stress), *limits])
        stresses = {"this design": self.stress} | ({"fitted design": self._fitted[1]} if self._fitted else {})
        report.table("stress", validity.cases(stresses, by), validity.caption(self.stress))
        if self._fitted:
            report.text(self._price_of_margin(*self._fitted))
        report.policy("policy", self.policy, "The formats to build:", show=False)
        design = scenario_parts(self.algorithm, self.policy, self.stress.worst, self.stress.seed)[0]
        self._add_formats(report, design)
        add_hardware(report, self.algorithm, design, self._initial, rate, self._is_quick)

    def _price_of_margin(self, fitted: "Optimized", stress: "Stressed") -> str:
        extra = self.cost.area / fitted.cost.area - 1
        text = (
            f"The fitted design, sized on one stimulus alone, takes {fitted.cost.area:,.0f} LUT equivalents, "
            f"so the envelope {'costs' if extra >= 0 else 'saves'} {abs(extra):.0%}."
        )
        cause = f" `{stress.point}` gives way in its worst case." * bool(stress.point)
        return text + (" It passed this stress too." if stress.holds else cause)

    def _add_formats(self, report: Report, design: Design) -> None:
        report.section("The formats")
        caption = "The bits of each point, by their weight. Dark bars are registers, and hatched ones wrap."
        with report.figure("formats", caption, height=0.9 + 0.2 * len(design.graph.points)) as axes:
            draw_formats(axes, design)
        overflows = self.stress.overflows
        if len(overflows):
            caption = "Overflows in the cases judged. The design passes with them, so keep each point's mode."
            report.table("overflows", overflows.rename(columns={"members": "cases"}), caption)
        else:
            report.text("No point overflowed in any case that was judged.")
        if idle := self.search.idle_registers:
            report.text(f"These registers move in float64, and never in this design: {', '.join(idle)}.")
        report.table(
            "members", self.stress.table, "Every case, with its seed and margin:", formats=".4g", show=False
        )


def sign_off(
    algorithm: Algorithm, envelope: Any, require: Any, options: dict[str, Any], quick: bool
) -> SignOff:
    from fxdsp.search.members import labelled
    from fxdsp.search.optimize import CHECK_RUNS, optimize
    from fxdsp.search.requirements import as_requirements, asked_on
    from fxdsp.search.stress import MEMBERS, stress

    envelopes = {label: Envelope(one) for label, one in labelled(envelope).items()}
    require = as_requirements(require)
    search = optimize(algorithm, envelopes, require, **options)
    shared: dict[str, Any] = {name: options[name] for name in options.keys() & (stress.__kwdefaults__ or ())}
    shared |= {"converters": search.stress._converters, "runs": options.get("check_runs", CHECK_RUNS)}
    shared |= {"seed": options.get("seed", 0) + 1}
    confirmed, rival = search.stress, None
    if not quick:
        sample = {"members": max(math.ceil(_CONFIRMING / len(envelopes)), options.get("members", MEMBERS))}
        confirmed = stress(algorithm, search.policy, envelopes, require, **shared | sample)
        label, first = next(iter(envelopes.items()))
        if first.fields:
            with suppress(FxdspError):  # the envelope need not hold its own scenario
                asked = asked_on(label, list(envelopes), require)
                fitted = optimize(algorithm, first.scenario, asked, **options)
                rival = fitted, stress(algorithm, fitted.policy, envelopes, require, **shared)
    return SignOff(
        algorithm=algorithm,
        search=search,
        stress=confirmed,
        _envelopes=envelopes,
        _fitted=rival,
        _initial=options.get("initial"),
        _is_quick=quick,
    )
