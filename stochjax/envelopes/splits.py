"""The envelope of a network that splits: some node is present, and each of its ways to the others is broken."""

import numpy as np

from cpu_reference.solvers import fans
from stochjax.device.programs import Program
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, arithmetic_error, choose_from, new_key
from stochjax.lazy import Array, jnp
from stochjax.points import links, proximity
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.segments import Segments

_MOST_CELLS = TABLE_CELLS // 32
_SLIGHT = 0.01  # Of the likeliest lone node's chance, that all events together need not be below.
_FREE = -2


def _override(entries: Array, forced: Array) -> Array:
    return jnp.where(forced == _FREE, entries, forced)


OVERRIDE = Program(_override)


def _runs(labels: np.ndarray) -> Segments:
    return Segments(np.append(np.flatnonzero(np.diff(labels, prepend=-1)), len(labels)))


class Splits(Envelope):
    """An event is a product of *factors*, on disjoint nodes. A factor counts the absent nodes of a path, or is 1 if
    one node is present. H, the sum of those products, is at least the number of components less 1.
    """

    name = "splits"

    def __init__(self, points: Points, radius: float, counts_empty: bool = False) -> None:
        """With `counts_empty`, H is also at least 1 if no node is present."""
        self.points, (events, factors, nodes) = points, self._cells(points, radius)
        if counts_empty:
            own = np.arange(points.nodes)
            events, nodes = np.append(events, 0 * own + events.max(initial=0) + 1), np.append(nodes, own)
            factors = np.append(factors, own + factors.max(initial=0) + 1)
        self.is_wanted, self.nodes = nodes < 0, np.maximum(nodes, ~nodes)
        chances = np.where(self.is_wanted, points.presence[self.nodes], points.absent[self.nodes])
        self.by_factor = _runs(factors)
        self.by_event, means = _runs(events[self.by_factor.starts[:-1]]), self.by_factor.sum(chances)
        self.weights = self.by_event.reduce(np.multiply, means)
        self.bounds = np.cumsum(chances / self.by_factor.spread(np.where(means > 0, means, 1)))
        self.mass, self.cells = float(self.weights.sum()), len(nodes) + points.nodes
        self.missed = Extent.of(points).escape * points.nodes  # A Gaussian node may leave the links that seemed sure.
        self.error = arithmetic_error(points) + 2.0**-50 * len(means) * np.bincount(events).max(initial=0)

    @staticmethod
    def _cells(points: Points, radius: float) -> np.ndarray:
        try:
            ends = links.sure_links(points, radius)
        except proximity.TooManyPairs:
            raise TooLarge from None
        alone = points.presence.copy()
        np.multiply.at(alone, np.append(*ends), points.absent[np.append(*ends[::-1])])
        cells = fans.splits(ends, points.absent, max(_SLIGHT * alone.max() / points.nodes, 1e-300), _MOST_CELLS)
        if cells is None:
            raise TooLarge
        return cells

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        events = choose_from(self.weights, rng, lanes)
        factors, starts = self.by_event.places(events), self.by_factor.starts
        first, last = starts[factors], starts[factors + 1] - 1
        before = np.where(first > 0, self.bounds[first - 1], 0)
        cells = self.bounds.searchsorted(before + rng.random(len(first)), side="right").clip(first, last)
        nodes, forced = self.nodes[cells], np.full((stage.rows, lanes), _FREE, np.int32)
        own_lanes = np.arange(lanes).repeat(self.by_event.sizes[events])
        forced[nodes, own_lanes] = np.where(self.is_wanted[cells], self.points.place(nodes, rng), -1)
        batch = stage.draw(new_key(rng), lanes)
        return Tilted(batch._replace(entries=OVERRIDE(stage.device, batch.entries, forced)))

    def height(self, stage: Stage, batch: Batch, size: int) -> np.ndarray:
        holds = (np.asarray(batch.entries) >= 0)[self.nodes] == self.is_wanted[:, None]
        counts = np.add.reduceat(holds, self.by_factor.starts[:-1], dtype=np.int32)
        return np.multiply.reduceat(counts, self.by_event.starts[:-1], dtype=float).sum(axis=0)
