"""An array that remembers its sample rate."""

from typing import Any

import numpy as np

from fxdsp.numeric.exact import Array


class Signal(np.ndarray[Any, Any]):
    """A numpy array with a ``rate`` in Hz (None if unknown) that outlives slicing, scaling and pickling."""

    rate: float | None

    def __array_finalize__(self, parent: Any) -> None:
        self.rate = getattr(parent, "rate", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        # Without this, the mean of a subclass is a 0-d array, which is no float to json or pandas.
        return array[()] if array.ndim == 0 else super().__array_wrap__(array, context, return_scalar)

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        if self.rate and isinstance(key, slice) and key.step not in (None, 1, -1):
            part.rate = self.rate / abs(key.step)
        return part

    def __reduce__(self) -> tuple[Any, ...]:
        return with_rate, (np.asarray(self), self.rate)


def with_rate(values: Array, rate: float | None) -> Signal:
    signal = np.asarray(values).view(Signal)
    signal.rate = rate
    return signal
