"""Draws given a condition that a finite automaton can check, with a condition of its own for each lane.

The *options* of a node are its entries and its absence. A condition gives each option a symbol; a realization
spells the symbols of the options it takes, node by node, and meets the condition if the automaton accepts that
word. Pins, forbidden regions, exact, least and odd counts, and scores over a partition are all of this form.
"""

from typing import NamedTuple

from stochjax.lazy import Array, ArrayLike, jnp, lax
from stochjax.samplers import bits


class Options(NamedTuple):
    """All options, grouped by node."""

    entry: ArrayLike  # (options,) -1 for absence
    log_chance: ArrayLike  # (options,)
    closes: ArrayLike  # (options,) whether it is its node's last
    last: ArrayLike  # (nodes,) each node's last option


class Automaton(NamedTuple):
    """It starts in state 0."""

    step: ArrayLike  # (symbols, states) the next state
    accepts: ArrayLike  # (states,)


def look_ahead(options: Options, automaton: Automaton, symbols: Array) -> tuple[Array, Array]:
    """Solve the (options, conditions) `symbols` backwards, in logs.

    Return the log probability of each condition, and the (options, states, conditions) chance of taking an
    option given the condition, the state, and that the node took none of its earlier options.
    """
    step = jnp.asarray(automaton.step)

    def retreat(state: tuple[Array, Array], option: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], Array]:
        next_node, later_options = state
        log_chance, closes, symbol = option
        next_node = jnp.where(closes, later_options, next_node)
        take = log_chance + jnp.take_along_axis(next_node, step[symbol].T, axis=0, mode="promise_in_bounds")
        total = jnp.logaddexp(take, jnp.where(closes, -jnp.inf, later_options))
        return (next_node, total), jnp.exp(take - jnp.where(take > -jnp.inf, total, 0.0))

    end = jnp.where(jnp.asarray(automaton.accepts)[:, None], jnp.zeros(symbols.shape[1]), -jnp.inf)
    rows = (jnp.asarray(options.log_chance), jnp.asarray(options.closes), symbols)
    (_, start), chances = lax.scan(retreat, (end, end), rows, reverse=True)
    return start[0], chances


def walk(options: Options, automaton: Automaton, symbols: Array, chances: Array, which: Array, key: Array) -> Array:
    """Return (nodes, lanes) entries, each lane drawn given the condition that `which` names for it."""
    step = jnp.asarray(automaton.step)

    def advance(carry: tuple[Array, Array, Array], option: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        state, picked, choosing = carry
        entry, closes, symbol, chance, uniform = option
        take = choosing & (uniform < chance[state, which])
        state, picked = jnp.where(take, step[symbol[which], state], state), jnp.where(take, entry, picked)
        return (state, picked, closes | (choosing & ~take)), picked

    uniforms = bits.uniforms(key, bits.CONDITIONED, (len(symbols), len(which)))
    start = jnp.zeros(len(which), jnp.int32), jnp.full(len(which), -1, jnp.int32), jnp.ones(len(which), bool)
    rows = (jnp.asarray(options.entry), jnp.asarray(options.closes), symbols, chances, uniforms)
    return lax.scan(advance, start, rows)[1][jnp.asarray(options.last)]  # type: ignore[arg-type]


def draw(options: Options, automaton: Automaton, symbols: Array, key: Array) -> Array:
    """Return (nodes, lanes) entries, given the (options, lanes) `symbols`."""
    chances = look_ahead(options, automaton, symbols)[1]
    return walk(options, automaton, symbols, chances, jnp.arange(symbols.shape[1]), key)
