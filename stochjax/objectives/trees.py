"""Objectives of the minimum spanning tree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances
from cpu_reference.solvers import statistics
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.hierarchy import CountHierarchy
from stochjax.intervals.clipping import Tail
from stochjax.kernels import edges, trees
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Length, Objective
from stochjax.objectives.offers import Solver
from stochjax.points.extent import Extent
from stochjax.points.links import component_sizes
from stochjax.points.model import Points
from stochjax.segments import Each
from stochjax.tails import caps
from stochjax.tails.spreads import Pull


@dataclass(frozen=True)
class MST(Objective):
    """The length of the minimum spanning tree of the present nodes.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0, 0], [0, 1], [1, 0], [1, 1]]], sj.MST())
    array([3.])
    """

    is_sum = True
    noun = "length of the spanning tree"

    @property
    def kernel(self) -> Kernel:
        return Kernel(trees.tree_length, reads_tree=True, edges=edges.of_tree)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.mst, (), "tree", has_vectors=True)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.mst(distances)

    def pull(self, points: Points) -> Pull:
        axes = min(points.space.sites.shape[1], 32)
        strength = 2 ** (axes - 1) if points.space.norm == 2 else 3**axes - 1
        return Pull(min(strength, points.nodes - 1), is_tree=True, neighbor=1)

    def cap(self, extent: Extent) -> Each:
        return extent.path

    def special_envelopes(self, points: Points) -> list[Recipe]:
        # The shortest of the stars on c nodes is at most their mean, which is 2/c of the sum of all pairs.
        return recipes.pair_sum(points, 2 / max(2, int(np.count_nonzero(points.absent == 0))))

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        if points.is_certain:
            return paper.ball_core(points, self.cap, epsilon)
        return paper.first_and_furthest(points, points.nodes - 1)


@dataclass(frozen=True)
class Clustering(Length):
    """The spacing of the best k-clustering: the (k-1)-th longest edge of the minimum spanning tree, for k >= 2.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3], [9]]], sj.Clustering(3))
    array([2.])
    """

    k: int
    noun = "gap between clusters"

    def __post_init__(self) -> None:
        self._store_whole("k", 2)

    @property
    def fewest(self) -> int:
        return self.k

    @property
    def kernel(self) -> Kernel:
        return Kernel(trees.tree_edge, (self.k - 1,), reads_tree=True, edges=edges.of_tree_edge)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.clustering, (self.k,), "sweep", "guess", has_vectors=True)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.clustering(distances, self.k)

    def is_within(self, nodes: int, u: np.ndarray, v: np.ndarray) -> bool:
        return len(component_sizes(nodes, u, v)) < self.k

    def likely_cap(self, points: Points) -> Callable[[float], Tail]:
        return partial(caps.clustering, points, self.k)

    def threshold_envelopes(self, points: Points, side: str, bound: float) -> list[Recipe]:
        return recipes.splits(points, math.nextafter(bound, -1), self.k) if side == "at_least" else []

    def cap(self, extent: Extent) -> Each:
        return np.minimum(extent.diameter, extent.path / (self.k - 1))

    def special_envelopes(self, points: Points) -> list[Recipe]:
        pair_sum = recipes.pair_sum(points) if self.k == 2 else []
        return pair_sum + recipes.hierarchy(points, scores.many_components(self.k), self.k)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        if not points.is_existential:
            self.not_in_paper(points)
        return paper.partition_family(CountHierarchy(points, scores.many_components(self.k), self.k))
