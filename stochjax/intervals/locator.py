"""Bounds on the mean from a run's first draws and a bound on their variance, with no need of a range.

With Z = (X - mean) / deviation, the factor max(0, 1 + k Z)² has a mean of at most 1 + k², so it is a bet. It starts the
clipping, and ends a run by itself where the deviation is about as small as the tolerance.
"""

import math
from typing import NamedTuple

import numpy as np

Pair = tuple[float, float]
_LONGEST = 64  # Draws, unless the first round is longer.
_BOLDEST = 8.0
_FINEST = 2.0**-40  # The least deviation, as a share of the cap on the draws. Their rounding is far below it.
_TOLL = 0.01  # Of k², that pays for the draws' error in total variation.
_GRID = np.sinh(np.linspace(-12, 12, 2049))  # The means that are tested, in deviations from the first draws.


class Seen(NamedTuple):
    """Bounds on a batch's true values."""

    size: int
    least: float
    most: float
    mean: Pair


class Locator:
    """Each side fails with chance `miss` at most, however often it is looked at."""

    def __init__(self, deviation: float, cap: float, size: int, miss: float, law_error: float) -> None:
        self.deviation = max(deviation, _FINEST * cap, 1e-300)
        self.level, self.law_error = 1e-9 - math.log(miss), law_error
        self.longest, self.count = max(size, _LONGEST), 0
        self.bet = self.locating_bet = min(_BOLDEST, math.sqrt(math.expm1(self.level / size)))
        self.means, self.wealth = _GRID, np.zeros((2, len(_GRID)))  # The logs of both sides, against each mean.
        self.needed = math.inf  # A forecast of the further draws that would end the run.

    @property
    def is_open(self) -> bool:
        return self.count < self.longest

    def add(self, seen: Seen) -> Pair:
        """Return bounds on the mean."""
        if not self.count:
            self.means = seen.mean[0] + self.deviation * _GRID
        self.count += seen.size
        self.wealth[0] += seen.size * self.gain(seen.least, seen.most, seen.mean[0], self.means)
        self.wealth[1] += seen.size * self.gain(-seen.most, -seen.least, -seen.mean[1], -self.means)
        too_low, too_high = self.wealth >= self.level
        return float(self.means[too_low].max(initial=0)), float(self.means[too_high].min(initial=math.inf))

    def gain(self, least: float, most: float, mean: float, means: np.ndarray) -> np.ndarray:
        """Bound a batch's mean log factor from below, by the chord between its ends. The cap limits a stray draw."""
        cap = self.bet * math.sqrt(_TOLL / self.law_error)
        factors = np.minimum(1 - 1e-12 + self.bet * ((np.array([[least], [most]]) - means) / self.deviation), cap)
        share = min(max((mean - least) / (most - least), 0.0), 1.0) if most > least else 0.0
        logs = 2 * np.log(np.maximum(factors, 1e-300)) - math.log1p((1 + _TOLL) * self.bet**2)
        return np.where(factors[0] >= 1e-300, logs[0] + share * (logs[1] - logs[0]), -np.inf)

    def aim(self, mean: float, deviation: float, gap: float) -> None:
        """Set the next bet from the draws so far: to rule out means beyond `gap`, if that can be done in time."""
        reach, noise = min(gap / self.deviation, _BOLDEST), min(deviation / self.deviation, 1.0) ** 2
        bet = reach / (1 + noise)
        growth = 2 * math.log1p(bet * reach) - noise * (bet / (1 + bet * reach)) ** 2 - math.log1p((1 + _TOLL) * bet**2)
        below, above = self.means.searchsorted([mean - gap, mean + gap]).clip(1, len(_GRID) - 1)
        lacking = self.level - min(self.wealth[0, below], self.wealth[1, above - 1])
        in_time = growth > 0 and lacking < growth * (self.longest - self.count)
        self.bet, self.needed = (bet, lacking / growth) if in_time else (self.locating_bet, math.inf)
