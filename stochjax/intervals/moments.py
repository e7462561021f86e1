"""The sums that a batch of draws returns, and what those of all batches say about the mean and the variance."""

from dataclasses import dataclass
from typing import NamedTuple


class Sums(NamedTuple):
    """With y a draw less the centre, and v the envelope's control variate, whose mean is 0."""

    y: float
    yy: float
    v: float
    vv: float
    yv: float


@dataclass
class Moments:
    """Sums over one proposal's draws z, which lie in [0, 1], and its control variate v."""

    count: int = 0
    z: float = 0.0
    zz: float = 0.0
    v: float = 0.0
    vv: float = 0.0
    zv: float = 0.0

    def add(self, count: int, sums: Sums, centre: float, slope: float) -> None:
        c, s = centre, slope  # z = y + s v + c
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
