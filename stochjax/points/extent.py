"""Bounds that hold for every realization, from which the objectives make their caps."""

import math
from functools import cached_property

import numpy as np

from cpu_reference.metrics import distance
from stochjax.points.model import Points
from stochjax.points.orders import short_path

SLACK = 1 + 2.0**-30  # Covers the rounding in computing a bound.


def chi_radius(axes: int, chance: float) -> float:
    """Return a length that a standard normal vector passes with at most this chance.

    By Chernoff's bound, its square passes x with a chance of at most exp((axes - x + axes ln(x / axes)) / 2).
    """
    level = -2 * math.log(chance)
    square = axes + level + math.sqrt(2 * axes * level)
    for _ in range(8):  # Each step comes closer to the root, from above.
        square = level + axes + axes * math.log(square / axes)
    return math.sqrt(square)


class Extent:
    """How far apart the present nodes can be.

    For Gaussian nodes the bounds hold while each stays within `wander` of its mean, and `tail` covers the rest.
    """

    def __init__(self, points: Points) -> None:
        self.points, self.space, self.nodes = points, points.space, points.nodes
        self.sites = np.flatnonzero(np.bincount(points.site))

    @staticmethod
    def of(points: Points) -> "Extent":
        return points.remember("extent", lambda: Extent(points))

    @cached_property
    def site_diameter(self) -> float:
        space = self.space
        if space.is_matrix:
            return float((space if len(self.sites) == len(space) else space.subset(self.sites)).sites.max())
        if space.radius:
            vectors = space.embedding[self.sites]
            hub = self.sites[np.argmax(vectors @ vectors.mean(axis=0))]
            return min(2 * float(space.distances(hub, self.sites).max()), math.pi * space.radius)
        places = space.sites[self.sites]
        low, high = places.min(axis=0), places.max(axis=0)
        across = distance(low, high, space.metric)
        return float(min(across, 2 * distance(places, (low + high) / 2, space.metric).max()))

    @cached_property
    def escape(self) -> float:
        """A bound on the chance that some node is beyond `wander`, doubled to cover its rounding."""
        sigma = float(self.points.sigma.max())
        return 2e-13 * sigma / (self.site_diameter + sigma) / self.nodes if self.points.is_gaussian else 0.0

    @cached_property
    def _noise(self) -> tuple[float, float]:
        """Return a radius in sigmas that all nodes nearly always keep, and the mean of a distance beyond it."""
        if self.points.spread is None:
            return 0.0, 0.0
        if not self.points.is_gaussian:
            return math.sqrt(self.points.spread.shape[1]) if self.points.noise == "box" else 1.0, 0.0
        d, sigma = self.points.spread.shape[1], float(self.points.sigma.max())
        escape = self.escape / 2 / self.nodes  # For each node.
        radius = chi_radius(d, escape)
        beyond = escape * (radius + 1 / (radius - d / radius))  # The mean of a radius that passes it, or else 0.
        return radius, self.nodes * float(self.site_diameter * escape + 2 * sigma * beyond)

    @cached_property
    def wander(self) -> np.ndarray:
        """Each node's greatest distance from its site."""
        return self._noise[0] * self.points.sigma

    @property
    def tail(self) -> float:
        """A bound on the mean of: the diameter if some node is beyond `wander`, and else 0."""
        return 2 * self._noise[1]  # Twice, to cover its rounding.

    @cached_property
    def diameter(self) -> float:
        """No two nodes are further apart."""
        furthest = math.pi * self.space.radius if self.space.radius else math.inf
        return min(self.site_diameter + 2 * float(self.wander.max()), furthest)

    @cached_property
    def balls(self) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each node, a site and the node's greatest distance from it."""
        points = self.points
        if points.is_existential:
            return points.site, self.wander
        centres = points.site[points.likeliest]
        return centres, points.per_node(self.space.distances(centres[points.node], points.site), np.maximum)

    def _steps(self, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Bound the distances between successive balls along a short path."""
        order = short_path(self.space, centres)
        centres, radii = centres[order], radii[order]
        return self.space.stretch * (self.space.distances(centres[:-1], centres[1:]) + radii[:-1] + radii[1:])

    @cached_property
    def path(self) -> float:
        """The present nodes lie on a path no longer than this: skipping part of a path never lengthens it."""
        best = (self.nodes - 1) * self.diameter
        if self.space.stretch == math.inf:
            return best
        if not self.points.is_continuous:
            best = min(best, self._steps(self.sites, np.zeros(len(self.sites))).sum())
        if self.points.is_continuous or not self.points.is_existential:
            centres, radii = self.balls
            if radii.sum() < best:
                best = min(best, self._steps(centres, radii).sum())
        return float(best)

    @property
    def tour(self) -> float:
        """The same for a closed tour."""
        return self.path + self.diameter

    def sure_pair(self, k: int) -> float:
        """At least k pairs of nodes are this close, whenever there are k pairs."""
        certain = self.points.absent == 0
        if certain.sum() <= k or self.space.stretch == math.inf:
            return self.diameter
        centres, radii = self.balls
        step = float(np.sort(self._steps(centres[certain], radii[certain]))[k - 1])
        return min(self.diameter, step, self.path / (int(certain.sum()) - k))  # That many steps are at least the k-th.
