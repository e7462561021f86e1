"""The chance that an entry is the j-th present one, when the entries are put in some order.

Given the entry, every other node is before it or not, independently. So the chance is a coefficient in the
product of (not before + before * x) over those nodes. Nothing here subtracts probabilities.
"""

import numpy as np

from stochjax.points.model import Points


def chance_to_rank(points: Points, order: np.ndarray, ignored: np.ndarray, rank: int) -> np.ndarray:
    """Return, for each row of `order` and each entry, the chance that exactly `rank` other nodes come before it.

    Each row of `order` lists all entries. The row's `ignored` node is not counted, and its entries get 0.
    """
    rows = np.arange(len(order))[:, None]
    times = np.empty_like(order)
    times[rows, order] = np.arange(points.entries)
    if not points.is_existential:  # Within each node, sort the entries by time.
        by_node = np.argsort(points.node * points.entries + times, axis=1)
    else:
        by_node = np.broadcast_to(np.arange(points.entries), order.shape)
    before, after = _running_chances(points, points.chance[by_node])
    skip = points.node == ignored[:, None]
    before, after = np.where(skip, 0.0, before), np.where(skip, 1.0, after)
    times = times[rows, by_node]
    ranked = _first(points, times, after) if rank == 0 else _later(points, times, before, after, rank)
    chances = np.empty(order.shape)
    chances[rows, by_node] = np.where(skip, 0.0, ranked)
    return chances


def _running_chances(points: Points, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's chance to be at or before each of its entries, and to be after it or absent."""
    before, after = chances.copy(), np.tile(points.absent[points.node], (len(chances), 1))
    for size in np.unique(points.sizes[points.sizes > 1]):
        cells = points.start[:-1][points.sizes == size, None] + np.arange(size)
        before[:, cells] = chances[:, cells].cumsum(axis=2)
        after[:, cells[:, -2::-1]] += chances[:, cells[:, :0:-1]].cumsum(axis=2)
    return before, after


def _first(points: Points, times: np.ndarray, after: np.ndarray) -> np.ndarray:
    """No node comes before: a running product, from which the entry's own node is divided out."""
    rows = np.arange(len(times))[:, None]
    own = np.roll(after, 1, axis=1)
    own[:, points.start[:-1]] = 1.0
    ratios = np.ones((len(times), points.entries + 1))
    ratios[rows, times + 1] = after / own
    return np.cumprod(ratios, axis=1)[rows, times] / own


def _later(points: Points, times: np.ndarray, before: np.ndarray, after: np.ndarray, rank: int) -> np.ndarray:
    """Multiply the nodes' polynomials in a binary tree, with each group's entries kept in order of time.

    For each entry, `whole` is its group's product just after its time, and `others` is that without its own node.
    """
    rows, place = np.arange(len(times))[:, None], np.arange(points.entries)
    whole, others = np.zeros((2, rank + 1, *times.shape))
    whole[0], whole[1], others[0] = after, before, 1.0
    if points.is_existential:  # A node's factor never changes again, so one running product will do.
        order, product, ranked = np.argsort(times, axis=1), others[:, :, 0], np.empty(times.shape)
        for entries in order.T:
            ranked[rows[:, 0], entries] = product[rank]
            product = _multiply(product, whole[:, rows[:, 0], entries])
        return ranked
    origin = np.broadcast_to(place, times.shape)
    for level in range((points.nodes - 1).bit_length()):
        half, group = (points.node >> level) & 1, points.node >> (level + 1)
        merged = np.argsort(group * points.entries + times, axis=1, kind="stable")
        times, origin, side = times[rows, merged], origin[rows, merged], half[merged]
        whole, others = whole[:, rows, merged], others[:, rows, merged]
        latest = [np.maximum.accumulate(np.where(side == value, place, -1), axis=1) for value in (0, 1)]
        partner = np.where(side == 0, latest[1], latest[0])
        started = (partner >= 0) & (group[partner] == group)
        factor = np.where(started, whole[:, rows, partner], np.eye(rank + 1, 1)[:, :, None])
        whole, others = _multiply(whole, factor), _multiply(others, factor)
    ranked = np.empty(times.shape)
    ranked[rows, origin] = others[rank]
    return ranked


def _multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply polynomials whose coefficients run along the first axis, dropping higher powers."""
    product = a * b[0]
    for power in range(1, len(b)):
        product[power:] += a[:-power] * b[power]
    return product
