"""The empirical-Bernstein confidence sequence, which may be looked at after every batch.

Draws are in units of their bound, so that no square overflows or underflows. docs/guarantees.md has the proof.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

BOLDEST = 0.9


def _psi(x: float) -> float:
    return x * x * (0.5 + x) if x < 1e-4 else -math.log1p(-x) - x  # The series is rounded up.


class Bet(NamedTuple):
    """One side's stake, fixed before the batch. No draw lies more than `reach` from the centre on that side."""

    size: float
    reach: float

    @staticmethod
    def best(gap: float, variance: float, reach: float) -> "Bet":
        """Return the bet that rules out a mean at distance `gap` soonest."""
        reach = max(reach, gap / 2)
        return Bet(min(gap / (variance + gap * reach), BOLDEST / reach), reach)

    def penalty(self, squares: float) -> float:
        return _psi(self.size * self.reach) * (squares / self.reach / self.reach)

    def growth(self, gap: float, variance: float) -> float:
        """Return the mean evidence that one draw gives against a mean at distance `gap`."""
        return self.size * gap - self.penalty(variance)


class Bias(NamedTuple):
    """The mean of a draw is within `relative * truth + absolute` of the truth."""

    relative: float
    absolute: float


@dataclass
class Sequence:
    """Bounds on the truth. All of them hold at once with probability 1 - 2 exp(-level)."""

    level: float
    low: float = 0.0
    high: float = math.inf
    # The newest bounds are (gains ∓ level) / stakes.
    low_gains: float = 0.0
    low_stakes: float = 0.0
    high_gains: float = 0.0
    high_stakes: float = 0.0

    @staticmethod
    def at(confidence: float) -> "Sequence":
        return Sequence(math.log(2 / (1 - confidence)))

    def update(self, bets: tuple[Bet, Bet], unit: float, bias: Bias, count: int, total: float, squares: float) -> None:
        """Count a batch, given the `total` of its draws and the sum of their `squares` about the centre."""
        below, above = bets
        drift = count * bias.absolute / unit
        self.low_gains += below.size * (total - drift) - below.penalty(squares)
        self.low_stakes += below.size * count * (1 + bias.relative) / unit
        self.high_gains += above.size * (total + drift) + above.penalty(squares)
        self.high_stakes += above.size * count * (1 - bias.relative) / unit
        self.low = max(self.low, (self.low_gains - self.level) / self.low_stakes)
        self.high = min(self.high, (self.high_gains + self.level) / self.high_stakes)

    def evidence_lacking(self, low: float, high: float) -> tuple[float, float]:
        """Return how much more evidence each side needs to reach the given bounds."""
        below = self.level - self.low_gains + self.low_stakes * low
        above = self.level + self.high_gains - self.high_stakes * high
        return below * (self.low < low), above * (self.high > high)
