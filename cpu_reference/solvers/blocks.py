"""Realizations as the solvers take them. All that the compiled code trusts is checked here."""

import math
from ctypes import Structure, c_double, c_int32, c_int64, c_void_p
from dataclasses import dataclass
from functools import cached_property

import numpy as np

BOXED_AXES = 4  # Up to this many, a k-d tree rules pairs out.
MOST_NODES = 1 << 26  # In a lane.
_LARGEST = 1e140  # No sum of squares of these overflows.
_NORMS = {None: 0, 1: 1, 2: 2, math.inf: 3}


def pointer(array: np.ndarray | None) -> c_void_p:
    return c_void_p(None if array is None else array.ctypes.data)


def _in_range(name: str, array: np.ndarray, least: float = -_LARGEST) -> np.ndarray:
    array = np.ascontiguousarray(array, float)
    if not least <= array.min(initial=0) <= array.max(initial=0) <= _LARGEST:
        raise ValueError(f"{name} must hold numbers from {least:g} to {_LARGEST:g}.")
    return array


@dataclass(frozen=True, eq=False)
class Sites:
    """(sites, axes) coordinates under a `norm` of 1, 2 or infinity. With a `radius` they are unit vectors, and lengths
    are arcs. With no norm, they are the rows of one or more symmetric matrices of distances.
    """

    table: np.ndarray
    norm: float | None = 2
    radius: float = 0.0

    def __post_init__(self) -> None:
        table = _in_range("table", self.table, 0 if self.norm is None else -_LARGEST)
        if table.ndim != 2 or not table.size or self.norm not in _NORMS or not 0 <= self.radius <= _LARGEST:
            raise ValueError("Sites need a table with rows and columns, and a norm of 1, 2, infinity or None.")
        object.__setattr__(self, "table", table)

    def block(self, rows: np.ndarray | None = None, shifts: np.ndarray | None = None) -> "Block":
        """Return the lanes whose nodes are at the (lanes, nodes) `rows`; by default, one with a node on each site."""
        rows = np.arange(len(self.table))[None] if rows is None else rows
        return Block(self, rows.reshape(-1), np.arange(len(rows) + 1) * rows.shape[1], shifts)


class _Fields(Structure):
    _fields_ = (
        ("lanes", c_int64),
        *((name, c_void_p) for name in ("offsets", "sites", "table", "shifts")),
        ("width", c_int64),
        ("norm", c_int32),
        ("radius", c_double),
    )


@dataclass(frozen=True, eq=False)
class Block:
    """Lanes end to end. Lane i has the nodes from `offsets[i]` up to `offsets[i + 1]`."""

    sites: Sites
    rows: np.ndarray  # Each node's site, or -1 if it is absent.
    offsets: np.ndarray
    shifts: np.ndarray | None = None  # For each lane in turn, the (axes, nodes) moves from the sites.

    def __post_init__(self) -> None:
        table, offsets, sizes = self.sites.table, np.ascontiguousarray(self.offsets, np.int64), np.diff(self.offsets)
        if (
            offsets[0]
            or offsets[-1] != len(self.rows)
            or not 0 <= sizes.min(initial=0) <= sizes.max(initial=0) <= MOST_NODES
        ):
            raise ValueError(f"offsets must rise from 0 to the number of nodes, by at most {MOST_NODES:,} at a time.")
        if self.rows.ndim != 1 or self.rows.max(initial=0) >= len(table) or self.rows.min(initial=0) < -1:
            raise ValueError("rows must be the numbers of sites, or -1.")
        vars(self).update(offsets=offsets, rows=np.ascontiguousarray(self.rows, np.int32))
        if self.shifts is not None:
            if self.sites.norm is None or self.shifts.size != len(self.rows) * table.shape[1]:
                raise ValueError("shifts need coordinates, and one number for each node and axis.")
            vars(self).update(shifts=_in_range("shifts", self.shifts))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def fields(self) -> _Fields:
        sites = self.sites
        arrays = map(pointer, (self.offsets, self.rows, sites.table, self.shifts))
        return _Fields(len(self), *arrays, sites.table.shape[1], _NORMS[sites.norm], sites.radius)


def block_of(
    places: np.ndarray, norm: float | None = 2, radius: float = 0.0, present: np.ndarray | None = None
) -> Block:
    """Return the block of (lanes, nodes, axes) coordinates, or with no norm of (lanes, nodes, nodes) distances."""
    rows = np.arange(places.shape[0] * places.shape[1]).reshape(places.shape[:2])
    sites = Sites(places.reshape(rows.size, -1), norm, radius)
    return sites.block(rows if present is None else np.where(present, rows, -1))
