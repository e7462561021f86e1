"""The envelopes that several objectives share, each with the models it applies to and its cost."""

import math
from functools import partial

from stochjax import costs
from stochjax.envelopes.base import Recipe, quadratic_seconds
from stochjax.envelopes.collisions import Collisions
from stochjax.envelopes.hierarchy import CountHierarchy
from stochjax.envelopes.lonely import Lonely
from stochjax.envelopes.neighbors import Neighbors
from stochjax.envelopes.pairs import ClosePairs, PairCount, PairSum
from stochjax.envelopes.scores import Score
from stochjax.envelopes.splits import Splits
from stochjax.points import links
from stochjax.points.collisions import MOST_AXES
from stochjax.points.model import Points
from stochjax.points.proximity import is_searched


def pair_sum(points: Points, factor: float = 1.0) -> list[Recipe]:
    if points.is_continuous:
        return []
    return [Recipe(partial(PairSum, points), quadratic_seconds(points, costs.PAIRS_PAIR)).times(factor)]


def pair_count(points: Points, radius: float, inward: bool) -> list[Recipe]:
    """For some pair being within `radius`, or if not `inward`, at least that far apart."""
    searched = inward and is_searched(points)
    if not math.isfinite(radius) or radius < 0 or (radius == 0 and not inward):
        return []
    if points.is_continuous:
        if not points.is_gaussian or points.space.sites.shape[1] > MOST_AXES:
            return []
        seconds = (
            costs.SEARCHED_PAIRS_ENTRY * points.entries
            if searched
            else quadratic_seconds(points, costs.COLLISIONS_PAIR)
        )
        return [Recipe(partial(Collisions, points, radius, inward), seconds)]
    window = (-math.inf, radius) if inward else (radius, math.inf)
    every_pair = Recipe(partial(PairCount, points, *window), quadratic_seconds(points, costs.PAIRS_PAIR))
    if not searched:
        return [every_pair]
    return [Recipe(partial(ClosePairs, points, radius), costs.SEARCHED_PAIRS_ENTRY * points.entries), every_pair]


def lonely(points: Points, radius: float, neighbors: int) -> list[Recipe]:
    if points.is_continuous or not 0 < radius < math.inf:
        return []
    rows = min(points.entries, 1000) if points.is_existential and is_searched(points) else points.entries
    seconds = rows * (costs.LONELY_ENTRY + costs.PAIRS_PAIR * points.entries)
    return [Recipe(partial(Lonely, points, radius, neighbors), seconds)]


def splits(points: Points, radius: float, components: float, counts_empty: bool = False) -> list[Recipe]:
    """For the links within `radius` leaving at least that many components."""
    if points.is_certain or not (0 <= radius < math.inf and 1 < components < math.inf):
        return []
    seconds = links.listing_seconds(points, radius) + costs.SPLITS_NODE * points.nodes
    return [Recipe(partial(Splits, points, radius, counts_empty), seconds).times(1 / (math.ceil(components) - 1))]


def neighbors(points: Points, neighbor: int, factor: float) -> list[Recipe]:
    if points.is_continuous:
        return []
    merges = 1 if points.is_existential or neighbor == 1 else points.nodes.bit_length()
    per_pair = costs.NEIGHBORS_PAIR * neighbor * merges
    return [Recipe(partial(Neighbors, points, neighbor), quadratic_seconds(points, per_pair)).times(factor)]


def hierarchy(points: Points, score: Score, fewest: int, factor: float = 1.0) -> list[Recipe]:
    if not points.is_existential or (points.is_continuous and points.is_certain):
        return []
    seconds = quadratic_seconds(points, costs.HIERARCHY_PAIR)
    return [Recipe(partial(CountHierarchy, points, score, fewest), seconds).times(factor)]
