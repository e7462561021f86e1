"""The loops that an expert would write with each library. `on_all_cores` gives each core a process."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np
import rustworkx
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist, pdist

Loop = Callable[[np.ndarray, np.ndarray, int], list[float]]


def _realizations(sites: np.ndarray, cumulative: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """The arrays are those of `numba_peer`."""
    nodes, choices = cumulative.shape
    picks = (np.random.default_rng().random((size, nodes, 1)) >= cumulative).sum(axis=2)
    places = sites[np.arange(nodes), picks.clip(max=choices - 1)]
    if (present := picks < choices).all():
        return iter(places)
    return (drawn[mask] for drawn, mask in zip(places, present, strict=True))


def scipy_trees(sites: np.ndarray, cumulative: np.ndarray, size: int) -> list[float]:
    return [minimum_spanning_tree(cdist(x, x)).sum() for x in _realizations(sites, cumulative, size)]


def quitefastmst_trees(sites: np.ndarray, cumulative: np.ndarray, size: int) -> list[float]:
    """The sites are unit vectors, and the lengths radians."""
    import quitefastmst

    quitefastmst.omp_set_num_threads(1)
    chords = (quitefastmst.mst_euclid(x)[0] for x in _realizations(sites, cumulative, size))
    return [2 * np.arcsin(lengths / 2).sum() for lengths in chords]


def rustworkx_matchings(sites: np.ndarray, cumulative: np.ndarray, size: int) -> list[float]:
    values, pairs = [], list(zip(*itertools.combinations(range(len(sites)), 2), strict=True))
    for x in _realizations(sites, cumulative, size):
        lengths, graph = pdist(x), rustworkx.PyGraph()
        gains = ((2 - lengths / lengths.max()) * 2**40).astype(int).tolist()
        graph.extend_from_weighted_edge_list(list(zip(*pairs, gains, strict=True)))
        u, v = np.array(list(rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int))).T
        values.append(np.linalg.norm(x[u] - x[v], axis=1).sum())
    return values


def scipy_covers(sites: np.ndarray, cumulative: np.ndarray, size: int) -> list[float]:
    values = []
    for x in _realizations(sites, cumulative, size):
        distances = cdist(x, x)
        distances.flat[:: len(x) + 1] = np.inf
        values.append(distances[linear_sum_assignment(distances)].sum())
    return values


def on_all_cores(
    pool: Executor, cores: int, loop: Loop, sites: np.ndarray, cumulative: np.ndarray, size: int
) -> np.ndarray:
    parts = [pool.submit(loop, sites, cumulative, size // cores) for _ in range(cores)]
    return np.concatenate([part.result() for part in parts])
