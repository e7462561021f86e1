"""The programs that draw, measure and weigh on a device."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stochjax.device import blocks
from stochjax.device.blocks import Layout
from stochjax.device.programs import Program
from stochjax.device.tables import Batch, Tables
from stochjax.intervals.moments import Totals
from stochjax.kernels.cloud import Cloud, Kernel
from stochjax.kernels.reductions import count
from stochjax.kernels.trees import edge_lengths
from stochjax.lazy import Array, jax, jnp, lax
from stochjax.methods.sampled import weighing
from stochjax.methods.sampled.weighing import Peaks, Tally, Terms
from stochjax.segments import Segments

T = TypeVar("T")
CAPACITY = 1 << 15  # The most realizations in one piece.
SHARED_CAPACITY, SHARED_ROWS = 1 << 14, 32  # The same for a job that serves several questions, and the most of those.
SLOT_LANES = 128  # That one instance has in a wide call for many.
_TOTALS, _PEAKS = len(Totals._fields), len(Peaks._fields)


class ControlTables(NamedTuple):
    chances: Any  # (nodes,)
    weights: Any  # (kinds, nodes)


class Slot(NamedTuple):
    """The lanes of one piece that one call draws."""

    tables: Any
    key: Any
    numbers: Any  # Its `Terms`.
    first: Any  # Lane.
    control: ControlTables | None


class SharedRows(NamedTuple):
    starts: np.ndarray  # (kernels + 1,) each kernel's first row
    reaches: np.ndarray  # (rows, 2)


def _over_blocks(layout: Layout, size: Any, body: Callable[[Any, T], T], start: T) -> T:
    """Fold `body(offset, state)` over the blocks of a call. A wide call is one block, since a loop means waits."""
    if layout.wide:
        return body(0, start)
    stop = -(-jnp.asarray(size, jnp.int32) // layout.lanes)
    return lax.fori_loop(jnp.int32(0), stop, lambda block, state: body(block * layout.lanes, state), start)


def call_lanes(layout: Layout) -> int:
    return layout.lanes if layout.wide else CAPACITY


def first_lanes(layout: Layout, size: int) -> list[np.ndarray]:
    """Return the first lane of each call that a piece takes."""
    return [np.array(first, np.int32) for first in range(0, size, call_lanes(layout))]


def _stacked(tally: Tally, counts: Array, live: Array) -> tuple[Array, Array]:
    """Return each lane's totals, and its peaks with its count of nodes. Lanes past the piece's end add nothing."""
    totals, peaks = (
        jnp.stack(jnp.broadcast_arrays(live, *parts)[1:]) for parts in (tally.totals, (*tally.peaks, counts))
    )
    return jnp.where(live, totals, 0.0), jnp.where(live, peaks, -jnp.inf)


def _reduced(totals: Array, peaks: Array) -> Array:
    """One array, so that the host waits for one."""
    return jnp.concatenate([totals.sum(axis=-1), peaks.max(axis=-1)])


def unpacked(numbers: np.ndarray, by_piece: Segments) -> tuple[Tally, float]:
    """Return the pieces' tally from the (calls, numbers) that programs gave, and the most nodes in a lane."""
    totals, (*peaks, counts) = by_piece.sum(numbers[:, :_TOTALS]).T, by_piece.max(numbers[:, _TOTALS:]).T
    return Tally(Totals(*totals), Peaks(*peaks)), counts.max()


def _sums(kernel: Kernel, layout: Layout, slot: Slot) -> tuple[Array, Array | None]:
    """Draw, measure and weigh. Return the numbers to be `unpacked`, and the features' sums."""
    terms, lanes, control = Terms(*slot.numbers), layout.lanes, slot.control
    State = tuple[Array, Array, Array | None]

    def one_block(offset: Array, state: State) -> State:
        batch = blocks.draw(layout, slot.tables, slot.key, slot.first + offset)
        values, counts = blocks.measure(kernel, layout, slot.tables, batch)
        (totals, peaks, sums), live, correction = state, slot.first + offset + jnp.arange(lanes) < terms.size, None
        if control is not None:
            features = weighing.features(jnp, jnp.asarray(control.chances), *batch)
            correction = jnp.tensordot(control.weights, features, 2)
        tally = weighing.plain(jnp, terms, *terms.answers(jnp, values, counts), correction)
        if sums is not None:
            sums += jnp.moveaxis(features @ jnp.stack([tally.totals.y * live, live], axis=1), 2, 0)
        new_totals, new_peaks = _stacked(tally, counts, live)
        return totals + new_totals, jnp.maximum(peaks, new_peaks), sums

    sums = None if control is None else jnp.zeros((2, *control.weights.shape))
    start = jnp.zeros((_TOTALS, lanes)), jnp.full((_PEAKS + 1, lanes), -jnp.inf), sums
    totals, peaks, sums = _over_blocks(layout, terms.size, one_block, start)
    return _reduced(totals, peaks), sums


def _sums_of_many(kernel: Kernel, layout: Layout, slots: Slot) -> tuple[Array, Array | None]:
    """The slots of a size class: in turn on a CPU, and side by side on a GPU."""
    one = partial(_sums, kernel, layout)
    return jax.vmap(one)(slots) if layout.wide else lax.map(one, slots)


def _weighed(values: Array, rows: Array, counts: Array, numbers: Array, first: Array, tilt: Any) -> Array:
    """Weigh each piece's row of values that are on the device. A `tilt` has heights, their factor and acceptances."""
    terms, values = Terms(*numbers[:, :, None]), jnp.atleast_2d(values)[rows]
    x, doubtful = terms.answers(jnp, values, counts)
    if tilt is None:
        tally = weighing.plain(jnp, terms, x, doubtful)
    else:
        heights, factor, accepted = tilt
        tally = weighing.mixed(jnp, terms, x, doubtful, heights * factor / terms.mass, accepted)
    return _reduced(*_stacked(tally, counts, first + jnp.arange(len(counts)) < terms.size)).T


def _values(kernel: Kernel, layout: Layout, tables: Tables, key: Array, sizes: Array, first: Array) -> Any:
    """`sizes` are those of the piece and of a lane that is defined. Return values or else -1, and the most nodes."""

    def one_block(offset: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, counts = blocks.measure(kernel, layout, tables, blocks.draw(layout, tables, key, first + offset))
        shown = lax.dynamic_update_slice(state[0], jnp.where(counts >= sizes[1], values, -1), (offset,))
        return shown, jnp.maximum(state[1], counts)

    start = jnp.zeros(call_lanes(layout)), jnp.zeros(layout.lanes, jnp.int32)
    return _over_blocks(layout, sizes[0], one_block, start)


def _shared(
    layout: Layout, kernels: tuple[Kernel, ...], tables: Tables, key: Array, size: Array, rows: SharedRows, first: Array
) -> Any:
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


SUMS = Program(_sums, static=2)
SUMS_OF_MANY = Program(_sums_of_many, static=2)
VALUES = Program(_values, static=2)
SHARED = Program(_shared, static=2)
WEIGHED = Program(_weighed)
MIX = Program(_mix)
