"""Say which stored rows are current, and file new ones under their keys.

A key is a digest of all that is known to make a row. Where a user's code may read more than that, such as a
file whose name it works out, the rows of one file and scenario are served only after one of them, the
witness, has been run again with the same result.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fxdsp.scenarios import Scenario
from fxdsp.scenarios.reading import is_users, response_of, streams
from fxdsp.simulation.feed import BLOCK
from fxdsp.support.fingerprint import Digest, file_digest, fingerprint, package_digest
from fxdsp.sweeps.execution.context import SweepContext
from fxdsp.sweeps.execution.row import Row
from fxdsp.sweeps.execution.runner import Listener, Order
from fxdsp.sweeps.execution.stimulus import as_one_block, blocks_of
from fxdsp.sweeps.grid import Case
from fxdsp.sweeps.storage.store import Store, Stored, same_rows

_DIGESTED_SAMPLES: Final = 1 << 20  # of a scenario that streams, and may be too long to make twice

Execute = Callable[[list[Order], Listener], None]
RowId = tuple[int, int]  # the number of an order, and a seed


class _Part(NamedTuple):
    """An algorithm or a scenario, as a key holds it."""

    owner: object  # kept, so that its id stays its own
    digest: str
    needs_witness: bool


class _Hit(NamedTuple):
    order: Order  # for its seed alone
    stored: Stored

    @property
    def place(self) -> RowId:
        return self.order.number, self.order.seeds[0]


class Memo:
    """A store as one `SweepContext` sees it. Digests and witnesses last, so later batches are cheap."""

    def __init__(self, store: Store, context: SweepContext, execute: Execute) -> None:
        self.store, self._context, self._execute = store, context, execute
        settings = Digest(vars(context.settings) | {"backend": None})  # all back ends give the same bits
        self._shared = fingerprint(package_digest(), settings.text)
        # These go beside a row and not into its key, since one may be a log, which changes no row.
        paths = settings.named_files() if context.settings.columns.functions else []
        self._files = {path: file_digest(path) for path in paths}
        self._parts: dict[tuple[int, str], _Part] = {}
        self._signals: dict[tuple[int, int], str] = {}
        self._is_current: dict[tuple[Path, int], bool] = {}  # by file, and by the id of the scenario

    def serve(self, orders: Iterable[Order], listener: Listener) -> dict[RowId, str]:
        """Give the listener the current rows. Returns the key of each row that is to be stored once made."""
        keys: dict[RowId, str] = {}
        doubtful: dict[tuple[Path, int], list[_Hit]] = {}
        for order in orders:
            try:
                point, needs_witness = self._point(order.case)
            except Exception:
                continue  # it fails before it runs, and its rows will say why
            for seed in order.seeds:
                key = f"{point}-{seed}-{self._signals_of(order.case.scenario, seed)}"
                if (stored := self.store.get(key)) and not needs_witness:
                    listener.rows[order.number, seed] = stored.row
                    continue
                keys[order.number, seed] = key
                if stored:
                    hit = _Hit(order._replace(seeds=[seed]), stored)
                    doubtful.setdefault((stored.file, id(order.case.scenario)), []).append(hit)
        unchecked = doubtful.keys() - self._is_current.keys()
        self._check({group: max(doubtful[group], key=_evidence) for group in doubtful if group in unchecked})
        for group, hits in doubtful.items():
            for hit in hits if self._is_current[group] else ():
                listener.rows[hit.place] = hit.stored.row
                del keys[hit.place]
        return keys

    def add(self, key: str, cells: Row, seed: int, row: Row) -> None:
        """``cells`` say what was run, for those who read the files."""
        # A failure may not come again (a lack of memory, a missing file), so the next sweep tries anew.
        if row["error"] is None:
            self.store.add(key, cells, seed, row, json.dumps(self._files) if self._files else "")

    def _check(self, witnesses: Mapping[tuple[Path, int], _Hit]) -> None:
        if not witnesses:
            return
        again, before = Listener(), {path: _written(path) for path in self._files}
        self._execute([hit.order._replace(number=n) for n, hit in enumerate(witnesses.values())], again)
        logs = {path for path in self._files if _written(path) != before[path]}
        for n, (group, (order, stored)) in enumerate(witnesses.items()):
            changed = {path for path, _ in self._files.items() ^ json.loads(stored.files or "{}").items()}
            self._is_current[group] = changed <= logs and same_rows(again.rows[n, order.seeds[0]], stored.row)

    def _point(self, case: Case) -> tuple[str, bool]:
        """The part of the key that all seeds share, and whether their rows need a witness."""
        algorithm, scenario = self._algorithm(case), self._scenario(case.scenario)
        key = fingerprint(self._shared, algorithm.digest, scenario.digest, repr(case.policy))[:32]
        has_functions = bool(self._context.settings.columns.functions)
        return key, has_functions or algorithm.needs_witness or scenario.needs_witness

    def _algorithm(self, case: Case) -> _Part:
        """The graph holds all that ``step`` read; only ``response`` runs later."""
        algorithm, (graph, _) = case.algorithm, self._context.trace(case)
        identity = id(algorithm), graph.structure
        if identity not in self._parts:
            traced = graph.structure, repr(graph.points), graph.inputs, [node.data for node in graph.nodes]
            digest = Digest(traced, algorithm, algorithm.latency)
            needs_witness = digest.has_users_code and hasattr(algorithm, "response")
            self._parts[identity] = _Part(algorithm, digest.text, needs_witness)
        return self._parts[identity]

    def _scenario(self, scenario: Scenario) -> _Part:
        identity = id(scenario), ""
        if identity not in self._parts:
            digest, samples = Digest(scenario), self._context.outline(scenario).samples
            text = fingerprint(digest.text, [file_digest(path) for path in digest.named_files()])
            needs_witness = is_users(scenario) and streams(scenario) and samples > _DIGESTED_SAMPLES
            self._parts[identity] = _Part(scenario, text, needs_witness)
        return self._parts[identity]

    def _signals_of(self, scenario: Scenario, seed: int) -> str:
        """A user's scenario may read another file for each seed; for a built-in one, any seed will tell."""
        seed = seed if is_users(scenario) else 0
        if (id(scenario), seed) not in self._signals:
            samples = self._context.outline(scenario).samples
            self._signals[id(scenario), seed] = _signals_digest(scenario, seed, samples)[:16]
        return self._signals[id(scenario), seed]


def _signals_digest(scenario: Scenario, seed: int, samples: int) -> str:
    """What it gives, wherever that came from, and however that is cut into blocks."""
    most = 1 << 15 if not is_users(scenario) else _DIGESTED_SAMPLES if streams(scenario) else None
    try:
        start = as_one_block(islice(blocks_of(scenario, seed, samples), most and -(-most // BLOCK)))
        signals = {name: np.asarray(values[:most]) for name, values in start.signals.items()}
        return fingerprint(signals, samples, response_of(scenario, seed))
    except Exception:
        return ""  # the run will fail too, and say why


def _evidence(hit: _Hit) -> int:
    """How much a row can show as a witness: a zero, an infinity or a NaN may come of anything."""
    return sum(isinstance(cell, int | float) and 0 < abs(cell) < math.inf for cell in hit.stored.row.values())


def _written(path: str) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
