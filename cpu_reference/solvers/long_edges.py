"""A long edge of the spanning tree of many (axes, n) points, from one stand-in for each cell of a grid."""

import math

import numpy as np

from cpu_reference.solvers.boxes import kd_tree, lengths_of
from cpu_reference.solvers.trees import spanning_tree

_CELLS_ACROSS = 10  # The guessed edge.
_MOST_CELLS = 0.5  # For each point.
_MOST_PAIRS = 64


def _tree(size: int, u: np.ndarray, v: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the ends and the lengths in a minimum spanning forest. No pair may repeat, and no length be 0."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    forest = minimum_spanning_tree(csr_array((lengths, (u, v)), (size, size)), overwrite=True).tocoo()
    return forest.row, forest.col, forest.data


def _ranked(size: int, lengths: np.ndarray, rank: int) -> float:
    """Return the `rank`-th longest edge of a tree whose missing edges are longer than these."""
    rank -= size - 1 - len(lengths)
    return float(np.sort(lengths)[-rank]) if 0 < rank <= len(lengths) else math.nan


def long_edge(places: np.ndarray, norm: float, rank: int, guess: float) -> float:
    """Return the `rank`-th longest edge, or NaN if it is far from `guess`, or too short for cells to pay.

    Each point is within `slack` of its stand-in, so the stand-ins' own answer is off by twice that at most.
    Stand-ins that are joined well below it are merged, and only the cells on the fronts between them are opened.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size, steps = places.shape[1], places - places.min(axis=1, keepdims=True)
    if not guess > 1e-3 * steps.max():
        return math.nan
    cells = (steps * (_CELLS_ACROSS / guess)).astype(int)
    order = np.argsort(codes := np.ravel_multi_index(tuple(cells), cells.max(axis=1) + 1))
    places, starts = places[:, order], np.flatnonzero(np.diff(codes[order], prepend=-1))
    counts, stand_ins = np.diff(starts, append=size), places[:, starts]
    if len(starts) > _MOST_CELLS * size:
        return math.nan
    radii = np.maximum.reduceat(lengths_of(places - stand_ins.repeat(counts, axis=1), norm), starts) + 1e-9 * guess
    slack, (first, second, edges) = float(radii.max()), spanning_tree(stand_ins, norm)
    if not 3 * slack < (rough := _ranked(len(starts), edges, rank)) <= 1.5 * guess:
        return math.nan

    # Stand-ins are points too, so the answer lies from `floor` to `rough`.
    floor = rough - 2 * slack
    short = edges < floor
    links = coo_array((edges[short], (first[short], second[short])), (len(starts),) * 2)
    groups, labels = connected_components(links, directed=False)
    u, v = kd_tree(stand_ins.T).query_pairs(rough + 2 * slack, norm, output_type="ndarray").T
    (apart,) = (labels[u] != labels[v]).nonzero()
    u, v = u[apart], v[apart]
    lengths = lengths_of((axis[u] - axis[v] for axis in stand_ins), norm)
    fronts, front = np.unique(np.sort(labels[[u, v]].astype(int), axis=0).T @ [groups, 1], return_inverse=True)
    shortest = np.full(len(fronts), np.inf)
    np.minimum.at(shortest, front, lengths)
    near = lengths - radii[u] - radii[v] <= shortest[front]
    u, v, front = u[near], v[near], front[near]
    if (pairs := counts[u] * counts[v]).sum() > _MOST_PAIRS * size:
        return math.nan
    which = np.arange(len(u)).repeat(pairs)
    i, j = np.divmod(np.arange(len(which)) - (pairs.cumsum() - pairs)[which], counts[v][which])
    gaps = (axis[starts[u][which] + i] - axis[starts[v][which] + j] for axis in places)
    np.minimum.at(shortest, front[which], lengths_of(gaps, norm))
    return _ranked(groups, _tree(groups, *np.divmod(fronts, groups), np.maximum(shortest, floor))[2], rank)
