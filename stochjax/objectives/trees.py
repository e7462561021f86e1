"""Objectives of the minimum spanning tree."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances, Edges
from cpu_reference.solvers.boxes import lengths_of
from cpu_reference.solvers.long_edges import long_edge
from cpu_reference.solvers.trees import component_sizes, spanning_tree, tree_lengths
from cpu_reference.statistics import tree_edges
from stochjax import costs
from stochjax.device.encoding import Encoding, Precision, encode
from stochjax.device.shortcuts.candidate_edges.tables import with_sparse_edges, worth_pruning
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.hierarchy import CountHierarchy
from stochjax.host.long_edges import long_edges
from stochjax.intervals.clipping import Tail
from stochjax.kernels import trees
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Length, Objective
from stochjax.objectives.offers import Shortcut
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.points.realizations import Placed
from stochjax.tails import caps
from stochjax.tails.spreads import Pull


class TreeObjective(Objective):
    """An objective that the edge lengths of the minimum spanning tree decide."""

    @abstractmethod
    def of_edges(self, lengths: np.ndarray) -> np.ndarray:
        """Return the values of (batch, n - 1) edge lengths."""

    def solve(self, distances: np.ndarray) -> np.ndarray:
        return self.of_edges(tree_lengths(distances))

    def search_all(self, placed: Placed) -> np.ndarray:
        return self.of_edges(placed.points.space.lengths(np.array([tree.lengths for tree in placed.trees])))

    def search_seconds(self, nodes: float) -> float:
        return 20 * costs.SEARCH_LANE + costs.SEARCH_TREE_NODE * nodes

    def device_shortcut(self, points: Points) -> Shortcut | None:
        if not worth_pruning(points, self.needs_exact_ties):
            return None

        def build(precision: Precision) -> Encoding:
            double = precision._replace(single=False)  # The listed lengths are float64 at no cost.
            sparse = points.remember(
                ("sparse edges", double), lambda: with_sparse_edges(points, encode(points, double))
            )
            return self.fitted(points, sparse)

        return Shortcut(build, costs.SPARSE_TREE_SETUP_NODE * points.nodes, costs.SPARSE_TREE_NODE * points.nodes)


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
    noun = "length of the spanning tree"

    @property
    def kernel(self) -> Kernel:
        return Kernel(trees.tree_length, reads_tree=True)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.mst(distances)

    def edges(self, placed: Placed) -> Edges:
        if not placed.is_searched:
            return super().edges(placed)
        u, v, _ = placed.trees[0]
        return list(zip(u.tolist(), v.tolist(), strict=True))

    def solution(self, distances: Distances) -> Edges:
        return tree_edges(distances)

    def of_edges(self, lengths: np.ndarray) -> np.ndarray:
        return np.array(list(map(math.fsum, lengths.tolist())))

    def pull(self, points: Points) -> Pull:
        axes = min(points.space.sites.shape[1], 32)
        strength = 2 ** (axes - 1) if points.space.norm == 2 else 3**axes - 1
        return Pull(min(strength, points.nodes - 1), is_tree=True)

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
class Clustering(TreeObjective, Length):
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
        return Kernel(trees.tree_edge, (self.k - 1,), reads_tree=True)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.clustering(distances, self.k)

    def of_edges(self, lengths: np.ndarray) -> np.ndarray:
        return np.sort(lengths)[:, 1 - self.k]

    def search_all(self, placed: Placed) -> np.ndarray:
        """Cells are tried with the last value as a guess, which changes the time, and never a value."""
        space, values = placed.points.space, []
        guesses = placed.points.remember(("long edge", self.k), lambda: [0.0])
        for lane, places in enumerate(placed.places):
            value = math.nan if "trees" in vars(placed) else long_edge(places, space.norm, self.k - 1, guesses[0])
            if math.isnan(value):
                tree = placed.trees[lane] if "trees" in vars(placed) else spanning_tree(places, space.norm)
                u, v = (end[np.argsort(tree.lengths)[1 - self.k]] for end in tree[:2])
                value = float(lengths_of(places[:, [u]] - places[:, [v]], space.norm)[0])
            values.append(value)
            guesses[0] = value
        return space.lengths(np.array(values))

    def is_within(self, nodes: int, u: np.ndarray, v: np.ndarray) -> bool:
        return len(component_sizes(nodes, u, v)) < self.k

    def likely_cap(self, points: Points) -> Callable[[float], Tail]:
        return partial(caps.clustering, points, self.k)

    def host_shortcut(self, points: Points) -> Shortcut | None:
        if not worth_pruning(points):
            return None
        build = partial(points.remember, ("long edges", self.k), partial(long_edges, points, self.k - 1))
        return Shortcut(build, costs.LONG_EDGES_SETUP_NODE * points.nodes, costs.LONG_EDGES_NODE * points.nodes)

    def cap(self, extent: Extent) -> float:
        return min(extent.diameter, extent.path / (self.k - 1))

    def special_envelopes(self, points: Points) -> list[Recipe]:
        pair_sum = recipes.pair_sum(points) if self.k == 2 else []
        return pair_sum + recipes.hierarchy(points, scores.many_components(self.k), self.k)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        if not points.is_existential:
            self.not_in_paper(points)
        return paper.partition_family(CountHierarchy(points, scores.many_components(self.k), self.k))
