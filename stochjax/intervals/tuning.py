"""What the batches so far say about the next: the centre, the control's slope, the bets and the draws still needed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from stochjax.intervals.sequence import Bet, Sequence
from stochjax.intervals.tolerance import Tolerance


class Sums(NamedTuple):
    """With y a draw less the centre, and v the control variate, whose mean is 0."""

    y: float
    yy: float
    v: float
    vv: float
    yv: float
    excess: float  # The most by which a value passed its height, as a share of the mass.


class Tuning(NamedTuple):
    centre: float
    slope: float
    bets: tuple[Bet, Bet]
    needed: float  # Further draws, to converge.


@dataclass
class Moments:
    """Sums over one proposal's draws z, which lie in [0, 1], and its control variate v."""

    count: int = 0
    z: float = 0.0
    zz: float = 0.0
    v: float = 0.0
    vv: float = 0.0
    zv: float = 0.0

    def add(self, count: int, sums: Sums, tuning: Tuning) -> None:
        c, s = tuning.centre, tuning.slope  # z = y + s v + c
        z = sums.y + s * sums.v
        self.zz += sums.yy + 2 * s * sums.yv + s * s * sums.vv + 2 * c * z + count * c * c
        self.zv += sums.yv + s * sums.vv + c * sums.v
        self.count, self.z, self.v, self.vv = (
            self.count + count,
            self.z + z + count * c,
            self.v + sums.v,
            self.vv + sums.vv,
        )

    def fit(self) -> tuple[float, float, float]:
        """Return the mean and the variance of z less its regression on v, and that regression's slope."""
        if not self.count:
            return 0.5, 0.0, 0.0
        z, v = self.z / self.count, self.v / self.count
        spread, together = self.vv / self.count - v * v, self.zv / self.count - z * v
        slope = min(1.0, max(-1.0, together / spread)) if spread > 1e-12 and self.count >= 32 else 0.0
        variance = self.zz / self.count - z * z - 2 * slope * together + slope * slope * spread
        mean = z - slope * v
        return mean * (mean > 1e-15), max(0.0, variance), slope  # Less is the rounding of the sums.


def draw_range(slope: float, share: float) -> tuple[float, float]:
    """Bound z - slope * v, given that 0 <= z <= u <= 1 for u = v + share."""
    return slope * share + min(0.0, -slope), slope * share + max(0.0, 1 - slope)


def tune(moments: Moments, sequence: Sequence, goal: Tolerance, unit: float, share: float, horizon: float) -> Tuning:
    """Aim at the tolerance, or at the narrowest interval that `horizon` draws can give."""
    mean, variance, slope = moments.fit()
    least, most = draw_range(slope, share)
    centre = min(max(mean, least), most)
    reaches = centre - least, most - centre
    # A draw far out on the other side costs a bet dearly, so reckon with one.
    variances = [variance + reach**2 / (moments.count + 1) for reach in reversed(reaches)]
    guess = centre or 1 / (moments.count + 1)
    gaps = [max(goal.atol / unit, goal.rtol * guess / (1 + sign * goal.rtol), 1e-14) for sign in (1, -1)]
    gaps = [min(gap, 1.0) for gap in gaps]
    lacking = sequence.evidence_lacking((centre - gaps[0]) * unit, (centre + gaps[1]) * unit)
    bets, needed = [], 0.0
    for gap, cautious, reach, evidence in zip(gaps, variances, reaches, lacking, strict=True):
        possible = math.sqrt(2 * sequence.level * variance / horizon) + sequence.level * reach / horizon
        bets.append(Bet.best(max(gap, possible), cautious, reach))
        # The caution fades as draws come in, so a forecast beyond the next round leaves it out.
        forecast = evidence / Bet.best(gap, variance, reach).growth(gap, variance)
        if forecast < 16 * moments.count:
            forecast = max(forecast, min(16 * moments.count, evidence / max(bets[-1].growth(gap, variance), 1e-300)))
        needed = max(needed, forecast)
    if not centre and not goal.atol:  # Nothing seen yet: suppose that the next draw is the first hit.
        needed = max(needed, 2 * sequence.level / guess / max(goal.rtol, 1e-9) ** 2)
    return Tuning(centre, slope, (bets[0], bets[1]), needed)
