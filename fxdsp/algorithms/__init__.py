"""The built-in algorithms. The command line knows each by its name in lower case."""

from fxdsp.algorithms import dividers
from fxdsp.algorithms.chain import Chain
from fxdsp.algorithms.cic import CIC
from fxdsp.algorithms.dlms import DLMS
from fxdsp.algorithms.fast_transversal import FTF, SFTF
from fxdsp.algorithms.filters import FIR, SOS
from fxdsp.algorithms.fourier import FFT
from fxdsp.algorithms.interpolated import BIFIR, FIFIR, IFIR, FirBifir, FirIfir, MultiStage
from fxdsp.algorithms.least_squares import RLS
from fxdsp.algorithms.lms import LMS, NLMS
from fxdsp.algorithms.mdf import MDF
from fxdsp.algorithms.oscillators import CORDIC, NCO, Mixer
from fxdsp.algorithms.pipelined import PipelinedLMS, PipelinedNLMS
from fxdsp.algorithms.resampling import Resample
from fxdsp.algorithms.volterra import InterpolatedVolterra, Volterra

__all__ = [
    "BIFIR",
    "CIC",
    "CORDIC",
    "DLMS",
    "FFT",
    "FIFIR",
    "FIR",
    "FTF",
    "IFIR",
    "LMS",
    "MDF",
    "NCO",
    "NLMS",
    "RLS",
    "SFTF",
    "SOS",
    "Chain",
    "FirBifir",
    "FirIfir",
    "InterpolatedVolterra",
    "Mixer",
    "MultiStage",
    "PipelinedLMS",
    "PipelinedNLMS",
    "Resample",
    "Volterra",
    "dividers",
]
