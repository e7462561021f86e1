"""Objectives of the nearest neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances
from cpu_reference.solvers import statistics
from stochjax import costs
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe, quadratic_seconds
from stochjax.envelopes.hierarchy import CountHierarchy
from stochjax.envelopes.neighbors import expected_neighbor_graph
from stochjax.intervals.clipping import Tail
from stochjax.kernels import edges, pairs
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Length, Objective
from stochjax.objectives.offers import Exact, Offer, Solver
from stochjax.points import neighbor_lists
from stochjax.points.extent import Extent
from stochjax.points.instances import one_by_one
from stochjax.points.model import Points
from stochjax.segments import Each
from stochjax.tails import caps


@dataclass(frozen=True)
class NeighborDistance(Length):
    """The k-th longest of the present nodes' distances to their `neighbor`-th nearest.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3], [9]]], sj.NeighborDistance(k=1, neighbor=2))
    array([8.])
    """

    k: int = 1
    neighbor: int = 1
    noun = "distance to a neighbour"

    def __post_init__(self) -> None:
        self._store_whole("k", 1)
        self._store_whole("neighbor", 1)

    @property
    def fewest(self) -> int:
        return max(self.k, self.neighbor + 1)

    @property
    def kernel(self) -> Kernel:
        return Kernel(pairs.neighbor_distance, (self.k, self.neighbor), depth=self.neighbor, slowdown=self.neighbor)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.neighbor_distance, (self.k, self.neighbor), "search", pairs=self.k * self.neighbor)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.neighbor_distance(distances, self.k, self.neighbor)

    def is_within(self, nodes: int, u: np.ndarray, v: np.ndarray) -> bool:
        return bool((np.bincount(np.append(u, v), minlength=nodes) < self.neighbor).sum() < self.k)

    def likely_cap(self, points: Points) -> Callable[[float], Tail]:
        return partial(caps.neighbor_distance, points, self.k, self.neighbor)

    def threshold_envelopes(self, points: Points, side: str, bound: float) -> list[Recipe]:
        lonely = recipes.lonely(points, bound, self.neighbor) if side == "at_least" else []
        return [recipe.times(1 / self.k) for recipe in lonely]

    def cap(self, extent: Extent) -> Each:
        # Each edge of a spanning tree serves at most two nodes.
        return np.minimum(extent.diameter, extent.path * 2 / max(2, self.k)) if self.neighbor == 1 else extent.diameter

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
    noun = "length of the neighbour graph"

    @property
    def kernel(self) -> Kernel:
        return Kernel(pairs.neighbor_graph, slowdown=8, edges=edges.of_neighbor_graph)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.neighbor_graph, (), "sweep", "margin")

    def reference(self, distances: Distances) -> float:
        return cpu_reference.neighbor_graph(distances)

    def cap(self, extent: Extent) -> Each:
        return extent.path  # The graph is part of a minimum spanning tree.

    def likely_cap(self, points: Points) -> Callable[[float], Tail] | None:
        return caps.of_moved_path(points, is_closed=False)

    def closed_form(self, points: Points) -> Offer[Exact] | None:
        if points.is_continuous:
            return None
        entries = points.by_entry.sizes
        partners = np.minimum(entries, 15 * entries / points.by_node.sum(points.presence))
        per_pair = costs.CLOSED_FORM_PAIR + costs.CLOSED_FORM_PARTNER * partners
        seconds = quadratic_seconds(points, per_pair)
        if neighbor_lists.applies(points) and (listing := neighbor_lists.seconds(points)) < seconds:
            return Offer(lambda: Exact.between(*neighbor_lists.expected_graph(points)), listing)
        return Offer(lambda: Exact.to_a_share(*one_by_one(expected_neighbor_graph, points)), seconds)

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.neighbors(points, 1, 1.0)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        self.not_in_paper(points, "exact")
