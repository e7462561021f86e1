"""Statistics of the graph that links the nodes within the cloud's `reach`. They are NaN where a link is in doubt."""

from functools import reduce

import numpy as np

from stochjax.kernels.boruvka import boruvka
from stochjax.kernels.cloud import Cloud, Links
from stochjax.kernels.pairs import degrees, pair_count
from stochjax.kernels.reductions import by_row, count, greatest, take, total
from stochjax.kernels.trees import edge_lengths
from stochjax.lazy import Array, jnp, lax

WORD = 32  # Lanes in one integer.
LINKS_AT_ONCE = 8


def _reach(cloud: Cloud) -> tuple[Array, Array]:
    assert cloud.reach is not None
    return cloud.reach[0], cloud.reach[1]


def _unless_near(cloud: Cloud, edges: Array, values: Array) -> Array:
    """The components change with the range only where it passes an edge of the tree."""
    radius, margin = _reach(cloud)
    return jnp.where(count(jnp.abs(edges - radius) < margin) > 0, jnp.nan, values.astype(cloud.dtype))


def pairs(cloud: Cloud) -> Array:
    return pair_count(cloud, -jnp.inf, *_reach(cloud))


def isolated(cloud: Cloud) -> Array:
    links = degrees(cloud, -jnp.inf, *_reach(cloud))
    return jnp.where(count(jnp.isnan(links)) > 0, jnp.nan, count(cloud.present & (links == 0)).astype(cloud.dtype))


def components(cloud: Cloud) -> Array:
    (radius, margin), edges = _reach(cloud), edge_lengths(cloud)
    cuts = total(jnp.where(jnp.abs(edges - radius) < margin, jnp.nan, (edges > radius).astype(jnp.float32)))
    return (cuts + (count(cloud.present) > 0)).astype(cloud.dtype)


def largest_component(cloud: Cloud) -> Array:
    radius, margin = _reach(cloud)
    if cloud.wide:
        edges, labels = boruvka(cloud, radius + margin)
        sizes = by_row(jnp.zeros(labels.shape, jnp.int32), labels).add(1, mode="drop")
        return _unless_near(cloud, edges, greatest(sizes))

    # Prim's algorithm finishes a component before it leaves it, so each is a run of short edges.
    def extend(state: tuple[Array, Array], step: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        run = jnp.where((step[0] <= radius) & (step[1] + 1 < nodes), state[0] + 1, 1)
        return (run, jnp.maximum(state[1], run)), None

    edges, nodes = edge_lengths(cloud), count(cloud.present)
    (_, longest), _ = lax.scan(extend, (jnp.ones_like(nodes),) * 2, (edges, cloud.rows), unroll=8)
    return _unless_near(cloud, edges, jnp.minimum(longest, nodes))


def connected(cloud: Cloud) -> Array:
    if cloud.links is not None:
        return _flood(cloud.links, _reach(cloud)[0]).astype(cloud.dtype)
    number = components(cloud)
    return jnp.where(number > 1, 0, number)


def _any(words: Array) -> Array:
    return lax.reduce(words, np.uint32(0), lax.bitwise_or, (0,))


def _flood(links: Links, radius: Array) -> Array:
    """Spread from each lane's first node along the listed links, with a lane in each bit. Return if all are reached."""
    places, lanes = links.taken.shape
    taken = jnp.pad(links.taken, [(0, 0), (0, -lanes % WORD)]).reshape(places, WORD, -1)
    shifts = jnp.arange(WORD, dtype=jnp.uint32)[:, None]
    taken = reduce(lax.bitwise_or, (taken[:, bit].astype(jnp.uint32) << bit for bit in range(WORD)))
    in_range = links.lengths <= radius
    neighbors = jnp.where(in_range, links.neighbors, jnp.arange(places, dtype=jnp.int32))
    neighbors, parts = neighbors.reshape(-1, LINKS_AT_ONCE, places), in_range[::LINKS_AT_ONCE].any(axis=1).sum()

    def spread(part: Array, reached: Array) -> Array:
        further = reached
        for rows in lax.dynamic_index_in_dim(neighbors, part, keepdims=False):
            further |= take(reached, rows)
        return further & taken

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        further = lax.fori_loop(0, parts, spread, state[0])
        return further, _any((further ^ state[0]).ravel()) > 0

    seen = jnp.pad(lax.associative_scan(lax.bitwise_or, taken)[:-1], [(1, 0), (0, 0)])
    reached = lax.while_loop(lambda state: state[1], step, (taken & ~seen, jnp.bool_(True)))[0]
    return ((_any(taken) & ~_any(taken & ~reached)) >> shifts).ravel()[:lanes] & 1
