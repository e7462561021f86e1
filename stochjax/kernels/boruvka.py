"""The wide form of a spanning tree: Borůvka's algorithm, with no loop left in the compiled program.

Each round joins every component to its nearest other, so floor(log2 nodes) rounds are sure to finish. Ties go to the
lowest label, so the only cycles are two components that chose each other. A component's label is its root's row.
Within this file, arrays are (lanes, nodes).
"""

import numpy as np

from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import index_bits, least_with_tag, settled, take
from stochjax.lazy import Array, jnp, lax

_HOPS = 8  # Gathers chained in one launch. From about 16, compilation hangs.


def _cells(rows: Array) -> Array:
    return rows.astype(jnp.int32) + rows.shape[1] * lax.broadcasted_iota(jnp.int32, rows.shape, 0)


def _pick(array: Array, rows: Array) -> Array:
    return take(array.ravel(), _cells(rows))


def _follow(parents: Array, rows: Array, hops: int) -> Array:
    """Take at least `hops` steps from `rows`."""
    parents = settled(parents)
    if hops > _HOPS:
        return _follow(_follow(parents, parents, _HOPS - 1), rows, -(-hops // _HOPS))
    for _ in range(hops):
        rows = _pick(parents, rows)
    return rows


def _least_by_label(start: Array, values: Array, labels: Array) -> Array:
    cells = start.ravel().at[_cells(jnp.minimum(labels, labels.shape[1] - 1)).ravel()]  # An absent node gives nothing.
    return cells.min(values.ravel(), mode="promise_in_bounds", wrap_negative_indices=False).reshape(start.shape)


def _ends(cloud: Cloud, labels: Array, targets: Array) -> Array:
    """Return, for each root, the (2, lanes, nodes) ends of its component's shortest edge to that of its target."""
    keys, (labels, targets) = cloud.all_keys((labels, targets))
    nodes, rows = labels.shape[1], lax.broadcasted_iota(jnp.int32, labels.shape, 1)
    roots, is_present = jnp.minimum(labels, nodes - 1), labels < nodes
    leads_there = is_present[:, :, None] & (labels[:, None] == _pick(targets, roots)[:, :, None])
    own, nearest = least_with_tag(jnp.where(leads_there, keys, jnp.inf), rows[:, None])
    is_best = is_present & (own == _pick(_least_by_label(jnp.full_like(own, jnp.inf), own, labels), roots))
    first = _least_by_label(jnp.full_like(rows, nodes - 1), jnp.where(is_best, rows, nodes - 1), labels)
    return jnp.stack([first, _pick(nearest, first)])


def _exits(keys: Array, edges: Array, labels: Array, is_first: bool) -> tuple[Array, Array]:
    """Lower each root's row of `edges` to its component's least key, and return the label that this leads to.

    In float32 the label rides in the key's low bits, so that one integer minimum finds both, and keys round down.
    """

    def least_by_label(start: Array, values: Array) -> Array:
        return jnp.minimum(start, values) if is_first else _least_by_label(start, values, labels)

    nodes = labels.shape[1]
    if keys.dtype == jnp.float32:
        low, cast = np.uint32((1 << index_bits(nodes)) - 1), lax.bitcast_convert_type
        tagged = (cast(keys, jnp.uint32) & ~low) | (labels[:, None].astype(jnp.uint32) & low)
        best = least_by_label(cast(edges, jnp.uint32), tagged.min(axis=2))
        return cast(best & ~low, jnp.float32), (best & low).astype(labels.dtype)
    own, targets = least_with_tag(keys, labels[:, None].astype(jnp.int32))
    best, none = least_by_label(edges, own), jnp.full_like(targets, nodes)
    is_best = (own == _pick(best, jnp.minimum(labels, nodes - 1))) & (labels < nodes)
    return best, least_by_label(none, jnp.where(is_best, targets, none)).astype(labels.dtype)


def boruvka(cloud: Cloud, longest: Array | None = None) -> tuple[Array, Array]:
    """Return the (nodes, lanes) edge lengths and the labels of the spanning forest whose edges are at most `longest`.

    An absent node's label is the number of rows.
    """
    edges, labels, _ = _forest(cloud, longest, False)
    return settled(cloud.lengths(jnp.where(edges < jnp.inf, edges, 0))).T, settled(labels).T


def boruvka_edges(cloud: Cloud) -> tuple[Array, Array, Array]:
    """Return the two ends and the key of each row's edge. A row with none is joined to itself, with the key -1."""
    edges, _, ends = _forest(cloud, None, True)
    return ends[0].T, ends[1].T, jnp.where(edges < jnp.inf, edges, -1).T


def _forest(cloud: Cloud, longest: Array | None, has_ends: bool) -> tuple[Array, Array, Array]:
    """A node stops being a root only once, and its row keeps that edge."""
    nodes, present = len(cloud.present), settled(cloud.present.T)
    rows = lax.broadcasted_iota(np.min_scalar_type(nodes), present.shape, 1)  # Narrow, to move fewer bytes.
    labels, edges = jnp.where(present, rows, nodes), jnp.full(present.shape, jnp.inf, cloud.dtype)
    ends = jnp.stack([rows, rows]).astype(jnp.int32)
    for done in range(nodes.bit_length() - 1):
        keys, (labels, edges) = cloud.all_keys((labels, edges))
        own, other = labels[:, :, None], labels[:, None]
        outside = (own != other) & (own < nodes) & (other < nodes)
        edges, targets = _exits(jnp.where(outside, keys, jnp.inf), edges, labels, is_first=not done)
        is_root, has_exit = labels == rows, edges < jnp.inf
        if longest is not None:
            has_exit &= cloud.lengths(edges) <= longest
        targets = jnp.where(is_root & has_exit, targets, rows)
        stays = (_pick(targets, targets) == rows) & (rows <= targets)
        edges = jnp.where(is_root & stays, jnp.inf, edges)
        if has_ends:
            ends = jnp.where(is_root & ~stays, _ends(cloud, labels, targets), ends)
        roots = _follow(jnp.where(stays, rows, targets), jnp.minimum(labels, nodes - 1), (nodes >> done) - 1)
        labels = jnp.where(labels < nodes, roots, nodes)
    return edges, labels, ends
