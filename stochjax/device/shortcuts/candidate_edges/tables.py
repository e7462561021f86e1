"""Candidate edges as tables for the sparse spanning-tree kernel."""

from dataclasses import replace

import numpy as np

from stochjax.device.encoding import Encoding
from stochjax.device.programs import pad, row_bucket
from stochjax.device.shortcuts.candidate_edges.kernel import SparseEdges
from stochjax.device.shortcuts.candidate_edges.search import candidate_edges
from stochjax.points.model import Points
from stochjax.points.proximity import absence_weights

STRIP = 16
_FEWEST_PRESENT = {False: 1500, True: 150}  # By whether the dense kernel would need float64.


def worth_pruning(points: Points, exact_ties: bool = False) -> bool:
    space = points.space
    if points.model != "existential" or not (
        space.radius or (space.metric == "euclidean" and space.sites.shape[1] <= 3)
    ):
        return False
    return points.presence.sum() >= _FEWEST_PRESENT[exact_ties] and absence_weights(points).clip(max=4).mean() >= 0.3


def with_sparse_edges(points: Points, encoding: Encoding) -> Encoding:
    candidates = points.remember("candidate edges", lambda: candidate_edges(points))
    if candidates is None:
        return encoding
    lengths = points.space.distances(*points.site[candidates.ends]) / encoding.tables.scale
    order = np.argsort(lengths)
    ends, lengths, edges = candidates.ends[:, order], lengths[order], row_bucket(len(lengths))

    # Each edge is listed at both its ends.
    by_owner = np.argsort(ends.ravel(), kind="stable")
    owner, neighbor, rank = ends.ravel()[by_owner], ends[::-1].ravel()[by_owner], by_owner % len(lengths)
    degrees = np.bincount(owner, minlength=points.nodes)
    strips = -(-degrees // STRIP)
    slot = np.arange(len(owner)) + (STRIP * (strips.cumsum() - strips) - (degrees.cumsum() - degrees))[owner]
    owners = pad(np.repeat(np.arange(points.nodes), strips), row_bucket(int(strips.sum())), dtype=np.int32)
    neighbors, ranks = np.tile(owners, (STRIP, 1)), np.zeros((STRIP, len(owners)), np.int32)
    neighbors[slot % STRIP, slot // STRIP], ranks[slot % STRIP, slot // STRIP] = neighbor, rank

    graph = SparseEdges(owners, pad(neighbors), pad(ranks), pad(ends, edges, dtype=np.int32), pad(lengths, edges))
    tables = encoding.tables._replace(shortcut=graph)
    return replace(encoding, tables=tables, width=row_bucket(points.nodes), risk=candidates.risk)
