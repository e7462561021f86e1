"""Cutting rounds into pieces, and packing the pieces of many rows into jobs.

A row's pieces depend on that row alone, so its answer does not depend on its company, or on the workers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochjax import costs
from stochjax.device.devices import Device
from stochjax.intervals.rows import Rows
from stochjax.segments import Segments

ROUND_JOBS = 128  # About the most jobs in one round.


@dataclass(eq=False)
class Pieces(Rows):
    """Each is some realizations for one row."""

    rows: np.ndarray
    members: np.ndarray  # Each row's place in its source.
    turns: np.ndarray  # Each piece's place in its row's round.
    sizes: np.ndarray
    seconds: np.ndarray  # A guess at one core's time.
    codes: np.ndarray  # A random key of 64 bits, or the number of the first realization.
    numbers: np.ndarray  # (fields, pieces) `Terms`, for draws.

    @property
    def keys(self) -> np.ndarray:
        return np.ascontiguousarray(self.codes).view(np.uint32).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Job:
    """Work that any worker can do. It has at most one piece of each row."""

    function: Callable[["Job", Device], Any]
    sources: tuple[Any, ...]  # A proposal or an enumeration; or one proposal for each piece, if they share draws.
    pieces: Pieces
    weights: np.ndarray | None = None  # Of the source's learned controls.

    def run(self, device: Device) -> Any:
        return self.function(self, device)

    def apart(self) -> list["Job"]:
        """Return a job for each piece, which makes the same realizations."""
        return [replace(self, pieces=self.pieces[index : index + 1]) for index in range(len(self.pieces.rows))]


def cut(wanted: np.ndarray, longest: np.ndarray) -> tuple[Segments, np.ndarray]:
    """Return each row's pieces, and their sizes."""
    by_row = Segments.of(-(-wanted // longest))
    return by_row, np.minimum(by_row.spread(longest), by_row.spread(wanted) - by_row.ranks * by_row.spread(longest))


def packed(pieces: Pieces, families: np.ndarray, loads: np.ndarray) -> Iterator[Pieces]:
    """Yield pieces of one turn and one family together. Their `loads` are their shares of a job's room."""
    longest = np.clip(pieces.seconds.sum() / 16, costs.SHORTEST_JOB, costs.JOB)  # Give other cores a share.
    order = np.lexsort((families, pieces.turns))
    loads = np.where(loads > 0, np.maximum(loads, pieces.seconds / longest), 0)
    is_new = np.append(True, (np.diff(families[order]) != 0) | (np.diff(pieces.turns[order]) != 0))
    before = np.cumsum(loads[order]) - loads[order]
    places = np.floor(before - np.maximum.accumulate(before * is_new) + 1e-9)
    is_new[1:] |= np.diff(places) != 0
    return (pieces[part] for part in np.split(order, np.flatnonzero(is_new)[1:]))
