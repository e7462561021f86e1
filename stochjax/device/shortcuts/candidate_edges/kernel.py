"""Borůvka's algorithm on a fixed list of candidate edges."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from stochjax.device.tables import Batch
from stochjax.kernels.cloud import Cloud
from stochjax.kernels.forests import component_minimum, merge
from stochjax.kernels.reductions import apart, count, pick, take
from stochjax.lazy import Array, ArrayLike, jnp, lax


class SparseEdges(NamedTuple):
    """Candidate edges between nodes, numbered from the shortest. A node's edges fill one or more short *strips*."""

    owners: ArrayLike  # (strips,)
    neighbors: ArrayLike  # (strip length, strips), padded with the owner
    ranks: ArrayLike  # (strip length, strips)
    ends: ArrayLike  # (2, edges)
    lengths: ArrayLike  # (edges,)

    def measure(self, batch: Batch, cloud: Callable[[], Cloud], kernel: Callable[[Cloud], Array]) -> Array:
        return kernel(replace(cloud(), tree=sparse_boruvka(self, batch.entries >= 0)))


def sparse_boruvka(graph: SparseEdges, present: Array) -> Array:
    """Return the (nodes, lanes) edge lengths of each lane's minimum spanning forest, padded with 0."""
    owners, neighbors, ranks, ends, lengths = (jnp.asarray(part) for part in graph)
    nodes, none = len(present), len(lengths)
    rows = lax.broadcasted_iota(jnp.int32, present.shape, 0)

    def shortest_outward(labels: Array) -> Array:
        own, shortest = take(labels, owners), jnp.int32(none)
        for neighbor, rank in zip(neighbors, ranks, strict=True):
            other = take(labels, neighbor)
            shortest = jnp.minimum(shortest, jnp.where((other != own) & ((other | own) >= 0), rank[:, None], none))
        return shortest

    def join(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        labels, edges, running = state
        shortest = apart(running, lambda: shortest_outward(labels))
        best = component_minimum(jnp.maximum(take(labels, owners), 0), shortest, nodes, none)
        edge = jnp.minimum(best, none - 1)
        across = pick(labels, take(ends[0], edge)) + pick(labels, take(ends[1], edge)) - rows
        roots, hooked = merge(jnp.where(best < none, across, rows))
        labels = jnp.where(present, pick(roots, jnp.maximum(labels, 0)), -1)
        unfinished = (count(hooked) > 0) & (count(labels == rows) > 1)
        return labels, jnp.where(hooked, best, edges), unfinished.any()

    start = jnp.where(present, rows, -1), jnp.full_like(rows, none), jnp.bool_(True)  # An absent node's label is -1.
    edges = lax.while_loop(lambda state: state[2], join, start)[1]
    return jnp.where(edges < none, take(lengths, jnp.minimum(edges, none - 1)), 0)
