"""The core envelope: a cap while all nodes stay in a core, plus a charge for each that strays."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cpu_reference.solvers import searches
from stochjax.device.programs import Program
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.base import Envelope, Tilted, TooLarge, choose_from
from stochjax.lazy import Array
from stochjax.points.extent import SLACK, Extent
from stochjax.points.model import Points
from stochjax.points.space import Space, row_blocks

Cap = Callable[[Extent], float]
_SEARCH_CELLS = 20_000_000


def _charges(entries: Array, table: Array, base: Array) -> Array:
    return base + table[entries].sum(axis=0)


CHARGES = Program(_charges)


class Core(Envelope):
    """H is `base` plus the `charges` of the present entries."""

    name = "core"

    def __init__(self, points: Points, base: float, charges: np.ndarray) -> None:
        self.base, self.charges = base, charges
        self.weights = np.append(base, charges * points.chance)
        self.mass, self.error, self.cells = float(self.weights.sum()), 2.0**-50 * len(self.weights), points.nodes

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        pins = choose_from(self.weights, rng, lanes) - 1
        return Tilted(conditions.draw_pinned(stage, pins, pins, rng))

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return CHARGES(stage.device, batch.entries, conditions.entry_table(stage, self.charges), np.float64(self.base))


def nearby(space: Space, sites: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return for each site the nearest of `among`, or of an even sample of them if that would take long."""
    if space.is_searchable and len(sites):
        return among[searches.nearest(space.embedding[among], space.norm, 1, space.embedding[sites]).nodes[:, 0]]
    among = among[:: 1 + len(sites) * len(among) // _SEARCH_CELLS]
    found = np.empty_like(sites)
    for part in row_blocks(len(sites), len(among)):
        found[part] = among[space.distances(sites[part, None], among).argmin(axis=1)]
    return found


def around(points: Points, inside: np.ndarray, cap: Cap) -> Core:
    """Build the envelope whose core is the sites that `inside` marks.

    Send each stray node to a site of the core. The cap's solution there stays a solution when the nodes go back,
    and grows by at most twice the distance they travel.
    """
    targets = np.arange(len(inside))
    targets[~inside] = nearby(points.space, np.flatnonzero(~inside), np.flatnonzero(inside))
    strays, homes = ~inside[points.site], targets[points.site]
    travel = points.space.distances(points.site, homes) + strays * Extent.of(points).wander[points.node]
    core = Extent(replace(points, site=homes))
    core.wander = Extent.of(points).wander * ~points.per_node(strays, np.logical_or)
    envelope = Core(points, cap(core), 2 * travel)
    envelope.times(points.space.stretch)
    return envelope


def _cores(points: Points, cap: Cap) -> Iterator[Core]:
    """Try as cores the sites above a few levels of likelihood."""
    likelihood = np.bincount(points.site, points.chance)
    cores = [likelihood >= likelihood.max() * level for level in (0.9, 1e-1, 1e-2, 1e-3, 1e-5, 1e-8)]
    return (around(points, inside, cap) for inside in {int(inside.sum()): inside for inside in cores}.values())


def best_core(points: Points, cap: Cap) -> Core:
    return min(_cores(points, cap), key=lambda core: core.mass)


def best_strays(points: Points, cap: Cap, bound: float) -> Core:
    """The envelope of reaching a `bound` that a core alone cannot: the strays' charges must make up the gap."""
    gaps = ((core, bound / (core.factor * SLACK) - core.base) for core in _cores(points, cap))
    options = [Core(points, 0.0, core.charges / gap) for core, gap in gaps if gap > 1e-6 * core.base]
    if not options:
        raise TooLarge
    return min(options, key=lambda core: core.mass)
