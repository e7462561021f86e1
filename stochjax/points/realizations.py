"""Realizations on the host, and their distances: quickly, or between proven bounds."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpu_reference.metrics import Distances, LazyDistances, distance, pairwise
from cpu_reference.solvers import library, searches
from cpu_reference.solvers.blocks import Block
from stochjax.points.model import Points
from stochjax.points.space import STORED_SITES, latitudes_longitudes, row_blocks

FEW_NODES = 150  # Up to this many, a doubt is settled on all pairs.
_ERROR = 2.0**-48  # Of a gap, as a share of the numbers that it is the sum of.
_UNDERFLOW = 1e-150  # The most that a length loses if its squares underflow.
_MOST_LINKS = 1 << 24
Bracket = tuple[np.ndarray, np.ndarray]  # Lower and upper bounds.


def shifts_of(points: Points, nodes: np.ndarray | slice, noise: np.ndarray) -> np.ndarray:
    """Return the (size, axes, nodes) moves from the sites, in the embedding, that (size, d, nodes) noise makes."""
    if points.diagonals is not None and not points.space.radius:
        return points.diagonals[:, nodes] * noise
    spread = points.embedded_spread
    if points.space.radius:  # Node v is at site v.
        sites = points.remember("unit vectors", lambda: np.ascontiguousarray(points.anchors.T))
        return searches.sphere_shifts(sites[:, nodes], spread[:, :, nodes], noise)
    return spread[:, :, 0] @ noise if spread.shape[2] == 1 else np.einsum("ijn,sjn->sin", spread[:, :, nodes], noise)


def site_rows(points: Points, entries: np.ndarray) -> np.ndarray:
    """Return the sites of entries. An absent node keeps its -1."""
    if points.remember("own sites", lambda: np.array_equal(points.site, np.arange(points.entries))):
        return entries
    return points.remember("site rows", lambda: np.append(points.site, -1).astype(np.int32)).take(entries)


def straight_error(points: Points, shifts: np.ndarray | None) -> float:
    """Return a generous bound on the error of a straight distance between nodes that have moved by `shifts`."""
    size = points.remember("largest anchor", lambda: float(np.abs(points.anchors).max()))
    if shifts is not None:
        grain = points.remember("largest grain", lambda: float(points.grain.max()))
        size += grain + 2 * max(shifts.max(initial=0), -shifts.min(initial=0))
    return 2.0**-42 * size + _UNDERFLOW


@dataclass(frozen=True, eq=False)
class Realizations:
    points: Points
    entries: np.ndarray  # (size, nodes), with -1 for an absent node
    noise: np.ndarray | None = None  # (size, d, nodes), for continuous nodes

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def lanes_last(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The entries and the noise, as a device holds them."""
        return self.entries.T, None if self.noise is None else np.moveaxis(self.noise, 0, -1)

    def __getitem__(self, lanes: np.ndarray | slice) -> "Realizations":
        return Realizations(self.points, self.entries[lanes], None if self.noise is None else self.noise[lanes])

    @cached_property
    def counts(self) -> np.ndarray:
        if self.points.is_certain:
            return np.full(len(self), self.points.nodes)
        return np.count_nonzero(self.entries >= 0, axis=1)

    @cached_property
    def block(self) -> Block:
        """All lanes, for the solvers."""
        shifts = None if self.noise is None else shifts_of(self.points, slice(None), self.noise)
        return self.points.solver_sites.block(site_rows(self.points, self.entries), shifts)

    def alone(self, lanes: np.ndarray) -> Iterator["Realizations"]:
        yield self[lanes]

    def by_count(self, fewest: int) -> Iterator[tuple[np.ndarray, "Placed"]]:
        """Yield lanes with equally many present nodes, at least `fewest`, as many at a time as fit in a cache."""
        points = self.points
        for count in np.unique(self.counts[self.counts >= fewest]).tolist():
            (lanes,) = np.nonzero(self.counts == count)
            for part in row_blocks(len(lanes), count**2, cells=1 << 17):
                chosen = self[slice(part[0], part[-1] + 1) if len(lanes) == len(self) else lanes[part]]
                entries = chosen.entries
                shifts = None if chosen.noise is None else shifts_of(points, slice(None), chosen.noise)
                if count < points.nodes:
                    present = entries >= 0
                    entries = entries[present].reshape(len(part), count)
                    if shifts is not None:
                        shifts = np.take_along_axis(shifts, entries[:, None], axis=2)
                sites = entries if points.is_continuous else points.site.take(entries)
                yield lanes[part], Placed(points, sites, shifts, chosen)


