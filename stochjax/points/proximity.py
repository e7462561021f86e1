"""Which entries and nodes are near each other, found without visiting all pairs where the space allows."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers.boxes import kd_tree
from cpu_reference.solvers.trees import Links, spanning_tree
from stochjax import deadline
from stochjax.points.model import Points
from stochjax.points.space import Space, row_blocks

SEARCHED_ENTRIES = 1000  # From this many, a k-d tree pays.
_FEW_NODES = 32
_MOST_LISTED = 160
_LISTED_CELLS = 1 << 23


class EntryPairs(NamedTuple):
    """Pairs of entries of different nodes."""

    first: np.ndarray
    second: np.ndarray
    distances: np.ndarray  # Of their sites, as the reference has them.


class TooManyPairs(Exception):
    pass


def is_searched(points: Points) -> bool:
    return points.space.is_searchable and points.entries >= SEARCHED_ENTRIES


def cliques(space: Space, radius: float) -> int:
    """Return a number of groups into which the sites split, so that two of one group are within `radius`."""
    if not space.is_searchable:
        return len(space)
    places = space.embedding
    side = space.straight(radius) / places.shape[1] ** (1 / space.norm) * (1 - 2.0**-10)
    if side < max(2.0**-30 * np.abs(places).max(), 1e-130):  # Rounding could matter.
        return len(space)
    cells = np.floor(places / side)
    return 1 + int(np.diff(cells[np.lexsort(cells.T)], axis=0).any(axis=1).sum())


def _all_pairs(entries: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for part in row_blocks(len(entries), len(entries)):
        rows, columns = np.nonzero(part[:, None] < np.arange(len(entries)))
        yield entries[part[rows]], entries[columns]


def _searched_pairs(points: Points, reach: float, radii: np.ndarray, most: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Search between groups of entries: of one node if nodes are few, and else of about one radius."""
    space, by_node = points.space, points.nodes <= _FEW_NODES
    labels = points.node if by_node else np.frexp(np.maximum(radii, radii.max() / 1024) + abs(reach) / 2)[1]
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    places = space.embedding[points.site]
    trees, margin, seen = [kd_tree(places[group]) for group in groups], 2.0**-44 * np.abs(places).max(), 0
    for a, b in (itertools.combinations if by_node else itertools.combinations_with_replacement)(range(len(groups)), 2):
        deadline.check()
        limit = space.straight(max(0, reach + radii[groups[a]].max() + radii[groups[b]].max())) * (1 + 1e-9) + margin
        if (seen := seen + trees[a].count_neighbors(trees[b], limit, space.norm)) > 4 * most + points.entries:
            raise TooManyPairs
        found = trees[a].sparse_distance_matrix(trees[b], limit, space.norm, output_type="ndarray")
        found = found[found["i"] < found["j"]] if a == b else found
        yield groups[a][found["i"]], groups[b][found["j"]]


def _kept(
    points: Points, batches: Iterator[tuple[np.ndarray, ...]], wanted: Callable[[EntryPairs], np.ndarray], most: int
) -> EntryPairs:
    found, count = [EntryPairs(np.zeros(0, int), np.zeros(0, int), np.zeros(0))], 0
    for first, second in batches:
        pairs = EntryPairs(first, second, points.space.distances(points.site[first], points.site[second]))
        kept = wanted(pairs) & (points.node[first] != points.node[second])
        found.append(EntryPairs(*(part[kept] for part in pairs)))
        if (count := count + int(kept.sum())) > most:
            raise TooManyPairs
    return EntryPairs(*map(np.concatenate, zip(*found, strict=True)))


def close_pairs(points: Points, reach: float, radii: np.ndarray, most: int) -> EntryPairs:
    """Return the pairs of entries whose balls of `radii` come within `reach`, if there are at most `most`."""
    searched = is_searched(points)
    batches = _searched_pairs(points, reach, radii, most) if searched else _all_pairs(np.arange(points.entries))
    return _kept(
        points, batches, lambda pairs: pairs.distances <= reach + radii[pairs.first] + radii[pairs.second], most
    )


