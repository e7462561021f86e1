"""Bounds that hold for every realization, from which the objectives make their caps."""

import math
from functools import cached_property

import numpy as np

from cpu_reference.metrics import distance
from stochjax.points.model import Points
from stochjax.points.orders import short_path
from stochjax.segments import Each, Segments

SLACK = 1 + 2.0**-30  # Covers the rounding in computing a bound.


def chi_radius(axes: int, chance: Each) -> Each:
    """Return a length that a standard normal vector passes with at most this chance.

    By Chernoff's bound, its square passes x with a chance of at most exp((axes - x + axes ln(x / axes)) / 2).
    """
    level = -2 * np.log(chance)
    square = axes + level + np.sqrt(2 * axes * level)
    for _ in range(8):  # Each step comes closer to the root, from above.
        square = level + axes + axes * np.log(square / axes)
    return np.sqrt(square)


class Extent:
    """How far apart the present nodes of each instance can be.

    For Gaussian nodes the bounds hold while each stays within `wander` of its mean, and `tail` covers the rest.
    """

    def __init__(self, points: Points) -> None:
        self.points, self.space, self.by_node, self.nodes = points, points.space, points.by_node, points.by_node.sizes
        self.sites = np.flatnonzero(np.bincount(points.site))
        self.by_site = points.by_site.among(self.sites)

    @staticmethod
    def of(points: Points) -> "Extent":
        return points.remember("extent", lambda: Extent(points))

    @cached_property
    def site_diameter(self) -> Each:
        space, by_site = self.space, self.by_site
        if space.is_matrix:
            return (space if len(self.sites) == len(space) else space.subset(self.sites)).sites.max()
        if space.radius:
            vectors = space.embedding[self.sites]
            hubs = self.sites[by_site.argmax((vectors * by_site.spread(by_site.sum(vectors))).sum(axis=1))]
            return np.minimum(
                2 * by_site.max(space.distances(by_site.spread(hubs), self.sites)), math.pi * space.radius
            )
        places = space.sites[self.sites]
        low, high = by_site.min(places), by_site.max(places)
        radius = by_site.max(distance(places, by_site.spread((low + high) / 2), space.metric))
        return np.minimum(distance(low, high, space.metric), 2 * radius)

    @cached_property
    def sigma(self) -> Each:
        return self.by_node.max(self.points.sigma)

    @cached_property
    def escape(self) -> Each:
        """A bound on the chance that some node is beyond `wander`, doubled to cover its rounding."""
        return 2e-13 * self.sigma / (self.site_diameter + self.sigma) / self.nodes if self.points.is_gaussian else 0.0

    @cached_property
    def _radius(self) -> Each:
        """A radius in sigmas that all nodes nearly always keep."""
        points, axes = self.points, self.space.sites.shape[1]
        if points.is_gaussian:
            return chi_radius(axes, self.escape / 2 / self.nodes)
        return np.full(np.shape(self.nodes), math.sqrt(axes) if points.noise == "box" else 1.0)

    @cached_property
    def wander(self) -> np.ndarray:
        """Each node's greatest distance from its site."""
        return self.by_node.spread(self._radius) * self.points.sigma

    @property
    def tail(self) -> Each:
        """A bound on the mean of: the diameter if some node is beyond `wander`, and else 0. It is doubled too."""
        if not self.points.is_gaussian:
            return 0.0
        radius, axes = self._radius, self.space.sites.shape[1]
        beyond = radius + 1 / (radius - axes / radius)  # The mean of a radius that passes it.
        return self.escape * (self.site_diameter + 2 * self.sigma * beyond)

    @cached_property
    def diameter(self) -> Each:
        """No two nodes are further apart."""
        furthest = math.pi * self.space.radius if self.space.radius else math.inf
        return np.minimum(self.site_diameter + 2 * self.by_node.max(self.wander), furthest)

    @cached_property
    def balls(self) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each node, a site and the node's greatest distance from it."""
        points = self.points
        if points.is_existential:
            return points.site, self.wander
        centres = points.site[points.likeliest]
        return centres, points.per_node(self.space.distances(centres[points.node], points.site), np.maximum)

    def _steps(self, centres: np.ndarray, radii: np.ndarray, segments: Segments, last: float = 0.0) -> np.ndarray:
        """Bound the distance from each ball to the next along a short path. A path's end gets `last`."""
        order = short_path(self.space, centres, segments)
        centres, radii = centres[order], radii[order]
        steps = self.space.stretch * (self.space.distances(centres[:-1], centres[1:]) + radii[:-1] + radii[1:])
        steps = np.append(steps, last)
        steps[segments.starts[1:] - 1] = last
        return steps

    @property
    def path_of_centres(self) -> Each:
        centres, radii = self.balls
        return self.by_node.sum(self._steps(centres, 0 * radii, self.by_node))

    @property
    def _path_by_strips(self) -> Each:
        """Snake through the box of the balls along lines a `step` apart, and go out to each node and back."""
        places, wander = self.space.sites[self.points.site], self.wander[:, None]
        sides = (self.by_node.max(places + wander) - self.by_node.min(places - wander)).T
        sides = sides + 2.0**-50 * self.by_node.max(np.abs(places).max(axis=1)) + 1e-300
        step = np.exp((np.log(sides).sum(axis=0) + np.log(2 / self.nodes)) / len(sides)) + 1e-30 * sides.max(axis=0)
        return (sides[1:] / step + 2).prod(axis=0) * (sides[0] + step) + self.nodes * (len(sides) - 1) * step / 2

    @cached_property
    def path(self) -> Each:
        """The present nodes lie on a path no longer than this: skipping part of a path never lengthens it."""
        best, by_node, by_site = (self.nodes - 1) * self.diameter, self.by_node, self.by_site
        if self.space.stretch == math.inf:
            return best
        if not self.points.is_continuous:
            best = np.minimum(best, by_site.sum(self._steps(self.sites, np.zeros(len(self.sites)), by_site)))
        elif self.space.is_searchable and not self.space.radius:
            best = np.minimum(best, self._path_by_strips)
        if self.points.is_continuous or not self.points.is_existential:
            centres, radii = self.balls
            if np.any(by_node.sum(radii) < best):
                best = np.minimum(best, by_node.sum(self._steps(centres, radii, by_node)))
        return best

    @property
    def tour(self) -> Each:
        """The same for a closed tour."""
        return self.path + self.diameter

    def sure_pair(self, k: int) -> Each:
        """At least k pairs of nodes are this close, whenever there are k pairs."""
        (certain,) = np.nonzero(self.points.absent == 0)
        own, (centres, radii) = self.by_node.among(certain), self.balls
        if not np.any(own.sizes > k) or self.space.stretch == math.inf:
            return self.diameter
        steps = self._steps(centres[certain], radii[certain], own, last=math.inf)
        step = own.sum(np.where(own.ranks == k - 1, steps[own.order(steps)], 0))
        shared = self.path / np.maximum(own.sizes - k, 1)  # That many steps are at least the k-th.
        return np.minimum(self.diameter, np.where(own.sizes > k, np.minimum(step, shared), math.inf))
