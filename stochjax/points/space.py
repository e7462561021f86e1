"""Sites and the distances between them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS, Distances, LazyDistances, distance, pairwise
from cpu_reference.solvers import library
from cpu_reference.solvers.blocks import BOXED_AXES
from stochjax.stored import Stored

STORED_SITES = 2048  # Up to this many sites, their distance matrix may be kept.
CLOSURE_SITES = 1024  # Up to this many, a matrix is tested against the triangle inequality, in cubic time.


def row_blocks(rows: int, columns: int, cells: int = 1 << 20) -> Iterator[np.ndarray]:
    """Split range(rows) so that each part times `columns` holds about `cells` numbers."""
    step = max(1, cells // max(1, columns))
    for start in range(0, rows, step):
        if start:
            library.check()
        yield np.arange(start, min(start + step, rows))


def unit_vectors(degrees: np.ndarray) -> np.ndarray:
    """Map (..., 2) latitudes and longitudes to (..., 3) points on the unit sphere."""
    lat, lon = np.radians(degrees[..., 0]), np.radians(degrees[..., 1])
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def tangents(degrees: np.ndarray) -> np.ndarray:
    """Map (n, 2) latitudes and longitudes to the (n, 3, 2) unit vectors that point north and east."""
    lat, lon = np.radians(degrees).T
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=1)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=1)
    return np.stack([north, east], axis=2)


def latitudes_longitudes(vectors: np.ndarray) -> np.ndarray:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=-1))


class _TimedDistances(LazyDistances):
    def __getitem__(self, node: int) -> np.ndarray:
        library.check()
        return super().__getitem__(node)


@dataclass(frozen=True, eq=False)
class Space(Stored):
    """Coordinates of shape (m, d) under a metric, or an (m, m) matrix."""

    sites: np.ndarray
    metric: str
    shortest_paths: bool = False  # The matrix is known to obey the triangle inequality.
    layout: np.ndarray | None = None  # Where to draw the sites of a matrix.
    edges: np.ndarray | None = (
        None  # (2, edges) pairs whose distance is that of an edge, if detours are worth a warning.
    )
    is_listed: bool = False  # Only a graph's edges have a length. Other pairs are out of any range.

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def is_matrix(self) -> bool:
        return self.metric == "precomputed"

    @property
    def radius(self) -> float | None:
        """The sphere's radius in the metric's unit, or None off the sphere."""
        return SPHERE_RADIUS.get(self.metric)

    @property
    def norm(self) -> float:
        """The norm of straight distances in the `embedding`."""
        return {"manhattan": 1, "chebyshev": math.inf}.get(self.metric, 2)

    @property
    def is_searchable(self) -> bool:
        return not self.is_matrix and self.sites.shape[1] <= BOXED_AXES

    def lengths(self, straight: Any) -> Any:
        """Turn straight distances in the `embedding` into the metric's."""
        return 2 * self.radius * np.arcsin(np.minimum(straight / 2, 1)) if self.radius else straight

    def straight(self, lengths: Any) -> Any:
        return 2 * np.sin(np.clip(lengths / self.radius, 0, math.pi) / 2) if self.radius else lengths

    def distances(self, a: np.ndarray | int, b: np.ndarray) -> np.ndarray:
        """Return the distances between the sites with indices `a` and `b`, which broadcast."""
        if self.is_matrix or "matrix" in self.__dict__:
            return self.matrix.ravel().take(a * len(self) + b)
        return distance(self.sites[a], self.sites[b], self.metric)

    def among(self, sites: np.ndarray) -> Distances:
        """Return the distances between the given sites, stored only if they are few."""
        if self.is_matrix or len(sites) <= STORED_SITES:
            return self.distances(sites[:, None], sites)
        return _TimedDistances(self.sites[sites], self.metric)

    def subset(self, sites: np.ndarray) -> "Space":
        kept = self.sites[np.ix_(sites, sites)] if self.is_matrix else self.sites[sites]
        edges = self.edges
        if edges is not None:
            numbers = np.full(len(self), -1)
            numbers[sites] = np.arange(len(sites))
            edges = numbers[edges][:, (numbers[edges] >= 0).all(axis=0)]
        return replace(self, sites=kept, layout=None if self.layout is None else self.layout[sites], edges=edges)

    def has_detours(self, radius: float) -> bool:
        """Whether some pair of a graph's vertices is within `radius` only by way of another."""
        assert self.edges is not None
        pairs = (np.count_nonzero(self.sites <= radius) - len(self)) // 2
        return bool(pairs > np.count_nonzero(self.sites[*self.edges] <= radius))

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.ascontiguousarray(self.sites) if self.is_matrix else pairwise(self.sites, self.metric)

    @cached_property
    def embedding(self) -> np.ndarray:
        """Coordinates whose straight distances rise with the metric: the sites, or their unit vectors."""
        return unit_vectors(self.sites) if self.radius else self.sites

    @cached_property
    def has_whole_lengths(self) -> bool:
        """Whether all distances are whole numbers, so small that no order of adding or comparing them can matter."""
        if self.radius or (self.metric == "euclidean" and self.sites.shape[1] > 1):
            return False
        longest = self.sites.max() if self.is_matrix else np.ptp(self.sites, axis=0).sum()
        return bool(longest < 2**24 and (self.sites == np.rint(self.sites)).all())

    @cached_property
    def stretch(self) -> float:
        """The most by which a distance exceeds a detour: 1 in a metric space, and infinite if unknown.

        A bound that needs the triangle inequality holds for any matrix once it is multiplied by this.
        """
        if not self.is_matrix or self.shortest_paths:
            return 1.0
        if len(self) > CLOSURE_SITES or self.is_listed:
            return math.inf
        paths = self.sites.copy()
        for via in range(len(self)):
            library.check()
            np.minimum(paths, paths[:, via, None] + paths[via], out=paths)
        apart = self.sites > 0
        with np.errstate(divide="ignore", over="ignore"):
            ratio = float((self.sites[apart] / paths[apart]).max(initial=1.0))
        return ratio if ratio < 1e30 else math.inf
