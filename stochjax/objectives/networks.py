"""Counts in the network that links two present nodes if they are at most `r` apart."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

import cpu_reference
from cpu_reference.metrics import Distances, Edges
from cpu_reference.solvers.boxes import kd_tree
from stochjax import costs
from stochjax.device.encoding import Encoding
from stochjax.envelopes.base import Recipe
from stochjax.errors import InputError, guess
from stochjax.host import links
from stochjax.intervals.clipping import Limits
from stochjax.kernels import networks
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import recipes
from stochjax.objectives.base import Objective
from stochjax.objectives.offers import Offer, Shortcut
from stochjax.points import labelled, validation
from stochjax.points.extent import Extent
from stochjax.points.limits import LONGEST_EDGE
from stochjax.points.model import Points
from stochjax.points.proximity import cliques
from stochjax.points.realizations import FEW_NODES, Bracket, Placed
from stochjax.tails import spreads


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

    @abstractmethod
    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        """Return its value, given all links (u, v), or for a count of components a spanning forest of them."""

    def cap(self, extent: Extent) -> float:
        return extent.nodes

    def ceiling(self, points: Points) -> float:
        cap = self.cap(Extent.of(points))
        if self.is_local and not points.is_continuous:
            cap = min(cap, points.remember(("cliques", self.r), partial(cliques, points.space, self.r)))
        return float(cap)

    def swing(self, points: Points) -> float:
        return min(self.ceiling(points), spreads.most_joined(points.space) if self.is_local else math.inf)

    def limits(self, points: Points) -> Offer[Limits] | None:
        if (swing := self.swing(points)) == self.ceiling(points):
            return None
        return Offer(lambda: Limits(spreads.of_counts(points, swing)), costs.LIMITS_START)

    def envelopes(self, points: Points) -> list[Recipe]:
        return self._when_defined(points, 1) + self.special_envelopes(points)

    def reach(self, unit: float, margin: float) -> np.ndarray:
        return np.array([self.r, margin]) / unit

    def fitted(self, points: Points, encoding: Encoding) -> Encoding:
        reach = self.reach(float(encoding.tables.scale), encoding.margin(self.r))
        return replace(encoding, tables=encoding.tables._replace(reach=reach))

    def host_shortcut(self, points: Points) -> Shortcut | None:
        if (listed := links.guess_count(points, self.r)) is None:
            return None
        build = partial(links.listed, points, self.r, self.of_links)
        return Shortcut(build, costs.LINKS_SETUP_LINK * listed, costs.SEARCH_LANE + costs.LINKS_LINK * listed)

    def straight_reach(self, placed: Placed) -> tuple[float, float]:
        """Return straight distances between `places` within which nodes are surely, and perhaps, linked."""
        straight = float(placed.points.space.straight(self.r))
        return straight * (1 - 2.0**-40) - placed.margin, straight * (1 + 2.0**-40) + placed.margin

    def bracket(self, placed: Placed) -> Bracket:
        if placed.count > FEW_NODES:
            ends = np.transpose([[self.of_links(one.count, *side) for side in one.links(self.r)] for one in placed])
        else:
            ends = np.array([self.solve(side) for side in placed.all_between()])
        return ends.min(axis=0), ends.max(axis=0)

    def edges(self, placed: Placed) -> Edges:
        return list(map(tuple, placed.links(self.r)[0].T.tolist()))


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

    def reference(self, distances: Distances) -> float:
        return cpu_reference.pairs(distances, self.r)

    def solve(self, distances: np.ndarray) -> np.ndarray:
        return ((distances <= self.r).sum(axis=(1, 2)) - distances.shape[1]) / 2

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return len(u)

    def search(self, placed: Placed) -> float:
        tree, (inner, outer) = kd_tree(placed.places[0].T), self.straight_reach(placed)
        surely, perhaps = tree.count_neighbors(tree, [max(inner, 0), outer], placed.points.space.norm)
        return (surely - placed.count) / 2 if (surely if inner > 0 else placed.count) == perhaps else math.nan

    def search_seconds(self, nodes: float) -> float:
        return costs.SEARCH_LANE + 2 * costs.SEARCH_NEIGHBORS_NODE * nodes

    def cap(self, extent: Extent) -> float:
        return extent.nodes * (extent.nodes - 1) / 2

    def limits(self, points: Points) -> Offer[Limits] | None:
        if not points.space.is_searchable:
            return None
        build = partial(spreads.of_pair_counts, points, self.r)
        return Offer(lambda: Limits(build()), costs.LIMITS_START + costs.SEARCHED_PAIRS_ENTRY * points.entries / 4)

    def closed_form(self, points: Points) -> Offer[tuple[float, float]] | None:
        if points.is_continuous:
            return None
        return Offer(partial(links.expected_pairs, points, self.r), links.listing_seconds(points, self.r))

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

    def reference(self, distances: Distances) -> float:
        return cpu_reference.isolated(distances, self.r)

    def solve(self, distances: np.ndarray) -> np.ndarray:
        return ((distances <= self.r).sum(axis=2) == 1).sum(axis=1) * 1.0

    def of_links(self, nodes: int, u: np.ndarray, v: np.ndarray) -> int:
        return nodes - int(np.count_nonzero(np.bincount(np.append(u, v))))

    def search(self, placed: Placed) -> float:
        tree, (inner, outer) = kd_tree(placed.places[0].T), self.straight_reach(placed)
        nearest = tree.query(tree.data, [2], p=placed.points.space.norm)[0]
        return math.nan if ((inner < nearest) & (nearest <= outer)).any() else float((nearest > outer).sum())

    def search_seconds(self, nodes: float) -> float:
        return costs.SEARCH_LANE + costs.SEARCH_NEIGHBORS_NODE * nodes

    def closed_form(self, points: Points) -> Offer[tuple[float, float]] | None:
        if points.is_continuous:
            return None
        return Offer(partial(links.expected_isolated, points, self.r), 2 * links.listing_seconds(points, self.r))

    def special_envelopes(self, points: Points) -> list[Recipe]:
        return recipes.lonely(points, math.nextafter(self.r, math.inf), 1)
