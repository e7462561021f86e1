"""The programs that draw, measure and weigh on a device."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stochjax.device import blocks
from stochjax.device.blocks import Layout
from stochjax.device.programs import Program
from stochjax.device.tables import Batch, Tables
from stochjax.kernels.cloud import Cloud, Kernel
from stochjax.kernels.reductions import count
from stochjax.kernels.trees import edge_lengths
from stochjax.lazy import Array, jax, jnp, lax
from stochjax.methods.sampled import weighing
from stochjax.methods.sampled.weighing import PEAKS, TOTALS, Terms

T = TypeVar("T")
CAPACITY = 1 << 15  # The most realizations in one job.
SHARED_CAPACITY, SHARED_ROWS = 1 << 14, 32  # The same for a job that serves several objectives, and the most of those.


class ControlTables(NamedTuple):
    chances: np.ndarray  # (nodes,)
    weights: np.ndarray  # (kinds, nodes)


class SharedRows(NamedTuple):
    starts: np.ndarray  # (kernels + 1,) each kernel's first row
    reaches: np.ndarray  # (rows, 2)


def _over_blocks(layout: Layout, size: Any, body: Callable[[Any, T], T], start: T) -> T:
    """Fold `body(offset, state)` over the blocks of a call. A wide call is one block, since a loop means waits."""
    if layout.wide:
        return body(0, start)
    stop = -(-jnp.asarray(size, jnp.int32) // layout.lanes)
    return lax.fori_loop(jnp.int32(0), stop, lambda block, state: body(block * layout.lanes, state), start)


def first_lanes(layout: Layout, size: int) -> list[np.ndarray]:
    """Return the first lane of each call that a job takes."""
    return [np.array(first, np.int32) for first in range(0, size, layout.lanes if layout.wide else CAPACITY)]


def _plain(
    kernel: Kernel,
    layout: Layout,
    tables: Tables,
    key: Array,
    numbers: Array,
    first: Array,
    control: ControlTables | None,
) -> tuple[Array, Array, Array | None]:
    """Draw, measure and weigh.

    Return the values, with -1 where undefined; the totals, the peaks and the largest count; and the features' sums.
    """
    terms, lanes = Terms(*numbers), layout.lanes
    State = tuple[Array, Array, Array, Array | None]

    def one_block(offset: Array, state: State) -> State:
        batch = blocks.draw(layout, tables, key, first + offset)
        values, counts = blocks.measure(kernel, layout, tables, batch)
        shown, totals, peaks, sums = state

        def weigh() -> tuple[Array, Array, Array | None]:
            live = first + offset + jnp.arange(lanes) < terms.size
            x, doubtful = weighing.answers(jnp, terms, values, counts)
            if control is not None:
                features = weighing.features(jnp, jnp.asarray(control.chances), *batch)
            correction = 0.0 if control is None else jnp.tensordot(control.weights, features, 2)
            z = weighing.clipped(jnp, terms, x)
            new_totals, new_peaks = weighing.tally(jnp, terms, x, doubtful, live, z, control=correction)
            if sums is None:
                return totals + new_totals, new_peaks, None
            new_sums = jnp.moveaxis(features @ jnp.stack([new_totals[0], live], axis=1), 2, 0)
            return totals + new_totals, new_peaks, sums + new_sums

        # A job with no bets wants only its values. A GPU would lose more by asking than it could save.
        unweighed = totals, peaks[:PEAKS], sums
        totals, new_peaks, sums = weigh() if layout.wide else lax.cond(terms.low_careful > 0, weigh, lambda: unweighed)
        shown = lax.dynamic_update_slice(shown, jnp.where(counts >= terms.fewest, values, -1), (offset,))
        return shown, totals, jnp.maximum(peaks, jnp.vstack([new_peaks, counts])), sums

    shown = jnp.zeros(lanes if layout.wide else CAPACITY)
    sums = None if control is None else jnp.zeros((2, *control.weights.shape))
    start = shown, jnp.zeros((TOTALS, lanes)), jnp.full((PEAKS + 1, lanes), -jnp.inf), sums
    values, totals, peaks, sums = _over_blocks(layout, terms.size, one_block, start)
    return values, jnp.concatenate([totals.sum(axis=1), peaks.max(axis=1)]), sums


def combined(calls: Sequence[Array]) -> tuple[np.ndarray, np.ndarray]:
    """Return the totals and the peaks of a job, or of each in a stack, from those of its calls."""
    numbers = np.array(calls)
    return numbers[..., :TOTALS].sum(axis=0), numbers[..., TOTALS:].max(axis=0)


def _plain_stack(kernel: Kernel, layout: Layout, jobs: tuple[Tables, Array, Array], first: Array) -> Array:
    """The totals and peaks of several instances of one shape: in turn on a CPU, and side by side on a GPU."""

    def one(job: tuple[Tables, Array, Array]) -> Array:
        return _plain(kernel, layout, *job, first, None)[1]

    return jax.vmap(one)(jobs) if layout.wide else lax.map(one, jobs)


def _shared(
    layout: Layout, kernels: tuple[Kernel, ...], tables: Tables, key: Array, size: Array, rows: SharedRows, first: Array
) -> tuple[Array, Array]:
    """Draw once for several kernels and ranges. Return the (rows, lanes) values, and the lanes' node counts."""

    def all_rows(cloud: Cloud) -> Array:
        if cloud.links is None and kernels[0].reads_tree:
            cloud = replace(cloud, tree=edge_lengths(cloud))

        def one_row(kernel: Kernel, row: Array, values: Array) -> Array:
            found = kernel.function(replace(cloud, reach=jnp.asarray(rows.reaches)[row]), *kernel.arguments)
            return lax.dynamic_update_index_in_dim(values, blocks.in_unit(kernel, tables, found), row, 0)

        values = jnp.zeros((len(rows.reaches), layout.lanes))
        for index, kernel in enumerate(kernels):
            values = lax.fori_loop(rows.starts[index], rows.starts[index + 1], partial(one_row, kernel), values)
        return values

    def one_block(offset: Array, results: tuple[Array, Array]) -> tuple[Array, Array]:
        batch = blocks.draw(layout, tables, key, first + offset)
        new = blocks.search(layout, tables, batch, all_rows), count(batch.entries >= 0)
        return jax.tree.map(lambda old, new: lax.dynamic_update_slice_in_dim(old, new, offset, -1), results, new)

    lanes = layout.lanes if layout.wide else SHARED_CAPACITY
    return _over_blocks(layout, size, one_block, (jnp.zeros((len(rows.reaches), lanes)), jnp.zeros(lanes, jnp.int32)))


def _mix(plain: Batch, tilted: Batch, chosen: Array) -> Batch:
    noise = None if plain.noise is None or tilted.noise is None else jnp.where(chosen, tilted.noise, plain.noise)
    return Batch(jnp.where(chosen, tilted.entries, plain.entries), noise)


PLAIN = Program(_plain, static=2)
PLAIN_STACK = Program(_plain_stack, static=2)
SHARED = Program(_shared, static=2)
MIX = Program(_mix)
