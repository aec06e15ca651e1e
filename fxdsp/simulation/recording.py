"""The values that a simulation recorded, by name."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array, raw_dtype, to_doubles, to_fxp
from fxdsp.numeric.formats import Format
from fxdsp.policy.names import VALID, half_names, halves_among, whole_names


class NotRecordedError(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put the message in quotes


class Recording(Mapping[str, Array]):
    """Outputs and recorded points, as the nearest doubles, with one row a sample.

    Where the algorithm returns ``valid``, its outputs hold the valid samples only; ``valid``,
    ``diverged`` and the inner points hold every sample.
    """

    def __init__(self, design: Design, records: dict[str, Array], samples: int) -> None:
        self._design, self._records = design, records
        self.samples = samples

    def __getitem__(self, name: str) -> Array:
        return self._doubles(name, slice(None))

    def raw(self, name: str) -> Array:
        """The exact integers: int64, or Python's where the format is wider."""
        if self._is_complex(name):
            raise InputError(f"{name!r} is complex; ask for the integers of '{name}.re' and '{name}.im'.")
        return self._record(name).astype(raw_dtype(self._format(name)), copy=False)

    def fxp(self, name: str) -> Any:
        """The same values as an fxpmath ``Fxp``."""
        if not self._is_complex(name):
            return to_fxp(self.raw(name), self._format(name))
        from fxpmath import Fxp

        real, imag = map(self._format, half_names(name, True))
        if real != imag or real.word > 53:
            raise InputError(
                f"A complex Fxp has one format of at most 53 bits; ask for '{name}.re' and '{name}.im'."
            )
        return Fxp(self[name], *real)

    def __iter__(self) -> Iterator[str]:
        return iter(whole_names(self._records))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return name in self._records or self._is_complex(str(name))

    @property
    def _valid(self) -> Array | None:
        """Which samples have outputs; None if all do. An inner point of that name gates nothing."""
        return self[VALID] != 0 if self._design.graph.is_gated else None

    def _doubles(self, name: str, part: slice) -> Array:
        if self._is_complex(name):
            real, imag = (self._doubles(half, part) for half in half_names(name, True))
            return complex_array(real, imag)
        record, span = self._record(name)[part], self._design.spans[self._design.graph.named[name]]
        return to_doubles(record, span.frac) if span else record

    def _is_complex(self, name: str) -> bool:
        return name not in self._records and all(half in self._records for half in half_names(name, True))

    def _format(self, name: str) -> Format:
        self._record(name)
        number_format = self._design.format(self._design.graph.named[name])
        if not isinstance(number_format, Format):
            raise InputError(f"{name!r} is float64 in this run, so it has no raw integers.")
        return number_format

    def _record(self, name: str) -> Array:
        graph = self._design.graph
        if name not in self._records:
            if halves_among(name, graph.named):
                raise NotRecordedError(f"{name!r} was not recorded; pass record=[{name!r}].")
            raise NotRecordedError(
                unknown(f"{graph.name} has no output or point", name, graph.named, "It has")
            )
        for port in graph.output_ports.values():
            if port.valid and name in port.halves:
                return self._records[name][self._records[port.valid] != 0]
        return self._records[name]


def complex_array(real: Array, imag: Array) -> Array:
    # `real + 1j * imag` would turn an infinite half into NaN in both.
    result = real.astype(np.complex128)
    result.imag = imag
    return result
