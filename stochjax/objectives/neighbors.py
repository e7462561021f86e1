"""Objectives of the nearest neighbours."""

from dataclasses import dataclass
from functools import partial

import cpu_reference
from cpu_reference.metrics import Distances, Edges
from cpu_reference.statistics import neighbor_edges
from stochjax import costs
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe, quadratic_seconds
from stochjax.envelopes.hierarchy import CountHierarchy
from stochjax.envelopes.neighbors import expected_neighbor_graph
from stochjax.kernels import pairs
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import ClosedForm, Objective
from stochjax.points.extent import Extent
from stochjax.points.model import Points


@dataclass(frozen=True)
class NeighborDistance(Objective):
    """The k-th longest of the present nodes' distances to their `neighbor`-th nearest.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3], [9]]], sj.NeighborDistance(k=1, neighbor=2))
    array([8.])
    """

    k: int = 1
    neighbor: int = 1

    def __post_init__(self) -> None:
        self._store_whole("k", 1)
        self._store_whole("neighbor", 1)

    @property
    def fewest(self) -> int:
        return max(self.k, self.neighbor + 1)

    @property
    def kernel(self) -> Kernel:
        return Kernel(pairs.neighbor_distance, (self.k, self.neighbor))

    def reference(self, distances: Distances) -> float:
        return cpu_reference.neighbor_distance(distances, self.k, self.neighbor)

    def cap(self, extent: Extent) -> float:
        # Each edge of a spanning tree serves at most two nodes.
        return min(extent.diameter, extent.path * 2 / max(2, self.k)) if self.neighbor == 1 else extent.diameter

    def seconds(self, nodes: float) -> float:
        return super().seconds(nodes) * self.neighbor

    def special_envelopes(self, points: Points) -> list[Recipe]:
        score = scores.many_lonely_nodes(self.k, self.neighbor)
        return recipes.neighbors(points, self.neighbor, 1 / self.k) + recipes.hierarchy(points, score, self.fewest)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        if not points.is_existential:
            self.not_in_paper(points)
        score = scores.many_lonely_nodes(self.k, self.neighbor)
        return paper.partition_family(CountHierarchy(points, score, self.fewest))


@dataclass(frozen=True)
class NeighborGraph(Objective):
    """The length of the undirected nearest-neighbour graph. Ties go to the lower node index.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[2], [2], [2], [9]]], sj.NeighborGraph())
    array([7.])
    """

    is_sum = True
    needs_exact_ties = True

    @property
    def kernel(self) -> Kernel:
        return Kernel(pairs.neighbor_graph)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.neighbor_graph(distances)

    def solution(self, distances: Distances) -> Edges:
        return neighbor_edges(distances)

    def cap(self, extent: Extent) -> float:
        return extent.path  # The graph is part of a minimum spanning tree.

    def seconds(self, nodes: float) -> float:
        return super().seconds(nodes) * costs.NEIGHBOR_GRAPH_SLOWDOWN

    def closed_form(self, points: Points) -> ClosedForm | None:
        if points.is_gaussian:
            return None
        partners = min(points.entries, 15 * points.entries / points.presence.sum())
        per_pair = costs.CLOSED_FORM_PAIR + costs.CLOSED_FORM_PARTNER * partners
        return ClosedForm(partial(expected_neighbor_graph, points), quadratic_seconds(points, per_pair))

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.neighbors(points, 1, 1.0)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        self.not_in_paper(points, "exact")
