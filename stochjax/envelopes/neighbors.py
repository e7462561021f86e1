"""Envelopes whose events say who is the nearest, or the furthest, from whom."""

from abc import abstractmethod

import numpy as np

from stochjax.device.programs import bucket
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.base import TABLE_CELLS, Tilted, TooLarge
from stochjax.envelopes.conditions import MARKED, NEUTRAL
from stochjax.envelopes.pairs import TwoEntries
from stochjax.envelopes.ranks import chance_to_rank
from stochjax.kernels import pairs
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import Array
from stochjax.points.model import Points
from stochjax.points.space import row_blocks


class Ranked(TwoEntries):
    """An event is: two entries are present, and `rank` other nodes come before the second in the first's order.

    Its weight is the distance between the two.
    """

    def __init__(self, points: Points, rank: int) -> None:
        self.rank, self.menu = rank, conditions.Menu(points)
        cells = self.menu.size * bucket(rank + 2, least=4)
        if cells > TABLE_CELLS // 16:
            raise TooLarge
        super().__init__(points)
        self.cells = cells

    @abstractmethod
    def sort_keys(self, first: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return (first, entries) numbers that order the entries. Ties go to the lower entry."""

    def _parts(self, rows: int) -> list[np.ndarray]:
        return list(row_blocks(rows, self.points.entries * (self.rank + 1)))

    def chances(self, first: np.ndarray, distances: np.ndarray) -> np.ndarray:
        order = np.argsort(self.sort_keys(first, distances), axis=1, kind="stable")
        return self.joint_chances(first) * chance_to_rank(self.points, order, self.points.node[first], self.rank)

    def rows(self, first: np.ndarray) -> np.ndarray:
        distances = self.distances(first)
        return self.chances(first, distances) * distances

    def comes_before(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the (pairs, entries) mask of what precedes `second` in the order of `first`."""
        keys = self.sort_keys(first, self.distances(first))
        own = keys[np.arange(len(first)), second, None]
        return (keys < own) | ((keys == own) & (np.arange(self.points.entries) < second[:, None]))

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        first, second = self.choose_pairs(rng, lanes)
        symbols = self.menu.spell(np.where(self.comes_before(first, second).T, MARKED, NEUTRAL))
        for entries in (first, second):
            self.menu.pin(symbols, self.points.node[entries], entries)
        return Tilted(self.menu.draw(stage, conditions.exactly(self.rank), symbols, rng))


class Neighbors(Ranked):
    """H is the sum of each node's distance to its `neighbor`-th nearest."""

    name = "neighbors"

    def __init__(self, points: Points, neighbor: int) -> None:
        super().__init__(points, neighbor - 1)

    def sort_keys(self, first: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return distances

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return stage.measure(Kernel(pairs.neighbor_sum, (self.rank + 1,)), batch, size)[0]


class FirstAndFurthest(Ranked):
    """H is the distance from the first present node to the node furthest from it. The events are disjoint."""

    name = "first-and-furthest"

    def __init__(self, points: Points) -> None:
        super().__init__(points, 0)

    def sort_keys(self, first: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return np.where(self.points.node < self.points.node[first, None], -np.inf, -distances)

    def chances(self, first: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return super().chances(first, distances) * (self.points.node > self.points.node[first, None])

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return stage.measure(Kernel(pairs.first_to_furthest), batch, size)[0]


def expected_neighbor_graph(points: Points) -> tuple[float, float]:
    """Return the mean length of the nearest-neighbour graph, and a bound on its relative error.

    That is the sum of all nodes' edges, less the edges that both ends choose. The second sum has a term of linear
    cost for each pair, so pairs are left out whose terms cannot add up to 1e-13 of the first.
    """
    neighbors = Neighbors(points, 1)
    negligible, mutual = 1e-13 * neighbors.mass / points.entries**2, 0.0
    for part in row_blocks(points.entries, points.entries):
        rows, seconds = np.nonzero((neighbors.rows(part) > negligible) & (part[:, None] < np.arange(points.entries)))
        for chunk in row_blocks(len(rows), points.entries):
            a, b, each = part[rows[chunk]], seconds[chunk], np.arange(len(chunk))
            clear = ~(neighbors.comes_before(a, b) | neighbors.comes_before(b, a))
            away = points.absent + points.per_node(clear * points.chance)
            away[each, points.node[a]], away[each, points.node[b]] = points.chance[a], points.chance[b]
            mutual += away.prod(axis=1) @ points.space.distances(points.site[a], points.site[b])
    return float(neighbors.mass - mutual), 1e-12 + 2.0**-48 * points.entries
