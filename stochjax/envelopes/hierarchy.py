"""The hierarchy envelopes: the paper's hierarchical partition family, by single linkage."""

from typing import NamedTuple

import numpy as np

from cpu_reference.solvers import library, placements
from stochjax.device import devices
from stochjax.device.programs import Program, bucket, own_settings, pad
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions, scores
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, arithmetic_error, choose_from, new_key
from stochjax.envelopes.conditions import FORBIDDEN, MARKED, NEUTRAL
from stochjax.envelopes.scores import Score
from stochjax.lazy import Array, jnp, lax
from stochjax.points.extent import SLACK, Extent
from stochjax.points.model import Points
from stochjax.points.orders import spanning_tree
from stochjax.points.space import Space
from stochjax.samplers import conditioned

ALL_LEVELS = 15  # With more levels than this, only those are kept at which the width doubles.


class Levels(NamedTuple):
    """Ever coarser partitions of the sites. The first joins coincident sites only, and the last joins all."""

    order: np.ndarray  # Of the sites. Every component is a run in it.
    labels: np.ndarray  # (levels, sites)
    widths: np.ndarray  # The largest distance inside any component.


def single_linkage(space: Space) -> Levels:
    tree = spanning_tree(space)
    thresholds, joins = np.unique(tree.lengths, return_inverse=True)  # The root's length, 0, is always among them.
    widths = np.zeros(len(thresholds))
    for place, site in enumerate(tree.order[:-1]):
        library.check()
        distances = space.distances(site, tree.order[place + 1 :])
        np.maximum.at(widths, np.maximum.accumulate(joins[place + 1 :]), distances)
    widths, growth, kept = np.maximum.accumulate(widths), 1 if len(widths) <= ALL_LEVELS else 2, [0]
    while kept[-1] + 1 < len(widths):
        kept.append(int(widths.searchsorted(growth * widths[kept[-1] + 1], side="right")) - 1)
    return Levels(tree.order, np.array([tree.components(thresholds[level]) for level in kept]), widths[kept])


def _level(entries: Array, labels: Array, gains: Array, rule: Array, widths: Array) -> tuple[Array, Array]:
    """Return the first level whose condition fails, counted from 1 (0 if undefined), and that level's width."""
    k, below, fewest, levels = rule
    lanes = entries.shape[1]

    def holds(level: Array, passed: Array) -> Array:
        counts = jnp.zeros((labels.shape[1], lanes), jnp.int32).at[labels[level][entries], jnp.arange(lanes)]
        return passed + ((gains[counts.add(1, mode="drop")].sum(axis=0) < k) == below)

    level = lax.fori_loop(0, levels - 1, holds, jnp.ones(lanes, jnp.int32)) * ((entries >= 0).sum(axis=0) >= fewest)
    return level, widths[level]


LEVEL = Program(_level)
LOOK_AHEAD = Program(conditioned.look_ahead)
WALK = Program(conditioned.walk)


class Hierarchy(Envelope):
    """H is the width of the first level at which the score's condition fails, or 0 if there are too few nodes.

    Event 0 is that there are enough nodes. Event i is that, and that the condition holds at level i - 1.
    """

    name = "hierarchy"
    log_chances: np.ndarray  # Of the events.
    exact = True  # Whether those are the probabilities, and not just bounds.

    def __init__(self, points: Points, score: Score, fewest: int) -> None:
        self.score, self.fewest, self.error = score, fewest, arithmetic_error(points)
        self.too_few = points.chance_of_count(fewest)[0]
        self.levels = points.remember("levels", lambda: single_linkage(points.space))
        self.widths = self.levels.widths + 2 * Extent.of(points).wander.max()

    def _weigh(self, log_chances: np.ndarray) -> None:
        with np.errstate(divide="ignore"):
            logs = np.log(np.diff(self.widths, prepend=0.0)) + log_chances
        self.log_chances, self.mass = log_chances, float(np.exp(logs).sum())
        self.weights = np.exp(logs - logs.max()) if self.mass else np.zeros(len(logs))

    def level(self, stage: Stage, batch: Batch) -> tuple[Array, Array]:
        rows, columns = bucket(len(self.widths) + 1), stage.tables.places.shape[1] + 1
        labels = pad(self.levels.labels[:, stage.points.site], rows, columns, fill=columns, dtype=np.int32)
        rule = np.array([self.score.k, self.score.below, self.fewest, len(self.widths)])
        gains, widths = self.score.gain(np.arange(stage.rows + 1)), pad(np.append(0.0, self.widths), rows)
        return LEVEL(stage.device, batch.entries, labels, gains, rule, widths)

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return self.level(stage, batch)[1]


