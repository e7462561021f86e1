"""Matchings and cycle covers for many realizations of one size: the same answers as the plain solvers, sooner.

Each function takes (batch, n, n) distances and returns (batch,) lengths. Tiny problems try every solution in one
matrix product. Larger ones first drop the edges that a bound rules out.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from cpu_reference.covers import two_factor
from cpu_reference.matchings import blossom, matching_among
from cpu_reference.metrics import Edges

_LISTED_CELLS = 1 << 20


def _pairings(nodes: tuple[int, ...], k: int) -> Iterator[Edges]:
    if k == 0:
        yield []
    elif len(nodes) >= 2 * k:
        first, rest = nodes[0], nodes[1:]
        yield from _pairings(rest, k)
        for i, other in enumerate(rest):
            yield from ([(first, other), *pairs] for pairs in _pairings(rest[:i] + rest[i + 1 :], k - 1))


def _long_cycle_covers(nodes: tuple[int, ...]) -> Iterator[Edges]:
    if not nodes:
        yield []
    for size in range(2, len(nodes)):
        for path in itertools.permutations(nodes[1:], size):
            if path[0] < path[-1]:
                cycle = list(itertools.pairwise((nodes[0], *path, nodes[0])))
                rest = tuple(node for node in nodes[1:] if node not in path)
                yield from (cycle + others for others in _long_cycle_covers(rest))


def _incidence(n: int, solutions: Iterable[Edges]) -> np.ndarray:
    """Return the (pairs, solutions) matrix that says which pairs each solution uses."""
    ends = np.array(list(solutions))
    used = np.zeros((n, n, len(ends)))
    used[ends.min(axis=2), ends.max(axis=2), np.arange(len(ends))[:, None]] = 1
    return used[np.triu_indices(n, 1)]


@cache
def _all_pairings(n: int, k: int) -> np.ndarray:
    return _incidence(n, _pairings(tuple(range(n)), k))


@cache
def _all_long_covers(n: int) -> np.ndarray:
    return _incidence(n, _long_cycle_covers(tuple(range(n))))


def _cheapest_listed(distances: np.ndarray, incidence: np.ndarray) -> np.ndarray:
    lengths = distances[:, *np.triu_indices(distances.shape[1], 1)]
    step = max(1, _LISTED_CELLS // incidence.shape[1])
    return np.concatenate([(lengths[i : i + step] @ incidence).min(axis=1) for i in range(0, len(lengths), step)])


def _without_loops(distances: np.ndarray) -> np.ndarray:
    costs = distances.copy()
    np.einsum("bii->bi", costs)[:] = np.inf
    return costs


def _assignments(distances: np.ndarray) -> np.ndarray:
    """Return each node's successor in a cheapest assignment without loops."""
    from scipy.optimize import linear_sum_assignment

    # Subtracting a number from a column changes no assignment's rank, and these shorten SciPy's searches.
    reduced = _without_loops(distances)
    reduced -= reduced.min(axis=1, keepdims=True)
    return np.array([linear_sum_assignment(matrix)[1] for matrix in reduced])


def _assignment_prices(distances: np.ndarray, rounds: int) -> np.ndarray:
    """Return node prices whose sum is half the cheapest assignment, by rounds of Bellman-Ford on that assignment."""
    costs = _without_loops(distances)
    successors = _assignments(distances)
    paid = np.take_along_axis(costs, successors[:, :, None], axis=2)[:, :, 0]
    columns, moving = costs.min(axis=1) / 2, np.arange(len(costs))
    for _ in range(rounds):
        rows = paid[moving] - np.take_along_axis(columns[moving], successors[moving], axis=1)
        lowered = (costs[moving] - rows[:, :, None]).min(axis=1)
        changed = (lowered < columns[moving] - 1e-9 * np.abs(lowered)).any(axis=1)
        columns[moving] = lowered
        if not len(moving := moving[changed]):
            break
    return (columns + paid - np.take_along_axis(columns, successors, axis=1)) / 2


