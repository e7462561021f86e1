"""The objectives that also have a device kernel. Each reads one row of distances at a time."""

import math

import numpy as np

from cpu_reference.metrics import Distances, Edges, length


def closest_pair(distances: Distances, k: int = 1) -> float:
    """Return the k-th smallest distance between two nodes."""
    smallest = np.empty(0)
    for node in range(1, len(distances)):
        smallest = np.sort(np.concatenate([smallest, distances[node][:node]]))[:k]
    return float(smallest[-1]) if len(smallest) == k else math.nan


def diameter(distances: Distances) -> float:
    """Return the largest distance between two nodes."""
    if len(distances) < 2:
        return math.nan
    return float(max(distances[node].max() for node in range(len(distances))))


def prim(distances: Distances) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grow a minimum spanning tree from node 0.

    Return the nodes in the order they join, and for each its parent and the length of the edge to it.
    """
    n = len(distances)
    order, lengths = np.zeros(n, int), np.zeros(n)
    reach, parent, outside = np.full(n, np.inf), np.zeros(n, int), np.ones(n, bool)
    for step in range(1, n):
        newest = int(order[step - 1])
        outside[newest], reach[newest] = False, np.inf
        row = distances[newest]
        closer = outside & (row < reach)
        reach[closer], parent[closer] = row[closer], newest
        order[step] = reach.argmin()
        lengths[step] = reach[order[step]]
    return order, parent[order], lengths


def tree_edges(distances: Distances) -> Edges:
    """Return the edges of a minimum spanning tree."""
    order, parents, _ = prim(distances)
    return list(zip(order[1:].tolist(), parents[1:].tolist(), strict=True))


def mst(distances: Distances) -> float:
    """Return the length of a minimum spanning tree.

    Examples
    --------
    >>> from cpu_reference import pairwise
    >>> mst(pairwise([[0], [0], [5]]))
    5.0
    """
    return math.fsum(prim(distances)[2]) if len(distances) >= 2 else math.nan


def clustering(distances: Distances, k: int) -> float:
    """Return the spacing of the best k-clustering: the (k-1)-th longest edge of a minimum spanning tree."""
    return float(np.sort(prim(distances)[2])[1 - k]) if len(distances) >= k else math.nan


def neighbor_distance(distances: Distances, k: int = 1, neighbor: int = 1) -> float:
    """Return the k-th longest of the nodes' distances to their `neighbor`-th nearest."""
    if len(distances) < max(k, neighbor + 1):
        return math.nan
    # A node's distance to itself sorts first.
    return float(sorted(np.sort(distances[node])[neighbor] for node in range(len(distances)))[-k])


def neighbor_edges(distances: Distances) -> Edges:
    """Return the edges of the undirected nearest-neighbour graph. Ties go to the lower index."""
    nodes = np.arange(len(distances))
    nearest = (int(np.where(nodes == node, np.inf, distances[node]).argmin()) for node in range(len(nodes)))
    return sorted({(min(pair), max(pair)) for pair in enumerate(nearest)})


def neighbor_graph(distances: Distances) -> float:
    """Return the length of the undirected nearest-neighbour graph."""
    return length(distances, neighbor_edges(distances)) if len(distances) >= 2 else math.nan
