"""The machine's memory, shared out among the threads whose reference stores a matrix of distances."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from stochjax.machine import memory, require_memory


class Memory:
    def __init__(self, total: float) -> None:
        self.total, self.taken, self.freed = total, 0, threading.Condition()

    @contextmanager
    def reserved(self, size: int, purpose: str) -> Iterator[None]:
        """Wait until `size` bytes fit into half the memory beside those of other threads, or until there are none."""
        require_memory(size, purpose, self.total)
        with self.freed:
            self.freed.wait_for(lambda: not (self.taken and size) or self.taken + size <= self.total / 2)
            self.taken += size
        try:
            yield
        finally:
            with self.freed:
                self.taken -= size
                self.freed.notify_all()


MEMORY = Memory(memory())
