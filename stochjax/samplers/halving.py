"""The wide form of a conditioned draw, for small automata.

Each node has a matrix of the chances that it moves the automaton from one state to another. Multiply these in a tree,
in logs. Then choose the last state, the state in the middle given both ends, and so on down. Given the states on
either side, the nodes choose their options independently.
"""

from functools import reduce

from stochjax.kernels.reductions import by_row, pick, take
from stochjax.lazy import Array, jnp, lax
from stochjax.samplers import bits
from stochjax.samplers.conditioned import Automaton, Options

MOST_STATES = 8  # The work grows with their cube.


def _log_sum(terms: list[Array]) -> Array:
    top = jnp.maximum(reduce(jnp.maximum, terms), -1e300)
    return top + jnp.log(sum(jnp.exp(term - top) for term in terms))


def _choose(logs: list[Array], uniform: Array) -> Array:
    """Draw an index in proportion to exp(logs). One of weight 0 never comes up, unless all are."""
    top, running, sums = jnp.maximum(reduce(jnp.maximum, logs), -1e300), jnp.zeros(()), []
    for log in logs:
        sums.append(running := running + jnp.exp(log - top))
    return sum((below <= uniform * running) & (below < running) for below in sums[:-1]) + jnp.int8(0)


def _cell(matrices: Array, start: Array | int, end: Array | int) -> Array:
    """Return each (nodes, lanes) matrix's number for the move from `start` to `end`."""
    states, shape = len(matrices), matrices.shape[2:]
    index = jnp.broadcast_to(jnp.int32(start) * states + jnp.int32(end), shape)
    return jnp.take_along_axis(matrices.reshape(-1, *shape), index[None], axis=0, mode="promise_in_bounds")[0]


def _states(matrices: Array, accepts: Array, uniforms: Array) -> Array:
    """Return the (nodes + 1, lanes) states along a path through (states, states, nodes, lanes) log chances."""
    states, nodes = range(len(matrices)), matrices.shape[2]
    if nodes == 1:
        end = _choose([jnp.where(accepts[state], matrices[0, state], -jnp.inf) for state in states], uniforms)
        return jnp.concatenate([jnp.zeros_like(end), end])
    left, right = matrices[:, :, ::2], matrices[:, :, 1::2]
    products = lax.optimization_barrier(_log_sum([left[:, via, None] + right[via] for via in states]))
    outer = lax.optimization_barrier(_states(products, accepts, uniforms[: nodes // 2]))
    logs = [_cell(left, outer[:-1], via) + _cell(right, via, outer[1:]) for via in states]
    pairs = jnp.stack([outer[:-1], _choose(logs, uniforms[nodes // 2 :])], axis=1)
    return jnp.concatenate([pairs.reshape(nodes, -1), outer[-1:]])


def draw(options: Options, automaton: Automaton, symbols: Array, key: Array) -> Array:
    """Return (nodes, lanes) entries, given the (options, lanes) `symbols`."""
    entry, log_chance, closes, last = (jnp.asarray(part) for part in options)
    step, accepts = (jnp.asarray(part) for part in automaton)
    (size, lanes), states, nodes = symbols.shape, len(accepts), 1 << (len(last) - 1).bit_length()
    # Each option's place in the order of the nodes. The padding has the places after the last node, or none.
    place = jnp.minimum(jnp.cumsum(closes, dtype=jnp.int32) - closes, nodes)[:, None]
    places = jnp.broadcast_to(place, symbols.shape)

    cells = jnp.where(places < nodes, symbols.astype(jnp.int32) * nodes + places, len(step) * nodes)
    masses = by_row(jnp.zeros((len(step) * nodes, lanes)), cells).add(jnp.exp(log_chance)[:, None], mode="drop")
    moves = (step[:, :, None] == jnp.arange(states))[..., None, None]
    matrices = sum(jnp.where(move, mass, 0) for move, mass in zip(moves, masses.reshape(-1, nodes, lanes), strict=True))
    is_unused = jnp.arange(nodes)[:, None] > place[-1]
    matrices = jnp.log(jnp.where(is_unused, jnp.eye(states)[..., None, None], matrices))
    path = _states(lax.optimization_barrier(matrices), accepts, bits.uniforms(key, bits.STATES, (nodes, lanes)))

    # Of the options that make its move, each node takes the winner of a race.
    before, after = (pick(lax.optimization_barrier(path), jnp.minimum(places + side, nodes)) for side in (0, 1))
    fits = take(step.ravel(), symbols.astype(jnp.int32) * states + before) == after
    times = jnp.log(-jnp.log(bits.uniforms(key, bits.CONDITIONED, (size, lanes)) + 2.0**-54)) - log_chance[:, None]
    times = lax.optimization_barrier(jnp.where(fits, times, jnp.inf))
    best = by_row(jnp.full((nodes, lanes), jnp.inf), places).min(times, mode="drop")
    won = jnp.where(times == pick(best, jnp.minimum(places, nodes - 1)), entry[:, None], -1)
    taken = by_row(jnp.full((nodes + 1, lanes), -1, jnp.int32), places).max(won, mode="drop")
    return take(taken, take(place[:, 0], last))
