"""Orders in which to visit sites: along a space-filling curve, or around their minimum spanning tree."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cpu_reference.statistics import prim
from stochjax.points.space import Space


class Tree(NamedTuple):
    """A minimum spanning tree, in the order that Prim's algorithm grew it.

    In that order each single-linkage component is a run of sites: it ends where `lengths` exceeds the threshold.
    """

    order: np.ndarray
    parents: np.ndarray  # Of each site in `order`.
    lengths: np.ndarray  # Of the edges to those parents.

    def components(self, threshold: float) -> np.ndarray:
        """Return each site's component when sites within `threshold` are joined. Labels rise along `order`."""
        return np.cumsum(self.lengths > threshold)[np.argsort(self.order)]

    def subtrees(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each site's place in a depth-first walk, and the size of its subtree, which follows it there."""
        edges = list(zip(self.order[1:].tolist(), self.parents[1:].tolist(), strict=True))
        sizes = [1] * len(self.order)
        for site, parent in reversed(edges):
            sizes[parent] += sizes[site]
        places, used = [0] * len(sizes), [1] * len(sizes)
        for site, parent in edges:
            places[site] = places[parent] + used[parent]
            used[parent] += sizes[site]
        return np.array(places), np.array(sizes)


def spanning_tree(space: Space) -> Tree:
    return Tree(*prim(space.among(np.arange(len(space)))))


def short_path(space: Space, sites: np.ndarray) -> np.ndarray:
    """Return an order of `sites` that makes a short path. Any order gives valid bounds; a short one, tight bounds."""
    if space.is_matrix:
        return np.argsort(Tree(*prim(space.among(sites))).subtrees()[0])
    flat = space.sites[sites]
    if space.radius:
        flat = flat * [1.0, np.cos(np.radians(flat[:, 0])).mean()]
    return _hilbert_order(flat)


def _hilbert_order(coordinates: np.ndarray) -> np.ndarray:
    shifted = (coordinates - coordinates.min(axis=0)).T
    spans = shifted.max(axis=1)
    if len(spans) == 1 or not spans.any():
        return np.argsort(shifted[0])
    shifted = shifted[np.argsort(-spans)[:20]]
    bits = min(60 // len(shifted), len(coordinates).bit_length() + 1)
    cells = (shifted / spans.max() * ((1 << bits) - 1)).astype(np.int64)
    return np.argsort(_hilbert_table(bits)[*cells] if len(cells) == 2 and bits <= 8 else _hilbert_index(cells, bits))


@cache
def _hilbert_table(bits: int) -> np.ndarray:
    return _hilbert_index(np.indices((1 << bits, 1 << bits)).reshape(2, -1), bits).reshape(1 << bits, -1)


def _hilbert_index(cells: np.ndarray, bits: int) -> np.ndarray:
    """Return the places of (axes, points) grid cells along a Hilbert curve, by Skilling's transform."""
    axes = list(cells.copy())
    for bit in range(bits - 1, 0, -1):
        below = (1 << bit) - 1
        for axis in axes:
            flip = -((axis >> bit) & 1) & below
            swap = (axes[0] ^ axis) & (below ^ flip)
            axes[0] ^= flip | swap
            axis ^= swap
    places = np.arange(bits)[:, None]
    spread = 1 << (places * len(axes))
    index = sum((((axis >> places) & 1) * spread).sum(axis=0) << i for i, axis in enumerate(reversed(axes)))
    for shift in (1, 2, 4, 8, 16, 32):  # Undo the Gray code.
        index ^= index >> shift
    return np.asarray(index)
