"""The envelopes that several objectives share, each with the models it applies to and its cost."""

from functools import partial

from stochjax import costs
from stochjax.envelopes.base import Recipe, quadratic_seconds
from stochjax.envelopes.hierarchy import CountHierarchy
from stochjax.envelopes.neighbors import Neighbors
from stochjax.envelopes.pairs import PairSum
from stochjax.envelopes.scores import Score
from stochjax.points.model import Points


def pair_sum(points: Points, factor: float = 1.0) -> list[Recipe]:
    if points.is_gaussian:
        return []
    return [Recipe(partial(PairSum, points), quadratic_seconds(points, costs.PAIRS_PAIR)).times(factor)]


def neighbors(points: Points, neighbor: int, factor: float) -> list[Recipe]:
    if points.is_gaussian:
        return []
    merges = 1 if points.is_existential or neighbor == 1 else points.nodes.bit_length()
    per_pair = costs.NEIGHBORS_PAIR * neighbor * merges
    return [Recipe(partial(Neighbors, points, neighbor), quadratic_seconds(points, per_pair)).times(factor)]


def hierarchy(points: Points, score: Score, fewest: int, factor: float = 1.0) -> list[Recipe]:
    if not points.is_existential:
        return []
    seconds = quadratic_seconds(points, costs.HIERARCHY_PAIR)
    return [Recipe(partial(CountHierarchy, points, score, fewest), seconds).times(factor)]
