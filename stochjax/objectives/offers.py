"""What an objective can offer the planner, each with a guess at its cost."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

T = TypeVar("T")


class Offer(NamedTuple, Generic[T]):
    """Something that is not built yet."""

    build: Callable[[], T]
    seconds: float


class Shortcut(NamedTuple):
    """Tables that make each draw cheaper."""

    build: Any  # On a device, from a `Precision` to an `Encoding`. On the host, from nothing to `HostTables` or None.
    setup_seconds: float
    draw_seconds: float


class HostTables(Protocol):
    @property
    def risk(self) -> float:
        """The chance that they give a wrong value."""

    def measure(self, present: np.ndarray) -> float | None:
        """Return the value for a mask of present nodes, or None if it takes a full search."""
