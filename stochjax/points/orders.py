"""Orders in which to visit sites: along a space-filling curve, or around their minimum spanning tree."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cpu_reference.statistics import prim
from stochjax.points.space import Space
from stochjax.segments import Segments

_MOST_AXES = 20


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


def short_path(space: Space, sites: np.ndarray, segments: Segments) -> np.ndarray:
    """Return an order of `sites` that makes a short path through each segment. Any order gives valid bounds."""
    if space.is_matrix:
        return np.argsort(Tree(*prim(space.among(sites))).subtrees()[0])
    flat = space.sites[sites]
    if space.radius:
        flat[:, 1] *= segments.spread(segments.sum(np.cos(np.radians(flat[:, 0]))) / np.maximum(segments.sizes, 1))
    if flat.shape[1] > _MOST_AXES:
        flat = flat[:, np.argsort(-np.ptp(flat, axis=0))[:_MOST_AXES]]
    return segments.order(flat[:, 0] if flat.shape[1] == 1 else _along_curve(flat, segments))


def _along_curve(coordinates: np.ndarray, segments: Segments) -> np.ndarray:
    shifted = (coordinates - segments.spread(segments.min(coordinates))).T
    spans = segments.spread(np.maximum(segments.max(shifted.max(axis=0)), 1e-300))
    bits = min(60 // len(shifted), max(6, int(np.max(segments.sizes) - 1).bit_length() + 1))
    cells = (shifted / spans * ((1 << bits) - 1)).astype(np.int64)
    return _hilbert_table(bits)[*cells] if len(cells) == 2 and bits <= 7 else _hilbert_index(cells, bits)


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
