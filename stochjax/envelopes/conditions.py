"""Stating conditions on the host, for the samplers on the device."""

import numpy as np

from stochjax.device.programs import Program, bucket, pad, row_bucket
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes.base import new_key
from stochjax.lazy import Array, jnp
from stochjax.points.model import Points
from stochjax.samplers import conditioned, halving
from stochjax.samplers.conditioned import Automaton, Options

# The symbols that all automata share. Padding is neutral.
FORBIDDEN, NEUTRAL, MARKED = range(3)
SYMBOLS = 5


def automaton(step: np.ndarray, accepts: np.ndarray) -> Automaton:
    """Pad an automaton whose (symbols, states) `step` has -1 where a word is rejected."""
    states = bucket(len(accepts) + 1, least=4)
    return Automaton(pad(step, SYMBOLS, states, fill=-1, dtype=np.int32) % states, pad(accepts, states))


def _counter(count: int, beyond: int, accepts: np.ndarray) -> Automaton:
    """Count marked options up to `count`. One more leads to the state `beyond`."""
    states = np.arange(count + 1)
    return automaton(np.stack([-np.ones_like(states), states, np.append(states[1:], beyond)]), accepts)


def exactly(count: int) -> Automaton:
    """Accept `count` marked options."""
    return _counter(count, -1, np.arange(count + 1) == count)


def at_least(count: int) -> Automaton:
    return _counter(count, count, np.arange(count + 1) == count)


def at_most(count: int) -> Automaton:
    return _counter(count, -1, np.ones(count + 1, bool))


def odd() -> Automaton:
    return automaton(np.array([[-1, -1], [0, 1], [1, 0]]), np.array([False, True]))


class Menu:
    """Every node's options, with the nodes in a given order: its entries, and then its absence if that can be."""

    def __init__(self, points: Points, order: np.ndarray | None = None) -> None:
        (lapsing,) = np.nonzero(points.absent)
        node = np.concatenate([points.node, lapsing])
        sort = np.argsort(node if order is None else np.argsort(order)[node], kind="stable")
        self.node = node[sort]
        self.entry = np.concatenate([np.arange(points.entries), np.full(len(lapsing), -1)])[sort]
        self.size = max(32, row_bucket(len(sort) + 1))  # Padded nodes take the spare option at the end.
        closes = np.append(self.node[1:] != self.node[:-1], True)
        last = np.flatnonzero(closes)[np.argsort(self.node[closes])]
        self.options = Options(
            pad(self.entry, self.size, fill=-1, dtype=np.int32),
            pad(np.log(np.concatenate([points.chance, points.absent[lapsing]]))[sort], self.size),
            pad(closes, self.size, fill=True),
            pad(last, row_bucket(points.nodes), fill=self.size - 1, dtype=np.int32),
        )

    def spell(self, of_entries: np.ndarray, of_absence: np.ndarray | int = NEUTRAL) -> np.ndarray:
        """Return (options, conditions) symbols from those of the (entries, conditions) and of each absence."""
        absences = of_absence[self.node] if isinstance(of_absence, np.ndarray) else of_absence
        symbols = np.full((self.size, of_entries.shape[1]), NEUTRAL, np.int8)
        symbols[: len(self.entry)] = np.where(self.entry[:, None] >= 0, of_entries[self.entry], absences)
        return symbols

    def pin(self, symbols: np.ndarray, nodes: np.ndarray, entries: np.ndarray) -> None:
        """In each condition, leave one node no option but the given entry, and keep it out of the count."""
        own = self.node[:, None] == nodes
        np.copyto(symbols[: len(own)], np.where(self.entry[:, None] == entries, NEUTRAL, FORBIDDEN), "unsafe", own)

    def draw(self, stage: Stage, rule: Automaton, symbols: np.ndarray, rng: np.random.Generator) -> Batch:
        program = HALVE if is_halved(stage, rule) else DRAW
        return with_noise(stage, program(stage.device, self.options, rule, symbols, new_key(rng)), rng)


def is_halved(stage: Stage, rule: Automaton) -> bool:
    return stage.is_wide and np.size(rule.accepts) <= halving.MOST_STATES


def with_noise(stage: Stage, entries: Array, rng: np.random.Generator) -> Batch:
    """Give continuous nodes their noise, which is independent of who is present."""
    return Batch(entries, stage.draw(new_key(rng), entries.shape[1]).noise if stage.points.is_continuous else None)


def _pin(entries: Array, nodes: Array, pins: Array) -> Array:
    rows = jnp.arange(len(entries))[:, None]
    for node, pin in zip(nodes, pins, strict=True):
        entries = jnp.where((rows == node) & (pin >= 0), pin, entries)
    return entries


DRAW = Program(conditioned.draw)
HALVE = Program(halving.draw)
PIN = Program(_pin)


def draw_pinned(stage: Stage, first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> Batch:
    """Draw given that two entries are present in each lane. An entry of -1 asks nothing."""
    pins = np.stack([first, second]).astype(np.int32)
    batch = stage.draw(new_key(rng), len(first))
    return batch._replace(entries=PIN(stage.device, batch.entries, stage.points.node[pins], pins))


def entry_table(stage: Stage, values: np.ndarray, absent: float = 0) -> np.ndarray:
    """Pad values for each entry, so that entry -1 looks up `absent`."""
    return pad(values, stage.tables.places.shape[1] + 1, fill=absent)
