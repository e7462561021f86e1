"""Likely caps: bounds on the chance that a ranked length passes each level, in a space that can be searched.

They hold while nodes keep within the radii of `Extent`, which also bounds what lies beyond those.
"""

import math

import numpy as np

from stochjax.intervals.clipping import Tail
from stochjax.points.extent import Extent
from stochjax.points.gaps import Gaps, straight_radii
from stochjax.points.model import Points
from stochjax.points.proximity import Neighborhoods, likeliest_tree

_MOST_PAIRS = 4096
_NOISE = 7.0  # In sigmas. On the sphere, a pair's chance is bounded for noise up to this.


def _levels(cap: float) -> np.ndarray:
    return np.append(0, cap * 1.15 ** np.arange(-200.0, 1))


def _likely_pairs(points: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pick pairs of nodes that tend to be close, greedily. Any disjoint pairs give a valid bound."""
    near, nodes = Neighborhoods.of(points), np.arange(points.nodes)
    neighbors, distances, likely = near.neighbors[:12], near.distances[:12], points.chance[points.likeliest]
    typical = np.hypot(distances, np.hypot(points.sigma, points.sigma[neighbors]))
    scores = np.log(typical + 1e-300) - (np.log(likely) + np.log(likely[neighbors])) / points.space.sites.shape[1]
    order, free, chosen = np.argsort(scores, axis=None)[: 16 * _MOST_PAIRS], [True] * points.nodes, list[int]()
    for cell, u, v in zip(order.tolist(), (order % points.nodes).tolist(), neighbors.take(order).tolist(), strict=True):
        if free[u] and free[v] and len(chosen) < _MOST_PAIRS:
            free[u] = free[v] = False
            chosen.append(cell)
    return nodes[np.array(chosen) % points.nodes], neighbors.take(chosen), distances.take(chosen)


def _normal_cdf(x: np.ndarray) -> np.ndarray:
    """Right to 1e-15. Importing SciPy would take longer than many a run."""
    values, is_near = (x > 0) * 1.0, np.abs(x) < 8.5
    values[is_near] = np.fromiter(map(math.erfc, (x[is_near] * -math.sqrt(0.5)).tolist()), float) / 2
    return values


def _chance_within(points: Points, gaps: Gaps, level: float) -> np.ndarray:
    """Bound from below the chance that each Gaussian pair is within `level`, by a box inside that ball."""
    radius = straight_radii(points, level)[0] * gaps.foreshortening(_NOISE) - gaps.slack(_NOISE)
    half, apart = radius[:, None] / math.sqrt(gaps.means.shape[1]), np.abs(gaps.means)
    sigmas = np.maximum(gaps.sigmas, 1e-150)
    inside = np.maximum(_normal_cdf((half - apart) / sigmas) - _normal_cdf((-half - apart) / sigmas), 0).prod(axis=1)
    return np.maximum(inside - 2 * math.exp(-(_NOISE**2) / 2) * bool(points.space.radius) - 1e-14, 0)


def disjoint_pairs(points: Points, k: int, lengths: int, cap: float) -> Tail:
    """Bound an X that is at most `lengths` times t whenever k disjoint pairs, which are independent, are within t."""
    (first, second, apart), levels = _likely_pairs(points), _levels(cap)
    both = points.chance[points.likeliest[first]] * points.chance[points.likeliest[second]]
    wander = Extent.of(points).wander
    gaps = Gaps.of(points, first, second) if points.is_gaussian else None
    expected = np.zeros(len(levels))
    for index, level in reversed(list(enumerate(levels / lengths))):
        within = (
            apart + wander[first] + wander[second] <= level if gaps is None else _chance_within(points, gaps, level)
        )
        expected[index] = both @ within * (1 - 1e-9)
        if expected[index] < 0.01:
            break
    most = k - 1 or 1e-300  # Chernoff's bound on a count of at most k - 1.
    expected = np.maximum(expected, most)
    return Tail.of(levels, np.exp(most - expected + most * (np.log(expected) - math.log(most))))


def neighbor_distance(points: Points, k: int, neighbor: int, cap: float) -> Tail:
    """X passes a level only if k nodes do, so Markov's inequality applies to their number."""
    near, radii, levels = Neighborhoods.of(points), Extent.of(points).balls[1], _levels(cap)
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
