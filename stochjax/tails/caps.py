"""Likely caps: bounds on the chance that an objective passes each level, in a space that can be searched.

They hold while nodes keep within the radii of `Extent`, which also bounds what lies beyond those.
"""

from collections.abc import Callable

import numpy as np

from stochjax.intervals.clipping import Tail
from stochjax.points import proximity
from stochjax.points.extent import SLACK, Extent
from stochjax.points.links import component_sizes
from stochjax.points.model import Points
from stochjax.points.proximity import Neighborhoods, likeliest_tree
from stochjax.tails import spreads

_MOST_LINKS_FOR_A_NODE = 200


def levels_up_to(cap: float) -> np.ndarray:
    return np.append(0, cap * 1.15 ** np.arange(-200.0, 1))


def neighbor_distance(points: Points, k: int, neighbor: int, cap: float) -> Tail:
    """X passes a level only if k nodes do, so Markov's inequality applies to their number."""
    near, radii, levels = Neighborhoods.of(points), Extent.of(points).balls[1], levels_up_to(cap)
    chances, none = near.first_present(points, neighbor)
    masses, furthest = np.zeros(len(levels) + 1), np.zeros(points.nodes)
    masses[-1] = points.presence @ none
    for chance, others, distances in zip(chances, near.neighbors, near.distances, strict=True):
        furthest = np.maximum(furthest, distances + radii + radii[others])
        masses += np.bincount(levels.searchsorted(furthest), points.presence * chance, len(masses))
    return Tail.of(levels, masses[::-1].cumsum()[::-1][1:] / k)


def clustering(points: Points, k: int, cap: float) -> Tail:
    """Each site has a present node nearby, and these stand in for the sites along any tree."""
    near, radii, (u, v, lengths) = Neighborhoods.of(points), Extent.of(points).balls[1], likeliest_tree(points)
    risks, levels = 10.0 ** -np.arange(3, 10, 2), []
    for risk in risks:
        reach = near.reach(points, risk / points.nodes, radii, itself=True)
        levels.append(min(cap, np.sort(lengths + reach[u] + reach[v])[1 - k] * (1 + 1e-9)))
    return Tail.of(np.maximum.accumulate([*levels, cap]), np.append(risks, 0))


def of_moved_path(points: Points, is_closed: bool) -> Callable[[float], Tail] | None:
    """For an X that is at most any path, or tour, through the nodes. The sum of their moves varies little."""
    if points.model == "existential":
        return None

    def tail(cap: float) -> Tail:
        extent, steps = Extent.of(points), np.arange(2.0, 9)
        spread = spreads.norm(points.sigma if points.is_gaussian else extent.balls[1] / 2)
        moved = spreads.typical_moves(points).sum() + steps * spread
        levels = (extent.path_of_centres + is_closed * extent.site_diameter + 2 * moved) * SLACK
        return Tail.of(np.append(np.minimum(levels, cap), cap), np.append(np.exp(-(steps**2) / 2), 0))

    return tail


def largest_component(points: Points, radius: float) -> Tail | None:
    """No component outgrows those of all links that are possible, with a node at all its sites at once."""
    extent, most = Extent.of(points), _MOST_LINKS_FOR_A_NODE * points.entries
    try:
        first, second, _ = proximity.close_pairs(points, radius * SLACK, extent.wander[points.node], most)
    except proximity.TooManyPairs:
        return None
    largest = min(component_sizes(points.entries, first, second).max(), points.nodes)
    return Tail.of(np.array([largest, points.nodes], float), np.array([extent.escape, 0]))
