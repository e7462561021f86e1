"""The edges whose lengths an objective adds up. They are chosen with no gradient, and can be measured with one."""

from collections.abc import Callable
from typing import NamedTuple

from stochjax.kernels import pairs
from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import least, pick
from stochjax.lazy import Array, jnp, lax


class Edges(NamedTuple):
    """(edges, lanes) rows. An edge that is not used joins a row to itself."""

    first: Array
    second: Array


def _least_row(cloud: Cloud, sizes: Array) -> tuple[Array, Array]:
    best = least(sizes)
    return best, least(jnp.where(sizes == best, cloud.rows, len(sizes) - 1))


def _tree(cloud: Cloud) -> tuple[Edges, Array]:
    """Prim's algorithm with parents, and a fixed number of steps. Return each row's edge, and its key or -1."""
    State = tuple[Array, Array, Array, Array]

    def grow(_: Array, state: State) -> State:
        outside, reach, parents, newest = state
        outside &= cloud.rows != newest
        keys = cloud.keys_from_each(newest)
        is_closer = outside & (keys < reach)
        reach, parents = jnp.where(is_closer, keys, reach), jnp.where(is_closer, newest, parents)
        return outside, reach, parents, _least_row(cloud, jnp.where(outside, reach, jnp.inf))[1]

    rows = jnp.broadcast_to(cloud.rows, cloud.present.shape)
    start = cloud.present, cloud.filled(jnp.inf), cloud.alike(rows), cloud.first_present()
    _, reach, parents, _ = lax.fori_loop(0, len(rows) - 1, grow, start)
    return Edges(rows, parents), jnp.where(reach < jnp.inf, reach, -1)


def of_tree(cloud: Cloud) -> Edges:
    return _tree(cloud)[0]


def of_tree_edge(cloud: Cloud, k: int) -> Edges:
    """The k-th longest."""
    (_, parents), keys = _tree(cloud)
    row = jnp.argsort(-keys, axis=0)[k - 1 : k].astype(parents.dtype)
    return Edges(row, pick(parents, row))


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
