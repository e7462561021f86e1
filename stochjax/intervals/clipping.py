"""Proven limits on where draws fall, and what clipping the draws to them can do to their mean."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochjax.intervals.rows import Rows, quietly
from stochjax.segments import Each


def normal_excess(spread: Each, reach: Each) -> Each:
    """Bound the mean of what lies beyond `reach`, for a variable of mean 0 with this spread."""
    with quietly():
        return np.where(spread > 0, np.divide(spread, reach) * spread * np.exp(-(np.divide(reach, spread) ** 2) / 2), 0)


def normal_reach(spread: Each, excess: Each) -> Each:
    """Return a reach whose `normal_excess` is at most `excess`."""
    with quietly():
        logs, k = 2 * (np.log(spread) - np.log(excess)), 1.0
        for _ in range(3):  # These alternate about the root of k² = logs - 2 ln k, and end above it.
            k = np.sqrt(np.maximum(1.0, logs - 2 * np.log(k)))
        return np.where((spread > 0) & (spread < math.inf), k * spread, spread)


def coin_variances(chances: np.ndarray) -> np.ndarray:
    """Return the squared spread of each coin that shows 1 with the given chance, by Kearns and Saul."""
    rarer = np.minimum(np.minimum(chances, 1 - chances), 0.499)
    proxies = (1 - 2 * rarer) / (2 * np.log(1 / np.maximum(rarer, 1e-300) - 1))
    return np.where(rarer > 0, np.minimum(proxies * (1 + 1e-5), 0.25), 0.0)


class Concentration(NamedTuple):
    """How closely X keeps to its mean."""

    deviation: Each  # A bound on its standard deviation.
    spread: Each = math.inf  # E exp(b (X - mean)) <= exp(b² spread² / 2), for a variable that nearly equals X.
    slack: Each = 0.0  # The mean distance between the two.
    dispersion: Each = math.inf  # A bound on its variance over its mean.

    def below(self, mean: Each) -> "Concentration":
        """Return what follows if its mean is at most this."""
        with quietly():
            return self._replace(deviation=np.fmin(self.deviation, np.sqrt(self.dispersion * mean)))

    def reach(self, excess: Each) -> Each:
        """Return a distance from the mean such that, on each side, what lies beyond has a mean of at most `excess`."""
        with quietly():
            by_variance = np.divide(self.deviation, 4 * excess) * self.deviation
            by_spread = np.where(excess > self.slack, normal_reach(self.spread, excess - self.slack), math.inf)
            return np.where(excess > 0, np.minimum(by_variance, by_spread + self.slack), math.inf)


class Tail(NamedTuple):
    """Rising levels, and bounds on the mean of what X has beyond each."""

    levels: np.ndarray
    excesses: np.ndarray

    @staticmethod
    def of(levels: np.ndarray, chances: np.ndarray) -> "Tail":
        """`chances` bound those of passing each level. X never passes the last."""
        slices = np.minimum.accumulate(np.minimum(chances[:-1], 1)) * np.diff(levels)
        return Tail(levels, np.append(slices[::-1].cumsum()[::-1], 0) * (1 + 1e-9))

    @property
    def mean(self) -> float:
        """A bound on that of X."""
        return float((self.levels + self.excesses).min())

    def cap(self, excess: Each) -> Each:
        return self.levels[np.argmax(np.less_equal.outer(self.excesses, excess), axis=0)]


class Limits(NamedTuple):
    """Of one instance."""

    concentration: Concentration | None = None
    tail: Tail | None = None


@dataclass(eq=False)
class Clips(Rows):
    """Each row's `Limits`, if they have been worked out."""

    is_known: np.ndarray
    concentrations: np.ndarray  # (4, rows)
    tails: np.ndarray  # Of objects.

    @staticmethod
    def none(size: int) -> "Clips":
        return Clips(np.zeros(size, bool), np.tile(np.c_[list(Concentration(math.inf))], size), np.full(size, None))

    def learn(self, row: int, limits: Limits) -> None:
        self.is_known[row], self.tails[row] = True, limits.tail
        self.concentrations[:, row] = limits.concentration or Concentration(math.inf)

    @property
    def concentration(self) -> Concentration:
        return Concentration(*self.concentrations)

    def edges(self, low: np.ndarray, high: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Return floors and caps that move a mean in [low, high] by at most the (options, sides, rows) `excess`."""
        below, above = self.concentration.below(high).reach(excess).swapaxes(0, 1)
        floors, caps = low - below, high + above
        for row, tail in enumerate(self.tails):
            if tail:  # A bet needs a range above 0.
                caps[:, row] = np.minimum(caps[:, row], np.maximum(tail.cap(excess[:, 1, row]), excess[:, 1, row]))
        return np.stack([floors, caps], axis=1)
