"""Confidence sequences from betting, which may be looked at after every batch.

Draws are in units of their bound, so that no square overflows or underflows. docs/proofs.md has the proof.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochjax.intervals.rows import SIGNS, Rows, quietly
from stochjax.segments import Each

_ROUNDING = 2.0**-48  # Of a few float64 operations, as a share of their largest term.
_LOG_BOLD, _LOG_CAREFUL = math.log(0.8), math.log(0.2)  # The two bettors' shares of a side's first wealth.


class Bias(NamedTuple):
    """The mean of a draw is within `relative * truth + absolute` of the truth."""

    relative: Each
    absolute: Each


@dataclass(eq=False)
class Stake(Rows):
    """What is fixed before a round."""

    centre: np.ndarray
    bets: np.ndarray  # (bold and careful, sides, rows). No bet times a draw's distance from the centre reaches 1.
    drifts: np.ndarray  # (sides, rows): how far the draws' mean may lie above, and below, the truth.
    relative: np.ndarray
    unit: np.ndarray

    @property
    def is_meaningful(self) -> np.ndarray:
        """Draws say nothing about the truth if their bias may be all of it, or is not a number."""
        is_finite = np.isfinite(self.drifts.sum(axis=0) + self.centre)
        return (self.relative < 1) & is_finite & (self.bets > 0).all(axis=(0, 1))


def _sum(direction: np.ndarray, *terms: np.ndarray) -> np.ndarray:
    """Return a number above (1) or below (-1) the exact sum."""
    return sum(terms[1:], terms[0]) + direction * _ROUNDING * sum(map(abs, terms[1:]), abs(terms[0]))


@dataclass(eq=False)
class Sequence(Rows):
    """Bounds on each row's truth. All of a row's hold at once with probability 1 - 2 exp(-level)."""

    level: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # (4, sides, rows): gains, stakes, more gains and more stakes. Against a truth t, a side's careful bettor has the
    # log wealth ±(gains - stakes * t), and the bold one has that of the last two on top.
    sums: np.ndarray

    @staticmethod
    def fresh(misses: np.ndarray) -> "Sequence":
        """Start one for each chance to miss."""
        size = len(misses)
        return Sequence(np.log(2 / misses), np.zeros(size), np.full(size, math.inf), np.zeros((4, 2, size)))

    def update(self, stake: Stake, count: np.ndarray, logs: np.ndarray) -> None:
        """Count a batch of draws y about the centre. `logs` are the sums of log(1 ± bet * y), shaped as the bets."""
        (bold_bet, bet), (bold_log, log), (gains, stakes, more_gains, more_stakes) = stake.bets, SIGNS * logs, self.sums
        with quietly():
            centre = stake.centre - SIGNS * (stake.drifts + _ROUNDING * np.abs(stake.centre))
            scale, staked, more = (1 + SIGNS * stake.relative) / stake.unit, count * bet, count * (bold_bet - bet)
            # Each sum is rounded against the bettor. The truth is at least 0, so its stakes go the other way.
            sums = (
                _sum(-SIGNS, gains, log, staked * centre),
                _sum(SIGNS, stakes, staked * scale),
                _sum(-SIGNS, more_gains, bold_log, -log, more * centre),
                _sum(SIGNS, more_stakes, more * scale),
            )
            self.sums = np.where(counts := stake.is_meaningful, sums, self.sums)
            self.narrow(*np.where(counts, self._bounds(), np.nan))

    @property
    def has_crossed(self) -> np.ndarray:
        """Whether the ends contradict each other, so that one of them has missed."""
        return ~(self.low <= self.high)

    def _bounds(self) -> np.ndarray:
        """Return for each side a truth at which its mixed wealth is at least exp(level).

        The mixture lies above each of its tangents, so Newton's steps from either bettor's own bound are safe.
        """
        gains, stakes, more_gains, more_stakes = self.sums

        def signed_bound(bold: Each, divergence: Each) -> np.ndarray:
            ahead = _sum(-SIGNS, gains, bold * more_gains, -SIGNS * (self.level + divergence))
            return SIGNS * ahead / (stakes + bold * more_stakes)

        best = np.fmax(signed_bound(0, -_LOG_CAREFUL), signed_bound(1, -_LOG_BOLD))
        for _ in range(2):
            odds = SIGNS * more_gains - more_stakes * best + (_LOG_BOLD - _LOG_CAREFUL)
            bold = 1 / (1 + np.exp(-odds.clip(-40, 30)))
            divergence = bold * (np.log(bold) - _LOG_BOLD) + (1 - bold) * (np.log(1 - bold) - _LOG_CAREFUL)
            best = np.fmax(best, signed_bound(bold, divergence))
        return SIGNS * best

    def narrow(self, low: Each, high: Each, rows: Each = slice(None)) -> None:
        """An end that is NaN changes nothing."""
        self.low[rows], self.high[rows] = np.fmax(self.low[rows], low), np.fmin(self.high[rows], high)

    def spare(self, row: int, share: float) -> float:
        """Give up a share of a row's chance to miss, before any draw. Return what that frees for each side."""
        freed = share * math.exp(-self.level[row])
        self.level[row] -= math.log1p(-share)
        return freed

    def evidence_lacking(self, aims: np.ndarray) -> np.ndarray:
        """Return how much more evidence each side needs to reach the (sides, rows) bounds."""
        gains, stakes, more_gains, more_stakes = self.sums
        careful, lead = SIGNS * (gains - stakes * aims), SIGNS * (more_gains - more_stakes * aims)
        lacking = self.level - careful - np.logaddexp(lead + _LOG_BOLD, _LOG_CAREFUL)
        return np.where([self.low < aims[0], self.high > aims[1]], lacking, 0.0)