class CountHierarchy(Hierarchy):
    """For the existential model, where one dynamic program over the nodes gives each level's law."""

    def __init__(self, points: Points, score: Score, fewest: int) -> None:
        super().__init__(points, score, fewest)
        order = np.argsort(np.argsort(self.levels.order)[points.site])
        self.menu, events = conditions.Menu(points, order), bucket(len(self.widths))
        self.rule = score.automaton(fewest, max_states=TABLE_CELLS // (self.menu.size * events))
        self.cells = self.menu.size * max(4, len(self.widths))

        # With each node alone in a component, the condition says only that there are enough nodes.
        labels = np.vstack([np.arange(points.nodes), self.levels.labels[:-1, points.site[order]]]).T
        last = np.empty(labels.shape, bool)
        last[order] = labels != np.vstack([labels[1:], np.full_like(labels[:1], -1)])
        present, absent = np.where(last, scores.LAST_PRESENT, MARKED), np.where(last, scores.LAST_ABSENT, NEUTRAL)
        self.symbols = pad(self.menu.spell(present, absent), events, fill=NEUTRAL)
        with own_settings():
            solved = LOOK_AHEAD(devices.host(), self.menu.options, self.rule, self.symbols)
            log_chances, chances = map(np.asarray, solved)
        self.chances = pad(chances)
        self._weigh(log_chances[: len(self.widths)])

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        events = choose_from(self.weights, rng, lanes)
        if conditions.is_halved(stage, self.rule):
            return Tilted(self.menu.draw(stage, self.rule, self.symbols[:, events], rng))
        tables = self.menu.options, self.rule, self.symbols, self.chances
        return Tilted(conditions.with_noise(stage, WALK(stage.device, *tables, events, new_key(rng)), rng))


class PermanentHierarchy(Hierarchy):
    """For the closest pair of nodes with several sites, where each level's chance is a permanent."""

    def __init__(self, points: Points) -> None:
        if points.nodes * len(points.space) > TABLE_CELLS // 2:
            raise TooLarge
        super().__init__(points, scores.few_pairs(1, 2), 2)
        self.widths = np.minimum(self.widths, Extent.of(points).sure_pair(1) * SLACK)
        self.menu = conditions.Menu(points)
        self.cells = self.menu.size * max(4, len(self.widths))
        self.placements: list[placements.Placement] = []
        with np.errstate(divide="ignore"):
            log_chances = np.append(np.log(points.chance_of_count(2)[1]), np.full(len(self.widths) - 1, -np.inf))
        for event, labels in enumerate(self.levels.labels[:-1], start=1):
            library.check()
            table = np.zeros((points.nodes, labels.max() + 1))
            np.add.at(table, (points.node, labels[points.site]), points.chance)
            self.placements.append(placements.Placement(table, points.absent))
            log_chances[event] = self.placements[-1].log_bound
            if log_chances[event] == -np.inf:  # Coarser levels are impossible too.
                break
        self.exact = all(placement.exact for placement in self.placements)
        self._weigh(log_chances)

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        """Draw each node's component on the host, and its site within that on the device."""
        points, events = stage.points, choose_from(self.weights, rng, lanes)
        allowed, absent = np.ones((points.entries, lanes), bool), np.ones((points.nodes, lanes), bool)
        accepted = np.ones(lanes, bool)
        for event in np.unique(events[events > 0]):
            placement, labels = self.placements[event - 1], self.levels.labels[event - 1, points.site]
            (chosen,) = np.nonzero(events == event)
            bins, kept = placement.draw(len(chosen), rng)
            accepted[chosen], chosen, bins = kept, chosen[kept], bins[:, kept]
            codes = np.where(placement.is_shared[labels], labels, placements.FREE)
            allowed[:, chosen], absent[:, chosen] = bins[points.node] == codes[:, None], bins == placements.ABSENT
        symbols = self.menu.spell(np.where(allowed, MARKED, FORBIDDEN), np.where(absent, NEUTRAL, FORBIDDEN))
        return Tilted(self.menu.draw(stage, conditions.at_least(2), symbols, rng), accepted)
