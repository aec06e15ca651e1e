"""Locks and caches that a forked child can use.

A child has only the thread that forked, so a lock that another thread held would stay shut for ever.
"""

import functools
import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

T = TypeVar("T")


def global_lock() -> "threading.RLock":
    """A lock that a fork waits for, so that the child also finds whole what the lock guards."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


class cached_property(functools.cached_property[T]):
    """Without the lock that Python 3.11 shares among all instances of a class."""

    def __init__(self, func: Callable[[Any], T]) -> None:
        super().__init__(func)
        self.lock = nullcontext()
