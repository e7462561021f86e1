"""The chance that two Gaussian nodes are within a radius, and the mean number of such pairs, between proven bounds."""

import math

import numpy as np

from stochjax import costs
from stochjax.points import balls, proximity
from stochjax.points.gaps import Gaps, straight_radii
from stochjax.points.instances import Instances
from stochjax.points.model import SMALLEST_CHANCE, Points
from stochjax.points.space import row_blocks
from stochjax.segments import Each

MOST_AXES = 100
_FIRST_REACH, _LAST_REACH = 8.5, 40.0  # In standard deviations. Beyond the last, a chance underflows.
_NEGLIGIBLE = 1e-10
_MOST_PAIRS = 1 << 22
_GLIMPSE = 32  # Nodes whose pairs are counted, to guess at those of all.


def applies(points: Points) -> bool:
    """Whether the metric's balls are round."""
    axes = points.space.sites.shape[1]
    return points.is_gaussian and axes <= MOST_AXES and (points.space.norm == 2 or axes == 1)


def noise_within(reach: float, axes: int) -> float:
    """Return a length that two nodes' noise passes with a chance of at most exp(-reach² / 2)."""
    return reach + math.sqrt(2 * axes)


def bracket(points: Points, gaps: Gaps, radius: float, reach: float) -> np.ndarray:
    """Return (2, pairs) bounds on each pair's chance, once both nodes are present, but for exp(-reach² / 2)."""
    noise, chord = noise_within(reach, gaps.means.shape[1]), float(straight_radii(points, radius)[0])
    slack, unit = gaps.slack(noise) + noise * gaps.misfit(points), max(chord, 1e-140)
    radii = np.array([np.maximum(chord * gaps.foreshortening(noise) - slack, 0), chord + slack]) / unit
    means, sigmas = np.abs(gaps.means.T) / unit, gaps.sigmas.T / unit
    with np.errstate(over="ignore"):
        nearest, furthest = np.maximum(means - noise * sigmas, 0) ** 2, (means + noise * sigmas) ** 2
        apart, widest, narrowest = np.linalg.norm(means, axis=0), sigmas.max(axis=0), sigmas.min(axis=0)
    chances = np.array([apart + noise * widest < radii[0], nearest.sum(axis=0) <= radii[1] ** 2], float)
    is_open, is_thin = chances[0] < chances[1], balls.WIDEST * sigmas < radii[1]
    is_round = is_open & is_thin.all(axis=0) & (widest - narrowest <= 2.0**-48 * widest)
    if (is_round := is_round & balls.is_in_range(apart, radii[0], widest)).any():
        own = apart[is_round] / widest[is_round], radii[:, is_round] / widest[is_round]
        chances[:, is_round] = [balls.round_chance(own[0], end, len(means)) for end in own[1]]
        chances[:, is_round] *= [[1 - balls.ERROR], [1 + balls.ERROR]]
    # An axis that is too thin for the series keeps to its own range, which the others' radius makes room for.
    squares = radii**2 - np.where(is_thin, [furthest, nearest], 0).sum(axis=1)
    (wide,) = np.nonzero(is_open & ~is_thin.all(axis=0) & (radii[1] > 1e-150 * widest))
    sigmas = np.where(is_thin, 0, sigmas)
    wide = wide[np.argsort(np.where(is_thin, np.inf, sigmas).min(axis=0)[wide])]  # Like ones need as many terms.
    for part in (wide[block] for block in row_blocks(len(wide), len(means), cells=1 << 13)):
        found, error = balls.series(means[:, part], sigmas[:, part], squares[:, part])
        chances[:, part] = found * (1 + error * [[-1], [1]])
    return chances.clip(0, 1)


def _expected(points: Points, radius: float, reach: float) -> np.ndarray:
    radii = noise_within(reach, points.space.sites.shape[1]) * points.sigma
    (first, second, _), sums = proximity.close_pairs(points, radius, radii, _MOST_PAIRS), np.zeros((2, points.nodes))
    for part in row_blocks(len(first), 16 * points.space.sites.shape[1] ** 2):
        u, v = first[part], second[part]
        chances = bracket(points, Gaps.of(points, u, v), radius, reach)
        chances[:, points.sigma[u] + points.sigma[v] == 0] = 1  # A listed pair of fixed nodes is within the radius.
        sums += [np.bincount(u, end * points.chance[u] * points.chance[v], points.nodes) for end in chances]
    return np.array([points.by_node.sum(end) for end in sums])


def expected_pairs(points: Points, radius: float) -> tuple[Each, Each]:
    """Return bounds on the mean number of pairs within `radius`."""
    nodes, reach = points.by_node.sizes, _FIRST_REACH
    pairs = np.minimum(points.by_node.sum(points.presence) ** 2, nodes * (nodes - 1.0)) / 2
    try:
        low, high = _expected(points, radius, reach)
        # What the list leaves out, and noise beyond the reach, must be negligible beside the answer.
        needed = np.max(np.sqrt(2 * np.log(np.maximum(pairs / _NEGLIGIBLE / np.maximum(low, 1e-290), 1))))
        if needed > reach:
            low, high = _expected(points, radius, reach := min(needed + 1, _LAST_REACH))
    except proximity.TooManyPairs:
        return 0.0 * pairs, pairs
    unseen, rounding = pairs * math.exp(-(reach**2) / 2), balls.ERROR + 2.0**-50 * nodes
    high = high * (1 + rounding) + unseen
    return np.maximum(low * (1 - rounding) - unseen, 0), np.where(high < SMALLEST_CHANCE, 0.0, high)[()]


def seconds(points: Points, radius: float) -> Each:
    """Guess the time of `expected_pairs`, from the pairs that it would list and the terms of their series."""
    assert points.spread is not None
    by_node, axes = points.by_node, points.space.sites.shape[1]
    thinnest = points.sigma if points.diagonals is None else np.abs(points.diagonals).min(axis=0)

    def terms(sigma: Each) -> Each:
        ratio = radius / np.maximum(sigma, max(radius / balls.WIDEST, 1e-300))
        return 16 + ratio * (ratio / 2 + 6)

    if isinstance(points, Instances) or points.nodes <= _GLIMPSE:
        longest = terms(by_node.min(np.where(thinnest > 0, thinnest, np.inf)))
        listed = by_node.sizes * (by_node.sizes - 1) / 2
        summed = listed * longest
    else:
        some = np.arange(0, points.nodes, points.nodes // _GLIMPSE)[:, None]
        beyond = points.space.distances(points.site[some], points.site) - radius
        reach = noise_within(_FIRST_REACH, axes) * (points.sigma[some] + points.sigma)
        share = points.nodes / len(some) / 2
        own = terms(np.hypot(thinnest[some], thinnest)[np.abs(beyond) <= reach])
        listed, summed, longest = share * np.count_nonzero(beyond <= reach), share * own.sum(), own.max(initial=0)
    start = costs.SERIES_TERM * longest / len(by_node)
    return start + costs.GAP_PAIR_AXIS * listed * axes + costs.SERIES_PAIR_TERM_AXIS * summed * axes
