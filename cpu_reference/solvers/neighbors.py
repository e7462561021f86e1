"""Nearest neighbours of many (axes, n) points in few dimensions, under the 1-, 2- or maximum norm."""

import numpy as np

from cpu_reference.solvers.boxes import kd_tree, lengths_of

_TRIED = 32


def neighbor_distance(places: np.ndarray, norm: float, k: int, neighbor: int) -> float:
    """Return the k-th longest distance to a `neighbor`-th nearest.

    The points beside one in the tree's order bound its distance, so only those with a high bound are looked up.
    """
    tree = kd_tree(places.T)
    places, size = places.take(tree.indices, axis=1), places.shape[1]
    shortest = np.full((neighbor, size), np.inf)
    for lag in range(1, min(size, neighbor + 3) if neighbor <= 4 else 0):
        lengths = lengths_of((axis[lag:] - axis[:-lag] for axis in places), norm)
        for side in (shortest[:, lag:], shortest[:, :-lag]):
            np.minimum(side[1:], np.maximum(side[:-1], lengths), out=side[1:])
            np.minimum(side[0], lengths, out=side[0])

    def kth_among(points: np.ndarray) -> float:
        return float(np.sort(tree.query(places[:, points].T, [neighbor + 1], p=norm)[0][:, 0])[-k])

    tried = min(size, k + _TRIED)
    likely = np.argpartition(shortest[-1], -tried)[-tried:]
    return kth_among(np.union1d(likely, np.flatnonzero(shortest[-1] > kth_among(likely))))


def neighbor_edges(places: np.ndarray, norm: float, margin: float) -> np.ndarray | None:
    """Return the lengths in the nearest-neighbour graph of three or more points.

    Return None if some point's two nearest are within `margin` of a tie.
    """
    lengths, nearest = kd_tree(places.T).query(places.T, 3, p=norm)
    if (lengths[:, 2] - lengths[:, 1] <= margin).any():
        return None
    own = np.arange(len(nearest))
    chosen = nearest[:, :2].sum(axis=1) - own  # A point and its twin come in either order.
    return lengths[(chosen[chosen] != own) | (own < chosen), 1]
