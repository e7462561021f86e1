"""The few edges that the minimum spanning tree of existential points nearly always keeps to.

A *witness* against an edge is a node that is closer to both its ends than they are to each other. If a witness is
present, the edge is the longest side of a triangle, and in no minimum spanning tree. So an edge is needed with at
most the chance that both ends are present and all its witnesses absent. Whole cells of a k-d tree are ruled out
at once where they can be.
"""

from typing import NamedTuple

import numpy as np

from stochjax import deadline
from stochjax.points.model import Points
from stochjax.points.proximity import absence_weights
from stochjax.points.space import row_blocks

_LEAF = 8
_RISK = 4e-7  # An edge is dropped if it is needed with less than this chance, divided by the number of nodes.
_MOST_EDGES_PER_NODE = 100


class Candidates(NamedTuple):
    ends: np.ndarray  # (2, edges) nodes
    risk: float  # A bound on the chance that a realization needs any other edge.


def _split(places: np.ndarray, depth: int) -> np.ndarray:
    """Order the nodes so that at each level, cell i is the run from (i * nodes) >> level."""
    order, nodes = np.arange(len(places)), len(places)
    for level in range(depth):
        bounds = (np.arange((1 << level) + 1) * nodes) >> level
        spans = np.maximum.reduceat(places[order], bounds[:-1]) - np.minimum.reduceat(places[order], bounds[:-1])
        cell = np.repeat(np.arange(1 << level), np.diff(bounds))
        order = order[np.lexsort((places[order, spans.argmax(axis=1)[cell]], cell))]
    return order


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


class _Cells(NamedTuple):
    starts: np.ndarray
    stops: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    masses: np.ndarray  # The mean number of present nodes.
    groups: np.ndarray  # The group of all its nodes, or NaN if they differ.


class _Search:
    """Distances are straight ones, which order edges as arcs on a sphere do."""

    def __init__(self, points: Points, groups: np.ndarray, risk: float) -> None:
        from scipy.spatial import cKDTree

        self.nodes, embedded = points.nodes, points.space.embedding[points.site]
        self.depth = (-(-self.nodes // _LEAF) - 1).bit_length()
        self.order = _split(embedded, self.depth)
        self.places, self.chance, self.groups = embedded[self.order], points.chance[self.order], groups[self.order]
        self.weight, self.tree = absence_weights(points)[self.order], cKDTree(self.places)
        self.negligible, self.risk = risk / self.nodes, 0.0
        self.margin = 2.0**-44 * np.abs(self.places).max()  # Covers rounding.
        self.count = int(min(self.nodes, 1.6 * -np.log(self.negligible) / self.weight.clip(max=4).mean() + 8))

    def cells(self, level: int) -> _Cells:
        bounds = (np.arange((1 << level) + 1) * self.nodes) >> level
        starts = bounds[:-1]
        centres = (np.maximum.reduceat(self.places, starts) + np.minimum.reduceat(self.places, starts)) / 2
        radii = np.maximum.reduceat(_norm(self.places - np.repeat(centres, np.diff(bounds), axis=0)), starts)
        least, most = np.minimum.reduceat(self.groups, starts), np.maximum.reduceat(self.groups, starts)
        masses = np.add.reduceat(self.chance, starts)
        return _Cells(starts, bounds[1:], centres, radii, masses, np.where(least == most, least, np.nan))

    def witnesses(self, cells: _Cells, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return likely witnesses for each pair of cells: distinct nodes that are roughly nearest to its middle."""
        return self.tree.query((cells.centres[a] + cells.centres[b]) / 2, self.count, eps=0.1, workers=-1)[1]

    def keep(self, needed: np.ndarray) -> np.ndarray:
        kept = needed >= self.negligible
        self.risk += needed[~kept].sum()
        return kept

    def between_cells(self, cells: _Cells, a: np.ndarray, b: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Bound the mean number of needed edges between cells, by the witnesses against all of them."""
        apart = _norm(cells.centres[a] - cells.centres[b])[:, None]
        radii = [cells.radii[end, None] for end in (a, b)]
        reach = [_norm(self.places[near] - cells.centres[end, None]) for end in (a, b)]
        against = np.ones(near.shape, bool)
        for own, far in ((0, 1), (1, 0)):
            # Across the far cell, |own centre - t| - |witness - t| changes no faster than `slope`.
            slope = 2 * reach[own] / np.maximum(apart - radii[far], reach[own] + self.margin)
            against &= reach[far] + slope * radii[far] + radii[own] + 4 * self.margin < apart
        return cells.masses[a] * cells.masses[b] * np.exp(-(self.weight[near] * against).sum(axis=1))

    def between_leaves(self, cells: _Cells, a: np.ndarray, b: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Return the edges between leaves that their own witnesses do not rule out."""
        size = (cells.stops - cells.starts).max()
        first, second = (cells.starts[end, None] + np.arange(size) for end in (a, b))
        real = (first < cells.stops[a, None])[:, :, None] & (second < cells.stops[b, None])[:, None]
        real &= first[:, :, None] < second[:, None]
        first, second = first.clip(max=self.nodes - 1), second.clip(max=self.nodes - 1)
        real &= self.groups[first][:, :, None] != self.groups[second][:, None]

        def between(u: np.ndarray, v: np.ndarray) -> np.ndarray:
            return np.sqrt(sum((axis[u][:, :, None] - axis[v][:, None]) ** 2 for axis in self.places.T))

        lengths = between(first, second)[..., None] - self.margin
        against = (between(first, near)[:, :, None] < lengths) & (between(second, near)[:, None] < lengths)
        needed = np.exp(-np.einsum("pabw,pw->pab", against, self.weight[near]))
        pair, i, j = np.nonzero(
            self.keep(needed * real * self.chance[first][:, :, None] * self.chance[second][:, None])
        )
        return self.order[np.stack([first[pair, i], second[pair, j]])]


def candidate_edges(
    points: Points, groups: np.ndarray | None = None, risk: float = _RISK, longest: float = np.inf
) -> Candidates | None:
    """Return the candidates, or None if there would be too many.

    Edges inside one of the `groups`, and those whose straight length passes `longest`, are not wanted.
    """
    search = _Search(points, np.arange(points.nodes) if groups is None else groups, risk)
    most = _MOST_EDGES_PER_NODE * points.nodes
    a, b, found = np.zeros(1, int), np.zeros(1, int), []
    for level in range(search.depth + 1):
        deadline.check()
        cells, kept = search.cells(level), []
        apart = _norm(cells.centres[a] - cells.centres[b]) - cells.radii[a] - cells.radii[b] - 4 * search.margin
        wanted = (cells.groups[a] != cells.groups[b]) & (apart <= longest)
        if not len(a := a[wanted]):
            break
        b = b[wanted]
        for part in row_blocks(len(a), search.count * _LEAF**2, cells=1 << 20):
            near = search.witnesses(cells, a[part], b[part])
            open_ = search.keep(search.between_cells(cells, a[part], b[part], near))
            kept.append(np.stack([a[part][open_], b[part][open_]]))
            if level == search.depth:
                found.append(search.between_leaves(cells, kept[-1][0], kept[-1][1], near[open_]))
            if sum(ends.shape[1] for ends in found) > most or len(a) > most:
                return None
        u, v = np.hstack(kept)
        a, b = (2 * u[:, None] + [0, 0, 1, 1]).ravel(), (2 * v[:, None] + [0, 1, 0, 1]).ravel()
        a, b = a[a <= b], b[a <= b]
    return Candidates(np.hstack([np.zeros((2, 0), int), *found]), 1.001 * float(search.risk))
