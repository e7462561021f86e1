"""Which entries and nodes are near each other, found without visiting all pairs where the space allows."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers import searches
from cpu_reference.solvers.blocks import BOXED_AXES
from cpu_reference.solvers.searches import TooManyPairs
from stochjax.points.model import Points
from stochjax.points.space import row_blocks
from stochjax.segments import Each

SEARCHED_ENTRIES = 1000  # From this many, set-ups list the near pairs, and not all.
_MOST_LISTED = 160
_LISTED_CELLS = 1 << 23


class EntryPairs(NamedTuple):
    """Pairs of entries of different nodes."""

    first: np.ndarray
    second: np.ndarray
    distances: np.ndarray  # Of their sites, as the reference has them.


def is_searched(points: Points) -> bool:
    return points.space.is_searchable and points.entries >= SEARCHED_ENTRIES


def cliques(points: Points, radius: float) -> Each:
    """Return a number of groups into which the sites split, so that two of one group are within `radius`."""
    space, by_site = points.space, points.by_site
    if not space.is_searchable:
        return by_site.sizes
    places = space.embedding
    side = space.straight(radius) / places.shape[1] ** (1 / space.norm) * (1 - 2.0**-10)
    is_safe = side >= np.maximum(2.0**-30 * by_site.max(np.abs(places).max(axis=1)), 1e-130)  # From rounding.
    if not np.any(is_safe):
        return by_site.sizes
    cells = np.column_stack([np.floor(places / side), by_site.owners])
    is_new = np.append(True, np.diff(cells[np.lexsort(cells.T)], axis=0).any(axis=1))
    return np.where(is_safe, by_site.sum(is_new), by_site.sizes)


def pairs_within(
    points: Points, entries: np.ndarray, reach: float, most: int, beyond: float = 0.0, radii: np.ndarray | None = None
) -> np.ndarray:
    """Search some `entries`, in rising order, for pairs of two nodes of one instance. Distances are straight."""
    space, own = points.space, points.by_entry.among(entries)
    places, reach = space.embedding[points.site[entries]], min(reach, 1e120)
    radii = np.zeros(len(entries)) if radii is None else radii
    parts = [own[index] for index in range(len(own))]
    if len(own) > 1 and places.shape[1] < BOXED_AXES:  # One search serves all, if a further axis sets them apart.
        places, parts = (
            np.column_stack([places, own.owners * (2 * reach + 4 * radii.max() + 1)]),
            [slice(0, len(places))],
        )
    found = [np.zeros((2, 0), int)]
    for part in (part for part in parts if part.stop - part.start > 1):
        options = {"beyond": beyond, "radii": radii[part], "labels": points.node[entries[part]]}
        found.append(entries[part][searches.pairs_within(places[part], space.norm, reach, most, **options)])
        most -= found[-1].shape[1]
    return np.hstack(found)


def _all_pairs(entries: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for part in row_blocks(len(entries), len(entries)):
        rows, columns = np.nonzero(part[:, None] < np.arange(len(entries)))
        yield entries[part[rows]], entries[columns]


def _searched_pairs(points: Points, reach: float, radii: np.ndarray, most: int) -> Iterator[tuple[np.ndarray, ...]]:
    """No chord is longer than its arc, or than the chords of its arc's parts."""
    space = points.space
    limit = space.straight(max(0.0, reach)) * (1 + 1e-9) + 2.0**-44 * np.abs(space.embedding).max()
    straight = radii / (space.radius or 1) * (1 + 1e-9)
    yield tuple(pairs_within(points, np.arange(points.entries), limit, 2 * most, radii=straight))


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
    searched = not points.space.is_matrix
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
            via = known[searches.nearest(places[known], points.space.norm, 1, places[~is_known]).nodes[:, 0]]
            reach[~is_known] = np.maximum(
                points.space.distances(sites[~is_known], sites[via]) + reach[via], radii[~is_known]
            )
        return reach


def _neighborhoods(points: Points) -> Neighborhoods:
    space, listed = points.space, listed_neighbors(points)
    places = space.embedding[points.site[points.likeliest]]
    (straight, neighbors), margin = searches.nearest(places, space.norm, listed), 2.0**-48 * bool(space.radius)
    distances = space.lengths(straight * (1 + 1e-12) + margin)
    return Neighborhoods(np.ascontiguousarray(neighbors.T), np.ascontiguousarray(distances.T))


def likeliest_tree(points: Points) -> EntryPairs:
    """Return a minimum spanning tree of the nodes at their likeliest sites, as pairs of nodes."""
    sites = points.site[points.likeliest]
    u, v = searches.spanning_tree(points.space.embedding[sites], points.space.norm)
    return EntryPairs(u, v, points.space.distances(sites[u], sites[v]))
