"""Matchings, which are solved on the host."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import cpu_reference
from cpu_reference.matchings import matching_edges
from cpu_reference.metrics import Edges
from cpu_reference.solvers.matchings import matchings
from cpu_reference.solvers.pairs import short_disjoint_pairs
from stochjax import costs
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.parity import Parity
from stochjax.errors import InputError
from stochjax.host.helpers import HELPERS
from stochjax.intervals.clipping import Tail
from stochjax.objectives import recipes
from stochjax.objectives.base import Objective
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.points.realizations import Bracket, Placed
from stochjax.tails import caps
from stochjax.tails.spreads import Pull

_CHECKED_NODES = 1000  # Beyond this many, the plain matching of all nodes would take minutes.


@dataclass(frozen=True)
class PerfectMatching(Objective):
    """The length of the cheapest perfect matching. All nodes must be certainly present, and even in number.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3], [9]]], sj.PerfectMatching())
    array([7.])
    """

    is_sum = True
    noun = "length of the matching"

    def reference(self, distances: np.ndarray) -> float:
        return cpu_reference.perfect_matching(distances)

    def solve(self, distances: np.ndarray) -> np.ndarray:
        pairs, odd = divmod(distances.shape[1], 2)
        return np.full(len(distances), np.nan) if odd else HELPERS.call(matchings, distances, pairs)

    def solution(self, distances: Any) -> Edges:
        return matching_edges(distances, len(distances) // 2)

    def pull(self, points: Points) -> Pull:
        return Pull(1)

    def cap(self, extent: Extent) -> float:
        return extent.tour / 2  # The edges of an even tour are two perfect matchings.

    def seconds(self, nodes: float) -> float:
        return (costs.LISTED_MATCHING_SQUARE if nodes <= 10 else costs.PERFECT_MATCHING_SQUARE) * nodes**2

    def check(self, points: Points) -> None:
        if points.never_present or not points.is_certain:
            problem = "some nodes may be absent"
        elif points.nodes % 2:
            problem = f"there are {points.nodes} nodes"
        else:
            return
        raise InputError(
            f"PerfectMatching() needs an even number of nodes that are all certainly present, but {problem}. "
            "Use Matching(k) (matching --k K) for the cheapest k pairs."
        )

    def special_envelopes(self, points: Points) -> list[Recipe]:
        if points.is_continuous:
            return []
        seconds = costs.PARITY_PAIR * len(points.space) ** 2
        return [Recipe(partial(Parity, points), seconds).times(points.space.stretch)]

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        return paper.even_clusters(points, epsilon)


@dataclass(frozen=True)
class Matching(Objective):
    """The length of the cheapest k disjoint pairs. It is defined from 2k nodes.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3], [5], [9]]], sj.Matching(2))
    array([3.])
    """

    k: int
    is_sum = True
    noun = "length of the matching"

    def __post_init__(self) -> None:
        self._store_whole("k", 1)

    @property
    def fewest(self) -> int:
        return 2 * self.k

    def reference(self, distances: np.ndarray) -> float:
        return cpu_reference.matching(distances, self.k)

    def solve(self, distances: np.ndarray) -> np.ndarray:
        return HELPERS.call(matchings, distances, self.k)

    def solution(self, distances: Any) -> Edges:
        return matching_edges(distances, self.k)

    def _contenders(self, placed: Placed) -> Iterator[tuple[np.ndarray, Placed]]:
        """Yield a few nodes of each lane, among which is a cheapest matching, and the lane with only those.

        Its other edges touch at most 2k - 2 of any 2k - 1 disjoint pairs, so it needs none longer than all of those.
        """
        space, everyone = placed.points.space, np.arange(placed.count)
        if not placed.is_searched or placed.count < 8 * self.k:
            yield from ((everyone, one) for one in placed)
            return
        margin = placed.margin
        for one, places, (tight, radius) in zip(placed, placed.places, placed.tightest(8 * self.k), strict=True):
            pairs = tight[short_disjoint_pairs(places[:, tight], space.norm, 2 * self.k - 1)]
            nodes, longest = np.unique(pairs), float(one.between(*pairs)[1].max())
            if longest:
                pool = tight if space.straight(longest) * (1 + 2.0**-40) + margin <= radius else everyone
                nodes = np.union1d(nodes, pool[one.among(pool).links(math.nextafter(longest, 0))[1]])
            yield nodes, one.among(nodes)

    def search_all(self, placed: Placed) -> np.ndarray:
        return np.concatenate([self._solved(few) for _, few in self._contenders(placed)])

    def search_seconds(self, nodes: float) -> float:
        return 4 * costs.SEARCH_LANE + costs.SEARCH_CLOSEST_NODE * nodes + self.seconds(min(nodes, 8 * self.k))

    def bracket(self, placed: Placed) -> Bracket:
        low, high = np.hstack([Objective.bracket(self, few) for _, few in self._contenders(placed)])
        return low, high

    def reference_of(self, placed: Placed) -> float:
        return super().reference_of(next(self._contenders(placed))[1] if placed.count > _CHECKED_NODES else placed)

    def edges(self, placed: Placed) -> Edges:
        nodes, few = next(self._contenders(placed))
        return [(nodes[u], nodes[v]) for u, v in super().edges(few)]

    def pull(self, points: Points) -> Pull:
        return Pull(1, nodes=2 * self.k)

    def likely_cap(self, points: Points) -> Callable[[float], Tail]:
        return partial(caps.disjoint_pairs, points, self.k, self.k)

    def cap(self, extent: Extent) -> float:
        return min(self.k * extent.diameter, extent.tour / 2)

    def seconds(self, nodes: float) -> float:
        if nodes <= 10 or self.k == 1:
            return costs.LISTED_MATCHING_SQUARE * nodes**2
        return self.k * (costs.MATCHING_PAIR + costs.MATCHING_PAIR_SQUARE * nodes**2)

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.hierarchy(points, scores.few_couples(self.k), self.fewest, self.k)
