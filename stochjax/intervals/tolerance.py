"""How narrow an interval must be."""

import math
from dataclasses import dataclass

import numpy as np

from stochjax.segments import Each


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: Each

    def tolerance(self, value: Each) -> Each:
        return np.maximum(self.atol, self.rtol * value if self.rtol else 0.0)

    def met(self, value: Each, low: Each, high: Each) -> Each:
        """Whether `value` is within tolerance of all of [low, high]. Its ends are the worst cases, as rtol < 1."""
        return (value - low <= self.tolerance(low)) & (high - value <= self.tolerance(high)) & (high < math.inf)
