"""The objectives, for each lane of a block. A lane with too few nodes gives 0, and one left in doubt gives NaN."""

import math
from ctypes import Structure, byref, c_double, c_int32, c_int64, c_void_p
from typing import Any, NamedTuple

import numpy as np

from cpu_reference.solvers.blocks import MOST_NODES, Block, pointer
from cpu_reference.solvers.library import call

MATCHING_ERROR = 2.0**-45  # For each node, as a share of a matching's or a cover's length.


class Reach(NamedTuple):
    """Straight distances within which nodes are surely, and perhaps, linked. Between the two, they are in doubt."""

    inner: float
    outer: float


class _Answers(Structure):
    _fields_ = (("fewest", c_int64), ("values", c_void_p), ("ends", c_void_p))


def _solve(entry: str, block: Block, fewest: int, ends: np.ndarray | None, *arguments: Any) -> np.ndarray:
    if ends is not None and (ends.shape, ends.dtype, ends.flags.carray) != ((len(block.rows), 2), np.int32, True):
        raise ValueError("ends must come from room_for_edges.")
    values = np.zeros(len(block))
    if fewest <= MOST_NODES:
        call(entry, byref(block.fields), byref(_Answers(fewest, pointer(values), pointer(ends))), *arguments)
    return values


def _whole(name: str, value: int, least: int, most: float = math.inf) -> int:
    if not least <= value <= most:
        raise ValueError(f"{name} is {value}, but it must be from {least} to {most}.")
    return int(value)


def _reach(reach: Reach) -> tuple[c_double, c_double]:
    if not reach.inner <= reach.outer:
        raise ValueError(f"{reach} must be two numbers in rising order.")
    return c_double(reach.inner), c_double(reach.outer)


def room_for_edges(block: Block) -> np.ndarray:
    """Return the `ends` to which a solver writes its edges. A lane's start where its nodes do, and -1 follows them."""
    return np.full((len(block.rows), 2), -1, np.int32)


def closest_pair(block: Block, k: int = 1) -> np.ndarray:
    return _solve("closest_pair", block, (3 + math.isqrt(8 * _whole("k", k, 1) - 7)) // 2, None, c_int64(k))


def diameter(block: Block) -> np.ndarray:
    return _solve("diameter", block, 2, None)


def neighbor_distance(block: Block, k: int = 1, neighbor: int = 1) -> np.ndarray:
    fewest = max(_whole("k", k, 1), _whole("neighbor", neighbor, 1) + 1)
    return _solve("neighbor_distance", block, fewest, None, c_int32(k), c_int32(neighbor))


def neighbor_graph(block: Block, margin: float = 0.0, ends: np.ndarray | None = None) -> np.ndarray:
    """Straight distances within `margin` of each other may be in either order. With none, ties go to the lower node."""
    return _solve("neighbor_graph", block, 2, ends, _reach(Reach(0, margin))[1])


def mst(block: Block, ends: np.ndarray | None = None) -> np.ndarray:
    return _solve("spanning_tree", block, 2, ends)


def clustering(block: Block, k: int, guess: float = 0.0) -> np.ndarray:
    """A `guess` at the value's straight distance saves time, and changes nothing else."""
    return _solve("long_edge", block, _whole("k", k, 2), None, c_int64(k - 1), _reach(Reach(0, guess))[1])


def matching(block: Block, k: int, ends: np.ndarray | None = None) -> np.ndarray:
    return _solve("matching", block, 2 * _whole("k", k, 1), ends, c_int32(k))


def perfect_matching(block: Block, ends: np.ndarray | None = None) -> np.ndarray:
    """Of an odd number of nodes, one stays single."""
    return _solve("matching", block, 2, ends, c_int32(0))


def cycle_cover(block: Block, min_length: int = 2, ends: np.ndarray | None = None) -> np.ndarray:
    return _solve("cycle_cover", block, _whole("min_length", min_length, 2, 3), ends, c_int32(min_length))


def pairs(block: Block, reach: Reach) -> np.ndarray:
    return _solve("links", block, 1, None, *_reach(reach), c_int32(False))


def isolated(block: Block, reach: Reach) -> np.ndarray:
    return _solve("links", block, 1, None, *_reach(reach), c_int32(True))


def components(block: Block, reach: Reach) -> np.ndarray:
    return _solve("components", block, 1, None, *_reach(reach), c_int32(False))


def components_at(block: Block, reaches: list[Reach]) -> np.ndarray:
    """Return the (reaches, lanes) numbers of components, from one spanning tree for each lane."""
    ends, counts = (
        np.array([[end.value for end in _reach(reach)] for reach in reaches]),
        np.zeros((len(block), len(reaches))),
    )
    call("components_at", byref(block.fields), c_int64(len(ends)), pointer(ends), pointer(counts))
    return counts.T


def tree_changes(block: Block, present: np.ndarray, reach: Reach | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return each lane's spanning tree on the nodes that are `present`, and for every node the tree with it less the
    tree without it. With a `reach`, components are counted instead.
    """
    if present.size != len(block.rows) or (block.rows < 0).any():
        raise ValueError("Each node needs a site, and a mark of whether it is present.")
    marks, values, changes = np.ascontiguousarray(present, bool), np.zeros(len(block)), np.zeros(present.shape)
    ends = None if reach is None else np.array([end.value for end in _reach(reach)])
    call("tree_changes", byref(block.fields), *map(pointer, (marks, ends, values, changes)))
    return values, changes


def largest_component(block: Block, reach: Reach) -> np.ndarray:
    return _solve("components", block, 1, None, *_reach(reach), c_int32(True))


def connected(block: Block, reach: Reach) -> np.ndarray:
    counts = components(block, reach)
    return np.where(np.isnan(counts), np.nan, counts == 1)
