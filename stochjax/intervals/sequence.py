"""A confidence sequence from betting, which may be looked at after every batch.

Draws are in units of their bound, so that no square overflows or underflows. docs/proofs.md has the proof.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Pair = tuple[float, float]
_ROUNDING = 2.0**-48  # Of a few float64 operations, as a share of their largest term.
_SHARES = 0.8, 0.2  # Of a side's first wealth, for its bold and its careful bettor.


class Bias(NamedTuple):
    """The mean of a draw is within `relative * truth + absolute` of the truth."""

    relative: float
    absolute: float


class Stake(NamedTuple):
    """What is fixed before a round. Pairs are for the lower and the upper side."""

    centre: float
    bets: tuple[Pair, Pair]  # Bold and careful. No bet times a draw's distance from the centre reaches 1.
    drifts: Pair  # How far the draws' mean may lie above, and below, the truth.
    relative: float
    unit: float

    @property
    def is_meaningful(self) -> bool:
        """Draws say nothing about the truth if their bias may be all of it, or is not a number."""
        return self.relative < 1 and math.isfinite(sum(self.drifts) + self.centre) and min(map(min, self.bets)) > 0


def _sum(direction: int, *terms: float) -> float:
    """Return a number above (1) or below (-1) the exact sum."""
    return sum(terms) + direction * _ROUNDING * sum(map(abs, terms))


@dataclass
class Sequence:
    """Bounds on the truth. All of them hold at once with probability 1 - 2 exp(-level)."""

    level: float
    low: float = 0.0
    high: float = math.inf
    # Each side has a careful and a bold bettor. Against a truth t, the careful one's log wealth is
    # ±(gains - stakes * t), and `leads` hold what the bold one's gains and stakes have more.
    low_gains: float = 0.0
    low_stakes: float = 0.0
    high_gains: float = 0.0
    high_stakes: float = 0.0
    leads: tuple[Pair, Pair] = ((0.0, 0.0), (0.0, 0.0))

    @staticmethod
    def at(confidence: float) -> "Sequence":
        return Sequence(math.log(2 / (1 - confidence)))

    def update(self, stake: Stake, count: int, logs: list[float]) -> None:
        """Count a batch of draws y about the centre.

        `logs` are the sums of log(1 + bet * y) for the lower side's two bets, and of log(1 - bet * y) for the upper's.
        """
        if not stake.is_meaningful:
            return
        careful, leads = [], []
        for side, sign in enumerate((1, -1)):
            centre = stake.centre - sign * (stake.drifts[side] + _ROUNDING * abs(stake.centre))
            scale = (1 + sign * stake.relative) / stake.unit
            (bold_bet, bet), (bold_log, log) = stake.bets[side], logs[2 * side : 2 * side + 2]
            (gains, stakes), (more_gains, more_stakes) = self._careful(side), self.leads[side]
            staked, more = count * bet, count * (bold_bet - bet)
            # Each sum is rounded against the bettor. The truth is at least 0, so its stakes go the other way.
            careful += [_sum(-sign, gains, sign * log, staked * centre), _sum(sign, stakes, staked * scale)]
            more_gains = _sum(-sign, more_gains, sign * bold_log, -sign * log, more * centre)
            leads.append((more_gains, _sum(sign, more_stakes, more * scale)))
        self.low_gains, self.low_stakes, self.high_gains, self.high_stakes = careful
        self.leads = leads[0], leads[1]
        self.narrow(self._bound(0), self._bound(1))

    @property
    def has_crossed(self) -> bool:
        """Whether the ends contradict each other, so that one of them has missed."""
        return not self.low <= self.high

    def _careful(self, side: int) -> Pair:
        return (self.high_gains, self.high_stakes) if side else (self.low_gains, self.low_stakes)

    def _bound(self, side: int) -> float:
        """Return a truth at which the side's mixed wealth is at least exp(level).

        The mixture lies above each of its tangents, so Newton's steps from either bettor's own bound are safe.
        """
        sign, (gains, stakes), (more_gains, more_stakes) = 1 - 2 * side, self._careful(side), self.leads[side]

        def bound(bold: float) -> float:
            price = self.level + sum(
                w * math.log(w / share) for w, share in zip((bold, 1 - bold), _SHARES, strict=True) if w
            )
            return _sum(-sign, gains, bold * more_gains, -sign * price) / (stakes + bold * more_stakes)

        best = sign * max(sign * bound(0), sign * bound(1))
        for _ in range(2):
            odds = sign * (more_gains - more_stakes * best) + math.log(_SHARES[0] / _SHARES[1])
            best = sign * max(sign * best, sign * bound(1 / (1 + math.exp(-min(max(odds, -40), 30)))))
        return best

    def narrow(self, low: float, high: float) -> None:
        """An end that is NaN changes nothing."""
        self.low, self.high = max(self.low, low), min(self.high, high)

    def spare(self, share: float) -> float:
        """Give up a share of the chance to miss, before any draw. Return what that frees for each side."""
        freed = share * math.exp(-self.level)
        self.level -= math.log1p(-share)
        return freed

    def evidence_lacking(self, low: float, high: float) -> Pair:
        """Return how much more evidence each side needs to reach the given bounds."""
        lacking = []
        for side, (sign, aim) in enumerate(((1, low), (-1, high))):
            (gains, stakes), (more_gains, more_stakes) = self._careful(side), self.leads[side]
            careful, lead = sign * (gains - stakes * aim), sign * (more_gains - more_stakes * aim)
            lacking.append(
                self.level - careful - float(np.logaddexp(lead + math.log(_SHARES[0]), math.log(_SHARES[1])))
            )
        return lacking[0] * (self.low < low), lacking[1] * (self.high > high)
