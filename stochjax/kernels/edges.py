"""The edges whose lengths an objective adds up. They are chosen with no gradient, and can be measured with one."""

from collections.abc import Callable
from typing import NamedTuple

from stochjax.kernels import pairs
from stochjax.kernels.boruvka import boruvka_edges
from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import count, index_bits, least, pick
from stochjax.kernels.trees import prim_order
from stochjax.lazy import Array, jnp, lax


class Edges(NamedTuple):
    """(edges, lanes) rows. An edge that is not used joins a row to itself."""

    first: Array
    second: Array


def _least_row(cloud: Cloud, sizes: Array) -> tuple[Array, Array]:
    best = least(sizes)
    return best, least(jnp.where(sizes == best, cloud.rows, len(sizes) - 1))


def _by_prim(cloud: Cloud) -> tuple[Edges, Array]:
    """In the order of Prim's algorithm, each node's edge goes to the nearest before it.

    That node rides in the low bits of its key, so that one minimum finds both.
    """
    keys, order = prim_order(cloud)
    ordered, is_used = cloud.subset(order), (cloud.rows > 0) & (cloud.rows < count(cloud.present))
    signed, low = jnp.int32 if cloud.dtype == jnp.float32 else jnp.int64, (1 << index_bits(len(order))) - 1

    def keep_nearer(best: Array, row: Array, keys: Array, _: Array) -> Array:
        tagged = (lax.bitcast_convert_type(keys, signed) & ~low) | row
        return jnp.where(cloud.rows > row, jnp.minimum(best, tagged), best)

    start = cloud.alike(jnp.full(order.shape, jnp.iinfo(signed).max, signed))
    parents = pick(order, jnp.minimum(ordered.sweep(keep_nearer, start) & low, len(order) - 1))
    return Edges(order, jnp.where(is_used, parents, order)), jnp.where(is_used, jnp.roll(keys, 1, 0), -1)


def _tree(cloud: Cloud) -> tuple[Edges, Array]:
    """Return an edge for each row, and its key, or -1 if it is not used."""
    if not cloud.wide:
        return _by_prim(cloud)
    first, second, keys = boruvka_edges(cloud)
    return Edges(first, second), keys


def of_tree(cloud: Cloud) -> Edges:
    return _tree(cloud)[0]


def of_tree_edge(cloud: Cloud, k: int) -> Edges:
    """The k-th longest."""
    ends, keys = _tree(cloud)
    row = (_least_row(cloud, -keys)[1][None] if k == 1 else jnp.argsort(-keys, axis=0)[k - 1 : k]).astype(jnp.int32)
    return Edges(*(pick(end, row) for end in ends))


def of_neighbor_graph(cloud: Cloud) -> Edges:
    shortest, nearest, _ = pairs.two_nearest(cloud)
    is_used = pairs.adds_an_edge(cloud, shortest, nearest)
    return Edges(jnp.broadcast_to(cloud.rows, nearest.shape), jnp.where(is_used, nearest, cloud.rows))


def of_one_length(function: Callable[..., Array], cloud: Cloud, *arguments: int) -> Edges:
    """A pair whose distance is the kernel's value."""
    value = function(cloud, *arguments)
    misses = cloud.fold(
        lambda keys: jnp.abs(cloud.lengths(keys) - (value[:, None, None] if cloud.wide else value)), lax.min, jnp.inf
    )
    first = _least_row(cloud, misses)[1]
    is_other = cloud.present & (cloud.rows != first)
    second = _least_row(
        cloud, jnp.where(is_other, jnp.abs(cloud.lengths(cloud.keys_from_each(first)) - value), jnp.inf)
    )[1]
    return Edges(first[None], second[None])
