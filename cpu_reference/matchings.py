"""Cheapest matchings, by the blossom algorithm."""

import math

import numpy as np

from cpu_reference.metrics import Edges, length

# rustworkx takes 128-bit integer weights. This leaves room for its sums of them.
_WEIGHT_BITS = 96
_KEPT_BITS = 56


def blossom(size: int, u: np.ndarray, v: np.ndarray, weights: np.ndarray) -> Edges | None:
    """Return a cheapest perfect matching of the graph with edges (u, v), or None if it has none."""
    import rustworkx

    longest = weights.max(initial=0.0)
    gains = np.ldexp(weights, _WEIGHT_BITS - math.frexp(longest)[1]).tolist()
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(size))
    top = 2 << _WEIGHT_BITS
    graph.add_edges_from(list(zip(u.tolist(), v.tolist(), [top - int(gain) for gain in gains], strict=True)))
    pairs = list(rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int))
    if 2 * len(pairs) < size:
        return None
    chosen = [graph.edge_indices_from_endpoints(*pair)[0] for pair in pairs]
    total = weights[chosen].sum()
    if 0 < total < math.ldexp(longest, _KEPT_BITS - _WEIGHT_BITS):
        # The answer is lost in the rounding of much longer edges, which cannot be part of it.
        short = weights <= total
        return blossom(size, u[short], v[short], weights[short])
    return pairs


def matching_among(distances: np.ndarray, k: int, u: np.ndarray, v: np.ndarray) -> Edges:
    """Return the cheapest k disjoint pairs among the edges (u, v), which must hold that many."""
    n = len(distances)
    spare = n - 2 * k
    # Spare nodes take up those that stay single, at no cost. The i-th single node in order is one of i, ..., i + 2k.
    extra = np.repeat(np.arange(spare), 2 * k + 1)
    single = extra + np.tile(np.arange(2 * k + 1), spare)
    weights = np.concatenate([distances[u, v], np.zeros(len(extra))])
    pairs = blossom(n + spare, np.concatenate([u, single]), np.concatenate([v, n + extra]), weights)
    assert pairs is not None
    return [pair for pair in pairs if max(pair) < n]


def matching_edges(distances: np.ndarray, k: int) -> Edges:
    """Return the cheapest k disjoint pairs."""
    return matching_among(distances, k, *np.triu_indices(len(distances), 1))


def matching(distances: np.ndarray, k: int) -> float:
    """Return the length of the cheapest k disjoint pairs."""
    return length(distances, matching_edges(distances, k)) if len(distances) >= 2 * k else math.nan


def perfect_matching(distances: np.ndarray) -> float:
    """Return the length of the cheapest perfect matching.

    Examples
    --------
    >>> from cpu_reference import pairwise
    >>> perfect_matching(pairwise([[0], [1], [8], [10]]))
    3.0
    """
    n = len(distances)
    return matching(distances, n // 2) if n and n % 2 == 0 else math.nan
