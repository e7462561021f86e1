"""The plain reference on one realization, for `check` and for doubts at fixed sites."""

import math
from contextlib import AbstractContextManager

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax import costs
from stochjax.engines import host
from stochjax.engines.memory import MEMORY
from stochjax.objectives import Custom, Matching, Objective
from stochjax.points.realizations import Placed

_CHECKED_NODES = 1000  # Beyond this many, the plain matching of all nodes would take minutes.


def room_for(objective: Objective, nodes: int, metric: str) -> AbstractContextManager[None]:
    """Reserve the memory for all distances between so many nodes, and for the reference's copies."""
    size = (56 if metric in SPHERE_RADIUS else 32) * nodes**2
    return MEMORY.reserved(
        size, f"The reference for {objective!r} stores all distances between {nodes:,} present nodes"
    )


def contenders(objective: Objective, placed: Placed) -> Placed:
    """Return one lane with only some of its nodes, on which the objective is the same.

    A matching's other edges touch at most 2k - 2 of any 2k - 1 disjoint pairs, so it needs none longer than those.
    """
    if not isinstance(objective, Matching) or not placed.is_searched or placed.count < 8 * objective.k:
        return placed
    block = placed.points.solver_sites.block(placed.sites, placed.shifts)
    (pairs,) = host.edges(Matching(2 * objective.k - 1), block)
    longest = float(placed.between(*pairs.T)[1].max())
    shorter = placed.links(math.nextafter(longest, 0))[1] if longest else pairs
    return placed.among(np.union1d(pairs, shorter))


def reference(objective: Objective, placed: Placed) -> float:
    if isinstance(objective, Custom):
        return float(objective.of_placed(placed)[0])
    placed, is_stored = contenders(objective, placed) if placed.count > _CHECKED_NODES else placed, not objective.kernel
    with room_for(objective, placed.count * is_stored, placed.points.space.metric):
        return objective.reference(placed.plain_distances(is_stored))


def seconds(objective: Objective, nodes: float) -> float:
    """Guess the time that `reference` takes."""
    square = costs.REFERENCE_SQUARE if objective.kernel else costs.REFERENCE_MATCHING_SQUARE
    return costs.REFERENCE_NODE * (nodes + 1) + square * nodes**2
