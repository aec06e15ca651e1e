"""The speech that the studies' envelopes share."""

from typing import Any, Final

import numpy as np

from fxdsp.scenarios import Between, SyntheticSpeech

BACKGROUNDS: Final = Between(2**-12, 2**-4, log=True)  # recordings differ most in what lies between words


def speech_fields(recording: np.ndarray | None, backgrounds: Any = BACKGROUNDS) -> dict[str, Any]:
    """For an `Envelope`: synthetic speech over a background, and the recording if there is one."""
    talkers = {"synthetic": SyntheticSpeech()} | ({} if recording is None else {"recorded": recording})
    return {"source": talkers, "source.floor": backgrounds}
