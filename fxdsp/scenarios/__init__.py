"""Seeded stimuli, with the truth to judge a run by. A seed gives the same bits on any CPU."""

from fxdsp.scenarios.base import Recorded, Scenario
from fxdsp.scenarios.g168 import G168Echo
from fxdsp.scenarios.identification import SystemIdentification
from fxdsp.scenarios.sources import AR1, PAM, Binary, Looped, Source, White
from fxdsp.scenarios.speech import SyntheticSpeech

__all__ = [
    "AR1",
    "PAM",
    "Binary",
    "G168Echo",
    "Looped",
    "Recorded",
    "Scenario",
    "Source",
    "SyntheticSpeech",
    "SystemIdentification",
    "White",
]
