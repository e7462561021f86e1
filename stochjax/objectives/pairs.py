"""The closest pair and the diameter."""

import math
from dataclasses import dataclass
from functools import partial

import cpu_reference
from cpu_reference.metrics import Distances
from stochjax import costs
from stochjax.device.encoding import Encoding, Precision, encode
from stochjax.device.shortcuts.listed_pairs import with_short_pairs, worth_listing
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.hierarchy import CountHierarchy, PermanentHierarchy
from stochjax.kernels import pairs
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Objective
from stochjax.points.extent import Extent
from stochjax.points.model import Points


@dataclass(frozen=True)
class ClosestPair(Objective):
    """The k-th smallest distance between two present nodes. It is defined from k pairs.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3]]], sj.ClosestPair(k=2))
    array([2.])
    """

    k: int = 1
    pair_side = "at_most"

    def __post_init__(self) -> None:
        self._store_whole("k", 1)

    @property
    def fewest(self) -> int:
        return (3 + math.isqrt(8 * self.k - 7)) // 2

    @property
    def kernel(self) -> Kernel:
        return Kernel(pairs.closest_pair, (self.k,))

    def reference(self, distances: Distances) -> float:
        return cpu_reference.closest_pair(distances, self.k)

    def cap(self, extent: Extent) -> float:
        return extent.sure_pair(self.k)

    def seconds(self, nodes: float) -> float:
        return super().seconds(nodes) * min(self.k, nodes)

    def encode(self, points: Points, precision: Precision) -> Encoding:
        if self.k > 1 or not worth_listing(points):
            return encode(points, precision)
        double = precision._replace(single=False)  # The listed lengths are float64 at no cost.
        return points.remember(("short pairs", double), lambda: with_short_pairs(points, encode(points, double)))

    def special_envelopes(self, points: Points) -> list[Recipe]:
        if self.k == 1 and not points.is_existential:
            cells = points.entries * 2 ** min(points.nodes, 20)
            seconds = costs.HIERARCHY_PAIR * len(points.space) ** 2 + costs.PERMANENT_CELL * cells
            return [Recipe(partial(PermanentHierarchy, points), seconds)]
        return recipes.hierarchy(points, scores.few_pairs(self.k, self.fewest), self.fewest)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        if points.is_existential:
            return paper.partition_family(CountHierarchy(points, scores.few_pairs(self.k, self.fewest), self.fewest))
        if self.k > 1:
            self.not_in_paper(points)
        return paper.partition_family(PermanentHierarchy(points))


@dataclass(frozen=True)
class Diameter(Objective):
    """The largest distance between two present nodes.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3]]], sj.Diameter())
    array([3.])
    """

    pair_side = "at_least"

    @property
    def kernel(self) -> Kernel:
        return Kernel(pairs.diameter)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.diameter(distances)

    def cap(self, extent: Extent) -> float:
        return extent.diameter

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.pair_sum(points)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        return paper.first_and_furthest(points, 2 * points.space.stretch)
