"""Read a signal or an echo path from a file."""

from pathlib import Path

import numpy as np

from fxdsp.disk import PathLike
from fxdsp.files.sampled import Signal, with_rate


def read(path: PathLike, *, channel: int | None = None, column: int | str | None = None) -> Signal:
    """Read one signal."""
    rate, ending = None, Path(path).suffix.lower()
    if ending == ".wav":
        import soundfile

        values, rate = soundfile.read(path)
        values = values if channel is None else values[:, channel]
    elif ending == ".npy":
        values = np.load(path)
    else:
        values = (
            np.loadtxt(path) if column is None else np.genfromtxt(path, delimiter=",", names=True)[column]
        )
    return with_rate(values, rate)
