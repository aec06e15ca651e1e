"""Line echo on the hybrid models of ITU-T G.168."""

from dataclasses import KW_ONLY, dataclass
from functools import cache
from pathlib import Path
from typing import ClassVar

import numpy as np

from fxdsp.algorithms.arguments import check_choice
from fxdsp.errors import InputError
from fxdsp.numeric.exact import Array
from fxdsp.scenarios.checks import check_decibels
from fxdsp.scenarios.identification import PlantScenario
from fxdsp.scenarios.repeatable import amplitude


@dataclass(frozen=True)
class G168Echo(PlantScenario):
    """The echo of one of the eight paths ``D2`` to ``D9`` of ITU-T G.168, Annex D: 64 to 128 taps at 8 kHz.

    By default the input is white and Gaussian with an rms of 1/8, the echo is 10 dB weaker, and the noise
    is 50 dB under the echo. ``loss_db=None`` keeps the standard's own scale. See `PlantScenario` for the
    other arguments.

    Parameters
    ----------
    erl_db
        The echo return loss as G.168 sets it, in place of ``loss_db``: the response is
        ``10**(-erl_db / 20) * scale * taps``, with the standard's scale for that model.
    """

    model: str = "D2"
    _: KW_ONLY
    loss_db: float | None = 10.0
    erl_db: float | None = None

    MODELS: ClassVar[tuple[str, ...]] = ("D2", "D3", "D4", "D5", "D6", "D7", "D8", "D9")
    _rate = 8000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self, "model", self.MODELS)
        check_decibels(self, "erl_db", optional=True)
        if self.erl_db is not None and self.loss_db not in (None, G168Echo.loss_db):
            raise InputError("G168Echo: give erl_db or loss_db, not both.")

    def _scaled(self, h: Array) -> Array:
        return super()._scaled(h) if self.erl_db is None else h * amplitude(-self.erl_db)

    def _plants(self, seed: int) -> dict[int, Array]:
        return {0: _paths()[self.model]}


@cache
def _paths() -> dict[str, Array]:
    lines = Path(__file__).with_suffix(".csv").read_text().splitlines()
    rows = (line.split(",") for line in lines if not line.startswith("#"))
    return {model: np.array(taps, np.float64) * float(scale) for model, scale, *taps in rows}
