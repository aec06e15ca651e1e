"""The pieces of work that are timed, each with the C programs that give its bits."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import fxdsp as fx
from fxdsp.algorithms import LMS, NLMS, SFTF, FirBifir, PipelinedNLMS

HISTORY = 2048  # zeros before the first sample, more than any delay line
LMS_POLICY = fx.Policy("s16/15", "s24/22", "s48/37", rounding="half_up", points={"gain": "s18/21"})


@dataclass(frozen=True)
class Work:
    algorithm: Any
    policy: fx.Policy
    source: str  # in c/
    macros: dict[str, int]
    variants: dict[str, tuple[str, ...]] = field(default_factory=lambda: {"plain C": ()})
    dtype: type = np.int32

    def signals(self, samples: int) -> dict[str, Any]:
        """White input of rms 1/8, and its echo through a random plant with noise."""
        scenario = fx.scenarios.SystemIdentification(16, loss_db=10, samples=samples)
        return scenario.inputs(self.algorithm)

    def peers(self, signals: dict[str, Any]) -> dict[str, Callable[[], Any]]:
        """Calls that give the raw ``e``. Rounding their inputs is not part of their time."""
        x, d = (fx.to_raw(signals[name], self.policy.signal, self.policy.rounding) for name in "xd")
        x, d = np.r_[x[::-1], np.zeros(HISTORY, int)].astype(self.dtype), d.astype(self.dtype)
        macros = tuple(f"-D{name}={value}LL" for name, value in self.macros.items())

        def peer(flags: tuple[str, ...]) -> Callable[[], Any]:
            run, e = compiled(self.source, macros + flags), np.zeros_like(d)
            return lambda: (run(x.ctypes, d.ctypes, e.ctypes, ctypes.c_long(len(d))), e)[1]

        return {name: peer(flags) for name, flags in self.variants.items()}


def c_function(path: Path, *flags: str) -> Any:
    """Its function ``run``."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "peer.so")
        options = [
            "-O3",
            "-march=native",
            "-fno-math-errno",
            "-fno-trapping-math",
            "-shared",
            "-fPIC",
            *flags,
        ]
        subprocess.run(
            ["gcc", *options, "-fno-semantic-interposition", path, "-o", library, "-lm"], check=True
        )
        return ctypes.CDLL(str(library)).run


@cache
def compiled(source: str, flags: tuple[str, ...]) -> Any:
    return c_function(Path(__file__).parent / "c" / source, *flags)


def into_new_array(run: Any, *inputs: Any, samples: int, outputs: int) -> Callable[[], Any]:
    """A call of C that makes its result as `fx.simulate` must, in memory that is not yet touched."""

    def call() -> Any:
        result = np.empty(outputs)
        run(*(array.ctypes for array in inputs), result.ctypes, ctypes.c_long(samples))
        return result

    return call


def _lms_variants() -> dict[str, tuple[str, ...]]:
    predefined = subprocess.check_output(["gcc", "-march=native", "-dM", "-E", "-"], input="", text=True)
    return {"tuned C": ()} | ({"AVX2 C": ("-DINTRINSICS",)} if "__AVX2__" in predefined else {})


def _raw(value: Any, number_format: str) -> int:
    return fx.to_raw(value, number_format, "half_up")


def lms(taps: int) -> Work:
    mu = 12.5 / taps
    macros = {"TAPS": taps, "MU": _raw(mu, "s24/22")}
    return Work(LMS(taps, mu), LMS_POLICY, "lms.c", macros, _lms_variants())


def nlms(taps: int) -> Work:
    macros = {"TAPS": taps, "MU": _raw(0.4, "s24/22"), "EPS": _raw(1e-3, "s48/37")}
    return Work(NLMS(taps, 0.4, 1e-3), LMS_POLICY, "lms.c", macros, _lms_variants())


def wide_lms(word: int, taps: int = 32) -> Work:
    signal, coefficient = f"s{word}/{word - 1}", f"s{word}/{word - 2}"
    policy = fx.Policy(signal, coefficient, coefficient, rounding="half_up")
    macros = {"TAPS": taps, "WORD": word, "MU": _raw(0.3, coefficient)}
    return Work(LMS(taps, 0.3), policy, "wide_lms.c", macros, {"C with __int128": ()}, np.int64)


def sftf(taps: int = 32) -> Work:
    lam, policy = 1 - Fraction(1, 256), fx.Policy("s16/15", "s32/20", "s32/20", rounding="half_up")
    macros = {"TAPS": taps, "LAM": _raw(lam, "s32/20"), "FI_START": _raw(lam**-taps, "s32/20")}
    return Work(SFTF(taps, float(lam)), policy, "sftf.c", macros)


def pipelined_nlms(taps: int = 32) -> Work:
    points = {"gain": "s32/22", "step": "u32/16"}
    policy = fx.Policy("s20/19", "s24/22", "s48/38", rounding="half_up", points=points)
    macros = {"TAPS": taps, "MU": _raw(0.4, "s24/22"), "EPS": _raw(1e-3, "s48/38")}
    return Work(PipelinedNLMS(taps, 0.4, 1e-3), policy, "pipelined_nlms.c", macros)


def fir_bifir() -> Work:
    policy = fx.Policy("s18/15", "s24/22", "s21/19", rounding="half_up")
    return Work(FirBifir(250, 31, 4, 2**-6, 2**-6), policy, "fir_bifir.c", {"MU": _raw(2**-6, "s24/22")})
