"""Exact expectations, by visiting every realization."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

ABSENT = -1


def realizations(table: ArrayLike) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield each realization's site for every node (-1 if absent), with its probability.

    Node v is at site s with probability `table[v, s]`, and absent with what its row lacks of 1.
    """
    options = []
    for row in np.asarray(table, dtype=float):
        chances = [*enumerate(row.tolist()), (ABSENT, math.fsum([1, *-row]))]
        rounding = 2.0**-53 * (np.count_nonzero(row) - 1)
        options.append([(site, p) for site, p in chances if p > (rounding if site == ABSENT else 0)])
    for choice in itertools.product(*options):
        yield tuple(site for site, _ in choice), math.prod(p for _, p in choice)


def expectation(distances: ArrayLike, table: ArrayLike, objective: Callable[[np.ndarray], float]) -> float:
    """Return the mean of `objective`, counting 0 where it is undefined.

    Parameters
    ----------
    distances : (m, m) array
        Distances between the sites.
    table : (n, m) array
        The chance of each node at each site. The existential model is `np.diag(p)`.
    objective : callable
        Maps the distances between the present nodes to a number.

    Examples
    --------
    >>> from cpu_reference import closest_pair, pairwise
    >>> expectation(pairwise([[0], [1], [3]]), np.diag([0.5] * 3), closest_pair)
    0.875
    """
    matrix = np.asarray(distances, dtype=float)
    terms = []
    for sites, probability in realizations(table):
        present = np.array([site for site in sites if site != ABSENT], dtype=int)
        value = objective(matrix[np.ix_(present, present)])
        terms.append(0.0 if math.isnan(value) else probability * value)
    return math.fsum(terms)
