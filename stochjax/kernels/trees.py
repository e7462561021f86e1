"""Minimum spanning trees, as their (nodes, lanes) edge lengths, padded with 0."""

from functools import partial

from stochjax.kernels.boruvka import boruvka
from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import compact, count, index_bits, kth_greatest, least, pick, tight_loop, total
from stochjax.lazy import Array, jnp, lax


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

    def grow(part: Cloud, step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        reach, newest, edges = state
        # A node that has joined is -1. That survives the signed minimum here, and loses the unsigned one in `nearest`.
        keys = jnp.minimum(cast(reach, signed), tagged(part, part.keys_from_each(newest)))
        reach = cast(jnp.where(part.rows == newest, -1, keys), unsigned)
        best, newest = nearest(part, reach)
        return reach, newest, lax.dynamic_update_index_in_dim(edges, best, step, 0)

    loop = tight_loop if cloud.hinted else lax.fori_loop
    most, part, step = count(cloud.present).max(), cloud, jnp.int32(0)
    reach, edges = cloud.filled(jnp.inf), cloud.alike(jnp.zeros(cloud.present.shape, unsigned))
    for width in (*_narrowing(nodes), 1):
        reach = cast(jnp.where(part.present, tagged(part, reach), -1), unsigned)
        stop, start = jnp.maximum(step, most - width), (reach, nearest(part, reach)[1], edges)
        (reach, _, edges), step = loop(step, stop, partial(grow, part), start), stop
        if width > 1:
            rows = compact(jnp.where(cast(reach, signed) >= 0, part.rows, -1), width)
            part, reach = part.subset(rows), pick(reach, jnp.maximum(rows, 0))
    return cloud.lengths(cast(jnp.maximum(cast(edges, signed), 0) & ~low, cloud.dtype))


def _narrowing(nodes: int) -> list[int]:
    phases = 1 if nodes < 112 else 2 if nodes < 160 else 3 if nodes < 320 else 4
    return [16 * round(nodes * left / phases / 16) for left in range(phases - 1, 0, -1)]
