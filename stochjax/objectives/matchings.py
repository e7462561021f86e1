"""Matchings, which are solved on the host."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import cpu_reference
from cpu_reference.solvers import statistics
from stochjax import costs
from stochjax.envelopes import paper, scores
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.parity import Parity
from stochjax.errors import InputError
from stochjax.intervals.clipping import Tail
from stochjax.objectives import recipes
from stochjax.objectives.base import Objective
from stochjax.objectives.offers import Solver
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.segments import Each
from stochjax.tails import close_pairs
from stochjax.tails.spreads import Pull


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

    @property
    def solver(self) -> Solver:
        return Solver(statistics.perfect_matching, (), "blossom")

    def reference(self, distances: np.ndarray) -> float:
        return cpu_reference.perfect_matching(distances)

    def pull(self, points: Points) -> Pull:
        return Pull(1)

    def cap(self, extent: Extent) -> Each:
        return extent.tour / 2  # The edges of an even tour are two perfect matchings.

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

    @property
    def solver(self) -> Solver:
        return Solver(statistics.matching, (self.k,), "search", pairs=4 * self.k)

    def reference(self, distances: np.ndarray) -> float:
        return cpu_reference.matching(distances, self.k)

    def pull(self, points: Points) -> Pull:
        return Pull(1, nodes=2 * self.k)

    def lengths_added(self, points: Points) -> Each:
        return self.k

    def likely_cap(self, points: Points) -> Callable[[float], Tail]:
        return partial(close_pairs.likely_cap, points, self.k, self.k)

    def cap(self, extent: Extent) -> Each:
        return np.minimum(self.k * extent.diameter, extent.tour / 2)

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.hierarchy(points, scores.few_couples(self.k), self.fewest, self.k)
