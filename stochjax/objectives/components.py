"""Counts of the components of a network."""

import math

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances
from cpu_reference.solvers import statistics
from stochjax import costs
from stochjax.envelopes.base import Recipe
from stochjax.intervals.clipping import Limits
from stochjax.kernels import networks
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.networks import Network
from stochjax.objectives.offers import Offer, Solver
from stochjax.points.extent import Extent
from stochjax.points.links import component_sizes
from stochjax.points.model import Points
from stochjax.segments import Each
from stochjax.tails import caps


class Components(Network):
    """The number of components of the present nodes, when those at most `r` apart are linked.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [5], [9]]], sj.Components(2))
    array([3.])
    """

    noun = "components"
    is_local = True

    @property
    def kernel(self) -> Kernel:
        return Kernel(networks.components, is_length=False, reads_tree=True)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.components, (), "sweep", "reach", has_vectors=True)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.components(distances, self.r)

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return len(component_sizes(nodes, u, v))

    def threshold_envelopes(self, points: Points, side: str, bound: float) -> list[Recipe]:
        return recipes.splits(points, self.r, bound) if side == "at_least" else []


class LargestComponent(Network):
    """The number of present nodes in the largest component, when those at most `r` apart are linked.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [5], [9]]], sj.LargestComponent(2))
    array([2.])
    """

    noun = "nodes in the largest component"

    @property
    def kernel(self) -> Kernel:
        return Kernel(networks.largest_component, is_length=False, reads_tree=True)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.largest_component, (), "sweep", "reach", has_vectors=True)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.largest_component(distances, self.r)

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return int(component_sizes(nodes, u, v).max(initial=0))

    def limits(self, points: Points) -> Offer[Limits] | None:
        seconds = costs.SCIPY_START + costs.SEARCHED_PAIRS_ENTRY * points.entries / 4
        return Offer(lambda: Limits(tail=caps.largest_component(points, self.r)), seconds)

    def threshold_envelopes(self, points: Points, side: str, bound: float) -> list[Recipe]:
        linked = recipes.pair_count(points, self.r, inward=True) if side == "at_least" and 1 < bound < math.inf else []
        return [recipe.times(1 / (math.ceil(bound) - 1)) for recipe in linked]


class Connected(Network):
    """1 if the present nodes form one component when those at most `r` apart are linked, and else 0.

    Its mean is the network's reliability.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.estimate(sj.existential([[0], [1], [2]], p=[1, 0.75, 1]), sj.Connected(1))
    Estimate(0.75, exact)
    """

    noun = "connected"

    @property
    def kernel(self) -> Kernel:
        return Kernel(networks.connected, is_length=False, reads_tree=True)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.connected, (), "sweep", "reach", has_vectors=True)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.connected(distances, self.r)

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return int(len(u) >= nodes - 1 and len(component_sizes(nodes, u, v)) == 1)

    def cap(self, extent: Extent) -> Each:
        return 1.0

    def threshold_envelopes(self, points: Points, side: str, bound: float) -> list[Recipe]:
        return recipes.splits(points, self.r, 2, counts_empty=True) if side == "at_most" and bound < 1 else []
