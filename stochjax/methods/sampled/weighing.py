"""The programs that turn realizations into the few sums that leave the device."""

from typing import NamedTuple

import numpy as np

from stochjax.device import blocks
from stochjax.device.blocks import Layout
from stochjax.device.programs import Program
from stochjax.device.tables import Batch, Tables
from stochjax.envelopes.strata import MAX_STRATA
from stochjax.intervals.tuning import Sums
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import Array, jnp, lax

TILTED_SHARE = 0.5  # The chance that a draw comes from the envelope, and not from the model.
CAPACITY = 1 << 15  # The most realizations in one job.


class Terms(NamedTuple):
    """The numbers that define a draw. They travel as one float64 array."""

    size: float
    fewest: float
    mass: float
    factor: float  # Of the heights.
    is_threshold: float
    low: float
    high: float
    centre: float = 0.0
    slope: float = 0.0  # Of the control variate.


def _clipped(terms: Terms, values: Array, counts: Array, heights: Array | float) -> tuple[Array, Array]:
    """Return X and its excess over the heights, in units of the mass. Rounding is all that can cause an excess."""
    x = jnp.where(terms.is_threshold > 0, (terms.low <= values) & (values <= terms.high), values)
    x = jnp.where(counts >= terms.fewest, x, 0.0) / terms.mass
    return jnp.minimum(x, heights), x - heights * (1 + 2.0**-24)


def _plain(kernel: Kernel, layout: Layout, tables: Tables, key: Array, numbers: Array) -> tuple[Array, Array]:
    """Draw and measure in one loop. Return the values, NaN if undefined; and the `Sums`, then the largest count."""
    terms, lanes = Terms(*numbers), layout.lanes
    size = jnp.asarray(terms.size, jnp.int32)

    def one_block(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, counts = blocks.measure(kernel, layout, tables, blocks.draw(tables, key, lanes, block * lanes))
        live = block * lanes + jnp.arange(lanes) < size
        x, excess = _clipped(terms, values, counts, 1.0)
        y, (sums, squares, excesses, most) = jnp.where(live, x - terms.centre, 0.0), state[1]
        running = jnp.stack([sums + y, squares + y * y, jnp.maximum(excesses, excess), jnp.maximum(most, counts)])
        shown = jnp.where(counts >= terms.fewest, values, jnp.nan)
        return lax.dynamic_update_slice(state[0], shown, (block * lanes,)), running

    start = jnp.zeros(CAPACITY), jnp.zeros((4, lanes))
    values, running = lax.fori_loop(jnp.int32(0), -(-size // lanes), one_block, start)
    return values, jnp.concatenate([running[:2].sum(axis=1), jnp.zeros(3), running[2:].max(axis=1)])


def _plain_stack(kernel: Kernel, layout: Layout, tables: Tables, keys: Array, numbers: Array) -> Array:
    """The sums of several instances of one shape, stacked along a first axis."""
    return lax.map(lambda job: _plain(kernel, layout, *job)[1], (tables, keys, numbers))


def _mix(plain: Batch, tilted: Batch, chosen: Array) -> Batch:
    noise = None if plain.noise is None or tilted.noise is None else jnp.where(chosen, tilted.noise, plain.noise)
    return Batch(jnp.where(chosen, tilted.entries, plain.entries), noise)


def _weigh(
    values: Array, counts: Array, heights: Array, accepted: Array, strata: Array | None, share: Array, numbers: Array
) -> tuple[Array, Array | None]:
    """Return the `Sums` of draws from the mixture, and for each stratum its count, weight and weighted sum."""
    terms = Terms(*numbers)
    live = jnp.arange(len(values)) < terms.size
    ratio = jnp.where(live, heights * terms.factor / terms.mass, 1.0)
    weight = jnp.where(accepted, 1 / (1 - share + share * ratio), 0.0)
    x, excess = _clipped(terms, jnp.where(live, values, 0.0), counts, ratio)
    z, v = weight * x * jnp.where(share > 0, share, 1.0), (1 - share) * (1 - weight)
    y, v = live * (z - terms.slope * v - terms.centre), live * v
    sums = jnp.append(jnp.stack([y, y * y, v, v * v, y * v]).sum(axis=1), (live * excess).max())
    if strata is None:
        return sums, None
    return sums, jnp.zeros((MAX_STRATA, 3)).at[strata].add((live & accepted)[:, None] * jnp.stack([live, weight, z], 1))


PLAIN = Program(_plain, static=2)
PLAIN_STACK = Program(_plain_stack, static=2)
MIX = Program(_mix)
WEIGH = Program(_weigh)


def as_sums(numbers: np.ndarray) -> Sums:
    return Sums(*numbers[: len(Sums._fields)].tolist())
