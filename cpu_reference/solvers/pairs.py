"""The closest and the furthest pair of many (axes, n) points in few dimensions, under the 1-, 2- or maximum norm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers.boxes import Boxes, kd_tree, lengths_of

_SWEEP_WORK = 8  # Comparisons for each point, beyond which a tree is quicker.
_FIRST_REACH, _GROWTH, _TRIES = 2.2, 3, 6
_SHORT_CODE_BITS = 14  # Up to this size, codes of 32 bits rarely collide, and they sort faster.
_HASH = np.uint32(0x9E3779B1)
_LEAF_PAIRS = 1 << 16


class Tightest(NamedTuple):
    """All the points that have another within the radius."""

    nodes: np.ndarray
    radius: float


def _cells(values: np.ndarray, reach: float, most: int) -> np.ndarray:
    """Return whole numbers below `most`, which differ by 1 at most for values within `reach`."""
    steps = values - values.min()
    steps *= 1 / max(reach * 1.001, steps.max() / (most - 1))
    return steps.astype(np.int32).view(np.uint32)


def _sweep(places: np.ndarray, norm: float, reach: float, budgets: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the sets, the two flat indices and the lengths of pairs, among which are all within `reach`.

    Each pair is taken from its set's budget, and a set is given up once that is negative.

    Cut one axis into strips, twice, so that any two points within reach share one. Sort along another axis, with each
    strip shifted by its own hash. Two such points then have only points between them whose codes are as close.
    """
    batch, size = len(places), places.shape[2]
    axes = np.argsort(-np.ptp(places[0, :, :: 1 + size // 64], axis=1))[:2]
    bits = size.bit_length()  # Sorting numbers beats `argsort`, so each point's index rides in the low bits.
    kind = np.uint32 if bits <= _SHORT_CODE_BITS else np.uint64
    room = min(30, np.iinfo(kind).bits - bits - 1)
    along = _cells(places[:, axes[0]], reach, (1 << room) - 4).astype(kind, copy=False) << bits
    along |= np.arange(size, dtype=kind)
    across = _cells(places[:, axes[-1]], reach, 1 << 30) * (len(axes) > 1)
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
            yield lanes, u, v, lengths_of(gaps, norm)
            budgets -= np.bincount(lanes, minlength=batch)
            lag += 1
            kept = (budgets >= 0).take(lanes) & (codes.take(near + lag) - codes.take(near) < 2 << bits)
            lanes, near = lanes[kept], near[kept]


def _within_strips(places: np.ndarray, norm: float, reach: float) -> np.ndarray:
    """Return each set's smallest distance if it is within `reach`, a larger number if not, or NaN if it is crowded."""
    best, budgets = np.full(len(places), np.inf), np.full(len(places), _SWEEP_WORK * places.shape[2])
    for lanes, _, _, lengths in _sweep(places, norm, reach, budgets):
        np.minimum.at(best, lanes, lengths)
        budgets[best == 0] = -1
    return np.where((best > 0) & (budgets < 0), np.nan, best)


def closest_pairs(places: np.ndarray, norm: float, guess: float) -> np.ndarray:
    """Return the smallest distance in each of (batch, axes, n) sets of points. A good guess at it saves time."""
    best, left, reach = np.full(len(places), np.nan), np.arange(len(places)), max(_FIRST_REACH * guess, 1e-300)
    for _ in range(_TRIES):
        found = _within_strips(places if len(left) == len(places) else places[left], norm, reach)
        best[left[found <= reach]] = found[found <= reach]
        if not len(left := left[found > reach]):
            break
        reach *= _GROWTH
    for lane in np.flatnonzero(np.isnan(best)):
        best[lane] = closest_pair(places[lane], norm, 1)
    return best


def _near_another(places: np.ndarray, norm: float, reach: float) -> np.ndarray:
    """Return which (batch, n) points have another within `reach`. None has, in a set that is crowded."""
    is_near, budgets = np.zeros(places.shape, bool), np.full(len(places), _SWEEP_WORK * places.shape[2])
    for _, u, v, lengths in _sweep(np.ascontiguousarray(places), norm, reach, budgets):
        is_near.put([u[lengths <= reach], v[lengths <= reach]], True)
    return is_near[:, 0] & (budgets >= 0)[:, None]


def _tightest_among(places: np.ndarray, chosen: np.ndarray, norm: float, count: int) -> Tightest:
    if len(chosen) < count:
        return Tightest(chosen, np.inf)
    tree = kd_tree(places[:, chosen].T)
    nearest = tree.query(tree.data, [2], p=norm)[0][:, 0]
    radius = float(np.partition(nearest, count - 1)[count - 1])
    return Tightest(chosen[nearest <= radius], radius)


def tightest(places: np.ndarray, norm: float, count: int, guess: float) -> Iterator[Tightest]:
    """Yield the `count` points of each set that are closest to another, with any that tie with the last.

    A good guess at the radius saves time, and changes nothing else.
    """
    reach = max((1 + 3 / count**0.5) * guess, 1e-300)
    for one, is_near in zip(places, _near_another(places, norm, reach * (1 + 2.0**-40)), strict=True):
        found = _tightest_among(one, np.flatnonzero(is_near), norm, count)
        yield found if found.radius <= reach else _tightest_among(one, np.arange(len(is_near)), norm, count)


def short_disjoint_pairs(places: np.ndarray, norm: float, count: int) -> np.ndarray:
    """Return (2, count) ends of disjoint pairs, chosen greedily. There must be at least four points for each."""
    tree = kd_tree(places.T)
    # Many points may share their nearest. Of any two in a row, one is taken before the pairs run out.
    u, v = np.hstack([tree.query(tree.data, 2, p=norm)[1].T, [tree.indices[:-1], tree.indices[1:]]])
    order = np.argsort(lengths_of(places[:, u] - places[:, v], norm), kind="stable")
    taken: dict[int, None] = {}
    for pair in zip(u[order].tolist(), v[order].tolist(), strict=True):
        if taken.keys().isdisjoint(pair):
            taken.update(dict.fromkeys(pair))
        if len(taken) == 2 * count:
            break
    return np.array(list(taken)).reshape(count, 2).T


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
