"""Minimum spanning trees: of many small matrices at once, and of one large set of points in few dimensions."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers.boxes import Boxes, kd_tree, keys_of

_LISTED, _LISTED_AGAIN = 7, 40


class Links(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    lengths: np.ndarray


def tree_lengths(distances: np.ndarray) -> np.ndarray:
    """Return the (batch, n - 1) edge lengths of (batch, n, n) distances, by Prim's algorithm."""
    lanes, size = np.arange(len(distances)), distances.shape[1]
    reach, joined = np.full(distances.shape[:2], np.inf), np.zeros(distances.shape[:2])
    newest, lengths = np.zeros_like(lanes), np.empty((len(lanes), size - 1))
    for step in range(size - 1):
        joined[lanes, newest] = np.inf
        reach = np.minimum(reach, distances[lanes, newest]) + joined
        newest = reach.argmin(axis=1)
        lengths[:, step] = reach[lanes, newest]
    return lengths


def _roots(targets: np.ndarray) -> np.ndarray:
    """Follow each pointer to the cycle that it ends in, and return that cycle's lowest member."""
    ahead, lowest = targets, np.arange(len(targets))
    for _ in range(len(targets).bit_length()):
        lowest, ahead = np.minimum(lowest, lowest[ahead]), ahead[ahead]
    return lowest[ahead]


def _joined(*parts: Links) -> Links:
    return Links(*map(np.concatenate, zip(*parts, strict=True)))


