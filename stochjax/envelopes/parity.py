"""The parity envelope of a perfect matching."""

import numpy as np

from stochjax.device.programs import Program, bucket, pad
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, arithmetic_error, choose_from
from stochjax.envelopes.conditions import MARKED, NEUTRAL
from stochjax.lazy import Array, jnp
from stochjax.points.model import Points
from stochjax.points.orders import spanning_tree


def _odd_lengths(entries: Array, places: Array, begins: Array, ends: Array, lengths: Array) -> Array:
    lanes = entries.shape[1]
    counts = jnp.zeros((len(lengths), lanes), jnp.int32).at[places[entries], jnp.arange(lanes)].add(1, mode="drop")
    before = jnp.cumsum(counts, axis=0) - counts
    return lengths @ ((before[ends] - before[begins]) % 2).astype(jnp.float64)


ODD_LENGTHS = Program(_odd_lengths)


class Parity(Envelope):
    """H is the total length of the edges of the sites' tree that have an odd number of nodes on each side."""

    name = "parity"

    def __init__(self, points: Points) -> None:
        sites = len(points.space)
        if sites * points.nodes > TABLE_CELLS // 2:
            raise TooLarge
        tree = spanning_tree(points.space)
        places, sizes = tree.subtrees()
        # In depth-first order, the sites below an edge are a run.
        self.places, self.lengths = places[points.site], tree.lengths
        self.begins, self.ends = places[tree.order], (places + sizes)[tree.order]

        below = np.zeros((sites, points.nodes))
        np.add.at(below, (self.places, points.node), points.chance)
        none = np.zeros((1, points.nodes))
        earlier, later = np.vstack([none, below.cumsum(axis=0)]), np.vstack([below[::-1].cumsum(axis=0)[::-1], none])
        for site, parent in zip(tree.order[:0:-1], tree.parents[:0:-1], strict=True):
            below[places[parent]] += below[places[site]]
        even, odd = np.ones(sites), np.zeros(sites)
        for node in range(points.nodes):
            inside, outside = below[self.begins, node], earlier[self.begins, node] + later[self.ends, node]
            even, odd = even * outside + odd * inside, odd * outside + even * inside

        self.weights, self.menu = odd * self.lengths, conditions.Menu(points)
        self.mass, self.error, self.cells = float(self.weights.sum()), arithmetic_error(points), 4 * self.menu.size

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        edges, places = choose_from(self.weights, rng, lanes), self.places[:, None]
        symbols = np.where((self.begins[edges] <= places) & (places < self.ends[edges]), MARKED, NEUTRAL)
        return Tilted(self.menu.draw(stage, conditions.odd(), self.menu.spell(symbols), rng))

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        rows = bucket(len(self.lengths) + 1)
        tables = (pad(table, rows) for table in (self.begins, self.ends, self.lengths))
        return ODD_LENGTHS(stage.device, batch.entries, conditions.entry_table(stage, self.places, rows), *tables)
