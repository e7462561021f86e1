"""The likely cap of close pairs. Disjoint sets of nodes are independent, and each may hold a pair within a level."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from stochjax.intervals.clipping import Tail
from stochjax.points.extent import Extent
from stochjax.points.gaps import Gaps, densest, straight_radii
from stochjax.points.model import Points
from stochjax.points.orders import short_path
from stochjax.points.proximity import Neighborhoods
from stochjax.tails.caps import levels_up_to

_MOST_PAIRS = 4096
_CROWDS, _SMALLEST_CROWD, _LARGEST_CROWD = 128, 4, 32
_NEGLIGIBLE = 1e-9  # A mean beyond a level, as a share of it, that higher levels need not improve on.
_NOISE = 7.0  # In sigmas. On the sphere, a pair's chance is bounded for noise up to this.
Hits = Callable[[float], float]  # Bounds from below the mean number of sets that hold a pair within a level.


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
    first, second = nodes[np.array(chosen) % points.nodes], neighbors.take(chosen)
    if sum(free) > points.nodes / 2 and len(chosen) < _MOST_PAIRS:  # Nodes at one site all list the same few.
        order = short_path(points.space, points.site[points.likeliest], points.by_node)
        rest = order[np.array(free)[order]][: min(sum(free) // 2, _MOST_PAIRS - len(chosen)) * 2]
        first, second = np.append(first, rest[::2]), np.append(second, rest[1::2])
    return first, second, points.space.distances(*points.site[points.likeliest[[first, second]]]) * (1 + 1e-12)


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


def _in_couples(points: Points) -> Hits:
    (first, second, apart), wander = _likely_pairs(points), Extent.of(points).wander
    both = points.chance[points.likeliest[first]] * points.chance[points.likeliest[second]]
    if not points.is_gaussian:
        return lambda level: both @ (apart + wander[first] + wander[second] <= level)
    gaps = Gaps.of(points, first, second)
    return lambda level: both @ _chance_within(points, gaps, level)


def _in_crowds(points: Points, size: int) -> Hits:
    """Where errors overlap widely, a run of `size` nodes has many pairs. Their count has a bounded second moment."""
    order, axes = short_path(points.space, points.site, points.by_node), points.space.sites.shape[1]
    runs = order[: len(order) // size * size].reshape(-1, size)
    runs = runs[:: 1 + len(runs) // (2 * _CROWDS)]
    first, second = (runs[:, end].ravel() for end in np.triu_indices(size, 1))
    gaps = Gaps.of(points, first, second)
    apart, sigmas, slack = np.abs(gaps.means.T), np.maximum(gaps.sigmas.T, 1e-150), gaps.slack(40)
    log_peaks = np.log(points.chance[first]) + np.log(points.chance[second]) - np.log(sigmas).sum(axis=0)
    log_peaks -= axes / 2 * math.log(2) + math.lgamma(axes / 2 + 1)

    def hits(level: float) -> float:
        radii = np.maximum(straight_radii(points, level)[0] - slack, 1e-300)
        exponents = log_peaks + axes * np.log(radii) - (np.minimum((apart + radii) / sigmas, 1e3) ** 2).sum(axis=0) / 2
        pairs = np.exp(exponents).reshape(len(runs), -1).sum(axis=1)  # Each ball's volume, times its least density.
        return (pairs / (1 + pairs + 2 * densest(points, level)[runs].sum(axis=1))).sum()

    return hits


def likely_cap(points: Points, k: int, lengths: int, cap: float) -> Tail:
    """Bound an X that is at most `lengths` times t whenever k disjoint pairs are within t."""
    levels, most = levels_up_to(cap), k - 1 or 1e-300

    def bounds(hits: Hits) -> np.ndarray:
        """Chernoff's, on a count of at most k - 1."""
        chances = np.ones(len(levels))
        for index in range(bisect.bisect(levels, max(most, 0.01), key=lambda t: hits(t / lengths)), len(levels)):
            mean = max(hits(levels[index] / lengths) * (1 - 1e-9), most)
            chances[index] = math.exp(most - mean + most * (math.log(mean) - math.log(most)))
            if chances[index] * cap <= _NEGLIGIBLE * levels[index]:
                break
        return chances

    chances, size = bounds(_in_couples(points)), min(points.nodes // _CROWDS, _LARGEST_CROWD)
    may_crowd = size >= _SMALLEST_CROWD and points.is_gaussian and not points.space.radius
    if may_crowd and np.median(Neighborhoods.of(points).distances[_SMALLEST_CROWD - 1]) < np.median(points.sigma):
        chances = np.minimum(chances, bounds(_in_crowds(points, size)))
    return Tail.of(levels, chances)
