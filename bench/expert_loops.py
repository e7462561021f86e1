"""The scripts an expert would write for each question of `panel.json`: the best library, and the normal-theory rule.

`python -m bench.expert_loops FILE ARGUMENTS RTOL` prints one JSON object. It runs on one core. A comparison credits
its loop with a perfect split over all cores: the process's time, less `ran_seconds`, plus `loop_seconds / cores`.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

EARTH, DEGREE, PILOT = 6371.0088, 180 / np.pi, 32
rng = np.random.default_rng()


def unit_vectors(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def thinned(sites, p):
    return lambda: sites[rng.random(len(sites)) < p]


def jittered(means, sigma):
    return lambda: means + sigma * rng.standard_normal(means.shape)


def jittered_on_earth(means, sigma):
    def draw():
        step = rng.standard_normal(means.shape)
        moved = means + sigma[:, None] / EARTH * (step - means * (step * means).sum(axis=1, keepdims=True))
        return moved / np.linalg.norm(moved, axis=1, keepdims=True)

    return draw


def model(path):
    """Return a function that draws one realization, and the sphere's radius if the points lie on one."""
    if path.suffix == ".tsp":
        return jittered(np.loadtxt(path, skiprows=6)[:, 1:], 50.0), None
    t = pd.read_csv(path)
    if "ps" in t:
        return thinned(unit_vectors(t.Dec, t.RA), t.ps.values), DEGREE
    if "confidence" in t:
        return thinned(unit_vectors(t.latitude, t.longitude), t.confidence.values / 100), EARTH
    if "horizontalError" in t:
        t = t.dropna(subset="horizontalError")
        return jittered_on_earth(unit_vectors(t.latitude, t.longitude), t.horizontalError.values), EARTH
    if "SDx" in t:
        return jittered(t[["X", "Y"]].values, t[["SDx", "SDy"]].values), None
    errors = t[["uncertainty_xy [nm]", "uncertainty_xy [nm]", "uncertainty_z [nm]"]].values
    return jittered(t[["x [nm]", "y [nm]", "z [nm]"]].values, errors), None


def tree_edges(x):
    import quitefastmst

    quitefastmst.omp_set_num_threads(1)
    return quitefastmst.mst_euclid(x)[0]


def nearest(x, k=1, to=None):
    from scipy.spatial import cKDTree

    return cKDTree(x, balanced_tree=False, compact_nodes=False).query(x if to is None else to, k + (to is None))


def cover(x):
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    distances = cdist(x, x)
    np.fill_diagonal(distances, np.inf)
    return distances[linear_sum_assignment(distances)]


def matching(x):
    """On the 15 nearest neighbours, which is usual and unproven."""
    import rustworkx

    lengths, partners = (part[:, 1:] for part in nearest(x, 15))
    graph, gains = rustworkx.PyGraph(multigraph=False), ((2 - lengths / lengths.max()) * 2**40).astype(int)
    graph.extend_from_weighted_edge_list(
        list(
            zip(
                np.repeat(np.arange(len(x)), 15).tolist(),
                partners.ravel().tolist(),
                gains.ravel().tolist(),
                strict=True,
            )
        )
    )
    u, v = np.array(list(rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int))).T
    return np.linalg.norm(x[u] - x[v], axis=1)


STRAIGHT_LENGTHS = {  # The objective is the sum of these.
    "mst": lambda x, k: tree_edges(x),
    "clustering": lambda x, k: np.sort(tree_edges(x))[1 - k],
    "closest-pair": lambda x, k: nearest(x)[0][:, 1].min(),
    "neighbor-distance": lambda x, k: nearest(x)[0][:, 1].max(),
    "diameter": lambda x, k: np.sqrt(4 - nearest(x, to=-x)[0].min() ** 2),  # On the sphere only.
    "cycle-cover": lambda x, k: cover(x),
    "perfect-matching": lambda x, k: matching(x),
}


def encounters(path, within):
    t = pd.read_csv(path)
    groups = t.groupby("individual-local-identifier")
    animals = [unit_vectors(fixes["location-lat"], fixes["location-long"]).T.copy() for _, fixes in groups]
    chord = 2 * np.sin(within / EARTH / 2)

    def values(size):
        x = [fixes[:, rng.integers(fixes.shape[1], size=size)] for fixes in animals]
        squares = [((a - b) ** 2).sum(axis=0) for i, a in enumerate(x) for b in x[:i]]
        return np.min(squares, axis=0) <= chord**2

    return values


def small_trees(path, p):
    import numba

    from bench import numba_peer

    numba.set_num_threads(1)
    sites = np.loadtxt(path)[:, None, 1:].astype("f4")

    def values(size):
        return numba_peer.sample(sites, np.full((len(sites), 1), p), size, True).astype(float)

    values(1)
    return values


def sampler(path, words):
    if path.name == "mote_locs.txt":
        return small_trees(path, float(words[words.index("--p") + 1]))
    if "--at-most" in words:
        return encounters(path, float(words[words.index("--at-most") + 1]))
    (draw, radius), k = model(path), int(words[words.index("--k") + 1]) if "--k" in words else 1

    def value():
        straight = STRAIGHT_LENGTHS[words[0]](draw(), k)
        return np.sum(2 * radius * np.arcsin(straight / 2) if radius else straight)

    value()  # Its imports belong to the start-up.
    return lambda size: np.array([value() for _ in range(size)])


def converge(values, rtol, most_seconds=20):
    """Past `most_seconds`, the time of the remaining draws is worked out from the pace."""
    start, count, total, squares, wanted = time.perf_counter(), 0, 0.0, 0.0, PILOT
    while count < wanted and time.perf_counter() - start < most_seconds:
        new = values(int(min(max(wanted - count, 8), max(count // 4, PILOT), 1 << 15)))
        count, total, squares = count + len(new), total + new.sum(), squares + (new * 1.0) @ new
        mean = total / count
        deviation = np.sqrt(max(0, squares / count - mean**2))
        wanted = (1.96 * deviation / (rtol * mean)) ** 2 if mean else 2 * count
    seconds = time.perf_counter() - start
    return {
        "value": mean,
        "standard_error": deviation / count**0.5,
        "samples": max(count, int(wanted)),
        "ran_seconds": seconds,
        "loop_seconds": seconds * max(1, wanted / count),
    }


if __name__ == "__main__":
    print(json.dumps(converge(sampler(Path(sys.argv[1]), sys.argv[2].split()), float(sys.argv[3]))))
