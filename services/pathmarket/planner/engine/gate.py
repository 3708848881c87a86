"""A lock for many readers and one writer, in which neither side can starve the other."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Gate:
    """`with gate:` reads. A writer waits only for the readers already in, and then lets in all that came."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._readers = 0
        self._waiting_readers = 0
        self._closed = False
        self._writes = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._closed:
                self._readers += 1
                return
            self._waiting_readers += 1
            writes = self._writes
            self._changed.wait_for(lambda: self._writes != writes)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._readers -= 1
            if self._closed and not self._readers:
                self._changed.notify_all()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Writers must take turns by other means."""
        try:
            with self._lock:
                self._closed = True
                self._changed.wait_for(lambda: not self._readers)
            yield
        finally:
            with self._lock:
                self._closed = False
                self._readers += self._waiting_readers
                self._waiting_readers = 0
                self._writes += 1
                self._changed.notify_all()
