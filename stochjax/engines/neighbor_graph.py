"""The nearest-neighbour graph of a realization whose ties rounding has left in doubt."""

import math

import numpy as np

from cpu_reference.solvers import searches
from stochjax.points.realizations import Placed
from stochjax.points.space import row_blocks


def _contenders(placed: Placed) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs (node, other), in order, among which are each node's nearest and all that may tie with it."""
    nodes = np.arange(placed.count)
    if placed.is_searched:
        places, norm = placed.places[0].T, placed.points.space.norm
        reach = searches.nearest(places, norm, 1).distances[:, 0] * (1 + 2.0**-40) + placed.margin
        counts = searches.degrees(places, norm, reach)
        codes = []
        for count in np.unique(counts).tolist():  # Each node's list is as long as its ties need.
            (own,) = np.nonzero(counts == count)
            codes.append(own[:, None] * placed.count + searches.nearest(places, norm, count + 1, places[own]).nodes)
        own, other = np.divmod(np.sort(np.concatenate(codes, axis=None)), placed.count)
        return own[own != other], other[own != other]
    found = []
    for part in row_blocks(placed.count, placed.count * placed.points.space.sites.shape[1]):
        low, high = (
            np.where(part[:, None] == nodes, np.inf, end[0]) for end in placed.between(part[:, None], nodes[None])
        )
        rows, columns = np.nonzero(low <= high.min(axis=1, keepdims=True))
        found.append([part[rows], columns])
    own, other = np.hstack(found)
    return own, other


def bracket(placed: Placed) -> tuple[float, float]:
    """Bound one lane's length: all nodes' edges, less those that both ends choose."""
    own, other = _contenders(placed)
    low, high = (end[0] for end in placed.between(own, other))
    starts = own.searchsorted(np.arange(placed.count))
    least, most = np.minimum.reduceat(low, starts), np.minimum.reduceat(high, starts)
    # Of exact lengths that tie, only the first can be chosen.
    is_exact_tie = (low == high) & (high == most[own])
    first_tie = np.minimum.reduceat(np.where(is_exact_tie, other, placed.count), starts)
    possible = (low <= most[own]) & (~is_exact_tie | (other == first_tie[own]))
    is_sure = np.bincount(own[possible]) == 1
    codes, mirrored = own * placed.count + other, other * placed.count + own
    perhaps = possible & (own < other) & np.isin(mirrored, codes[possible])
    surely = perhaps & is_sure[own] & is_sure[other]
    return max(math.fsum([*least, *-high[perhaps]]), math.fsum(least) / 2), math.fsum([*most, *-low[surely]])
