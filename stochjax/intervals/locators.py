"""Bounds on the mean from a run's first draws and its concentration alone, which need no range.

Each side of a locator fails with chance `miss` at most. It starts the clipping, and may end a run by itself.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from stochjax.intervals.clipping import Concentration

EVERYTHING = 0.0, math.inf
_BEST_AT, _LONGEST = 16, 64  # Draws.


def _is_negligible(law_error: float, miss: float) -> bool:
    """Whether the chance that any draw departs from the model fits in a hundredth of `miss`."""
    return _LONGEST * law_error <= miss / 100


class Seen(NamedTuple):
    """Bounds on a batch's true values."""

    size: int
    least: float
    most: float
    mean: tuple[float, float] | None  # None if a value was clipped.


@dataclass
class ByExtremes:
    """By Cantelli's inequality, the first `size` draws are not all far to one side."""

    deviation: float
    size: int
    miss: float
    count: int = 0
    least: float = math.inf
    most: float = -math.inf

    def add(self, seen: Seen, law_error: float) -> tuple[float, float]:
        self.count, self.least, self.most = (
            self.count + seen.size,
            min(self.least, seen.least),
            max(self.most, seen.most),
        )
        allowed = self.miss ** (1 / self.size) - law_error  # For one draw.
        if self.count != self.size or allowed <= 0:
            return EVERYTHING
        reach = self.deviation * math.sqrt(1 / allowed - 1)
        return self.least - reach, self.most + reach

    def needed(self, gap: float) -> float:
        return math.inf


@dataclass
class BySpread:
    """A spread is itself a bet: exp(b (X - mean) - b² spread² / 2) has a mean of at most 1."""

    spread: float
    miss: float
    count: float = 0  # Infinite once it has stopped.
    low: float = 0.0  # These two bound the sum of the draws.
    high: float = 0.0

    @property
    def _floor(self) -> float:
        """The part of the reach that does not shrink. It is half the reach at `_BEST_AT` draws."""
        return self.spread * math.sqrt(-math.log(self.miss) / (2 * _BEST_AT))

    def add(self, seen: Seen, law_error: float) -> tuple[float, float]:
        self.count += seen.size
        if seen.mean is None or self.count > _LONGEST or not _is_negligible(law_error, self.miss):
            self.count = math.inf
            return EVERYTHING
        self.low, self.high = self.low + seen.size * seen.mean[0], self.high + seen.size * seen.mean[1]
        reach = self._floor * (1 + _BEST_AT / self.count * math.log(0.99 * self.miss) / math.log(self.miss))
        return self.low / self.count - reach, self.high / self.count + reach

    def needed(self, gap: float) -> float:
        """A forecast of the further draws that would reach `gap`."""
        total = _BEST_AT / (gap / self._floor - 1) if gap > self._floor > 0 else math.inf
        return 1.01 * total - self.count if self.count < total < _LONGEST else math.inf


Locator = ByExtremes | BySpread


def locator(concentration: Concentration, size: int, miss: float, law_error: float) -> Locator:
    if concentration.has_spread and size <= _LONGEST and _is_negligible(law_error, miss):
        return BySpread(concentration.spread, miss)
    return ByExtremes(concentration.deviation, size, miss)
