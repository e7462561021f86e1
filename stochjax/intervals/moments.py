"""The sums that a batch of draws returns, and what those of all batches say about the mean and the variance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stochjax.intervals.rows import Rows, quietly
from stochjax.segments import Each


class Totals(NamedTuple):
    """Sums over draws, with y a draw less the centre, and v the envelope's control variate, whose mean is 0."""

    y: Any
    yy: Any
    v: Any
    vv: Any
    yv: Any
    low_bold: Any  # The logs of the four bettors' factors.
    high_bold: Any
    low_careful: Any
    high_careful: Any
    doubts: Any

    @property
    def logs(self) -> np.ndarray:
        return np.array([[self.low_bold, self.high_bold], [self.low_careful, self.high_careful]])


class Fit(NamedTuple):
    """Of z less its regression on v."""

    mean: np.ndarray
    variance: np.ndarray
    slope: np.ndarray


@dataclass(eq=False)
class Moments(Rows):
    """Sums over one proposal's draws z, which lie in [0, 1], and its control variate v."""

    count: np.ndarray
    z: np.ndarray
    zz: np.ndarray
    v: np.ndarray
    vv: np.ndarray
    zv: np.ndarray

    @staticmethod
    def none(size: int) -> "Moments":
        return Moments(*np.zeros((6, size)))

    def plus(self, count: np.ndarray, sums: Totals, centre: np.ndarray, slope: np.ndarray) -> "Moments":
        c, s = centre, slope  # z = y + s v + c
        z = sums.y + s * sums.v
        zz = sums.yy + 2 * s * sums.yv + s * s * sums.vv + 2 * c * z + count * c * c
        zv = sums.yv + s * sums.vv + c * sums.v
        return Moments(
            self.count + count, self.z + z + count * c, self.zz + zz, self.v + sums.v, self.vv + sums.vv, self.zv + zv
        )

    def fit(self) -> Fit:
        """A row with no draws gets zeros."""
        count = np.maximum(self.count, 1)
        z, v = self.z / count, self.v / count
        with quietly():
            spread, together = self.vv / count - v * v, self.zv / count - z * v
            slope = np.where((spread > 1e-12) & (count >= 32), (together / spread).clip(-1, 1), 0.0)
            variance = self.zz / count - z * z - 2 * slope * together + slope * slope * spread
        mean = z - slope * v
        return Fit(np.where(mean > 1e-15, mean, 0.0), np.maximum(variance, 0), slope)  # Less is the sums' rounding.


def draw_range(slope: Each, share: Each) -> np.ndarray:
    """Bound z - slope * v from both sides, given that 0 <= z <= u <= 1 for u = v + share."""
    return slope * share + np.array([np.minimum(0.0, -slope), np.maximum(0.0, 1 - slope)])
