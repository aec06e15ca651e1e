"""Seeded stimuli, with the truth to judge a run by. A seed gives the same bits on any CPU."""

from fxdsp.scenarios.acoustic import AcousticEcho, LineEnhancer, NoiseCancelling
from fxdsp.scenarios.base import Recorded, Scenario
from fxdsp.scenarios.envelope import Between, Envelope
from fxdsp.scenarios.experiments import (
    BandPassIdentification,
    BorderPlant,
    ColouredIdentification,
    PlantChange,
)
from fxdsp.scenarios.g168 import G168Echo
from fxdsp.scenarios.identification import SystemIdentification
from fxdsp.scenarios.sources import AR1, PAM, Binary, Looped, Source, Tone, White
from fxdsp.scenarios.speech import SyntheticSpeech
from fxdsp.scenarios.wireline import DSLEcho, EthernetCrosstalk, EthernetEcho

__all__ = [
    "AR1",
    "PAM",
    "AcousticEcho",
    "BandPassIdentification",
    "Between",
    "Binary",
    "BorderPlant",
    "ColouredIdentification",
    "DSLEcho",
    "Envelope",
    "EthernetCrosstalk",
    "EthernetEcho",
    "G168Echo",
    "LineEnhancer",
    "Looped",
    "NoiseCancelling",
    "PlantChange",
    "Recorded",
    "Scenario",
    "Source",
    "SyntheticSpeech",
    "SystemIdentification",
    "Tone",
    "White",
]
