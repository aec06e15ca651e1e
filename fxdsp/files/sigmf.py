"""SigMF recordings. The format's own library is not used, as it passes every sample through a float32."""

import json
import math
import re
from pathlib import Path
from typing import Final

import numpy as np

from fxdsp.errors import InputError
from fxdsp.files.arrays import read_binary
from fxdsp.files.isolation import refusing
from fxdsp.files.limits import MAX_TEXT_BYTES
from fxdsp.numeric.exact import Array
from fxdsp.support.disk import read_text

SIGMF_ENDINGS: Final = (".sigmf-data", ".sigmf-meta")


def read_sigmf(path: Path, is_raw: bool) -> tuple[Array, float | None]:
    """Samples by channels, and the rate. Integers have their full scale at 1, unless they are to stay raw."""
    data, meta = (path.with_suffix(end.upper() if path.suffix.isupper() else end) for end in SIGMF_ENDINGS)
    if not meta.exists() and path.exists():
        raise InputError(f"{path} has no {meta.name} beside it; give its dtype, such as 'int16'.")
    with refusing(meta, "SigMF"):
        document = json.loads(read_text(meta, MAX_TEXT_BYTES))
        about = document["global"]
        kind = re.fullmatch(r"([rc])(f32|f64|[iu](?:8|16|32))(_le|_be)?", about["core:datatype"])
        channels, rate = about.get("core:num_channels", 1), about.get("core:sample_rate")
        if not kind or not (kind[3] or kind[2][1:] == "8"):
            raise ValueError(f"it has the datatype {about['core:datatype']!r}")
        if channels != int(channels) or channels < 1 or not (rate is None or 0 < rate < math.inf):
            raise ValueError("its count of channels or its rate is not above 0")
        spare = [capture.get("core:header_bytes") for capture in document.get("captures", [])]
        if any(spare) or about.get("core:trailing_bytes") or about.get("core:dataset"):
            raise InputError(f"{meta} describes a non-conforming SigMF dataset; read that file itself.")
    letter, bits, is_complex = kind[2][0], int(kind[2][1:]), kind[1] == "c"
    values = read_binary(data, f"{'>' if kind[3] == '_be' else '<'}{letter}{bits // 8}")
    if not len(values) or len(values) % (channels * (1 + is_complex)):
        raise InputError(f"{data} is empty, or truncated in the middle of a sample.")
    values = values.astype(np.float64)
    if letter != "f" and not is_raw:
        values = values / 2.0 ** (bits - 1) - (letter == "u")
    return (values.view(np.complex128) if is_complex else values).reshape(-1, int(channels)), rate
