"""The base of all studies."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Final

from fxdsp.errors import InputError
from fxdsp.graph.algorithm import Algorithm
from fxdsp.reporting.report import Report
from fxdsp.reporting.sign_off import SignOff, sign_off
from fxdsp.support.disk import PathLike

if TYPE_CHECKING:
    import pandas as pd

    from fxdsp.search.members import Scenarios
    from fxdsp.search.stress import Require

_QUICK_SIZES: Final = {"members": 20, "budget": 30}  # at most


@dataclass(frozen=True, kw_only=True)
class Study:
    """A design question. Subclass this as a frozen dataclass of its settings, and write `report`.

    ``fxdsp study`` runs the one subclass that a module or file defines. It sets a field by
    ``--set taps=64``, or to a file's samples by ``--input x=far.wav``, and lists the study by the first
    line of its docstring.

    Parameters
    ----------
    quick
        Ask the same question with fewer runs and grid points, in seconds.
    store, executor, workers
        What `sweep` and `sign_off` pass on. They never change a result.
    """

    quick: bool = False
    store: PathLike | None = field(default=None, repr=False)
    executor: Any = field(default=None, repr=False)
    workers: int | None = field(default=None, repr=False)

    def report(self) -> Report:
        """Run the study."""
        raise InputError(f"{type(self).__name__} has no report method.")

    def sweep(self, *arguments: Any, **options: Any) -> "pd.DataFrame":
        """``fx.sweep``, with this study's store, executor and workers.

        A row that failed is an error here, since a study must not conclude from what is left.
        """
        from fxdsp.sweeps.sweep import sweep

        table = sweep(*arguments, **self._execution | options)
        for error in table["error"].dropna():
            raise InputError(f"A run of this study failed: {error}")
        return table

    def sign_off(
        self,
        algorithm: Algorithm,
        envelope: "Scenarios",
        require: "Require",
        **options: Any,
    ) -> SignOff:
        """Find the cheapest design over an envelope, or a dict of them, and confirm it on fresh members.

        ``options`` are those of ``fx.optimize``.

        With ``quick``, the search is short, its own last check stands for the confirmation, and no design
        is fitted to one scenario for comparison.
        """
        if self.quick:
            options |= {name: min(options.get(name) or most, most) for name, most in _QUICK_SIZES.items()}
        return sign_off(algorithm, envelope, require, self._execution | options, self.quick)

    @property
    def _execution(self) -> dict[str, Any]:
        return {"store": self.store, "executor": self.executor, "workers": self.workers}
