"""The cheapest k disjoint pairs of many realizations of one size, from (batch, n, n) distances.

Tiny problems try every solution. Larger ones first drop the edges that a bound rules out.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from cpu_reference.matchings import blossom, matching_among
from cpu_reference.metrics import Edges
from cpu_reference.solvers.assignments import assignment_prices, without_loops
from cpu_reference.solvers.listing import cheapest_listed, incidence
from cpu_reference.solvers.pricing import priced


def _pairings(nodes: tuple[int, ...], k: int) -> Iterator[Edges]:
    if k == 0:
        yield []
    elif len(nodes) >= 2 * k:
        first, rest = nodes[0], nodes[1:]
        yield from _pairings(rest, k)
        for i, other in enumerate(rest):
            yield from ([(first, other), *pairs] for pairs in _pairings(rest[:i] + rest[i + 1 :], k - 1))


@cache
def _all_pairings(n: int, k: int) -> np.ndarray:
    return incidence(n, _pairings(tuple(range(n)), k))


def _profitable_matchings(distances: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Return the lengths of the cheapest perfect matchings, or NaN where the prices are too low to find one.

    A perfect matching costs the sum of all prices, less its edges' gains price(u) + price(v) - distance. So if the
    matching of greatest gain, which needs only the few edges that gain anything, is perfect, none is cheaper.
    """
    import rustworkx

    n, top = distances.shape[1], np.abs(prices).max(axis=1)
    gains = without_loops(distances)
    gains -= prices[:, :, None]
    np.subtract(prices[:, None, :], gains, out=gains).clip(min=0, out=gains)
    gains *= 2.0**52 / np.maximum(top, 1e-200)[:, None, None]
    lanes, ends = [], list[int]()
    for lane, matrix in enumerate(gains):
        pairs = rustworkx.max_weight_matching(rustworkx.PyGraph.from_adjacency_matrix(matrix), weight_fn=int)
        if 2 * len(pairs) == n:
            lanes.append(lane)
            ends.extend(itertools.chain.from_iterable(pairs))
    lengths, (u, v) = np.full(len(distances), np.nan), np.array(ends, np.intp).reshape(-1, n // 2, 2).T
    lengths[lanes] = distances[np.array(lanes, np.intp), u, v].sum(axis=0)
    return np.where(n * 2.0**-49 * top > 2.0**-30 * lengths, np.nan, lengths)  # High prices cost digits.


def _perfect_matchings(distances: np.ndarray) -> np.ndarray:
    """Try prices with a markup, a higher one for the lanes that are left, and at last the method that always ends."""
    prices, n = assignment_prices(distances, rounds=4), distances.shape[1]
    # The longest edge grows as the log of n; or with the whole, where it joins two odd clusters.
    markup = np.abs(prices).mean(axis=1, keepdims=True) * max(0.6 * math.log(n), 0.19 * math.sqrt(n))
    lengths = _profitable_matchings(distances, prices + markup)
    if (left := np.isnan(lengths)).any():
        lengths[left] = _profitable_matchings(distances[left], (prices + 2 * markup)[left])
    if (left := np.isnan(lengths)).any():
        rest = distances[left]
        lengths[left] = priced(rest, assignment_prices(rest, rounds=rest.shape[1]), 1, blossom)
    return lengths


def _shortest_if_disjoint(distances: np.ndarray, k: int) -> np.ndarray:
    """Return the length of the k shortest edges, or NaN where they share a node."""
    u, v = np.triu_indices(distances.shape[1], 1)
    lengths = distances[:, u, v]
    shortest = np.argpartition(lengths, k - 1, axis=1)[:, :k]
    disjoint = np.diff(np.sort(np.hstack([u[shortest], v[shortest]]), axis=1), axis=1).all(axis=1)
    return np.where(disjoint, np.take_along_axis(lengths, shortest, axis=1).sum(axis=1), np.nan)


def _pruned_matching(distances: np.ndarray, k: int) -> float:
    """Solve on the edges that a greedy solution does not rule out."""
    u, v = np.triu_indices(len(distances), 1)
    lengths = distances[u, v]
    order = np.argsort(lengths)
    left, greedy = order, []
    for _ in range(k):
        greedy.append(left[0])
        ends = (u[left[0]], v[left[0]])
        left = left[(u[left] != ends[0]) & (u[left] != ends[1]) & (v[left] != ends[0]) & (v[left] != ends[1])]
    # An edge shares a solution with k - 1 others, which are no shorter than the shortest k - 1.
    limit = lengths[greedy].sum() * (1 + 2.0**-40) - lengths[order[: k - 1]].sum()
    kept = np.union1d(np.flatnonzero(lengths < limit), greedy)
    nodes, local = np.unique([u[kept], v[kept]], return_inverse=True)
    among = distances[np.ix_(nodes, nodes)]
    return math.fsum(among[pair] for pair in matching_among(among, k, *local.reshape(2, -1)))


def matchings(distances: np.ndarray, k: int) -> np.ndarray:
    """Return the lengths of the cheapest k disjoint pairs. There must be at least 2k nodes."""
    n = distances.shape[1]
    if k == 1:
        return without_loops(distances).min(axis=(1, 2))
    if n <= 16 and math.comb(n, 2 * k) * math.prod(range(1, 2 * k, 2)) <= 15_000:
        return cheapest_listed(distances, _all_pairings(n, k))
    if n == 2 * k:
        return _perfect_matchings(distances)
    lengths = _shortest_if_disjoint(distances, k)
    for lane in np.flatnonzero(np.isnan(lengths)):
        lengths[lane] = _pruned_matching(distances[lane], k)
    return lengths
