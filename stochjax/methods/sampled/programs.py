"""The programs that draw, measure and weigh on a device."""

from typing import NamedTuple

import numpy as np

from stochjax.device import blocks
from stochjax.device.blocks import Layout
from stochjax.device.programs import Program
from stochjax.device.tables import Batch, Tables
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import Array, jnp, lax
from stochjax.methods.sampled import weighing
from stochjax.methods.sampled.weighing import Terms

CAPACITY = 1 << 15  # The most realizations in one job.


class ControlTables(NamedTuple):
    chances: np.ndarray  # (nodes,)
    weights: np.ndarray  # (kinds, nodes)


def _plain(
    kernel: Kernel, layout: Layout, tables: Tables, key: Array, numbers: Array, control: ControlTables | None
) -> tuple[Array, Array, Array | None]:
    """Draw, measure and weigh in one loop.

    Return the values, with -1 where undefined; the totals, the peaks and the largest count; and the features' sums.
    """
    terms, lanes = Terms(*numbers), layout.lanes
    size = jnp.asarray(terms.size, jnp.int32)
    State = tuple[Array, Array, Array, Array | None]

    def one_block(block: Array, state: State) -> State:
        batch = blocks.draw(layout.noise, tables, key, lanes, block * lanes)
        values, counts = blocks.measure(kernel, layout, tables, batch)
        live, (x, doubtful) = block * lanes + jnp.arange(lanes) < size, weighing.answers(jnp, terms, values, counts)
        shown, totals, peaks, sums = state
        if control is not None:
            features = weighing.features(jnp, jnp.asarray(control.chances), *batch)
        correction = 0.0 if control is None else jnp.tensordot(control.weights, features, 2)
        z = weighing.clipped(jnp, terms, x)
        new_totals, new_peaks = weighing.tally(jnp, terms, x, doubtful, live, z, control=correction)
        if sums is not None:
            sums += jnp.moveaxis(features @ jnp.stack([new_totals[0], live], axis=1), 2, 0)
        shown = lax.dynamic_update_slice(shown, jnp.where(counts >= terms.fewest, values, -1), (block * lanes,))
        return shown, totals + new_totals, jnp.maximum(peaks, jnp.vstack([new_peaks, counts])), sums

    sums = None if control is None else jnp.zeros((2, *control.weights.shape))
    start = jnp.zeros(CAPACITY), jnp.zeros((10, lanes)), jnp.full((4, lanes), -jnp.inf), sums
    values, totals, peaks, sums = lax.fori_loop(jnp.int32(0), -(-size // lanes), one_block, start)
    return values, jnp.concatenate([totals.sum(axis=1), peaks.max(axis=1)]), sums


def _plain_stack(kernel: Kernel, layout: Layout, tables: Tables, keys: Array, numbers: Array) -> Array:
    """The totals and peaks of several instances of one shape, stacked along a first axis."""
    return lax.map(lambda job: _plain(kernel, layout, job[0], job[1], job[2], None)[1], (tables, keys, numbers))


def _mix(plain: Batch, tilted: Batch, chosen: Array) -> Batch:
    noise = None if plain.noise is None or tilted.noise is None else jnp.where(chosen, tilted.noise, plain.noise)
    return Batch(jnp.where(chosen, tilted.entries, plain.entries), noise)


PLAIN = Program(_plain, static=2)
PLAIN_STACK = Program(_plain_stack, static=2)
MIX = Program(_mix)
