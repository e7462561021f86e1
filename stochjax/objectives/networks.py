"""Counts in the network that links two present nodes if they are at most `r` apart."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, Self

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances
from cpu_reference.solvers import statistics
from stochjax import costs
from stochjax.envelopes.base import Recipe
from stochjax.errors import InputError, guess
from stochjax.intervals.clipping import Limits
from stochjax.kernels import networks
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Objective
from stochjax.objectives.offers import Exact, Offer, Solver
from stochjax.points import collisions, labelled, links, validation
from stochjax.points.extent import Extent
from stochjax.points.limits import LONGEST_EDGE
from stochjax.points.model import Points
from stochjax.points.proximity import cliques
from stochjax.segments import Each
from stochjax.tails import spreads
from stochjax.tails.swings import Swings


@dataclass(frozen=True, repr=False)
class Network(Objective):
    """It is 0 if no node is present, and it moves one way only as links are added."""

    r: float
    unit: str = field(default="", kw_only=True)  # Of a range that was a quantity, until it meets its points.
    is_length = False
    needs_exact_ties = True
    is_local: ClassVar[bool] = False  # Whether it counts components, or some of them.

    def __post_init__(self) -> None:
        radius, unit = labelled.unit_of_length("r", self.r)
        if not 0 <= radius < math.inf:
            raise InputError(f"r is {radius}, but the range of a link must be finite and at least 0.")
        object.__setattr__(self, "r", radius)
        object.__setattr__(self, "unit", unit or self.unit)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(r={self.r!r})"

    def in_unit(self, unit: str, metric: str) -> Self:
        return type(self)(validation.threshold("r", labelled.in_unit("r", self.r, self.unit, unit, metric)))

    def check(self, points: Points) -> None:
        space = points.space
        if space.is_listed and self.r > LONGEST_EDGE:
            raise InputError(f"r is {self.r:g}, but with --listed-edges the limit is {LONGEST_EDGE:g}.")
        if space.edges is not None and points.remember(("detours", self.r), partial(space.has_detours, self.r)):
            guess(
                f"Within {self.r:g}, some links pass through another vertex, which need not be present. To link only "
                "the listed edges, use --listed-edges. To confirm shortest paths, use --metric precomputed."
            )

    @property
    def fewest(self) -> int:
        return 0

    @property
    def link_range(self) -> float:
        return self.r

    @abstractmethod
    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        """Return its value, given all links (u, v)."""

    def cap(self, extent: Extent) -> Each:
        return extent.nodes

    def ceiling(self, points: Points) -> Each:
        cap = self.cap(Extent.of(points))
        if self.is_local and not points.is_continuous:
            cap = np.minimum(cap, points.remember(("cliques", self.r), partial(cliques, points, self.r)))
        return 1.0 * cap

    def swing(self, points: Points) -> float:
        return min(self.ceiling(points), spreads.most_joined(points.space) if self.is_local else math.inf)

    def limits(self, points: Points) -> Offer[Limits] | None:
        if (swing := self.swing(points)) == self.ceiling(points):
            return None
        return Offer(lambda: Limits(spreads.of_counts(points, swing)), costs.LIMITS_START)

    def envelopes(self, points: Points) -> list[Recipe]:
        return self._when_defined(points, 1) + self.special_envelopes(points)


class Pairs(Network):
    """The number of pairs of present nodes that are at most `r` apart, as in Ripley's K.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [2], [9]]], sj.Pairs(2))
    array([3.])
    """

    noun = "linked pairs"

    @property
    def kernel(self) -> Kernel:
        return Kernel(networks.pairs, is_length=False)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.pairs, (), "sweep", "reach")

    def reference(self, distances: Distances) -> float:
        return cpu_reference.pairs(distances, self.r)

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return len(u)

    def cap(self, extent: Extent) -> Each:
        return extent.nodes * (extent.nodes - 1) / 2

    def swing(self, points: Points) -> float:
        return points.nodes - 1.0

    def swings(self, points: Points) -> Swings:
        if not points.space.is_searchable:
            return super().swings(points)
        partners = np.maximum(spreads.partners_within(points, self.r), 1)
        return Swings.but_for(Extent.of(points).escape, partners, self.swing(points))

    def limits(self, points: Points) -> Offer[Limits] | None:
        if not points.space.is_searchable:
            return None
        build = partial(spreads.of_pair_counts, points, self.r)
        return Offer(lambda: Limits(build()), costs.LIMITS_START + costs.SEARCHED_PAIRS_ENTRY * points.entries / 4)

    def closed_form(self, points: Points) -> Offer[Exact] | None:
        if collisions.applies(points):
            seconds = collisions.seconds(points, self.r)
            return Offer(lambda: Exact.between(*collisions.expected_pairs(points, self.r)), seconds)
        if points.is_continuous:
            return None
        return Offer(
            lambda: Exact.to_a_share(*links.expected_pairs(points, self.r)), links.listing_seconds(points, self.r)
        )

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.pair_count(points, self.r, inward=True)


class Isolated(Network):
    """The number of present nodes that have no other within `r`.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [5], [9]]], sj.Isolated(2))
    array([2.])
    """

    noun = "isolated nodes"
    is_local = True

    @property
    def kernel(self) -> Kernel:
        return Kernel(networks.isolated, is_length=False)

    @property
    def solver(self) -> Solver:
        return Solver(statistics.isolated, (), "search", "reach")

    def reference(self, distances: Distances) -> float:
        return cpu_reference.isolated(distances, self.r)

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return nodes - int(np.count_nonzero(np.bincount(np.append(u, v))))

    def closed_form(self, points: Points) -> Offer[Exact] | None:
        if points.is_continuous:
            return None
        seconds = 2 * links.listing_seconds(points, self.r)
        return Offer(lambda: Exact.to_a_share(*links.expected_isolated(points, self.r)), seconds)

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.lonely(points, math.nextafter(self.r, math.inf), 1)
