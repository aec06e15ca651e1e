"""A cache that threads share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """The values used last, up to a total size. Threads that want the same one wait for its maker."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._size = capacity, 0
        self._entries: OrderedDict[Hashable, tuple[threading.Lock, list[T], int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], T], size: int = 1) -> T:
        with self._lock:
            if key not in self._entries:
                self._size += size
                while self._size > self._capacity and self._entries:
                    self._size -= self._entries.popitem(last=False)[1][2]
                self._entries[key] = threading.Lock(), [], size
            self._entries.move_to_end(key)
            making, made, _ = self._entries[key]
        with making:
            if not made:
                made.append(make())
        return made[0]
