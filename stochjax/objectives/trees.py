"""Objectives of the minimum spanning tree."""

from dataclasses import dataclass

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances, Edges
from cpu_reference.statistics import tree_edges
from stochjax.device.encoding import Encoding, Precision, encode
from stochjax.device.shortcuts.candidate_edges.tables import with_sparse_edges, worth_pruning
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.hierarchy import CountHierarchy
from stochjax.kernels import trees
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Objective
from stochjax.points.extent import Extent
from stochjax.points.model import Points


class TreeObjective(Objective):
    def encode(self, points: Points, precision: Precision) -> Encoding:
        # Dropping edges changes the law a little, as short random words do, and so goes with those.
        if not precision.short_bits or not worth_pruning(points):
            return encode(points, precision)
        double = precision._replace(single=False)  # The listed lengths are float64 at no cost.
        return points.remember(("sparse edges", double), lambda: with_sparse_edges(points, encode(points, double)))


@dataclass(frozen=True)
class MST(TreeObjective):
    """The length of the minimum spanning tree of the present nodes.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0, 0], [0, 1], [1, 0], [1, 1]]], sj.MST())
    array([3.])
    """

    is_sum = True

    @property
    def kernel(self) -> Kernel:
        return Kernel(trees.tree_length)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.mst(distances)

    def solution(self, distances: Distances) -> Edges:
        return tree_edges(distances)

    def cap(self, extent: Extent) -> float:
        return extent.path

    def special_envelopes(self, points: Points) -> list[Recipe]:
        # The shortest of the stars on c nodes is at most their mean, which is 2/c of the sum of all pairs.
        return recipes.pair_sum(points, 2 / max(2, int(np.count_nonzero(points.absent == 0))))

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        if points.is_certain:
            return paper.ball_core(points, self.cap, epsilon)
        return paper.first_and_furthest(points, points.nodes - 1)


@dataclass(frozen=True)
class Clustering(TreeObjective):
    """The spacing of the best k-clustering: the (k-1)-th longest edge of the minimum spanning tree, for k >= 2.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3], [9]]], sj.Clustering(3))
    array([2.])
    """

    k: int

    def __post_init__(self) -> None:
        self._store_whole("k", 2)

    @property
    def fewest(self) -> int:
        return self.k

    @property
    def kernel(self) -> Kernel:
        return Kernel(trees.tree_edge, (self.k - 1,))

    def reference(self, distances: Distances) -> float:
        return cpu_reference.clustering(distances, self.k)

    def cap(self, extent: Extent) -> float:
        return min(extent.diameter, extent.path / (self.k - 1))

    def special_envelopes(self, points: Points) -> list[Recipe]:
        pair_sum = recipes.pair_sum(points) if self.k == 2 else []
        return pair_sum + recipes.hierarchy(points, scores.many_components(self.k), self.k)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        if not points.is_existential:
            self.not_in_paper(points)
        return paper.partition_family(CountHierarchy(points, scores.many_components(self.k), self.k))
