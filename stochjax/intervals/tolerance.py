"""How narrow an interval must be."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float

    def tolerance(self, value: float) -> float:
        return max(self.atol, self.rtol * value)

    def met(self, value: float, low: float, high: float) -> bool:
        """Whether `value` is within tolerance of all of [low, high]. Its ends are the worst cases, as rtol < 1."""
        return value - low <= self.tolerance(low) and high - value <= self.tolerance(high) < math.inf
