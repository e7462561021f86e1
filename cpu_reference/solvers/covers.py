"""The cheapest cycle covers of many realizations of one size, from (batch, n, n) distances."""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from cpu_reference.covers import two_factor
from cpu_reference.metrics import Edges
from cpu_reference.solvers.assignments import assignments, without_loops
from cpu_reference.solvers.listing import cheapest_listed, incidence
from cpu_reference.solvers.pricing import priced


def _long_cycle_covers(nodes: tuple[int, ...]) -> Iterator[Edges]:
    if not nodes:
        yield []
    for size in range(2, len(nodes)):
        for path in itertools.permutations(nodes[1:], size):
            if path[0] < path[-1]:
                cycle = list(itertools.pairwise((nodes[0], *path, nodes[0])))
                rest = tuple(node for node in nodes[1:] if node not in path)
                yield from (cycle + others for others in _long_cycle_covers(rest))


@cache
def _all_long_covers(n: int) -> np.ndarray:
    return incidence(n, _long_cycle_covers(tuple(range(n))))


def _two_factor_prices(costs: np.ndarray) -> np.ndarray:
    """Return node prices under which about two edges at each node are worth their cost."""
    prices = np.zeros(costs.shape[:2])
    for _ in range(20):
        margins = np.partition(costs - prices[:, None, :], (1, 2), axis=2)
        prices = (prices + (margins[:, :, 1] + margins[:, :, 2]) / 2) / 2
    return prices


def cycle_covers(distances: np.ndarray, min_length: int) -> np.ndarray:
    """Return the lengths of the cheapest cycle covers. There must be at least `min_length` nodes."""
    n = distances.shape[1]
    if min_length == 2:
        successors = assignments(distances)
        return np.take_along_axis(distances, successors[:, :, None], axis=2).sum(axis=(1, 2))
    if n <= 9:
        return cheapest_listed(distances, _all_long_covers(n))
    return priced(distances, _two_factor_prices(without_loops(distances)), 2, two_factor)
