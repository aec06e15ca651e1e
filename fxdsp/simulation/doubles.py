"""Records as the doubles that a caller gets."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from fxdsp.numeric.exact import SCALABLE_FRAC, Array, to_doubles

# numpy takes three times as long as a kernel, and after so many values has lost the time of its compile.
_REPAYS_A_COMPILE: Final = 1 << 23
_REPAYS_A_CALL: Final = 1 << 14
_converted = 0


def doubles_of(halves: Sequence[Array], fracs: Sequence[int | None]) -> Array:
    """Of one record, or the complex values of two. A record with no fraction bits holds doubles already."""
    if len(halves) == 1 and (fracs[0] is None or halves[0].size < _REPAYS_A_CALL):
        return halves[0] if fracs[0] is None else to_doubles(halves[0], fracs[0])
    result = np.empty(halves[0].shape, np.complex128 if halves[1:] else np.float64)
    out, flat = result.reshape(-1).view(np.float64), [half.ravel() for half in halves]
    lsbs = [2.0**-frac for frac in fracs if frac is not None and abs(frac) < SCALABLE_FRAC]
    done = 0
    if len(lsbs) == len(halves) and _kernel_repays(flat):
        from fxdsp.backends.jit.converter import scale

        done = scale(flat, lsbs, out)
    for number, (half, frac) in enumerate(zip(flat, fracs, strict=True)):
        rest = out[len(halves) * done + number :: len(halves)]
        if frac is None:
            rest[:] = half
        else:
            to_doubles(half[done:], frac, rest)
    return result


def _kernel_repays(halves: Sequence[Array]) -> bool:
    global _converted
    if halves[0].size < _REPAYS_A_CALL or any(half.dtype.kind != "i" or half.itemsize > 4 for half in halves):
        return False
    _converted += len(halves) * halves[0].size
    return _converted >= _REPAYS_A_COMPILE
