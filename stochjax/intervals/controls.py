"""A learned control: a weighted sum of features of known mean 0, which is subtracted from each draw.

The features are each node's presence less its chance, and its noise. Their arrays are (kinds, nodes).
"""

import math
from typing import NamedTuple

import numpy as np

from stochjax.intervals.clipping import normal_excess, normal_reach

_BIAS_SHARE = 0.01  # Of the tolerance, for clipping the control.
_RIDGE = 10  # A feature needs to have varied in about this many draws to get its full weight.


class Control(NamedTuple):
    weights: np.ndarray
    limit: float  # It is clipped to this size,
    bias: float  # which moves its mean by at most this.


class Regression:
    """The features are uncorrelated, so each weight is a covariance over a known variance."""

    def __init__(self, variances: np.ndarray, squared_spreads: np.ndarray) -> None:
        self.variances, self.squared_spreads = variances, squared_spreads
        self.covariances, self.precision, self.count = np.zeros_like(variances), 0.0, 0

    def add(self, control: Control, count: int, total: float, squares: float, sums: np.ndarray) -> None:
        """Count draws y that had `control` taken off. `sums` are those of y times each feature, and of each feature."""
        mean = total / count
        if count < 16 or (variance := squares / count - mean * mean) <= 1e-9 * squares / count:
            return
        covariances = (sums[0] - mean * sums[1]) / count + control.weights * self.variances
        self.precision, self.count = self.precision + count / variance, self.count + count
        self.covariances += (covariances - self.covariances) * (count / variance / self.precision)

    def control(self, gap: float) -> Control:
        """Return the control for ruling out means at distance `gap`. It is 0 unless it would save draws."""
        nothing = Control(np.zeros_like(self.variances), 0.0, 0.0)
        if not self.precision:
            return nothing
        damped = self.variances + _RIDGE / self.count
        weights = np.array(
            [self._shrunk(*kind) for kind in zip(self.covariances / damped, self.variances, strict=True)]
        )
        spread = math.sqrt((weights**2 * self.squared_spreads).sum())
        limit = normal_reach(spread, _BIAS_SHARE * gap)
        if 2 * (weights**2 * self.variances).sum() <= gap * limit:  # The range would cost what the variance saves.
            return nothing
        return Control(weights, limit, normal_excess(spread, limit))

    def _shrunk(self, weights: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Draw noisy weights towards their common value, as James and Stein do."""
        common = weights @ variances / (variances.sum() or 1)
        scatter, noise = (weights - common) ** 2 @ variances, np.count_nonzero(variances) / self.precision
        return (common + (weights - common) * (1 - noise / max(scatter, noise, 1e-300))) * (variances > 0)
