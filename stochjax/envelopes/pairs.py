"""Envelopes whose events are two entries being present."""

from abc import abstractmethod

import numpy as np

from cpu_reference.solvers.placements import choose
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, arithmetic_error, choose_from
from stochjax.kernels import pairs
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import Array
from stochjax.points.model import Points
from stochjax.points.proximity import TooManyPairs, close_pairs
from stochjax.points.realizations import FEW_NODES
from stochjax.points.space import row_blocks

_HOST_NODES = 6  # Up to this many, the host counts pairs about as fast as a kernel.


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

    def height(self, stage: Stage, batch: Batch, size: int) -> np.ndarray:
        return count_pairs(stage, batch, size, self.low, self.high)


class ClosePairs(Envelope):
    """`PairCount` for many entries and a short distance, whose pairs a search can list."""

    name = "pairs"

    def __init__(self, points: Points, radius: float) -> None:
        try:
            self.first, self.second, _ = close_pairs(points, radius, np.zeros(points.entries), TABLE_CELLS // 8)
        except TooManyPairs:
            raise TooLarge from None
        self.radius, self.weights = radius, points.chance[self.first] * points.chance[self.second]
        self.mass, self.error, self.cells = float(self.weights.sum()), 2.0**-50 * (len(self.weights) + 8), points.nodes

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        pairs = choose_from(self.weights, rng, lanes)
        return Tilted(conditions.draw_pinned(stage, self.first[pairs], self.second[pairs], rng))

    def height(self, stage: Stage, batch: Batch, size: int) -> np.ndarray:
        return count_pairs(stage, batch, size, -np.inf, self.radius)


def count_pairs(stage: Stage, batch: Batch, size: int, low: float, high: float) -> np.ndarray:
    """Count each lane's pairs at a distance in [low, high] as the reference would, or give NaN if that is in doubt."""
    points, counts = stage.points, np.full(batch.entries.shape[1], np.nan)
    is_searched = high < np.inf and points.presence.sum() > 4 * FEW_NODES and points.space.is_searchable
    if points.nodes > _HOST_NODES and not is_searched:
        margin = stage.encoding.margin(high if high < np.inf else low)
        numbers = np.array([low, high, margin]) / stage.tables.scale
        counts = np.array(stage.measure(Kernel(pairs.pair_count, is_length=False), batch, size, *numbers)[0])
    (doubtful,) = np.nonzero(np.isnan(counts[:size]))
    counts[doubtful] = 0
    for lanes, placed in stage.download(batch, doubtful).by_count(2):
        surely, perhaps = placed.count_within(low, high)
        counts[doubtful[lanes]] = np.where(surely == perhaps, surely, np.nan)
    return counts
