"""Cheapest covers of the nodes by disjoint cycles."""

import math

import numpy as np

from cpu_reference.matchings import blossom
from cpu_reference.metrics import Edges, length


def two_factor(size: int, u: np.ndarray, v: np.ndarray, weights: np.ndarray) -> Edges | None:
    """Return the cheapest edges among (u, v) that give each node two, or None if there are none such.

    This is Tutte's reduction to matching. Each node becomes two seats and each edge two ends. The ends
    of an unused edge match each other; those of a used edge each take a seat at their node.
    """
    near = 2 * size + 2 * np.arange(len(u))
    far, free = near + 1, np.zeros(len(u))
    pairs = blossom(
        2 * size + 2 * len(u),
        np.concatenate([near, near, near, far, far]),
        np.concatenate([far, 2 * u, 2 * u + 1, 2 * v, 2 * v + 1]),
        np.concatenate([free, weights, weights, free, free]),
    )
    if pairs is None:
        return None
    used = sorted({max(pair) // 2 - size for pair in pairs if min(pair) < 2 * size})
    return list(zip(u[used].tolist(), v[used].tolist(), strict=True))


def cover_edges(distances: np.ndarray, min_length: int = 2) -> Edges:
    """Return the edges of a cheapest cycle cover. The edge of a 2-cycle appears twice."""
    from scipy.optimize import linear_sum_assignment

    n = len(distances)
    if min_length == 2:
        successors = linear_sum_assignment(np.where(np.eye(n, dtype=bool), np.inf, distances))[1]
        return list(enumerate(successors.tolist()))
    u, v = np.triu_indices(n, 1)
    edges = two_factor(n, u, v, distances[u, v])
    assert edges is not None
    return edges


def cycle_cover(distances: np.ndarray, min_length: int = 2) -> float:
    """Return the length of the cheapest cover by cycles of at least `min_length` nodes, which is 2 or 3."""
    if min_length not in (2, 3):
        raise ValueError(f"min_length is {min_length}, but it must be 2 or 3.")
    return length(distances, cover_edges(distances, min_length)) if len(distances) >= min_length else math.nan
