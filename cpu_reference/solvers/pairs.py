"""The closest and the furthest pair of many (axes, n) points in few dimensions, under the 1-, 2- or maximum norm."""

import numpy as np

from cpu_reference.solvers.boxes import Boxes, kd_tree, lengths_of

_SWEEP_LAGS = 200
_SWEEP_WORK = 20  # Comparisons for each point, beyond which a tree is quicker.
_LEAF_PAIRS = 1 << 16


def closest_pairs(places: np.ndarray, norm: float) -> np.ndarray:
    """Return the smallest distance in each of (batch, axes, n) sets of points.

    Sort on the widest axis, and compare at growing lags while that axis allows a closer pair.
    """
    batch, size = len(places), places.shape[2]
    widest = np.ptp(places[0, :, :: 1 + size // 64], axis=1).argmax()
    # Sorting numbers beats `argsort`, so each point's index rides in the low bits of its coordinate.
    low, lead = (1 << size.bit_length()) - 1, np.full((batch, size + 1), np.inf)
    codes = (places[:, widest] - places[:, widest].min(axis=1, keepdims=True) + 1e-300).view(
        np.int64
    ) & ~low | np.arange(size)
    codes.sort(axis=1)
    lead[:, :size], order = codes.view(float), (codes & low) + np.arange(0, places.size, places[0].size)[:, None]
    slack = lead[:, size - 1] * (low + 2) * 2.0**-51
    # All sets lie in one row, each followed by a point at infinity, which ends its sweep.
    rows = np.full((places.shape[1], batch, size + 1), np.inf)
    for axis, row in enumerate(rows):
        row[:, :size] = places.ravel()[axis * size :].take(order)
    best = lengths_of((row[:, 1:size] - row[:, : size - 1] for row in rows), norm).min(axis=1)
    rows = rows.reshape(len(rows), -1)
    lanes, near = (lead[:, 2:] - lead[:, : size - 1] < np.where(best > 0, best + slack, 0)[:, None]).nonzero()
    near, lead, work = near + lanes * (size + 1), lead.ravel(), 0
    for lag in range(2, _SWEEP_LAGS):
        if not len(near) or (work := work + len(near)) > _SWEEP_WORK * batch * size:
            break
        np.minimum.at(best, lanes, lengths_of((row[lag:].take(near) - row.take(near) for row in rows), norm))
        (kept,) = (
            lead[lag + 1 :].take(near) - lead.take(near) < np.where(best > 0, best + slack, 0).take(lanes)
        ).nonzero()
        lanes, near = lanes.take(kept), near.take(kept)
    for lane in set(lanes.tolist()):
        best[lane] = closest_pair(places[lane], norm, 1)
    return best


def closest_pair(places: np.ndarray, norm: float, k: int) -> float:
    """Return the k-th smallest distance."""
    tree, size = kd_tree(places.T), places.shape[1]
    listed = min(size - 1, -(-2 * k // size))
    while True:  # Each pair is listed at both its ends, so the answer is the 2k-th of all that no list cuts short.
        lengths = tree.query(tree.data, listed + 1, p=norm)[0][:, 1:]
        limit = np.partition(lengths.ravel(), 2 * k - 1)[2 * k - 1]
        if listed == size - 1 or limit <= lengths[:, -1].min():
            return float(limit)
        listed = min(size - 1, 2 * k, 4 * listed)


def _distances_from(places: np.ndarray, point: np.ndarray, norm: float) -> np.ndarray:
    return lengths_of(places - point[:, None], norm)


def diameter(places: np.ndarray, norm: float) -> float:
    radii = _distances_from(places, (places.min(axis=1) + places.max(axis=1)) / 2, norm)
    best, end = 0.0, radii.argmax()
    for _ in range(3):
        lengths = _distances_from(places, places[:, end], norm)
        best, end = max(best, lengths.max()), lengths.argmax()
    boxes = Boxes(places[:, (radii + radii.max()) * (1 + 2.0**-40) >= best], norm)
    key = best**2 if norm == 2 else best

    def keep(level: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        nonlocal key
        key = boxes.between_firsts(boxes.first_leaf(level, a), boxes.first_leaf(level, b)).max(initial=key)
        return boxes.furthest(level, a, b) > key

    a, b = boxes.pairs(keep)
    for start in range(0, len(a), _LEAF_PAIRS):
        key = max(key, boxes.between_leaves(a[start : start + _LEAF_PAIRS], b[start : start + _LEAF_PAIRS]).max())
    return float(np.sqrt(key) if norm == 2 else key)


def longest_chord(vectors: np.ndarray) -> float:
    """Return the diameter of unit vectors. The furthest from one is the nearest to its antipode."""
    tree = kd_tree(vectors.T)
    trial = tree.query(-tree.data[:: 1 + len(tree.data) // 16])[0].min()
    if trial > 0.5:  # A search from far away prunes little.
        return diameter(vectors, 2)
    return float(np.sqrt(4 - min(trial, tree.query(-tree.data, distance_upper_bound=trial)[0].min()) ** 2))
