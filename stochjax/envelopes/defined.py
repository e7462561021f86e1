"""The cap, but only where the objective is defined. It helps when nodes are rarely present."""

import numpy as np

from stochjax.device.programs import Program, bucket
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, arithmetic_error
from stochjax.lazy import Array, jnp
from stochjax.points.model import Points


def _enough(entries: Array, fewest: Array) -> Array:
    return ((entries >= 0).sum(axis=0) >= fewest).astype(jnp.float64)


ENOUGH = Program(_enough)


class Defined(Envelope):
    """H is 1 if at least `fewest` nodes are present."""

    name = "count"

    def __init__(self, points: Points, fewest: int) -> None:
        self.fewest, self.menu = fewest, conditions.Menu(points)
        self.mass, self.error = points.chance_of_count(fewest)[1], arithmetic_error(points)
        self.cells = self.menu.size * bucket(fewest + 2, least=4)
        if self.cells > TABLE_CELLS // 16:
            raise TooLarge

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        symbols = self.menu.spell(np.full((stage.points.entries, lanes), conditions.MARKED, np.int8))
        return Tilted(self.menu.draw(stage, conditions.at_least(self.fewest), symbols, rng))

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return ENOUGH(stage.device, batch.entries, np.int64(self.fewest))
