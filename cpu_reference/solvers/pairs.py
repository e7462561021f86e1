"""The closest and the furthest pair of many (axes, n) points in few dimensions, under the 1-, 2- or maximum norm."""

import numpy as np

from cpu_reference.solvers.boxes import Boxes, kd_tree, lengths_of

_SWEEP_WORK = 8  # Comparisons for each point, beyond which a tree is quicker.
_FIRST_REACH, _GROWTH, _TRIES = 2.2, 3, 6
_SHORT_CODE_BITS = 14  # Up to this size, codes of 32 bits rarely collide, and they sort faster.
_HASH = np.uint32(0x9E3779B1)
_LEAF_PAIRS = 1 << 16


def _cells(values: np.ndarray, reach: float, most: int) -> np.ndarray:
    """Return whole numbers below `most`, which differ by 1 at most for values within `reach`."""
    steps = values - values.min()
    steps *= 1 / max(reach * 1.001, steps.max() / (most - 1))
    return steps.astype(np.int32).view(np.uint32)


def _within_strips(places: np.ndarray, norm: float, reach: float, axes: np.ndarray) -> np.ndarray:
    """Return each set's smallest distance if that is within `reach`, a larger number if not, or NaN if it is crowded.

    Cut one axis into strips, twice, so that any two points within reach share one. Sort along another axis, with each
    strip shifted by its own hash. Two such points then have only points between them whose codes are as close.
    """
    batch, size = len(places), places.shape[2]
    bits = size.bit_length()  # Sorting numbers beats `argsort`, so each point's index rides in the low bits.
    kind = np.uint32 if bits <= _SHORT_CODE_BITS else np.uint64
    room = min(30, np.iinfo(kind).bits - bits - 1)
    along = _cells(places[:, axes[0]], reach, (1 << room) - 4).astype(kind, copy=False) << bits
    along |= np.arange(size, dtype=kind)
    across = _cells(places[:, axes[-1]], reach, 1 << 30) * (len(axes) > 1)
    best, work = np.full(batch, np.inf), np.zeros(batch)
    for shift in range(len(axes)):
        codes = np.full((batch, size + 1), np.iinfo(kind).max, kind)  # The last ends each set's sweep.
        offsets = (across + shift >> 1) * _HASH >> 32 - room
        np.add(along, offsets.astype(kind, copy=False) << bits, out=codes[:, :size])
        codes.sort(axis=1)
        near = np.flatnonzero(np.diff(codes) < 2 << bits)
        lanes, lag, codes = near // size, 1, codes.ravel()
        near += lanes
        while len(near):
            ends = (codes.take(end).astype(int) & (1 << bits) - 1 for end in (near, near + lag))
            u, v = (end + lanes * places[0].size for end in ends)
            gaps = (places.take(u + start) - places.take(v + start) for start in range(0, places[0].size, size))
            np.minimum.at(best, lanes, lengths_of(gaps, norm))
            work, lag = work + np.bincount(lanes, minlength=batch), lag + 1
            is_open = (best > 0) & (work <= _SWEEP_WORK * size)
            kept = is_open.take(lanes) & (codes.take(near + lag) - codes.take(near) < 2 << bits)
            lanes, near = lanes[kept], near[kept]
    return np.where((best > 0) & (work > _SWEEP_WORK * size), np.nan, best)


def closest_pairs(places: np.ndarray, norm: float, guess: float) -> np.ndarray:
    """Return the smallest distance in each of (batch, axes, n) sets of points. A good guess at it saves time."""
    widest = np.argsort(-np.ptp(places[0, :, :: 1 + places.shape[2] // 64], axis=1))[:2]
    best, left, reach = np.full(len(places), np.nan), np.arange(len(places)), max(_FIRST_REACH * guess, 1e-300)
    for _ in range(_TRIES):
        found = _within_strips(places if len(left) == len(places) else places[left], norm, reach, widest)
        best[left[found <= reach]] = found[found <= reach]
        if not len(left := left[found > reach]):
            break
        reach *= _GROWTH
    for lane in np.flatnonzero(np.isnan(best)):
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
