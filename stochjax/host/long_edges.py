"""A long edge of the spanning tree of many fixed sites, from the few edges between groups of them.

The present nodes of a group are joined by edges no longer than `floor`: because they share a small cell, or, but
for a known risk, because the group's sites are dense. So above the floor, the tree of the groups has the same edges.
Only those up to a ceiling are listed. A realization whose answer is not between the two gets a full search.
"""

import math
from dataclasses import dataclass

import numpy as np

from cpu_reference.solvers.boxes import kd_tree
from cpu_reference.solvers.trees import spanning_tree
from stochjax.device.shortcuts.candidate_edges.search import candidate_edges
from stochjax.points.model import Points
from stochjax.points.proximity import Neighborhoods, likeliest_tree

_RISK = 1e-5
_FLOOR, _CEILING = 0.75, 1.5  # Times the edge's length in a typical realization.
_MOST_GROUPS = 0.1  # For each node.


@dataclass(frozen=True, eq=False)
class LongEdges:
    rank: int
    floor: float
    risk: float
    labels: np.ndarray  # Each node's group.
    ends: np.ndarray  # (2, edges) nodes, by their pair of groups, and then from the shortest
    lengths: np.ndarray
    starts: np.ndarray  # Each pair of groups' first edge.
    groups: np.ndarray  # (2, pairs of groups), in rising order

    def measure(self, present: np.ndarray) -> float | None:
        """Return the `rank`-th longest tree edge, or None if it is not between the floor and the ceiling."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import minimum_spanning_tree

        usable = np.where(present.take(self.ends[0]) & present.take(self.ends[1]), self.lengths, np.inf)
        shortest = np.maximum(np.minimum.reduceat(usable, self.starts), self.floor)
        linked, size = shortest < np.inf, self.labels.max() + 1
        rows, columns = self.groups[0][linked], self.groups[1][linked]
        graph = csr_array(
            (shortest[linked], columns, rows.searchsorted(np.arange(size + 1)).astype(np.int32)), (size, size)
        )
        edges = np.sort(minimum_spanning_tree(graph, overwrite=True).data)
        above_ceiling = np.count_nonzero(np.bincount(self.labels, present)) - 1 - len(edges)
        rank = self.rank - above_ceiling
        return float(edges[-rank]) if 0 < rank <= len(edges) and edges[-rank] > self.floor else None


def _groups(points: Points, floor: float) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    u, v, lengths = likeliest_tree(points)
    reach = Neighborhoods.of(points).reach(points, _RISK / points.nodes, np.zeros(points.nodes), itself=True)
    sure = (lengths + reach[u] + reach[v]) * (1 + 1e-9) <= floor
    links = coo_array((np.ones(sure.sum()), (u[sure], v[sure])), (points.nodes,) * 2)
    dense = connected_components(links, directed=False)[1]
    places, sites = points.space.embedding[points.site], points.site
    is_alone = np.bincount(dense)[dense] == 1
    if len(members := np.flatnonzero(~is_alone)) and len(rest := np.flatnonzero(is_alone)):
        # A site also joins a dense group if it is that close to a member's present neighbour.
        nearest = members[
            kd_tree(places[members]).query(places[rest], [1, 2, 4, 8, 16, 32][: len(members).bit_length()])[1]
        ]
        ways = points.space.distances(sites[rest, None], sites[nearest]) + reach[nearest]
        joins = ways.min(axis=1) * (1 + 1e-9) <= floor
        dense[rest[joins]], is_alone[rest[joins]] = dense[nearest[joins, ways.argmin(axis=1)[joins]]], False
    side = 0.99 * points.space.straight(floor) / math.sqrt(places.shape[1])
    cells = np.floor((places - places.min(axis=0)) / side)
    return np.unique(np.where(is_alone[:, None], cells, -1.0 - dense[:, None]), axis=0, return_inverse=True)[1].ravel()


def long_edges(points: Points, rank: int) -> LongEdges | None:
    """Return the tables, or None if the edge is not long enough for them to pay."""
    space, places = points.space, points.space.embedding[points.site]
    typical = spanning_tree(places[np.random.default_rng(0).random(points.nodes) < points.chance].T, 2).lengths
    length = float(space.lengths(np.sort(typical)[-rank])) if len(typical) >= rank else 0.0
    if space.straight(floor := _FLOOR * length) <= 1e-9 * np.abs(places).max():
        return None
    labels, ceiling = _groups(points, floor), _CEILING * length
    if not rank < labels.max() < _MOST_GROUPS * points.nodes:
        return None
    if not (found := candidate_edges(points, labels, _RISK, space.straight(ceiling) * (1 + 1e-9))):
        return None
    ends = found.ends[:, space.distances(*points.site[found.ends]) <= ceiling]
    if not ends.size:
        return None
    lengths, groups = space.distances(*points.site[ends]), np.sort(labels[ends], axis=0).astype(np.int32)
    order = np.lexsort((lengths, *groups[::-1]))
    groups, starts = np.unique(groups[:, order], axis=1, return_index=True)
    return LongEdges(rank, floor, found.risk + _RISK, labels, ends[:, order], lengths[order], starts, groups)