def far_pairs(points: Points, reach: float, radii: np.ndarray, most: int) -> EntryPairs:
    """Return the pairs of entries whose balls of `radii` hold points at least `reach` apart. It needs a metric."""
    places = points.space.embedding[points.site]
    hub = np.linalg.norm(places - (places.min(axis=0) + places.max(axis=0)) / 2, axis=1).argmin()
    outward = points.space.distances(points.site[hub], points.site) + radii
    batches = _all_pairs(np.flatnonzero((outward + outward.max()) * (1 + 1e-9) >= reach))
    return _kept(
        points, batches, lambda pairs: pairs.distances + radii[pairs.first] + radii[pairs.second] >= reach, most
    )


def absence_weights(points: Points) -> np.ndarray:
    """Return minus the log of each node's chance to be absent, rounded down to 40."""
    return -np.log(np.maximum(points.absent, np.exp(-40)))


def listed_neighbors(points: Points) -> int:
    """Return how many neighbours nearly always include a present one, for all nodes at once."""
    needed = 1.3 * (math.log(points.nodes) + 17) / max(absence_weights(points).clip(max=4).mean(), 1e-3) + 4
    return int(min(needed, _MOST_LISTED, max(16, _LISTED_CELLS // points.nodes), points.nodes - 1))


class Neighborhoods(NamedTuple):
    """Each node's nearest others, from likeliest site to likeliest site. The arrays are (listed, nodes)."""

    neighbors: np.ndarray
    distances: np.ndarray  # Upper bounds.

    @staticmethod
    def of(points: Points) -> "Neighborhoods":
        return points.remember("neighborhoods", lambda: _neighborhoods(points))

    def first_present(self, points: Points, rank: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the chance that each listed neighbour is the `rank`-th present one, and that none is."""
        fewer, chances = np.eye(rank, 1) * np.ones(points.nodes), np.empty(self.distances.shape)
        for row, neighbor in enumerate(self.neighbors):
            gained = fewer * points.presence[neighbor]
            fewer *= points.absent[neighbor]
            fewer[1:] += gained[:-1]
            chances[row] = gained[-1]
        return chances, fewer.sum(axis=0)

    def reach(self, points: Points, risk: float, radii: np.ndarray, itself: bool) -> np.ndarray:
        """Return how far from each node's site another is present, but for a chance of `risk`; infinite if unknown.

        Nodes are within `radii` of their sites. With `itself`, the node counts as one of its own neighbours.
        """
        empty, furthest = points.absent.copy() if itself else np.ones(points.nodes), radii * itself
        for neighbor, distances in zip(self.neighbors, self.distances, strict=True):
            furthest = np.where(empty > risk, np.maximum(furthest, distances + radii[neighbor]), furthest)
            empty *= points.absent[neighbor]
        reach, is_known = np.where(empty > risk, np.inf, furthest), empty <= risk
        if itself and is_known.any():  # Where a list falls short, go by way of the nearest node whose list does not.
            sites = points.site[points.likeliest]
            places, (known,) = points.space.embedding[sites], is_known.nonzero()
            via = known[kd_tree(places[known]).query(places[~is_known], p=points.space.norm)[1]]
            reach[~is_known] = np.maximum(
                points.space.distances(sites[~is_known], sites[via]) + reach[via], radii[~is_known]
            )
        return reach


def _neighborhoods(points: Points) -> Neighborhoods:
    space, listed = points.space, listed_neighbors(points)
    places = space.embedding[points.site[points.likeliest]]
    tree, margin = kd_tree(places), 2.0**-48 * bool(space.radius)
    neighbors, distances = np.empty((listed, points.nodes), np.int32), np.empty((listed, points.nodes))
    for part in row_blocks(points.nodes, listed):
        straight, found = tree.query(places[part], listed + 1, p=space.norm, workers=-1)
        is_own = found == part[:, None]
        is_own[~is_own.any(axis=1), -1] = True  # A node in a crowd on one spot may not be in its own list.
        neighbors[:, part] = found[~is_own].reshape(-1, listed).T
        distances[:, part] = space.lengths(straight[~is_own].reshape(-1, listed).T * (1 + 1e-12) + margin)
    return Neighborhoods(neighbors, distances)


def likeliest_tree(points: Points) -> Links:
    """Return a minimum spanning tree of the nodes at their likeliest sites."""

    def build() -> Links:
        sites = points.site[points.likeliest]
        u, v, _ = spanning_tree(points.space.embedding[sites].T, points.space.norm)
        return Links(u, v, points.space.distances(sites[u], sites[v]))

    return points.remember("likeliest tree", build)
