"""Envelopes whose events are two entries being present."""

from abc import abstractmethod

import numpy as np

from cpu_reference.solvers.placements import choose
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.base import Envelope, Tilted, arithmetic_error, choose_from
from stochjax.kernels import pairs
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import Array
from stochjax.points.model import Points
from stochjax.points.space import row_blocks


class TwoEntries(Envelope):
    """An envelope with an event for each ordered pair of entries. The table of pairs is never stored."""

    def __init__(self, points: Points) -> None:
        self.points, self.error, self.cells = points, arithmetic_error(points), points.entries
        self.row_masses = np.concatenate([self.rows(part).sum(axis=1) for part in self._parts(points.entries)])
        self.mass = float(self.row_masses.sum())

    @abstractmethod
    def rows(self, first: np.ndarray) -> np.ndarray:
        """Return the (first, entries) weights times probabilities."""

    def _parts(self, rows: int) -> list[np.ndarray]:
        return list(row_blocks(rows, self.points.entries))

    def distances(self, first: np.ndarray) -> np.ndarray:
        return self.points.space.distances(self.points.site[first, None], self.points.site)

    def joint_chances(self, first: np.ndarray) -> np.ndarray:
        node, chance = self.points.node, self.points.chance
        return (node[first, None] != node) * chance[first, None] * chance

    def choose_pairs(self, rng: np.random.Generator, lanes: int) -> tuple[np.ndarray, np.ndarray]:
        first, second = choose_from(self.row_masses, rng, lanes), []
        for part in self._parts(lanes):
            distinct, which = np.unique(first[part], return_inverse=True)
            rows = self.rows(distinct)
            second.append(choose((rows / rows.max(axis=1, keepdims=True))[which], rng))
        return first, np.concatenate(second)

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        return Tilted(conditions.draw_pinned(stage, *self.choose_pairs(rng, lanes), rng))


class PairSum(TwoEntries):
    """H is the sum of the distances of all pairs."""

    name = "pairs"

    def rows(self, first: np.ndarray) -> np.ndarray:
        return self.joint_chances(first) * self.distances(first) / 2

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return stage.measure(Kernel(pairs.pair_sum), batch, size)[0]


class PairCount(TwoEntries):
    """H is the number of pairs at a distance in [low, high], as in Karp and Luby's estimator."""

    name = "pairs"

    def __init__(self, points: Points, low: float, high: float) -> None:
        self.low, self.high = low, high
        super().__init__(points)

    def rows(self, first: np.ndarray) -> np.ndarray:
        distances = self.distances(first)
        return self.joint_chances(first) * ((self.low <= distances) & (distances <= self.high)) / 2

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return count_pairs(stage, batch, size, self.low, self.high)


def count_pairs(stage: Stage, batch: Batch, size: int, low: float, high: float) -> Array:
    return stage.measure(Kernel(pairs.pair_count), batch, size, low, high, float(stage.tables.scale))[0]
