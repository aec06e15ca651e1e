"""The values that a simulation recorded, by name."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from fxdsp.errors import InputError, unknown
from fxdsp.graph.design import Design
from fxdsp.numeric.exact import Array, raw_dtype, to_fxp
from fxdsp.numeric.formats import Format, Span
from fxdsp.policy.names import VALID, Port, half_names, halves_among, whole_name, whole_names
from fxdsp.simulation.doubles import doubles_of
from fxdsp.simulation.inputs import Inputs


class NotRecordedError(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put the message in quotes


class Recording(Mapping[str, Array]):
    """Outputs and recorded points, as the nearest doubles, with one row a step. A stream is flat.

    Where the algorithm returns ``valid``, its outputs hold the valid steps only; ``valid``,
    ``diverged`` and the inner points hold every step.

    Parameters
    ----------
    samples
        The input samples that were taken, with any that still wait for their frame.
    waited
        Those from earlier that the first step took.
    behind
        For each stream of a fixed rate that comes in bursts: the earlier input samples that it had yet
        to answer, times the numerator of its rate.
    inputs
        The frames that the steps were to take.
    """

    def __init__(
        self,
        design: Design,
        records: dict[str, Array],
        samples: int,
        waited: int = 0,
        behind: Mapping[str, int] = {},
        inputs: Inputs | None = None,
    ) -> None:
        self._design, self._records = design, records
        self._waited, self._behind, self._inputs_run = waited, behind, inputs
        self.samples, self.steps = samples, (waited + samples) // design.graph.frame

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
        flags = {port.lane_flags for port in self._design.graph.output_ports.values()}
        return (name for name in whole_names(self._records) if name not in flags)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return name in self._records or self._is_complex(str(name))

    @property
    def _valid(self) -> Array | None:
        """Which steps have outputs; None if all do. An inner point of that name gates nothing."""
        return self[VALID] != 0 if self._design.graph.is_gated else None

    def _rate(self, name: str) -> Fraction | None:
        """Its samples for each input sample; None if that depends on the signals."""
        port = self._port(name)
        return port.rate if port else Fraction(1, self._design.graph.frame)

    def _places(self, name: str) -> Array | None:
        """For each of its samples, the last of the input samples that it stands for.

        They count from the first that was taken here. None says that there is just one for each.
        """
        port, frame = self._port(name), self._design.graph.frame
        kept = self._kept(port) if port else None
        lanes = math.prod(port.shape) if port and port.is_stream else 1
        if port and port.rate and (behind := self._behind.get(whole_name(port.halves[0]))) is not None:
            ends = np.arange(1, len(self._record(port.halves[0])) + 1) * port.rate.denominator - behind
            return (ends - 1) // port.rate.numerator
        if kept is None and lanes == frame and not self._waited and not self.samples % frame:
            return None
        slots = np.arange(self.steps * lanes) if kept is None else np.flatnonzero(kept)
        return (slots if lanes == frame else ((slots + 1) * frame - 1) // lanes) - self._waited

    def _during(self, start: int, stop: int) -> "Recording":
        """What a block of just these input samples would have recorded."""
        frame, stop = self._design.graph.frame, min(stop, self.samples)
        (first, waited), last = divmod(self._waited + start, frame), (self._waited + stop) // frame
        records = {name: record[first:last] for name, record in self._records.items()}
        behind = self._during(0, start)._behind_after() if start and self._behind else self._behind
        return Recording(self._design, records, stop - start, waited, behind)

    def _behind_after(self) -> dict[str, int]:
        after = {}
        for name, behind in self._behind.items():
            port = self._design.graph.output_ports[name]
            up, down = (port.rate or 0).as_integer_ratio()
            after[name] = behind + self.samples * up - len(self._record(port.halves[0])) * down
        return after

    def _doubles(self, name: str, part: slice) -> Array:
        halves = half_names(name, self._is_complex(name))
        records = [self._record(half)[part] for half in halves]
        return doubles_of(records, [span.frac if span else None for span in map(self._span, halves)])

    def _span(self, name: str) -> Span | None:
        return self._design.spans[self._design.graph.named[name]]

    def _is_complex(self, name: str) -> bool:
        return name not in self._records and all(half in self._records for half in half_names(name, True))

    def _format(self, name: str) -> Format:
        self._by_step(name)
        number_format = self._design.format(self._design.graph.named[name])
        if not isinstance(number_format, Format):
            raise InputError(f"{name!r} is {number_format} in this run, so it has no raw integers.")
        return number_format

    def _port(self, name: str) -> Port | None:
        """Of an output, or of half of one."""
        ports = self._design.graph.output_ports
        return ports.get(name) or (ports[whole_name(name)] if name in self._design.graph.outputs else None)

    def _kept(self, port: Port) -> Array | None:
        """Which steps have a sample, or of a stream which lanes in each; None if all do."""
        kept = None if port.valid is None else self._records[port.valid] != 0
        if not port.is_stream:
            return kept
        if port.lane_flags:
            flags = self._records[port.lane_flags] != 0
            return flags if kept is None else flags & kept[:, np.newaxis]
        return None if kept is None else np.broadcast_to(kept[:, np.newaxis], (len(kept), *port.shape))

    def _record(self, name: str) -> Array:
        rows, port = self._by_step(name), self._port(name)
        if port and port.lane_flags:
            return rows[self._kept(port)]
        if port and port.valid:
            rows = _rows_where(self._records[port.valid], rows)
        return rows.reshape(-1) if port and port.is_stream else rows

    def _by_step(self, name: str) -> Array:
        """The raw record, a row for every step."""
        graph = self._design.graph
        if name not in self._records:
            if halves_among(name, (graph.watched or graph).named):
                raise NotRecordedError(f"{name!r} was not recorded; pass record=[{name!r}].")
            raise NotRecordedError(
                unknown(f"{graph.name} has no output or point", name, graph.named, "It has")
            )
        return self._records[name]


def _rows_where(flags: Array, rows: Array) -> Array:
    """A decimator's flags are evenly spaced, and a slice is then several times as quick as a search."""
    if len(places := np.flatnonzero(flags[:4096])) > 1:
        spaced = slice(places[0], None, places[1] - places[0])
        if np.count_nonzero(flags) == len(flags[spaced]) and flags[spaced].all():
            return rows[spaced].copy()
    return rows.take(np.flatnonzero(flags != 0), axis=0)
