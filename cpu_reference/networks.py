"""The graph that links two nodes if they are at most `r` apart. Each statistic is 0 if there is no node."""

import numpy as np

from cpu_reference.metrics import Distances


def _degrees(distances: Distances, r: float) -> list[int]:
    return [int(np.count_nonzero(distances[node] <= r)) - 1 for node in range(len(distances))]


def _component_sizes(distances: Distances, r: float) -> list[int]:
    sizes, unseen = [], np.ones(len(distances), bool)
    while unseen.any():
        members = [int(unseen.argmax())]
        unseen[members] = False
        for node in members:  # The list grows as it is read.
            (linked,) = np.nonzero(unseen & (distances[node] <= r))
            unseen[linked] = False
            members += linked.tolist()
        sizes.append(len(members))
    return sizes


def pairs(distances: Distances, r: float) -> float:
    """Return the number of links."""
    return sum(_degrees(distances, r)) / 2


def isolated(distances: Distances, r: float) -> float:
    """Return the number of nodes with no link."""
    return float(_degrees(distances, r).count(0))


def components(distances: Distances, r: float) -> float:
    """Return the number of components.

    Examples
    --------
    >>> from cpu_reference import pairwise
    >>> components(pairwise([[0], [1], [3]]), 1)
    2.0
    """
    return float(len(_component_sizes(distances, r)))


def largest_component(distances: Distances, r: float) -> float:
    """Return the number of nodes in the largest component."""
    return float(max(_component_sizes(distances, r), default=0))


def connected(distances: Distances, r: float) -> float:
    """Return 1 if there is exactly one component, and else 0."""
    return float(components(distances, r) == 1)