def _two_factor_prices(costs: np.ndarray) -> np.ndarray:
    """Return node prices under which about two edges at each node are worth their cost."""
    prices = np.zeros(costs.shape[:2])
    for _ in range(20):
        margins = np.partition(costs - prices[:, None, :], (1, 2), axis=2)
        prices = (prices + (margins[:, :, 1] + margins[:, :, 2]) / 2) / 2
    return prices


Solver = Callable[[int, np.ndarray, np.ndarray, np.ndarray], Edges | None]


def _priced(distances: np.ndarray, prices: np.ndarray, degree: int, solve: Solver) -> np.ndarray:
    """Return the cheapest subgraphs with `degree` edges at each node. Any prices give the right answer.

    With r(u, v) = distance - price(u) - price(v), a solution costs a constant plus its sum of r. So an edge whose
    r exceeds a known solution's sum of r, less the sum of all negative r, is in no better solution.
    """
    n = distances.shape[1]
    u, v = np.triu_indices(n, 1)
    reduced = distances - prices[:, :, None] - prices[:, None, :]
    lengths = np.empty(len(distances))
    for lane, margins in enumerate(reduced[:, u, v]):
        floor, shift = margins.clip(max=0).sum(), margins.min()
        rounding = n * n * 2.0**-50 * np.abs(prices[lane]).max()
        count = min((degree + 2) * n, len(u))
        limit = np.partition(margins, count - 1)[count - 1]
        while True:
            (kept,) = np.nonzero(margins <= limit)
            edges = solve(n, u[kept], v[kept], margins[kept] - shift)
            if edges is None:
                count = min(2 * len(kept), len(u))
                limit = np.partition(margins, count - 1)[count - 1]
                continue
            ends = tuple(np.array(edges).T)
            limit = reduced[lane][ends].sum() - floor + rounding
            if np.count_nonzero(margins <= limit) <= len(kept):
                break
        lengths[lane] = distances[lane][ends].sum()
        if rounding > 2.0**-30 * lengths[lane] > 0:  # The prices dwarf the answer, and have cost it digits.
            lengths[lane] = _priced(distances[lane, None], np.zeros((1, n)), degree, solve)[0]
    return lengths


def _profitable_matchings(distances: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Return the lengths of the cheapest perfect matchings, or NaN where the prices are too low to find one.

    A perfect matching costs the sum of all prices, less its edges' gains price(u) + price(v) - distance. So if the
    matching of greatest gain, which needs only the few edges that gain anything, is perfect, none is cheaper.
    """
    import rustworkx

    n, top = distances.shape[1], np.abs(prices).max(axis=1)
    gains = _without_loops(distances)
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
    prices = _assignment_prices(distances, rounds=4)
    markup = np.abs(prices).mean(axis=1, keepdims=True) * 0.6 * math.log(distances.shape[1])
    lengths = _profitable_matchings(distances, prices + markup)
    if (left := np.isnan(lengths)).any():
        lengths[left] = _profitable_matchings(distances[left], (prices + 2 * markup)[left])
    if (left := np.isnan(lengths)).any():
        rest = distances[left]
        lengths[left] = _priced(rest, _assignment_prices(rest, rounds=rest.shape[1]), 1, blossom)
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
        return _without_loops(distances).min(axis=(1, 2))
    if n <= 16 and math.comb(n, 2 * k) * math.prod(range(1, 2 * k, 2)) <= 15_000:
        return _cheapest_listed(distances, _all_pairings(n, k))
    if n == 2 * k:
        return _perfect_matchings(distances)
    lengths = _shortest_if_disjoint(distances, k)
    for lane in np.flatnonzero(np.isnan(lengths)):
        lengths[lane] = _pruned_matching(distances[lane], k)
    return lengths


def cycle_covers(distances: np.ndarray, min_length: int) -> np.ndarray:
    """Return the lengths of the cheapest cycle covers. There must be at least `min_length` nodes."""
    n = distances.shape[1]
    if min_length == 2:
        successors = _assignments(distances)
        return np.take_along_axis(distances, successors[:, :, None], axis=2).sum(axis=(1, 2))
    if n <= 9:
        return _cheapest_listed(distances, _all_long_covers(n))
    return _priced(distances, _two_factor_prices(_without_loops(distances)), 2, two_factor)
