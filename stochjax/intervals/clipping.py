"""Proven limits on where draws fall, and what clipping the draws to them can do to their mean."""

import math
from typing import NamedTuple

import numpy as np


def normal_excess(spread: float, reach: float) -> float:
    """Bound the mean of what lies beyond `reach`, for a variable of mean 0 with this spread."""
    return spread / reach * spread * math.exp(-((reach / spread) ** 2) / 2) if spread else 0.0


def normal_reach(spread: float, excess: float) -> float:
    """Return a reach whose `normal_excess` is at most `excess`."""
    if not 0 < spread < math.inf:
        return spread
    logs, k = 2 * (math.log(spread) - math.log(excess)), 1.0
    for _ in range(3):  # These alternate about the root of k² = logs - 2 ln k, and end above it.
        k = math.sqrt(max(1.0, logs - 2 * math.log(k)))
    return k * spread


def coin_variances(chances: np.ndarray) -> np.ndarray:
    """Return the squared spread of each coin that shows 1 with the given chance, by Kearns and Saul."""
    rarer = np.minimum(np.minimum(chances, 1 - chances), 0.499)
    proxies = (1 - 2 * rarer) / (2 * np.log(1 / np.maximum(rarer, 1e-300) - 1))
    return np.where(rarer > 0, np.minimum(proxies * (1 + 1e-5), 0.25), 0.0)


class Concentration(NamedTuple):
    """How closely X keeps to its mean."""

    deviation: float  # A bound on its standard deviation.
    spread: float = math.inf  # E exp(b (X - mean)) <= exp(b² spread² / 2), for a variable that nearly equals X.
    slack: float = 0.0  # The mean distance between the two.

    def reach(self, excess: float) -> float:
        """Return a distance from the mean such that, on each side, what lies beyond has a mean of at most `excess`."""
        if not excess > 0:
            return math.inf
        by_variance = self.deviation / (4 * excess) * self.deviation
        if excess <= self.slack:
            return by_variance
        return min(by_variance, normal_reach(self.spread, excess - self.slack) + self.slack)


class Tail(NamedTuple):
    """Rising levels, and bounds on the mean of what X has beyond each."""

    levels: np.ndarray
    excesses: np.ndarray

    @staticmethod
    def of(levels: np.ndarray, chances: np.ndarray) -> "Tail":
        """`chances` bound those of passing each level. X never passes the last."""
        slices = np.minimum.accumulate(np.minimum(chances[:-1], 1)) * np.diff(levels)
        return Tail(levels, np.append(slices[::-1].cumsum()[::-1], 0) * (1 + 1e-9))

    def cap(self, excess: float) -> float:
        return float(self.levels[np.argmax(self.excesses <= excess)])


class Limits(NamedTuple):
    concentration: Concentration | None = None
    tail: Tail | None = None

    def edge(self, side: int, low: float, high: float, excess: float) -> float:
        """Return a floor (side 0) or a cap (side 1) that moves a mean in [low, high] by at most `excess`."""
        reach = self.concentration.reach(excess) if self.concentration else math.inf
        if side == 0:
            return low - reach
        likely_cap = max(self.tail.cap(excess), excess) if self.tail else math.inf  # A bet needs a range above 0.
        return min(high + reach, likely_cap)
