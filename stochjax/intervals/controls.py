"""Learned controls: weighted sums of features of known mean 0, which are subtracted from each draw.

The features are each node's presence less its chance, and its noise. Their arrays are (nodes, kinds), with the nodes of
several instances end to end.
"""

from typing import NamedTuple

import numpy as np

from stochjax.intervals.clipping import normal_excess, normal_reach
from stochjax.intervals.rows import quietly
from stochjax.segments import Segments

_BIAS_SHARE = 0.01  # Of the tolerance, for clipping the control.
_RIDGE = 10  # A feature needs to have varied in about this many draws to get its full weight.


class Control(NamedTuple):
    weights: np.ndarray
    limit: np.ndarray  # Each instance's is clipped to this size,
    bias: np.ndarray  # which moves its mean by at most this.


class Regression:
    """The features are uncorrelated, so each weight is a covariance over a known variance."""

    def __init__(self, variances: np.ndarray, squared_spreads: np.ndarray, by_node: Segments) -> None:
        self.variances, self.squared_spreads, self.by_node = variances, squared_spreads, by_node
        self.covariances, (self.precision, self.count) = np.zeros_like(variances), np.zeros((2, len(by_node)))

    def _at_nodes(self, values: np.ndarray) -> np.ndarray:
        return self.by_node.spread(values)[:, None]

    def add(self, weights: np.ndarray, count: np.ndarray, y: np.ndarray, yy: np.ndarray, sums: np.ndarray) -> None:
        """Count each instance's draws y, which had a control of these `weights` taken off.

        `sums` are those of y times each feature, and of each feature.
        """
        with quietly():
            mean, variance = y / count, yy / count - (y / count) ** 2
            tells = (count >= 16) & (variance > 1e-9 * yy / count)
            self.precision = self.precision + np.where(tells, count / variance, 0)
            self.count = self.count + count * tells
            covariances = (sums[0] - self._at_nodes(mean) * sums[1]) / self._at_nodes(count) + weights * self.variances
            step = (covariances - self.covariances) * self._at_nodes(count / variance / self.precision)
        self.covariances = self.covariances + np.where(self._at_nodes(tells), step, 0)

    def control(self, gap: np.ndarray) -> Control:
        """Return the controls for ruling out means at distance `gap`. Each is 0 unless it would save draws."""
        with quietly():
            weights = self._shrunk(self.covariances / (self.variances + self._at_nodes(_RIDGE / self.count)))
            spread = np.sqrt(self.by_node.sum((weights**2 * self.squared_spreads).sum(axis=1)))
            limit = normal_reach(spread, _BIAS_SHARE * gap)
            # Else the range would cost what the variance saves.
            pays = 2 * self.by_node.sum((weights**2 * self.variances).sum(axis=1)) > gap * limit
        bias = normal_excess(spread, limit)
        return Control(np.where(self._at_nodes(pays), weights, 0), np.where(pays, limit, 0), np.where(pays, bias, 0))

    def _shrunk(self, weights: np.ndarray) -> np.ndarray:
        """Draw noisy weights towards their common value, as James and Stein do."""
        by_node, variances = self.by_node, self.variances
        common = by_node.spread(by_node.sum(weights * variances) / np.maximum(by_node.sum(variances), 1e-300))
        scatter = by_node.sum((weights - common) ** 2 * variances)
        noise = by_node.sum(variances > 0) / self.precision[:, None]
        kept = 1 - noise / np.maximum(np.maximum(scatter, noise), 1e-300)
        return (common + (weights - common) * by_node.spread(kept)) * (variances > 0)
