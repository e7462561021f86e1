"""The closest pair and the diameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances
from cpu_reference.solvers import placements, statistics
from stochjax import costs
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.hierarchy import CountHierarchy, PermanentHierarchy
from stochjax.intervals.clipping import Tail
from stochjax.kernels import pairs
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Length
from stochjax.objectives.offers import Solver
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.segments import Each
from stochjax.tails import close_pairs


@dataclass(frozen=True)
class ClosestPair(Length):
    """The k-th smallest distance between two present nodes. It is defined from k pairs.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3]]], sj.ClosestPair(k=2))
    array([2.])
    """

    k: int = 1
    pair_side = "at_most"
    noun = "distance of the closest pair"

    def __post_init__(self) -> None:
        self._store_whole("k", 1)

    @property
    def fewest(self) -> int:
        return (3 + math.isqrt(8 * self.k - 7)) // 2

    @property
    def kernel(self) -> Kernel:
        return Kernel(pairs.closest_pair, (self.k,), depth=self.k, slowdown=self.k)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.closest_pair, (self.k,), "search", pairs=self.k, has_vectors=self.k == 1)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.closest_pair(distances, self.k)

    def cap(self, extent: Extent) -> Each:
        return extent.sure_pair(self.k)

    def is_within(self, nodes: int, u: np.ndarray, v: np.ndarray) -> bool:
        return len(u) >= self.k

    def likely_cap(self, points: Points) -> Callable[[float], Tail]:
        return partial(close_pairs.likely_cap, points, self.k, 1)

    def special_envelopes(self, points: Points) -> list[Recipe]:
        if self.k == 1 and not points.is_existential:
            sites = len(points.space)
            subsets = costs.PERMANENT_CELL * points.entries * 2 ** min(points.nodes, 20)
            bounded = costs.PERMANENT_BOUND_SITE_PAIR * min(sites, placements.MAX_PADDED_SIZE) ** 2
            seconds = costs.HIERARCHY_PAIR * sites**2 + (subsets if points.nodes <= 20 else bounded)
            return [Recipe(partial(PermanentHierarchy, points), seconds)]
        return recipes.hierarchy(points, scores.few_pairs(self.k, self.fewest), self.fewest)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        if points.is_existential:
            return paper.partition_family(CountHierarchy(points, scores.few_pairs(self.k, self.fewest), self.fewest))
        if self.k > 1:
            self.not_in_paper(points)
        return paper.partition_family(PermanentHierarchy(points))


@dataclass(frozen=True)
class Diameter(Length):
    """The largest distance between two present nodes.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3]]], sj.Diameter())
    array([3.])
    """

    pair_side = "at_least"
    noun = "diameter"

    @property
    def kernel(self) -> Kernel:
        return Kernel(pairs.diameter)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.diameter, (), "search", has_vectors=True)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.diameter(distances)

    def cap(self, extent: Extent) -> Each:
        return extent.diameter

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.pair_sum(points)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        return paper.first_and_furthest(points, 2 * points.space.stretch)
