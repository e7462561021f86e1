"""Cycle covers, which are solved on the host."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import cpu_reference
from cpu_reference.solvers import statistics
from stochjax.envelopes import paper
from stochjax.envelopes.base import Recipe
from stochjax.errors import InputError
from stochjax.intervals.clipping import Tail
from stochjax.objectives import recipes
from stochjax.objectives.base import Objective
from stochjax.objectives.offers import Solver
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.segments import Each
from stochjax.tails import caps
from stochjax.tails.spreads import Pull


@dataclass(frozen=True)
class CycleCover(Objective):
    """The length of the cheapest cover by disjoint cycles of at least `min_length` nodes, which is 2 or 3.

    A 2-cycle costs twice its edge.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [8], [10]]], sj.CycleCover())
    array([6.])
    """

    min_length: int = 2
    is_sum = True
    noun = "length of the cycle cover"

    def __post_init__(self) -> None:
        self._store_whole("min_length", 2)
        if self.min_length > 3:
            raise InputError(f"min_length is {self.min_length}, but it must be 2 or 3.")

    @property
    def fewest(self) -> int:
        return self.min_length

    @property
    def solver(self) -> Solver:
        return Solver(statistics.cycle_cover, (self.min_length,), "assignment" if self.min_length == 2 else "gadget")

    def reference(self, distances: np.ndarray) -> float:
        return cpu_reference.cycle_cover(distances, self.min_length)

    def pull(self, points: Points) -> Pull:
        return Pull(2, neighbor=self.min_length)

    def likely_cap(self, points: Points) -> Callable[[float], Tail] | None:
        return None if points.is_certain else caps.of_moved_path(points, is_closed=True)

    def cap(self, extent: Extent) -> Each:
        return extent.tour

    def _factor(self, points: Points) -> float:
        """Walk twice around each component of the graph that joins each node to its `min_length - 1` nearest."""
        return 2 * (self.min_length - 1) * points.space.stretch

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.neighbors(points, self.min_length - 1, self._factor(points))

    def paper(self, points: Points, epsilon: float) -> paper.Decomposition:
        return paper.longest_neighbor_edge(points, self.min_length - 1, self._factor(points))
