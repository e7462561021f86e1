"""Searches among one set of (n, axes) places, for setting up bounds and for settling doubts. Distances are straight."""

from ctypes import byref, c_double, c_int32, c_int64
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers import statistics
from cpu_reference.solvers.blocks import Block, Sites, pointer
from cpu_reference.solvers.library import call


class Nearest(NamedTuple):
    distances: np.ndarray  # (queries, count), from the nearest
    nodes: np.ndarray


class TooManyPairs(Exception):
    pass


def _for_each(values: np.ndarray | float, size: int, dtype: type) -> np.ndarray:
    if np.isnan(values).any():
        raise ValueError("A distance or a label is NaN.")
    return np.ascontiguousarray(np.broadcast_to(values, size), dtype)


def nearest(places: np.ndarray, norm: float | None, count: int, queries: np.ndarray | None = None) -> Nearest:
    """Return each place's `count` nearest others, or the nearest places to each of `queries`."""
    if not 1 <= count <= len(places) - (queries is None):
        raise ValueError(f"count is {count}, but there are {len(places)} places.")
    sites, size = Sites(places if queries is None else np.vstack([places, queries]), norm), len(places)
    offsets = [0, size] if queries is None else [0, size, len(sites.table)]
    block, shape = Block(sites, np.arange(offsets[-1]), np.array(offsets)), (offsets[-1] - offsets[-2], count)
    found = Nearest(np.empty(shape), np.empty(shape, np.int32))
    call("nearest", byref(block.fields), c_int32(count), pointer(found.nodes), pointer(found.distances))
    return found


def degrees(
    places: np.ndarray, norm: float | None, reaches: np.ndarray | float, radii: np.ndarray | float = 0.0
) -> np.ndarray:
    """Count the others whose balls of `radii` come within each place's own reach."""
    block, counts = Sites(places, norm).block(), np.empty(len(places), np.int32)
    arrays = [_for_each(lengths, len(places), float) for lengths in (reaches, radii)]
    call("degrees", byref(block.fields), *map(pointer, arrays), pointer(counts))
    return counts


def pairs_within(
    places: np.ndarray,
    norm: float | None,
    reach: float,
    most: int,
    *,
    beyond: float = 0.0,
    radii: np.ndarray | float = 0.0,
    labels: np.ndarray | None = None,
) -> np.ndarray:
    """Return the (2, pairs) u < v whose distance is from `beyond` up to `reach` plus both their `radii`.

    Two places with one label make no pair. If there are more than `most`, raise `TooManyPairs`.
    """
    block, size, count = Sites(places, norm).block(), len(places), c_int64()
    ends = np.empty((min(most, size * (size - 1) // 2), 2), np.int32)
    arrays = _for_each(radii, size, float), _for_each(np.arange(size) if labels is None else labels, size, np.int32)
    limits = c_double(beyond), c_double(reach)
    call(
        "pairs_within",
        byref(block.fields),
        *limits,
        *map(pointer, arrays),
        c_int64(len(ends)),
        pointer(ends),
        byref(count),
    )
    if count.value > len(ends):
        raise TooManyPairs
    return ends[: count.value].T.astype(int)


def spanning_tree(places: np.ndarray, norm: float | None) -> np.ndarray:
    """Return the (2, n - 1) ends of a minimum spanning tree's edges."""
    block = Sites(places, norm).block()
    statistics.mst(block, ends := statistics.room_for_edges(block))
    return ends[:-1].T.astype(int)


def sphere_shifts(sites: np.ndarray, tangents: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the (lanes, 3, n) chords from (3, n) unit vectors to where (lanes, 2, n) noise takes them.

    Each moves along a great circle, and the (3, 2, n) `tangents` are its steps for one unit of noise.
    """
    (lanes, _, size), arrays = noise.shape, [np.ascontiguousarray(array, float) for array in (sites, tangents, noise)]
    if [array.shape for array in arrays] != [(3, size), (3, 2, size), (lanes, 2, size)]:
        raise ValueError("The shapes of sites, tangents and noise do not fit.")
    shifts = np.empty((lanes, 3, size))
    call("sphere_shifts", c_int64(lanes), c_int64(size), *map(pointer, arrays), pointer(shifts))
    return shifts
