"""The wide form of a spanning tree: Borůvka's algorithm, with no loop left in the compiled program.

Each round joins every component to its nearest other, so floor(log2 nodes) rounds are sure to finish. Ties go to the
lowest label, so the only cycles are two components that chose each other. A component's label is its root's row.
"""

import numpy as np

from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import by_row, index_bits, least_with_tag, pick
from stochjax.lazy import Array, jnp, lax

_HOPS = 8  # Gathers chained in one launch. From about 16, compilation hangs.


def _follow(parents: Array, rows: Array, hops: int) -> Array:
    """Take at least `hops` steps from `rows`."""
    parents = lax.optimization_barrier(parents)
    if hops > _HOPS:
        return _follow(_follow(parents, parents, _HOPS - 1), rows, -(-hops // _HOPS))
    for _ in range(hops):
        rows = pick(parents, rows)
    return rows


def _exits(keys: Array, edges: Array, labels: Array, is_first: bool) -> tuple[Array, Array]:
    """Lower each root's row of `edges` to its component's least key, and return the label that this leads to.

    In float32 the label rides in the key's low bits, so that one integer minimum finds both, and keys round down.
    """

    def least_by_label(start: Array, values: Array) -> Array:
        return jnp.minimum(start, values) if is_first else by_row(start, labels).min(values, mode="drop")

    if keys.dtype == jnp.float32:
        low, cast = np.uint32((1 << index_bits(len(labels))) - 1), lax.bitcast_convert_type
        tagged = (cast(keys, jnp.uint32) & ~low) | (labels[:, None].astype(jnp.uint32) & low)
        best = least_by_label(cast(edges, jnp.uint32), tagged.min(axis=0))
        return cast(best & ~low, jnp.float32), (best & low).astype(labels.dtype)
    own, targets = least_with_tag(keys, labels[:, None].astype(jnp.int32))
    best, none = least_by_label(edges, own), jnp.full_like(targets, len(labels))
    is_best = own == pick(best, jnp.minimum(labels, len(labels) - 1))
    return best, least_by_label(none, jnp.where(is_best, targets, none)).astype(labels.dtype)


def boruvka(cloud: Cloud, longest: Array | None = None) -> tuple[Array, Array]:
    """Return the edge lengths and the labels of the spanning forest whose edges are at most `longest`.

    An absent node's label is the number of rows. A node stops being a root only once, and its row keeps that edge.
    """
    nodes = len(cloud.present)
    rows = lax.broadcasted_iota(np.min_scalar_type(nodes), cloud.present.shape, 0)  # Narrow, to move fewer bytes.
    labels, edges = jnp.where(cloud.present, rows, nodes), cloud.filled(jnp.inf)
    for done in range(nodes.bit_length() - 1):
        keys, labels = cloud.all_keys(labels)
        outside = (labels != labels[:, None]) & (labels < nodes) & (labels[:, None] < nodes)
        edges, targets = _exits(jnp.where(outside, keys, jnp.inf), edges, labels, is_first=not done)
        is_root, has_exit = labels == rows, edges < jnp.inf
        if longest is not None:
            has_exit &= cloud.lengths(edges) <= longest
        targets = jnp.where(is_root & has_exit, targets, rows)
        stays = (pick(targets, targets) == rows) & (rows <= targets)
        edges = jnp.where(is_root & stays, jnp.inf, edges)
        roots = _follow(jnp.where(stays, rows, targets), jnp.minimum(labels, nodes - 1), (nodes >> done) - 1)
        labels = jnp.where(labels < nodes, roots, nodes)
    return cloud.lengths(jnp.where(edges < jnp.inf, edges, 0)), labels
