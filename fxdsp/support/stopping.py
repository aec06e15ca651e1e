"""End the work of a thread from another."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Final

_stop: Final[ContextVar[threading.Event | None]] = ContextVar("stop", default=None)


class _Stopped(BaseException):
    """Like KeyboardInterrupt, it is no failure of the run that it ends."""


@contextmanager
def stopped_by(event: threading.Event) -> Iterator[None]:
    """Leave the body as soon as a run in it finds the event set. Ctrl-C itself reaches only one thread."""
    token = _stop.set(event)
    try:
        with suppress(_Stopped):
            yield
    finally:
        _stop.reset(token)


def stop_if_asked() -> None:
    if (stop := _stop.get()) and stop.is_set():
        raise _Stopped
