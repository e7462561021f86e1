"""The envelope of isolation: the number of nodes that have too few others nearby."""

import numpy as np

from stochjax.device.programs import Program, bucket, pad, row_bucket
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, arithmetic_error, choose_from
from stochjax.envelopes.conditions import MARKED, NEUTRAL
from stochjax.lazy import Array, jnp
from stochjax.points import proximity
from stochjax.points.counts import count_law
from stochjax.points.model import Points
from stochjax.points.space import row_blocks

_NEGLIGIBLE = 1e-9


def _count(entries: Array, nodes: Array, own: Array, near: Array, neighbors: Array) -> Array:
    present = entries[nodes] == jnp.arange(len(nodes))[:, None]
    crowds = jnp.matmul(near.astype(jnp.float32), present.astype(jnp.float32), precision="highest")
    return ((own >= 0)[:, None] & present[own] & (crowds < neighbors)).sum(axis=0, dtype=jnp.float64)


LONELY = Program(_count)


class Lonely(Envelope):
    """An event is: an entry is present, and fewer than `neighbors` other nodes are closer to it than `radius`."""

    name = "lonely"

    def __init__(self, points: Points, radius: float, neighbors: int) -> None:
        self.points, self.radius, self.neighbors, self.menu = points, radius, neighbors, conditions.Menu(points)
        bounds, weights = self._bounds(), np.zeros(points.entries)
        order, mass = np.argsort(-bounds), 0.0
        rest = np.append(bounds[order][::-1].cumsum()[::-1], 0)
        for part in row_blocks(points.entries, max(points.entries, 1 << 14)):
            if rest[part[0]] <= _NEGLIGIBLE * mass:
                self.missed = float(rest[part[0]])
                break
            weights[order[part]] = points.chance[order[part]] * list(map(self._chance, self._near(order[part])))
            mass = float(weights.sum())
        kept = weights > _NEGLIGIBLE / points.entries * mass
        self.entries, self.weights = np.flatnonzero(kept), weights[kept]
        self.mass, self.missed = float(self.weights.sum()), 1.001 * (self.missed + float(weights[~kept].sum()))
        self.error, self.cells = arithmetic_error(points), self.menu.size * bucket(neighbors + 1, least=4)
        if len(self.entries) * points.entries > TABLE_CELLS or self.cells > TABLE_CELLS // 16:
            raise TooLarge
        self.near, events, size = self._near(self.entries), bucket(len(self.entries)), row_bucket(points.entries)
        nodes, own = pad(points.node, size, dtype=np.int32), pad(self.entries, events, fill=-1, dtype=np.int32)
        self.tables = nodes, own, pad(self.near, events, size)

    def _bounds(self) -> np.ndarray:
        """Bound each event's chance, by a node's listed neighbours where there are such lists."""
        points = self.points
        if not (points.is_existential and proximity.is_searched(points)):
            return points.chance
        near = proximity.Neighborhoods.of(points)
        chances, none = near.first_present(points, self.neighbors)
        return points.chance * (none + (chances * (near.distances >= self.radius)).sum(axis=0))

    def _near(self, entries: np.ndarray) -> np.ndarray:
        points = self.points
        distances = points.space.distances(points.site[entries, None], points.site)
        return (distances < self.radius) & (points.node[entries, None] != points.node)

    def _chance(self, near: np.ndarray) -> float:
        points = self.points
        inside, outside = points.per_node(near * points.chance), points.absent + points.per_node(~near * points.chance)
        if self.neighbors == 1 or not inside.any():
            return float(outside[inside > 0].prod())
        return float(count_law(np.stack([outside, inside], axis=1)[inside > 0], self.neighbors)[:-1].sum())

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        events = choose_from(self.weights, rng, lanes)
        symbols = self.menu.spell(np.where(self.near[events].T, MARKED, NEUTRAL))
        self.menu.pin(symbols, self.points.node[self.entries[events]], self.entries[events])
        return Tilted(self.menu.draw(stage, conditions.at_most(self.neighbors - 1), symbols, rng))

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return LONELY(stage.device, batch.entries, *self.tables, np.int64(self.neighbors))