@dataclass(frozen=True, eq=False)
class Placed:
    """The present nodes of realizations that have equally many."""

    points: Points
    sites: np.ndarray  # (lanes, count)
    shifts: np.ndarray | None  # (lanes, axes, count)
    source: Realizations | None = None

    @property
    def count(self) -> int:
        return self.sites.shape[1]

    @property
    def is_searched(self) -> bool:
        return self.count > FEW_NODES and self.points.space.is_searchable

    def __iter__(self) -> Iterator["Placed"]:
        for lane in range(len(self.sites)):
            one = slice(lane, lane + 1)
            shifts, source = (None if part is None else part[one] for part in (self.shifts, self.source))
            yield Placed(self.points, self.sites[one], shifts, source)  # type: ignore[arg-type]

    @cached_property
    def places(self) -> np.ndarray:
        """The (lanes, axes, count) positions in the embedding, rounded as a float64 kernel's are."""
        anchors = self.points.anchors[self.sites].swapaxes(1, 2)
        return anchors if self.shifts is None else anchors + self.shifts

    def among(self, nodes: np.ndarray) -> "Placed":
        """Return the first lane with only the given nodes, which are in rising order."""
        return Placed(self.points, self.sites[:1, nodes], None if self.shifts is None else self.shifts[:1, :, nodes])

    @property
    def margin(self) -> float:
        return straight_error(self.points, self.shifts)

    def plain_distances(self, stored: bool) -> Distances:
        """Return the first lane's distances as the reference computes them: a matrix if they are few, or `stored`."""
        space, sites = self.points.space, self.sites[0]
        if self.shifts is None:
            return space.distances(sites[:, None], sites) if stored else space.among(sites)
        places = latitudes_longitudes(self.places[0].T) if space.radius else self.places[0].T
        return (pairwise if stored or self.count <= STORED_SITES else LazyDistances)(places, space.metric)

    @property
    def _flat_metric(self) -> str:
        return "euclidean" if self.points.space.radius else self.points.space.metric

    def between(self, u: Any, v: Any) -> Bracket:
        """Bound the (lanes, ...) distances between nodes `u` and `v`, which have equally many axes and broadcast.

        The gap of the sites is taken first, so a small step keeps its digits however far away they are. Along an
        axis on which neither node moved, the gap is the reference's, and so is a distance between fixed nodes.
        """
        space, a, b = self.points.space, self.sites[:, u], self.sites[:, v]
        if self.shifts is None:
            return (fixed := space.distances(a, b)), fixed
        first, second = (self.shifts.swapaxes(1, 2)[:, end] for end in (u, v))
        apart, moved = space.embedding[a] - space.embedding[b], np.abs(first) + np.abs(second)
        moved += self.points.grain[a] + self.points.grain[b]
        moved *= np.not_equal(u, v)[..., None]
        if space.radius:  # The unit vectors are rounded too, unless they are one and the same.
            distinct = (space.sites[a] != space.sites[b]).any(axis=-1, keepdims=True)
            moved = moved.sum(axis=-1, keepdims=True)
            error = _ERROR * (moved + distinct)
        else:
            error = _ERROR * (moved + np.abs(apart)) * (moved > 0)
        gaps, zero = np.abs(apart + (first - second)), np.zeros(apart.shape[-1])
        low, high = (distance(ends, zero, self._flat_metric) for ends in (np.maximum(gaps - error, 0), gaps + error))
        high += _UNDERFLOW * (moved > 0).any(axis=-1)
        if space.radius:
            fixed = space.distances(a, b)
            return tuple(np.where(moved[..., 0] > 0, space.lengths(end), fixed) for end in (low, high))  # type: ignore[return-value]
        # Rounding could swallow a small gap's error beside a large one's, so a length that moved is widened too.
        slack = _ERROR * gaps.shape[-1] * (moved > 0).any(axis=-1) * (space.norm != np.inf)
        return low * (1 - slack), high * (1 + slack)

    def all_between(self) -> Bracket:
        nodes = np.arange(self.count)
        return self.between(nodes[:, None], nodes[None])

    def rows(self, side: int) -> Any:
        """Return the first lane's lower (0) or upper (1) distances, as a matrix whose rows are made on demand."""
        return _Rows(self, side)

    def near_pairs(self, radius: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield pairs u < v of the first lane's nodes, among which are all within `radius`."""
        space, nodes = self.points.space, np.arange(self.count)
        if self.is_searched and radius < np.inf:
            reach = space.straight(max(radius, 0)) * (1 + 2.0**-40) + self.margin
            with suppress(searches.TooManyPairs):
                u, v = searches.pairs_within(self.places[0].T, space.norm, reach, _MOST_LINKS)
                yield u, v
                return
        for part in row_blocks(self.count, self.count, cells=1 << 18):
            rows, columns = np.nonzero(part[:, None] < nodes)
            yield part[rows], columns

    def links(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the first lane's (2, pairs) pairs that are surely, and those that are perhaps, within `radius`."""
        surely, perhaps = [np.zeros((2, 0), int)], [np.zeros((2, 0), int)]
        for ends in map(np.array, self.near_pairs(radius)):
            least, most = self.between(*ends)
            surely.append(ends[:, most[0] <= radius])
            perhaps.append(ends[:, least[0] <= radius])
        return np.hstack(surely), np.hstack(perhaps)

    def count_within(self, low: float, high: float) -> Bracket:
        """Bound each lane's number of pairs at a distance in [low, high]."""

        def counts(part: Placed, u: np.ndarray, v: np.ndarray) -> np.ndarray:
            least, most = part.between(u, v)
            return np.array([(low <= least) & (most <= high), (low <= most) & (least <= high)]).sum(axis=2)

        if not self.is_searched:
            surely, perhaps = sum(counts(self, *ends) for ends in self.near_pairs(high))  # type: ignore[misc]
        else:
            surely, perhaps = np.hstack([sum(counts(one, *ends) for ends in one.near_pairs(high)) for one in self])
        return surely, perhaps


@dataclass(frozen=True)
class _Rows:
    placed: Placed
    side: int

    def __len__(self) -> int:
        return self.placed.count

    def __getitem__(self, node: int) -> np.ndarray:
        library.check()
        return self.placed.between(np.array([node]), np.arange(len(self)))[self.side][0]
