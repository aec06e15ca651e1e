"""Each paper's experiments, run again. A section is a module with a function ``add(study, report)``."""

from dataclasses import dataclass

from fxdsp.reporting import Report, Study
from wordlength_studies.papers import interpolated, pipelined, rls


@dataclass(frozen=True)
class Papers(Study):
    """Do the built-in algorithms give the results that their papers report?"""

    def report(self) -> Report:
        report = Report("The papers' experiments, run again")
        report.text(
            "The experiments and tables of the papers behind the built-in algorithms are run again here, "
            "with the paper's figure beside ours wherever it gives one. Each section says where a plant is "
            "unpublished, where a model is assumed, and where our result differs."
        )
        for section in (rls, pipelined, interpolated):
            section.add(self, report)
        return report
