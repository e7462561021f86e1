"""One large tree on one core, over a run of draws, beside quitefastmst; and what hard shapes cost each solver."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import quitefastmst

import stochjax as sj
from bench.measure import data_file, duration, heading, race, row
from cpu_reference.solvers import statistics
from cpu_reference.solvers.blocks import Block, block_of
from stochjax.device.encoding import Precision, encode
from stochjax.engines import host, sampler
from stochjax.methods.seeds import job_key

TARGET = 1.5
_FILES = {
    "Jcrab35.csv": {"coords": "X,Y", "sigma": "SDx,SDy"},
    "4.5_year.csv": {"sigma": "horizontalError", "missing": "drop"},
    "ThunderSTORM_TS3D.csv": {"sigma": "uncertainty_xy,uncertainty_xy,uncertainty_z"},
    "world_fires_1_day.csv": {"p": "confidence", "percent": True},
}
_SOLVERS: dict[str, Callable[[Block], np.ndarray]] = {
    "MST": statistics.mst,
    "Closest pair": statistics.closest_pair,
    "Neighbour graph": statistics.neighbor_graph,
    "Components": lambda block: statistics.components(block, statistics.Reach(0.02, 0.02)),
    "Perfect matching": statistics.perfect_matching,
    "Cycle cover": statistics.cycle_cover,
    "Cover by long cycles": lambda block: statistics.cycle_cover(block, 3),
}


def _clouds() -> Iterator[tuple[str, sj.Points]]:
    yield from ((name, sj.read(path, **options)) for name, options in _FILES.items() if (path := data_file(name)))
    yield "uniform", sj.gaussian(np.random.default_rng(0).random((100_000, 2)), 0.1 / 100_000**0.5)


def _race(name: str, points: sj.Points, rounds: int) -> float:
    """Our time includes drawing and placing the nodes. The peer is handed them."""
    size, space = max(2, 200_000 // points.nodes), points.space
    draw = partial(sampler.draw, points, encode(points, Precision()).tables.law, job_key(0, 0), size)
    clouds = [np.ascontiguousarray(one.places[0].T) for _, placed in draw().by_count(2) for one in placed]

    def ours() -> float:
        return float(host.measure(sj.MST(), draw()).sum())

    def theirs() -> float:
        return sum(space.lengths(quitefastmst.mst_euclid(cloud)[0]).sum() for cloud in clouds)

    if abs(ours() / theirs() - 1) > 1e-9:
        raise RuntimeError(f"quitefastmst and stochjax disagree on {name}.")
    own, peer = race(ours, theirs, rounds=rounds)
    row(name, f"{len(clouds[0]):,}", duration(own / size), duration(peer / size), f"{peer / own:.2f}")
    return peer / own


def _shapes(nodes: int) -> dict[str, np.ndarray]:
    rng, side = np.random.default_rng(0), int(nodes**0.5)
    return {
        "uniform": rng.random((nodes, 2)),
        "repeats": rng.random((nodes // 25, 2))[rng.integers(0, nodes // 25, nodes)],
        "one line": rng.random((nodes, 1)) * [0.6, 0.8],
        "lattice": np.indices((side, side)).reshape(2, -1).T / side,
    }


def _seconds(work: Callable[[], object]) -> float:
    start = time.thread_time()
    work()
    return time.thread_time() - start


def run(device: str, quick: bool) -> bool:
    quitefastmst.omp_set_num_threads(1)
    heading("Cloud", "Present nodes", "stochjax", "quitefastmst", "Ratio")
    ratios = [_race(name, points, 1 if quick else 5) for name, points in _clouds()]
    blocks = {name: block_of(places[None]) for name, places in _shapes(4096).items()}
    heading("4,096 nodes", *blocks)
    for name, solve in _SOLVERS.items():
        uniform, *others = (min(_seconds(partial(solve, block)) for _ in range(3)) for block in blocks.values())
        row(name, duration(uniform), *(f"× {other / uniform:.1f}" for other in others))
    return min(ratios) >= TARGET
