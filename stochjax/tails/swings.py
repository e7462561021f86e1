"""How much adding each node can change an objective, while some of its neighbours are present."""

from typing import NamedTuple

import numpy as np

from stochjax.points.extent import SLACK, Extent
from stochjax.points.model import Points
from stochjax.points.proximity import Neighborhoods
from stochjax.tails.spreads import Pull

_RISK = 1e-7


class Swings(NamedTuple):
    """Each node's mean change is within its size of 0. What a change has beyond that has a mean of at most `slack`."""

    sizes: np.ndarray
    slack: float = 0.0

    @staticmethod
    def but_for(risk: float, likely: np.ndarray, sure: float) -> "Swings":
        return Swings(np.minimum(likely + risk * sure, sure), risk * sure)


def by_neighbors(points: Points, pull: Pull, sure: float) -> Swings:
    near, radii = Neighborhoods.of(points), Extent.of(points).balls[1]
    chances, none = near.first_present(points, pull.neighbor)
    reach, furthest, later = np.full(points.nodes, np.inf), 0 * radii, none + chances[::-1].cumsum(axis=0)[::-1]
    for neighbor, distances, risks in zip(near.neighbors, near.distances, [*later[1:], none], strict=True):
        furthest = np.maximum(furthest, distances + radii[neighbor])
        reach = np.where(risks * SLACK <= _RISK, np.minimum(reach, furthest), reach)
    return Swings.but_for(_RISK, pull.on_adding * (reach + radii) * SLACK, sure)
