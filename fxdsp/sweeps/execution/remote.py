"""Send rows to be computed by an executor, on other processes or machines."""

import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Final

import fxdsp
from fxdsp.errors import FxdspError, InputError
from fxdsp.support.fingerprint import is_library
from fxdsp.sweeps.execution.context import SweepContext
from fxdsp.sweeps.execution.row import Row, error_text
from fxdsp.sweeps.execution.runner import Listener, Order, Runner, completed, thread_count
from fxdsp.sweeps.settings import Settings

_CHUNKS: Final = 64  # at least, if there are as many rows: a cluster's size is not known
_MAX_CHUNK_ROWS: Final = 256
_MAX_CHUNK_WORK: Final = 1 << 32  # operations on elements: about a second, all that a crash can lose
_CHUNKS_AT_ONCE: Final = 1024
_BYTES_AT_ONCE: Final = 1 << 29

Rows = dict[tuple[int, int], Row]


def execution(
    context: SweepContext, executor: Any, workers: int | None
) -> Callable[[list[Order], Listener], None]:
    """What computes orders: the user's ``executor``, or with None this machine's threads."""
    threads = thread_count(workers)
    if executor is None:
        return lambda orders, listener: Runner(context, listener, threads).run(orders)
    return partial(_run_remotely, _as_executor(executor), context)


def _as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a Dask client or a concurrent.futures executor, not {executor!r:.40}."
        )
    return executor


def _run_remotely(executor: Executor, context: SweepContext, orders: list[Order], listener: Listener) -> None:
    chunks = _chunks(context, orders, listener)
    tasks: Iterable[Callable[[], Rows]]
    if isinstance(executor, ThreadPoolExecutor):
        tasks, size = (partial(_compute, context.settings, chunk, listener.stop) for chunk in chunks), 1
    else:
        tasks = (partial(_unpack_and_compute, fxdsp.__version__, _pack(context.settings, p)) for p in chunks)
        size = len(_pack(context.settings, chunks[0])) if chunks else 1
    try:
        for rows in completed(executor, tasks, min(max(_BYTES_AT_ONCE // size, 4), _CHUNKS_AT_ONCE)):
            for (number, seed), row in rows.items():
                listener.finished(number, seed, row)
            if listener.stop.is_set():
                return
    except FxdspError:
        raise
    except Exception as error:
        hint = ' Does a script that starts processes lack `if __name__ == "__main__":`?'
        raise FxdspError(
            f"The executor failed ({error_text(error)}); a store keeps the finished rows."
            + (hint if isinstance(error, BrokenExecutor) else "")
        ) from error
    finally:
        listener.stop.set()  # the executor's threads would go on after Ctrl-C


def _chunks(context: SweepContext, orders: list[Order], listener: Listener) -> list[list[Order]]:
    """Rectangles of grid points and seeds on one scenario, so that traces and stimuli are both shared."""
    most_rows = min(math.ceil(sum(len(order.seeds) for order in orders) / _CHUNKS), _MAX_CHUNK_ROWS)
    groups: dict[tuple[int, tuple[int, ...]], list[Order]] = {}
    for order in orders:
        groups.setdefault((id(order.case.scenario), tuple(order.seeds)), []).append(order)
    chunks = []
    for (_, seeds), alike in groups.items():
        works = [(order, work) for order in alike if (work := _work(context, order, listener))]
        rows = max(min(most_rows, _MAX_CHUNK_WORK // max((work for _, work in works), default=1)), 1)
        width = min(max(math.isqrt(rows), rows // max(len(works), 1)), len(seeds))
        for first_seed in range(0, len(seeds), width):
            cut = [order._replace(seeds=seeds[first_seed : first_seed + width]) for order, _ in works]
            chunks += [cut[first : first + rows // width] for first in range(0, len(cut), rows // width)]
    return chunks


def _work(context: SweepContext, order: Order, listener: Listener) -> int:
    """Of one row; 0 for a grid point that fails before it runs, which is then done."""
    try:
        graph, _ = context.trace(order.case)
    except Exception as error:
        listener.refused(order, error)
        return 0
    return context.outline(order.case.scenario).samples * sum(node.size for node in graph.nodes)


def _pack(settings: Settings, chunk: list[Order]) -> bytes:
    """With the user's own code in it, since a worker does not have the user's files."""
    import cloudpickle

    try:
        with _users_modules_by_value(cloudpickle):
            return bytes(cloudpickle.dumps((settings, chunk)))
    except Exception as error:
        raise InputError(f"This sweep cannot be sent to another process: {error_text(error)}") from error


@contextmanager
def _users_modules_by_value(cloudpickle: Any) -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, type(sys)) and vars(module).get("__name__") == name
        if name not in registered and vars(module).get("__file__") and not is_library(module)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _unpack_and_compute(version: str, packed: bytes) -> Rows:
    import cloudpickle

    if version != fxdsp.__version__:
        raise InputError(f"A worker has fxdsp {fxdsp.__version__}, but the sweep was started by {version}.")
    return _compute(*cloudpickle.loads(packed))


def _compute(settings: Settings, chunk: list[Order], stop: threading.Event | None = None) -> Rows:
    listener = Listener()
    listener.stop = stop or listener.stop
    Runner(SweepContext(settings, chunk[0].seeds), listener, workers=1).run(chunk)
    return listener.rows
