"""Distances between coordinates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

SPHERE_RADIUS = {"haversine": 6371.0088, "angular": 180 / math.pi}

Edges = list[tuple[int, int]]


def distance(a: np.ndarray, b: np.ndarray, metric: str) -> np.ndarray:
    """Return the distances between coordinates `a` and `b`, which broadcast on all but their last axis."""
    if metric in SPHERE_RADIUS:
        return SPHERE_RADIUS[metric] * _central_angle(a, b)
    # Axes are added in order, as the float64 kernels add them, so that both decide ties alike.
    gaps = (a[..., axis] - b[..., axis] for axis in range(a.shape[-1]))
    if metric == "euclidean":
        return np.sqrt(reduce(np.add, (gap * gap for gap in gaps)))
    return reduce({"manhattan": np.add, "chebyshev": np.maximum}[metric], map(np.abs, gaps))


def _central_angle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The haversine formula, with its complement worked out apart so that antipodes keep their digits."""

    def sine(degrees: np.ndarray) -> np.ndarray:
        return np.sin(np.radians(degrees))

    turn = np.abs(a[..., 1] - b[..., 1]) % 360
    turn = np.minimum(turn, 360 - turn)
    shrink = sine(90 - np.abs(a[..., 0])) * sine(90 - np.abs(b[..., 0]))
    near = sine((a[..., 0] - b[..., 0]) / 2) ** 2 + shrink * sine(turn / 2) ** 2
    far = sine((a[..., 0] + b[..., 0]) / 2) ** 2 + shrink * sine(90 - turn / 2) ** 2
    return 2 * np.arctan2(np.sqrt(near), np.sqrt(far))


def pairwise(coordinates: ArrayLike, metric: str = "euclidean") -> np.ndarray:
    """Return the (..., n, n) distances between (..., n, d) coordinates.

    Examples
    --------
    >>> pairwise([[0, 0], [3, 4]]).tolist()
    [[0.0, 5.0], [5.0, 0.0]]
    """
    points = np.asarray(coordinates, dtype=float)
    return distance(points[..., :, None, :], points[..., None, :, :], metric)


@dataclass(frozen=True)
class LazyDistances:
    """A distance matrix that is too large to store: each row is computed when it is asked for."""

    coordinates: np.ndarray
    metric: str

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, node: int) -> np.ndarray:
        return distance(self.coordinates[node], self.coordinates, self.metric)


Distances = np.ndarray | LazyDistances


def length(distances: Distances, edges: Iterable[tuple[int, int]]) -> float:
    """Return the total length of `edges`."""
    return math.fsum(distances[u][v] for u, v in edges)
