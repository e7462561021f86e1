"""Statistics of all pairs and of nearest neighbours. Where a lane has too few nodes, its value means nothing."""

from collections.abc import Callable

from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import count, greatest, kth_greatest, kth_least, least, least_with_tag, pick, total
from stochjax.lazy import Array, jnp, lax

Found = tuple[Array, Array]  # For each node, a number and the row of the node that it leads to.


def _next_nearest(cloud: Cloud, paired: Array, measure: Callable[[Array], Array], last: Found | None = None) -> Found:
    """Return each node's least `measure` of a key after the `last` one. Ties go in the order of the rows."""
    (keys, last), others = cloud.all_keys(last), cloud.rows.T[None]
    sizes = measure(keys)
    if last is not None:
        size, row = (part.T[:, :, None] for part in last)
        paired &= (sizes > size) | ((sizes == size) & (others > row))
    size, row = least_with_tag(jnp.where(paired, sizes, jnp.inf), others)
    return size.T, row.T


def _shortest_keys(cloud: Cloud, depth: int, each_pair_once: bool) -> Array:
    """Return each node's `depth` smallest keys in rising order, padded with infinity."""
    if cloud.wide and depth == 1:
        return cloud.fold(jnp.asarray, lax.min, jnp.inf)[None]
    if cloud.wide:

        def find(last: Found, _: None) -> tuple[Found, Array]:
            paired = cloud.all_paired & (cloud.rows > cloud.rows.T) if each_pair_once else cloud.all_paired
            return (found := _next_nearest(cloud, paired, jnp.asarray, last)), found[0]

        start = cloud.filled(-1), cloud.alike(jnp.zeros(cloud.present.shape, jnp.int32))
        return lax.scan(find, start, None, depth, unroll=depth <= 4)[1]

    def insert(stack: Array, row: Array, keys: Array, paired: Array) -> Array:
        keys = jnp.where(paired & (cloud.rows > row) if each_pair_once else paired, keys, jnp.inf)
        pushed = keys if depth == 1 else jnp.maximum(jnp.concatenate([cloud.filled(0, 1), stack[:-1]]), keys)
        return jnp.minimum(stack, pushed)

    return cloud.sweep(insert, cloud.filled(jnp.inf, depth))


def closest_pair(cloud: Cloud, k: int) -> Array:
    nodes, lanes = cloud.present.shape
    keys = _shortest_keys(cloud, min(k, nodes), each_pair_once=k > 1).reshape(-1, lanes)
    return cloud.lengths(least(keys) if k == 1 else kth_least(keys, k, cloud.wide))


def diameter(cloud: Cloud) -> Array:
    return cloud.lengths(greatest(cloud.fold(jnp.asarray, lax.max, 0)))


def neighbor_lengths(cloud: Cloud, neighbor: int) -> Array:
    """Return each node's distance to its `neighbor`-th nearest, or 0 if it has none."""
    if neighbor >= len(cloud.present):
        return cloud.filled(0)
    keys = _shortest_keys(cloud, neighbor, each_pair_once=False)[-1]
    return cloud.lengths(jnp.where(keys < jnp.inf, keys, 0))


def neighbor_distance(cloud: Cloud, k: int, neighbor: int) -> Array:
    return kth_greatest(neighbor_lengths(cloud, neighbor), k, cloud.wide)


def neighbor_sum(cloud: Cloud, neighbor: int) -> Array:
    return total(neighbor_lengths(cloud, neighbor))


def two_nearest(cloud: Cloud) -> tuple[Array, Array, Array]:
    """Return each node's straight distance to its nearest, that one's row, and the distance to the next.

    Two keys can round to one distance, and that is a tie, which the lower row wins.
    """
    if cloud.wide:
        first = _next_nearest(cloud, cloud.all_paired, cloud.straight)
        return *first, _next_nearest(cloud, cloud.all_paired, cloud.straight, first)[0]
    State = tuple[Array, Array, Array]

    def approach(state: State, row: Array, keys: Array, paired: Array) -> State:
        (shortest, nearest, runner_up), sizes = state, jnp.where(paired, cloud.straight(keys), jnp.inf)
        if cloud.margin is not None:
            runner_up = jnp.minimum(runner_up, jnp.maximum(sizes, shortest))
        return jnp.minimum(sizes, shortest), jnp.where(sizes < shortest, row, nearest), runner_up

    far = cloud.filled(jnp.inf)
    return cloud.sweep(approach, (far, cloud.alike(jnp.zeros(cloud.present.shape, jnp.int32)), far))


def adds_an_edge(cloud: Cloud, shortest: Array, nearest: Array) -> Array:
    """Whether each node has a nearest. Of two that choose each other, only the lower row counts."""
    return (shortest < jnp.inf) & ~((pick(nearest, nearest) == cloud.rows) & (nearest < cloud.rows))


def neighbor_graph(cloud: Cloud) -> Array:
    shortest, nearest, runner_up = two_nearest(cloud)
    length = total(cloud.bent(jnp.where(adds_an_edge(cloud, shortest, nearest), shortest, 0)))
    if cloud.margin is None:
        return length
    tied = (runner_up < jnp.inf) & (cloud.bent(runner_up) - cloud.bent(shortest) <= cloud.margin)
    return jnp.where(count(tied) > 0, jnp.nan, length)


def pair_sum(cloud: Cloud) -> Array:
    """Return the sum of the distances of all pairs."""
    return total(cloud.fold(cloud.lengths, lax.add, 0)) / 2


def degrees(cloud: Cloud, low: Array | float, high: Array, margin: Array) -> Array:
    """Count each node's others at a distance in [low, high], or give NaN if one is within `margin` of an end."""

    def counted(keys: Array) -> Array:
        lengths = cloud.lengths(keys)
        doubtful = jnp.minimum(jnp.abs(lengths - low), jnp.abs(lengths - high)) < margin
        return jnp.where(doubtful, jnp.nan, ((low <= lengths) & (lengths <= high)).astype(keys.dtype))

    return cloud.fold(counted, lax.add, 0)


def pair_count(cloud: Cloud, low: Array | float, high: Array, margin: Array) -> Array:
    return total(degrees(cloud, low, high, margin)) / 2


def first_to_furthest(cloud: Cloud) -> Array:
    """Return the distance from the first present node to the node furthest from it."""
    return cloud.lengths(greatest(jnp.where(cloud.present, cloud.keys_from_each(cloud.first_present()), 0)))
