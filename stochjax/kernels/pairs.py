"""Statistics of all pairs and of nearest neighbours. Where a lane has too few nodes, its value means nothing."""

from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import count, greatest, kth_greatest, kth_least, least, pick, total
from stochjax.lazy import Array, jnp


def _shortest_keys(cloud: Cloud, depth: int, each_pair_once: bool) -> Array:
    """Return each node's `depth` smallest keys in rising order, padded with infinity."""

    def insert(stack: Array, row: Array, keys: Array, paired: Array) -> Array:
        keys = jnp.where(paired & (cloud.rows > row) if each_pair_once else paired, keys, jnp.inf)
        pushed = keys if depth == 1 else jnp.maximum(jnp.concatenate([cloud.filled(0, 1), stack[:-1]]), keys)
        return jnp.minimum(stack, pushed)

    return cloud.sweep(insert, cloud.filled(jnp.inf, depth))


def closest_pair(cloud: Cloud, k: int) -> Array:
    nodes, lanes = cloud.present.shape
    keys = _shortest_keys(cloud, min(k, nodes), each_pair_once=k > 1).reshape(-1, lanes)
    return cloud.lengths(least(keys) if k == 1 else kth_least(keys, k))


def diameter(cloud: Cloud) -> Array:
    furthest = cloud.sweep(lambda far, _, keys, paired: jnp.maximum(far, jnp.where(paired, keys, 0)), cloud.filled(0))
    return cloud.lengths(greatest(furthest))


def neighbor_lengths(cloud: Cloud, neighbor: int) -> Array:
    """Return each node's distance to its `neighbor`-th nearest, or 0 if it has none."""
    if neighbor >= len(cloud.present):
        return cloud.filled(0)
    keys = _shortest_keys(cloud, neighbor, each_pair_once=False)[-1]
    return cloud.lengths(jnp.where(keys < jnp.inf, keys, 0))


def neighbor_distance(cloud: Cloud, k: int, neighbor: int) -> Array:
    return kth_greatest(neighbor_lengths(cloud, neighbor), k)


def neighbor_sum(cloud: Cloud, neighbor: int) -> Array:
    return total(neighbor_lengths(cloud, neighbor))


def neighbor_graph(cloud: Cloud) -> Array:
    State = tuple[Array, Array, Array]

    def approach(state: State, row: Array, keys: Array, paired: Array) -> State:
        nearest_key, nearest, runner_up = state
        if cloud.margin is not None:
            runner_up = jnp.where(paired, jnp.minimum(runner_up, jnp.maximum(keys, nearest_key)), runner_up)
        # Two keys can round to one distance, and that is a tie. Rows come in order, so the lower index keeps it.
        closer = paired & (cloud.straight(keys) < cloud.straight(nearest_key))
        return jnp.where(closer, keys, nearest_key), jnp.where(closer, row, nearest), runner_up

    far = cloud.filled(jnp.inf)
    keys, nearest, runner_up = cloud.sweep(approach, (far, jnp.zeros(cloud.present.shape, jnp.int32), far))
    repeated = (pick(nearest, nearest) == cloud.rows) & (nearest < cloud.rows)
    length = total(cloud.lengths(jnp.where((keys < jnp.inf) & ~repeated, keys, 0)))
    if cloud.margin is None:
        return length
    tied = (runner_up < jnp.inf) & (cloud.lengths(runner_up) - cloud.lengths(keys) <= cloud.margin)
    return jnp.where(count(tied) > 0, jnp.nan, length)


def pair_sum(cloud: Cloud) -> Array:
    """Return the sum of the distances of all pairs."""
    sums = cloud.sweep(lambda sums, _, keys, paired: sums + jnp.where(paired, cloud.lengths(keys), 0), cloud.filled(0))
    return total(sums) / 2


def pair_count(cloud: Cloud, low: Array, high: Array, margin: Array) -> Array:
    """Return the number of pairs whose distance lies in [low, high], or NaN if one is within `margin` of an end."""

    def tally(counts: Array, _: Array, keys: Array, paired: Array) -> Array:
        lengths = cloud.lengths(keys)
        doubtful = jnp.minimum(jnp.abs(lengths - low), jnp.abs(lengths - high)) < margin
        return counts + jnp.where(paired, jnp.where(doubtful, jnp.nan, (low <= lengths) & (lengths <= high)), 0)

    return total(cloud.sweep(tally, cloud.filled(0))) / 2


def first_to_furthest(cloud: Cloud) -> Array:
    """Return the distance from the first present node to the node furthest from it."""
    return cloud.lengths(greatest(jnp.where(cloud.present, cloud.keys_from_each(cloud.first_present()), 0)))
