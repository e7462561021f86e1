"""The closest pair and the diameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances
from cpu_reference.solvers import pairs as solvers
from cpu_reference.solvers import placements
from stochjax import costs
from stochjax.device.encoding import Encoding, Precision, encode
from stochjax.device.shortcuts.listed_pairs import with_short_pairs, worth_listing
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.hierarchy import CountHierarchy, PermanentHierarchy
from stochjax.intervals.clipping import Tail
from stochjax.kernels import pairs
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Length
from stochjax.objectives.offers import Shortcut
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.points.realizations import Placed
from stochjax.tails import caps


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
        return Kernel(pairs.closest_pair, (self.k,), depth=self.k)

    def reference(self, distances: Distances) -> float:
        return cpu_reference.closest_pair(distances, self.k)

    def cap(self, extent: Extent) -> float:
        return extent.sure_pair(self.k)

    def seconds(self, nodes: float) -> float:
        return super().seconds(nodes) * min(self.k, nodes)

    def solve(self, distances: np.ndarray) -> np.ndarray:
        return np.partition(distances[:, *np.triu_indices(distances.shape[1], 1)], self.k - 1)[:, self.k - 1]

    def search(self, placed: Placed) -> float:
        space = placed.points.space
        return space.lengths(solvers.closest_pair(placed.places[0], space.norm, self.k))

    def search_all(self, placed: Placed) -> np.ndarray:
        if placed.count < 2 * self.k:
            return super().search_all(placed)
        if self.k > 1:  # 2k nodes make at least k pairs with their nearest.
            tightest = zip(placed, placed.tightest(2 * self.k), strict=True)
            return np.array([self.search(one.among(nodes)) for one, (nodes, _) in tightest])
        space, places = placed.points.space, np.ascontiguousarray(placed.places)
        guesses = placed.points.remember("closest pair", lambda: [solvers.closest_pair(places[0], space.norm, 1)])
        found = solvers.closest_pairs(places, space.norm, guesses[0])
        guesses[0] += (float(found.mean()) - guesses[0]) / 4  # It changes the time, and never a value.
        return space.lengths(found)

    def search_seconds(self, nodes: float) -> float:
        among_tightest = 2 * costs.SEARCH_LANE + 2 * costs.SEARCH_NEIGHBORS_NODE * min(nodes, 10 * self.k)
        return costs.SEARCH_CLOSEST_NODE * nodes + among_tightest * (self.k > 1)

    def is_within(self, nodes: int, u: np.ndarray, v: np.ndarray) -> bool:
        return len(u) >= self.k

    def likely_cap(self, points: Points) -> Callable[[float], Tail]:
        return partial(caps.disjoint_pairs, points, self.k, 1)

    def device_shortcut(self, points: Points) -> Shortcut | None:
        if self.k > 1 or not worth_listing(points):
            return None

        def build(precision: Precision) -> Encoding:
            double = precision._replace(single=False)  # The listed lengths are float64 at no cost.
            return points.remember(("short pairs", double), lambda: with_short_pairs(points, encode(points, double)))

        return Shortcut(
            build,
            costs.LISTED_PAIRS_SETUP_ENTRY * points.entries,
            costs.NEAR_PAIRS_NODE * points.nodes * points.is_continuous,
        )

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

    def reference(self, distances: Distances) -> float:
        return cpu_reference.diameter(distances)

    def solve(self, distances: np.ndarray) -> np.ndarray:
        return distances.max(axis=(1, 2))

    def search(self, placed: Placed) -> float:
        space, places = placed.points.space, placed.places[0]
        return space.lengths(solvers.longest_chord(places) if space.radius else solvers.diameter(places, space.norm))

    def search_seconds(self, nodes: float) -> float:
        return 5 * costs.SEARCH_LANE + costs.SEARCH_DIAMETER_NODE * nodes

    def cap(self, extent: Extent) -> float:
        return extent.diameter

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.pair_sum(points)

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        return paper.first_and_furthest(points, 2 * points.space.stretch)
