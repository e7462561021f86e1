"""A k-d tree of boxes, searched a whole level at a time so that NumPy does the work.

Places are (axes, n) coordinates. A *key* rises with distance: it is the squared distance under the 2-norm, and the
distance itself under the 1-norm and the maximum norm.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

_LEAF = 4


def keys_of(gaps: Iterable[np.ndarray], norm: float) -> np.ndarray:
    """Combine the gaps along each axis, overwriting them."""
    total = None
    for gap in gaps:
        term = np.multiply(gap, gap, out=gap) if norm == 2 else np.abs(gap, out=gap)
        total = term if total is None else (np.maximum if norm == math.inf else np.add)(total, term, out=total)
    assert total is not None
    return total


def lengths_of(gaps: Iterable[np.ndarray], norm: float) -> np.ndarray:
    keys = keys_of(gaps, norm)
    return np.sqrt(keys) if norm == 2 else keys


def kd_tree(rows: np.ndarray) -> Any:
    """Return SciPy's tree of (n, axes) points, built the quick way."""
    from scipy.spatial import cKDTree

    return cKDTree(rows, balanced_tree=False, compact_nodes=False)


def _fold(values: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Combine each two neighbours along the last axis."""
    return combine(values[..., ::2], values[..., 1::2])


class Boxes:
    """Level j has 2**j cells, and cell i splits into cells 2i and 2i + 1. Some points fill two slots of the leaves."""

    def __init__(self, places: np.ndarray, norm: float) -> None:
        size, self.norm = places.shape[1], norm
        self.depth = max(0, (size - 1) // _LEAF).bit_length()
        slots = -(-size >> self.depth) << self.depth
        order = np.arange(slots) * size // slots
        for level in range(self.depth):
            order = order.reshape(1 << level, -1)
            glimpse = places.take(order[:, :: max(1, order.shape[1] // 8)].T, axis=1)
            widest = (glimpse.max(axis=1) - glimpse.min(axis=1)).argmax(axis=0)
            halves = places.take(order + size * widest[:, None]).argpartition(order.shape[1] // 2, axis=1)
            order = np.take_along_axis(order, halves, axis=1)
        self.points = np.ascontiguousarray(order.reshape(1 << self.depth, -1).T)  # (slots of a leaf, leaves)
        self.places = places.take(self.points, axis=1)
        self.lows, self.highs = self.levels(self.places, np.minimum), self.levels(self.places, np.maximum)

    def levels(self, values: np.ndarray, combine: np.ufunc) -> list[np.ndarray]:
        """Combine (..., slots of a leaf, leaves) values over each cell of each level, from the root."""
        levels = [combine.reduce(values, axis=-2)]
        for _ in range(self.depth):
            levels.append(_fold(levels[-1], combine))
        return levels[::-1]

    def nearest(self, level: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return lower bounds on the keys between cells."""
        sides = zip(self.lows[level], self.highs[level], strict=True)
        return keys_of(
            (np.maximum(np.maximum(low[a] - high[b], low[b] - high[a]), 0) for low, high in sides), self.norm
        )

    def furthest(self, level: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return upper bounds on the keys between cells."""
        sides = zip(self.lows[level], self.highs[level], strict=True)
        return keys_of((np.maximum(high[a] - low[b], high[b] - low[a]) for low, high in sides), self.norm)

    def first_leaf(self, level: int, cells: np.ndarray) -> np.ndarray:
        return cells << (self.depth - level)

    def between_firsts(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the keys between the first points of leaves."""
        return keys_of((axis[0][a] - axis[0][b] for axis in self.places), self.norm)

    def between_leaves(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the (slots of a, slots of b, pairs) keys."""
        return keys_of((axis.take(a, axis=1)[:, None] - axis.take(b, axis=1) for axis in self.places), self.norm)

    def pairs(self, keep: Callable[[int, np.ndarray, np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs a <= b of leaves that `keep(level, a, b)` lets through at every level."""
        start = min(4, self.depth)
        a, b = np.triu_indices(1 << start)
        for level in range(start, self.depth + 1):
            (kept,) = keep(level, a, b).nonzero()
            a, b = a[kept], b[kept]
            if level < self.depth:
                a, b, (apart,) = 2 * a, 2 * b, (a != b).nonzero()
                a, b = np.concatenate([a, a, a + 1, a[apart] + 1]), np.concatenate([b, b + 1, b + 1, b[apart]])
        return a, b
