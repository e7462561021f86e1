"""The few edges that the minimum spanning tree of existential points nearly always keeps to.

A *witness* against an edge is a node that is closer to both its ends than they are to each other. If a witness is
present, the edge is the longest side of a triangle, and in no minimum spanning tree. So an edge is needed with at
most the chance that both ends are present and all its witnesses absent. Whole cells of a k-d tree are ruled out
at once where they can be.
"""

from typing import NamedTuple

import numpy as np

from cpu_reference.metrics import distance
from stochjax.points.model import Points
from stochjax.points.space import row_blocks

_LEAF = 8
_RISK = 4e-7  # An edge is dropped if it is needed with less than this chance, divided by the number of nodes.
_MOST_EDGES_PER_NODE = 100
_MINKOWSKI = {"manhattan": 1, "chebyshev": np.inf}


class Candidates(NamedTuple):
    ends: np.ndarray  # (2, edges) nodes
    risk: float  # A bound on the chance that a realization needs any other edge.


def absence_weights(points: Points) -> np.ndarray:
    """Return minus the log of each node's chance to be absent, rounded down to 40."""
    return -np.log(np.maximum(points.absent, np.exp(-40)))


def _split(places: np.ndarray, depth: int) -> np.ndarray:
    """Order the nodes so that at each level, cell i is the run from (i * nodes) >> level."""
    order, nodes = np.arange(len(places)), len(places)
    for level in range(depth):
        bounds = (np.arange((1 << level) + 1) * nodes) >> level
        spans = np.maximum.reduceat(places[order], bounds[:-1]) - np.minimum.reduceat(places[order], bounds[:-1])
        cell = np.repeat(np.arange(1 << level), np.diff(bounds))
        order = order[np.lexsort((places[order, spans.argmax(axis=1)[cell]], cell))]
    return order


def candidate_edges(points: Points) -> Candidates | None:
    """Return the candidates, or None if there would be too many."""
    from scipy.spatial import cKDTree

    nodes, metric = points.nodes, "euclidean" if points.space.radius else points.space.metric
    depth, embedded = (-(-nodes // _LEAF) - 1).bit_length(), points.space.embedding[points.site]
    order = _split(embedded, depth)
    places, chance, weight = embedded[order], points.chance[order], absence_weights(points)[order]
    negligible, margin = _RISK / nodes, 2.0**-46 * np.abs(places).max()  # The margin covers rounding.
    witnesses = int(min(nodes, 1.6 * -np.log(negligible) / weight.clip(max=4).mean() + 8))
    tree = cKDTree(places)

    a, b, risk, found = np.zeros(1, int), np.zeros(1, int), 0.0, []
    for level in range(depth + 1):
        bounds = (np.arange((1 << level) + 1) * nodes) >> level
        centres = (np.maximum.reduceat(places, bounds[:-1]) + np.minimum.reduceat(places, bounds[:-1])) / 2
        radii = np.maximum.reduceat(distance(places, np.repeat(centres, np.diff(bounds), axis=0), metric), bounds[:-1])
        masses, kept = np.add.reduceat(chance, bounds[:-1]), np.ones(len(a), bool)
        least = distance(centres[a], centres[b], metric) - radii[a] - radii[b] - margin
        (hopeful,) = np.nonzero((least > radii[a] + radii[b]) | (level == depth))
        for part in (hopeful[part] for part in row_blocks(len(hopeful), witnesses * _LEAF**2, cells=1 << 23)):
            u, v = a[part], b[part]
            near = tree.query((centres[u] + centres[v]) / 2, witnesses, p=_MINKOWSKI.get(metric, 2), workers=-1)[1]
            reach = [distance(places[near], centres[end, None], metric) + radii[end, None] for end in (u, v)]
            needed = masses[u] * masses[v] * np.exp(-(weight[near] * (np.maximum(*reach) < least[part, None])).sum(1))
            kept[part] = keep = needed >= negligible
            risk += needed[~keep].sum()
            if level < depth:
                continue
            first, second = (bounds[end[keep], None] + np.arange(_LEAF) for end in (u, v))
            real = (first < bounds[u[keep] + 1, None])[:, :, None] & (second < bounds[v[keep] + 1, None])[:, None]
            real &= first[:, :, None] < second[:, None]
            first, second, near = first.clip(max=nodes - 1), second.clip(max=nodes - 1), near[keep]
            lengths = distance(places[first][:, :, None], places[second][:, None], metric)[..., None] - margin
            to_first, to_second = (distance(places[end][:, :, None], places[near][:, None], metric) for end in (first, second))
            against = (to_first[:, :, None] < lengths) & (to_second[:, None] < lengths)
            needed = np.exp(-np.einsum("pabw,pw->pab", against, weight[near]))
            needed *= real * chance[first][:, :, None] * chance[second][:, None]
            pair, i, j = np.nonzero(needed >= negligible)
            found.append(order[np.stack([first[pair, i], second[pair, j]])])
            risk += needed[needed < negligible].sum()
            if sum(ends.shape[1] for ends in found) > _MOST_EDGES_PER_NODE * nodes:
                return None
        a, b = (2 * a[kept, None] + [0, 0, 1, 1]).ravel(), (2 * b[kept, None] + [0, 1, 0, 1]).ravel()
        a, b = a[a <= b], b[a <= b]
        if level < depth and len(a) > _MOST_EDGES_PER_NODE * nodes:
            return None
    return Candidates(np.hstack(found), 1.001 * float(risk))
