"""Reductions and gathers over the node axis, in the forms that XLA compiles well."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from stochjax.lazy import Array, jax, jnp, lax

T = TypeVar("T")
FLAT_CELLS = 1 << 31  # From this many, a flat index would overflow int32.


def _fold(array: Array, combine: Callable[[Any, Any], Array], neutral: float) -> Array:
    # On a CPU, XLA fuses a plain reduction with its input and no longer vectorizes either. A window stays apart.
    window = (16 if len(array) > 16 else 8, 1)
    start = np.array(neutral, array.dtype)
    return lax.reduce(lax.reduce_window(array, start, combine, window, window, "VALID"), start, combine, (0,))


def least(array: Array) -> Array:
    floating = jnp.issubdtype(array.dtype, jnp.floating)
    return _fold(array, lax.min, np.inf if floating else np.iinfo(array.dtype).max)


def greatest(array: Array) -> Array:
    """The largest of values that are at least 0."""
    return _fold(array, lax.max, 0)


def total(array: Array) -> Array:
    return _fold(array, lax.add, 0)


def count(mask: Array) -> Array:
    return total(mask.astype(jnp.int32))


def apart(true: Array, compute: Callable[[], Array]) -> Array:
    """Return `compute()`, kept from fusing with a gather or scatter that uses it, which would not be vectorized.

    `true` must always hold, in a way that the compiler cannot see.
    """
    like = jax.eval_shape(compute)
    return lax.cond(true, compute, lambda: jnp.zeros(like.shape, like.dtype))


def tight_loop(start: Array, stop: Array, body: Callable[[Array, T], T], state: T) -> T:
    """A `fori_loop` with a hint that a CPU should compile it as one function, and not dispatch each operation."""
    from jax.experimental.xla_metadata import set_xla_metadata

    state = jax.jit(lambda *carried: lax.fori_loop(carried[0], carried[1], body, carried[2]))(start, stop, state)
    return set_xla_metadata(state, xla_cpu_small_call="true", inlineable="false")


def take(table: Array, index: Array) -> Array:
    """Return `table[index]` for indices known to be in range."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pick(array: Array, rows: Array, lane_axis: int = -1) -> Array:
    """Return `array[rows[..., lane], lane]`. An array with one lane serves all."""
    lanes, rows = array.shape[1], rows.astype(jnp.int32)
    if lanes == 1:
        return take(array[:, 0], rows)
    own = lax.broadcasted_iota(rows.dtype, rows.shape, lane_axis % rows.ndim)
    return take(array.ravel(), rows * lanes + own) if array.size < FLAT_CELLS else array[rows, own]


def least_with_tag(keys: Array, tags: Array) -> tuple[Array, Array]:
    """Return the least float key along the last axis, and the lowest tag that it has."""

    def lower(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        first = (a[0] < b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
        return lax.select(first, a[0], b[0]), lax.select(first, a[1], b[1])

    neutral = np.array(np.inf, keys.dtype), np.array(np.iinfo(tags.dtype).max, tags.dtype)
    return lax.reduce((keys, jnp.broadcast_to(tags, keys.shape)), neutral, lower, (keys.ndim - 1,))


def by_row(array: Array, rows: Array) -> Any:
    """Index `array[rows[i, lane], lane]`, to scatter into it. A row past the last is for `mode="drop"`."""
    return array.at[rows.astype(jnp.int32), lax.broadcasted_iota(jnp.int32, rows.shape, 1)]


def kth_least(values: Array, k: int, wide: bool) -> Array:
    """Return each lane's k-th smallest of floats that are at least 0, by sorting or by bisecting on their bits."""
    if wide:
        return lax.sort(values, 0, is_stable=False)[min(k, len(values)) - 1]
    width = 8 * values.dtype.itemsize
    integer = jnp.dtype(f"int{width}")
    codes = lax.bitcast_convert_type(jnp.abs(values), integer)

    def settle(bit: Array, found: Array) -> Array:
        trial = found | (1 << (width - 2 - bit)).astype(integer)
        return jnp.where(count(codes < trial) < k, trial, found)

    return lax.bitcast_convert_type(lax.fori_loop(0, width - 1, settle, jnp.zeros_like(codes[0])), values.dtype)


def kth_greatest(values: Array, k: int, wide: bool) -> Array:
    return greatest(values) if k == 1 else kth_least(values, len(values) + 1 - k, wide)


def compact(entries: Array, width: int, wide: bool = False) -> Array:
    """Move each lane's present nodes to the first `width` rows, in order. Any beyond that are lost."""
    nodes, lanes = entries.shape
    if wide or (width + 1) * lanes >= FLAT_CELLS:
        slots = jnp.where(entries >= 0, jnp.cumsum(entries >= 0, axis=0, dtype=jnp.int32) - 1, width)
        return by_row(jnp.full((width, lanes), -1, entries.dtype), slots).set(entries, mode="drop")
    lane = jnp.arange(lanes, dtype=jnp.int32)

    def place(node: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        packed, filled = state
        row = lax.dynamic_index_in_dim(entries, node, keepdims=False)
        # An absent node is written too, and the next node overwrites it. The last row takes what overflows.
        slot = jnp.minimum(filled, width) * lanes + lane
        packed = packed.at[slot].set(row, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False)
        return packed, filled + (row >= 0)

    start = jnp.full((width + 1) * lanes, -1, jnp.int32), jnp.zeros(lanes, jnp.int32)
    start = varying_as(entries, start[0]), varying_as(entries, start[1])
    return lax.fori_loop(0, nodes, place, start)[0].reshape(width + 1, lanes)[:width]


def index_bits(nodes: int) -> int:
    """The number of low bits that a float32 spanning tree takes from a key, to carry a node."""
    return (nodes - 1).bit_length()


def settled(arrays: T) -> T:
    """Make XLA store these arrays here, in the order of their axes, and treat them as new."""
    flat = lax.optimization_barrier(jax.tree.map(jnp.ravel, arrays))
    return jax.tree.map(lambda new, old: new.reshape(old.shape), flat, arrays)


def varying_as(other: Array, array: Array) -> Array:
    """Return `array`, typed as varying over the same devices of a `shard_map` as `other`. It compiles to nothing."""
    return jnp.where(other.ravel()[0] != 0, array, array)
