"""Minimum spanning trees, as their (nodes, lanes) edge lengths, padded with 0."""

from functools import partial
from typing import Any

from stochjax.kernels.boruvka import boruvka
from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import compact, count, index_bits, kth_greatest, least, pick, tight_loop, total
from stochjax.lazy import Array, jnp, lax

State = tuple[Array, Array, Array, Any]


def tree_length(cloud: Cloud) -> Array:
    return total(edge_lengths(cloud))


def tree_edge(cloud: Cloud, k: int) -> Array:
    """Return the k-th longest edge."""
    return kth_greatest(edge_lengths(cloud), k, cloud.wide)


def edge_lengths(cloud: Cloud) -> Array:
    if cloud.tree is not None:
        return cloud.tree
    return boruvka(cloud)[0] if cloud.wide else prim(cloud)


def prim(cloud: Cloud) -> Array:
    return cloud.lengths(_grow(cloud, _narrowing(len(cloud.present)), False)[0])


def prim_order(cloud: Cloud) -> tuple[Array, Array]:
    """Return the keys of each step's edge, and the rows of the present nodes in the order that they joined."""
    return _grow(cloud, [], True)


def _grow(cloud: Cloud, widths: list[int], is_ordered: bool) -> tuple[Array, Any]:
    """Grow each lane's tree by one node a step. Each step is one pass over a block that stays in cache.

    In float32 a node rides in the low bits of its key, so that one integer minimum finds both, and keys round down.
    Large blocks shed the nodes that have joined a few times on the way, which saves a third of the work.
    """
    nodes, packed = len(cloud.present), cloud.dtype == jnp.float32
    signed, unsigned = (jnp.int32, jnp.uint32) if packed else (jnp.int64, jnp.uint64)
    low, cast = (1 << index_bits(nodes)) - 1 if packed else 0, lax.bitcast_convert_type

    def tagged(part: Cloud, keys: Array) -> Array:
        return (cast(keys, signed) & ~low) | part.rows if packed else cast(keys, signed)

    def nearest(part: Cloud, reach: Array) -> tuple[Array, Array]:
        best, last = least(reach), len(reach) - 1
        if packed:
            return best, jnp.minimum(cast(best, signed) & low, last)
        return best, least(jnp.where(reach == best, part.rows, last))

    def grow(part: Cloud, step: Array, state: State) -> State:
        reach, newest, edges, order = state
        # A node that has joined is -1. That survives the signed minimum here, and loses the unsigned one in `nearest`.
        keys = jnp.minimum(cast(reach, signed), tagged(part, part.keys_from_each(newest)))
        reach = cast(jnp.where(part.rows == newest, -1, keys), unsigned)
        best, newest = nearest(part, reach)
        order = lax.dynamic_update_index_in_dim(order, newest, step + 1, 0) if is_ordered else order
        return reach, newest, lax.dynamic_update_index_in_dim(edges, best, step, 0), order

    loop = tight_loop if cloud.hinted else lax.fori_loop
    most, part, step = count(cloud.present).max(), cloud, jnp.int32(0)
    reach, edges = cloud.filled(jnp.inf), cloud.alike(jnp.zeros(cloud.present.shape, unsigned))
    for width in (*widths, 1):
        reach = cast(jnp.where(part.present, tagged(part, reach), -1), unsigned)
        stop, newest = jnp.maximum(step, most - width), nearest(part, reach)[1]
        order = jnp.broadcast_to(newest, cloud.present.shape) if is_ordered else None
        (reach, _, edges, order), step = loop(step, stop, partial(grow, part), (reach, newest, edges, order)), stop
        if width > 1:
            rows = compact(jnp.where(cast(reach, signed) >= 0, part.rows, -1), width)
            part, reach = part.subset(rows), pick(reach, jnp.maximum(rows, 0))
    return cast(jnp.maximum(cast(edges, signed), 0) & ~low, cloud.dtype), order


def _narrowing(nodes: int) -> list[int]:
    phases = 1 if nodes < 112 else 2 if nodes < 160 else 3 if nodes < 320 else 4
    return [16 * round(nodes * left / phases / 16) for left in range(phases - 1, 0, -1)]
