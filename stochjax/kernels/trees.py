"""Minimum spanning trees. `prim` and `boruvka` return the (nodes, lanes) edge lengths, padded with 0."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from stochjax.kernels.cloud import Cloud
from stochjax.kernels.forests import component_minimum, merge
from stochjax.kernels.reductions import count, kth_greatest, least, pick, total
from stochjax.kernels.sparse import sparse_boruvka

_ROWS_AT_ONCE = 16
_FAR = 0x7F000000  # Above every packed key.
_DONE = np.uint32(0xFFFFFFFF)  # The largest number when unsigned, and -1 when signed.


def tree_length(cloud: Cloud) -> Array:
    return total(edge_lengths(cloud))


def tree_edge(cloud: Cloud, k: int) -> Array:
    """Return the k-th longest edge."""
    return kth_greatest(edge_lengths(cloud), k)


def edge_lengths(cloud: Cloud) -> Array:
    if cloud.graph is not None:
        return sparse_boruvka(cloud.graph, cloud.present)
    return boruvka(cloud) if cloud.wide_rounds else prim(cloud)


def index_bits(nodes: int) -> int:
    """The number of low bits that float32 Prim takes from a key."""
    return (nodes - 1).bit_length()


def prim(cloud: Cloud) -> Array:
    """Grow each lane's tree by one node a step. Each step is one pass over a block that stays in cache."""
    root, steps = cloud.first_present(), count(cloud.present).max() - 1
    return cloud.lengths((_packed_prim if cloud.dtype == jnp.float32 else _exact_prim)(cloud, root, steps))


def _packed_prim(cloud: Cloud, root: Array, steps: Array) -> Array:
    """The node rides in the low bits of its key, so that one integer minimum finds both. Keys round down."""
    cast = lax.bitcast_convert_type
    low = (1 << index_bits(len(cloud.present))) - 1
    last = len(cloud.present) - 1

    def grow(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        reach, best, edges = state
        newest = jnp.minimum(cast(best, jnp.int32) & low, last)
        keys = (cast(cloud.keys_from_each(newest), jnp.int32) & ~low) | cloud.rows
        # A finished node survives the signed minimum here, and loses the unsigned one below.
        reach = cast(jnp.where(cloud.rows == newest, -1, jnp.minimum(cast(reach, jnp.int32), keys)), jnp.uint32)
        best = least(reach)
        return reach, best, lax.dynamic_update_index_in_dim(edges, best, step, 0)

    start = jnp.where(cloud.present, np.uint32(_FAR), _DONE), cast(root, jnp.uint32), jnp.full(cloud.present.shape, _DONE)
    edges = cast(lax.fori_loop(jnp.int32(0), steps, grow, start)[2], jnp.int32)
    return cast(jnp.maximum(edges, 0) & ~low, jnp.float32)


def _exact_prim(cloud: Cloud, root: Array, steps: Array) -> Array:
    """The same on whole float64 keys, with a second minimum to find the node."""
    cast = lax.bitcast_convert_type
    last = len(cloud.present) - 1

    def grow(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        reach, newest, edges = state
        keys = cast(cloud.keys_from_each(newest), jnp.int64)
        reach = cast(jnp.where(cloud.rows == newest, -1, jnp.minimum(cast(reach, jnp.int64), keys)), jnp.uint64)
        best = least(reach)
        newest = least(jnp.where(reach == best, cloud.rows, last))
        return reach, newest, lax.dynamic_update_index_in_dim(edges, best, step, 0)

    done = np.uint64(2**64 - 1)
    start = jnp.where(cloud.present, done >> 1, done), root, jnp.full(cloud.present.shape, done)
    edges = cast(lax.fori_loop(jnp.int32(0), steps, grow, start)[2], jnp.int64)
    return cast(jnp.maximum(edges, 0), jnp.float64)


def boruvka(cloud: Cloud) -> Array:
    """Join every component to its nearest other, in at most log2(nodes) rounds. Ties go to the lowest pair."""
    nodes = len(cloud.present)
    rows = jnp.broadcast_to(cloud.rows, cloud.present.shape)

    def nearest_outside(labels: Array) -> tuple[Array, Array]:
        def scan_rows(part: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            first = part * _ROWS_AT_ONCE

            def select(array: Array) -> Array:
                return lax.dynamic_slice_in_dim(array, first, _ROWS_AT_ONCE)[:, None]

            outside = cloud.present & select(cloud.present) & (labels != select(labels))
            keys = jnp.where(outside, cloud.keys_from(select), jnp.inf)
            best, partner = keys.min(axis=0), first + lax.argmin(keys, 0, jnp.int32)
            return jnp.minimum(state[0], best), jnp.where(best < state[0], partner, state[1])

        return lax.fori_loop(jnp.int32(0), jnp.int32(nodes // _ROWS_AT_ONCE), scan_rows, (cloud.filled(jnp.inf), rows))

    def join(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        labels, edges, _ = state
        keys, partners = nearest_outside(labels)
        best = component_minimum(labels, keys, nodes, jnp.inf)
        pairs = jnp.minimum(rows, partners).astype(jnp.int64) * nodes + jnp.maximum(rows, partners)
        pair = component_minimum(labels, jnp.where(keys == pick(best, labels), pairs, nodes**2), nodes, nodes**2)
        ends = [pick(labels, end.astype(jnp.int32)) for end in jnp.divmod(jnp.minimum(pair, nodes**2 - 1), nodes)]
        roots, hooked = merge(jnp.where(best < jnp.inf, ends[0] + ends[1] - rows, rows))
        labels = pick(roots, labels)
        return labels, jnp.where(hooked, best, edges), (count(cloud.present & (labels == rows)) > 1).any()

    return cloud.lengths(lax.while_loop(lambda state: state[2], join, (rows, cloud.filled(0), jnp.bool_(True)))[1])
