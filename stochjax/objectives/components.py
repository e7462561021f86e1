"""Counts of the components of a network."""

import math

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances
from cpu_reference.solvers.trees import component_sizes, tree_lengths
from stochjax import costs
from stochjax.device.encoding import Encoding, Precision
from stochjax.device.shortcuts.listed_links import can_list, with_listed_links
from stochjax.envelopes.base import Recipe
from stochjax.kernels import networks
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.networks import Network
from stochjax.objectives.offers import Shortcut
from stochjax.objectives.trees import TreeObjective
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.points.realizations import Placed


class OfComponents(Network, TreeObjective):
    """The components at every range are those of the spanning tree, less its longer edges."""

    def solve(self, distances: np.ndarray) -> np.ndarray:
        return self.of_edges(tree_lengths(distances)) if distances.shape[1] else np.zeros(len(distances))

    def search_all(self, placed: Placed) -> np.ndarray:
        (inner, outer), values = self.straight_reach(placed), []
        for u, v, lengths in placed.trees:
            short = lengths <= inner
            is_sure = short.sum() == (lengths <= outer).sum()
            values.append(self.of_links(placed.count, u[short], v[short]) if is_sure else math.nan)
        return np.array(values, float)


class Components(OfComponents):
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

    def reference(self, distances: Distances) -> float:
        return cpu_reference.components(distances, self.r)

    def of_edges(self, lengths: np.ndarray) -> np.ndarray:
        return 1.0 + (lengths > self.r).sum(axis=1)

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return len(component_sizes(nodes, u, v))


class LargestComponent(OfComponents):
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

    def reference(self, distances: Distances) -> float:
        return cpu_reference.largest_component(distances, self.r)

    def of_edges(self, lengths: np.ndarray) -> np.ndarray:
        """The edges come in Prim's order, in which each component is a run."""
        steps = np.arange(1, lengths.shape[1] + 1)
        return 1.0 + (steps - np.maximum.accumulate(steps * (lengths > self.r), axis=1)).max(axis=1, initial=0)

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return int(component_sizes(nodes, u, v).max(initial=0))

    def device_shortcut(self, points: Points) -> None:
        """Candidate edges do not give Prim's order."""

    def threshold_envelopes(self, points: Points, side: str, bound: float) -> list[Recipe]:
        linked = recipes.pair_count(points, self.r, inward=True) if side == "at_least" and 1 < bound < math.inf else []
        return [recipe.times(1 / (math.ceil(bound) - 1)) for recipe in linked]


class Connected(OfComponents):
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

    def reference(self, distances: Distances) -> float:
        return cpu_reference.connected(distances, self.r)

    def of_edges(self, lengths: np.ndarray) -> np.ndarray:
        return np.where((lengths <= self.r).all(axis=1), 1.0, 0.0)

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return int(len(u) >= nodes - 1 and len(component_sizes(nodes, u, v)) == 1)

    def cap(self, extent: Extent) -> float:
        return 1.0

    def device_shortcut(self, points: Points) -> Shortcut | None:
        if not can_list(points):
            return None

        def build(precision: Precision) -> Encoding:
            return with_listed_links(points, self.encode(points, precision), self.r)

        steps = points.entries * math.sqrt(points.nodes)
        return Shortcut(build, costs.LISTED_LINKS_SETUP_ENTRY * points.entries, costs.FLOOD_STEP_ENTRY * steps)
