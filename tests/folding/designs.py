"""The designs whose folded size has a target, in the formats of the released reports."""

from pathlib import Path
from typing import NamedTuple

import fxdsp as fx
from fxdsp.algorithms import NLMS, SFTF, FirBifir, PipelinedNLMS


class Target(NamedTuple):
    """What a first trial of the method took on an ECP5-25F."""

    algorithm: fx.Algorithm
    formats: str
    slices: int
    luts: int
    clocks: int

    @property
    def policy(self):
        return fx.Policy.load(Path(__file__).parents[1] / "search" / "released" / f"{self.formats}.toml")


TARGETS = {
    "NLMS 128": Target(NLMS(128), "g168", 2, 1075, 318),
    "FIR-BIFIR 250": Target(FirBifir(250, 35, 4, 2**-6, 2**-6, halve_every=2400), "bifir", 1, 1194, 232),
    "pipelined NLMS 32": Target(
        PipelinedNLMS(32, 1.0, 2**-20, divider="Table(5, 6)"), "divider", 4, 2612, 247
    ),
    "SFTF 32": Target(SFTF(32, 1 - 2**-10, restart=True), "sftf", 4, 4634, 408),
}