class _Forest:
    """Borůvka's algorithm. A component may join along any shortest edge that leaves it, at any time.

    Short lists of neighbours show most of those edges. A point whose list has nothing left outside its component is
    *spent*: its way out is at least as long as its list. Only where that could be the shortest are boxes searched.
    """

    def __init__(self, places: np.ndarray, norm: float) -> None:
        self.norm, size = norm, len(places)
        self.tree = tree = kd_tree(places)
        self.order = tree.indices  # Neighbours in space are then neighbours in memory.
        self.places = places[self.order]
        lengths, neighbors = tree.query(self.places, min(size, _LISTED + 1), p=norm)
        self.ranks = np.empty(size, int)
        self.ranks[self.order] = np.arange(size)
        self.lengths, self.neighbors = lengths, self.ranks.take(neighbors)
        self.reach, self.active = lengths[:, -1].copy(), np.arange(size)
        self.labels, self.count = np.arange(size), size
        self.spent = np.full(size, np.inf)  # For each component, the least reach of its spent points.
        self.found: list[Links] = []

    @cached_property
    def boxes(self) -> Boxes:
        return Boxes(np.ascontiguousarray(self.places.T), self.norm)

    def listed_exits(self) -> Links:
        """Return each point's first listed neighbour in another component."""
        own = self.labels[self.active]
        outside = self.labels.take(self.neighbors) != own[:, None]
        cells = outside.argmax(axis=1) + np.arange(0, outside.size, outside.shape[1])
        has_exit = outside.take(cells)
        exits = Links(self.active[has_exit], self.neighbors.take(cells[has_exit]), self.lengths.take(cells[has_exit]))
        if not has_exit.all():
            np.minimum.at(self.spent, own[~has_exit], self.reach[self.active[~has_exit]])
            self.active = exits.first
            self.neighbors, self.lengths = (a.compress(has_exit, axis=0) for a in (self.neighbors, self.lengths))
        return exits

    def shortest(self, exits: Links) -> Links:
        """Return each component's shortest of `exits`, or an infinite length."""
        own, lengths = self.labels[exits.first], np.full(self.count, np.inf)
        np.minimum.at(lengths, own, exits.lengths)
        (best,) = (exits.lengths == lengths[own]).nonzero()
        ends, which = np.zeros((2, self.count), int), np.zeros(self.count, int)
        which[own[best]] = best
        if len(best):
            ends[:] = exits.first[which], exits.second[which]
        return Links(ends[0], ends[1], lengths)

    def further_exits(self, points: np.ndarray) -> tuple[Links, np.ndarray]:
        """Return the exits in longer lists of some points, and the least reach of each component's that have none."""
        lengths, neighbors = self.tree.query(self.places[points], min(len(self.places), _LISTED_AGAIN), p=self.norm)
        neighbors, own, reach = self.ranks.take(neighbors), self.labels[points], np.full(self.count, np.inf)
        outside = self.labels.take(neighbors) != own[:, None]
        has_exit, first = outside.any(axis=1), outside.argmax(axis=1)
        np.minimum.at(reach, own[~has_exit], lengths[~has_exit, -1])
        return Links(points[has_exit], neighbors[has_exit, first[has_exit]], lengths[has_exit, first[has_exit]]), reach

    def searched_exits(self, known: np.ndarray, wanted: np.ndarray) -> Links:
        """Return edges that hold the shortest exit of each `wanted` component, unless that is no less than `known`."""
        boxes, power = self.boxes, 2 if self.norm == 2 else 1
        labels, reach = self.labels[boxes.points], self.reach[boxes.points] ** power
        limits = np.where(wanted, known**power, -1.0)
        # Neighbours in the tree's order are an exit for every component, if often a poor one.
        walk, walked = boxes.points.T.ravel(), labels.T.ravel()
        (steps,) = (walked[1:] != walked[:-1]).nonzero()
        keys = keys_of((axis[walk[steps]] - axis[walk[steps + 1]] for axis in self.places.T), self.norm)
        for side in (0, 1):
            np.minimum.at(limits, walked[steps + side], keys)
        least, most = boxes.levels(labels, np.minimum), boxes.levels(labels, np.maximum)

        def keep(level: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
            leaves = boxes.first_leaf(level, a), boxes.first_leaf(level, b)
            ends = labels[0][leaves[0]], labels[0][leaves[1]]
            keys = np.where(ends[0] != ends[1], boxes.between_firsts(*leaves), np.inf)
            for end in ends:
                np.minimum.at(limits, end, keys)
            own = limits[labels]
            bound = np.where(reach <= own * (1 + 2.0**-40), own, -1.0).max(axis=0).reshape(1 << level, -1).max(axis=1)
            pure = np.where(least[level] == most[level], least[level], np.nan)
            return (pure[a] != pure[b]) & (boxes.nearest(level, a, b) <= np.maximum(bound[a], bound[b]))

        a, b = boxes.pairs(keep)
        keys, ends = boxes.between_leaves(a, b), (labels.take(a, axis=1), labels.take(b, axis=1))
        useful = (ends[0][:, None] != ends[1]) & ((keys <= limits[ends[0]][:, None]) | (keys <= limits[ends[1]]))
        cells = np.flatnonzero(useful)
        i, j, pair = np.unravel_index(cells, useful.shape)
        u, v, lengths = boxes.points[i, a[pair]], boxes.points[j, b[pair]], keys.take(cells) ** (1 / power)
        return Links(np.concatenate([u, v]), np.concatenate([v, u]), np.tile(lengths, 2))

    def join(self, exits: Links, sure: np.ndarray) -> None:
        """Ties can close a cycle of equal edges, so each new component leaves out the edge of its root."""
        own = np.arange(self.count)
        roots = _roots(np.where(sure, self.labels[exits.second], own))
        is_root = roots == own
        self.found.append(Links(*(part[~is_root] for part in exits)))
        renamed, self.count = (is_root.cumsum() - 1)[roots], int(is_root.sum())
        spent, self.spent = self.spent, np.full(self.count, np.inf)
        np.minimum.at(self.spent, renamed, spent)
        self.labels = renamed[self.labels]

    def grow(self) -> None:
        """Try ever dearer ways to find exits, until enough components are sure of theirs."""
        exits = self.shortest(known := self.listed_exits())
        sure = (exits.lengths <= self.spent) & (exits.lengths < np.inf)
        if 8 * sure.sum() < self.count:
            wanted = ~sure
            wanted[np.bincount(self.labels).argmax()] = False  # The largest is the dearest, and can wait to be found.
            (suspects,) = (self.reach < np.where(wanted, exits.lengths, 0)[self.labels]).nonzero()
            if 12 * len(suspects) < len(self.places):
                further, reach = self.further_exits(suspects)
                exits = self.shortest(known := _joined(known, further))
                sure |= wanted & (exits.lengths <= reach) & (exits.lengths < np.inf)
            if 8 * sure.sum() < self.count:
                exits = self.shortest(_joined(known, self.searched_exits(exits.lengths, wanted & ~sure)))
                sure |= wanted
        self.join(exits, sure)


def spanning_tree(places: np.ndarray, norm: float) -> Links:
    """Return the edges of a minimum spanning tree of (axes, n) points, under the 1-, 2- or maximum norm."""
    if places.shape[1] < 2:
        return Links(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    forest = _Forest(places.T, norm)
    if not forest.reach.all():  # A crowd on one spot fills its members' lists, and ties every pair of its boxes.
        distinct, firsts, which = np.unique(places, axis=1, return_index=True, return_inverse=True)
        (repeats,) = (firsts[which] != np.arange(len(which))).nonzero()
        if len(repeats):
            u, v, lengths = spanning_tree(distinct, norm)
            ends = np.append(firsts[u], repeats), np.append(firsts[v], firsts[which[repeats]])
            return Links(*ends, np.append(lengths, np.zeros(len(repeats))))
    while forest.count > 1:
        forest.grow()
    first, second, lengths = _joined(*forest.found)
    return Links(forest.order[first], forest.order[second], lengths)


def component_sizes(nodes: int, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the sizes of the components of the graph with edges (u, v)."""
    if not nodes:
        return np.zeros(0, int)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return np.bincount(connected_components(coo_array((np.ones(len(u)), (u, v)), (nodes, nodes)), directed=False)[1])
