"""Time against the peers. A ratio above 1 means that stochjax is faster."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

import stochjax as sj
from bench import instances, numba_peer, peers
from bench.instances import Workload
from bench.measure import data_file, duration, heading, python, race, row
from stochjax.device import stage
from stochjax.machine import cores
from stochjax.methods.sampled import programs
from stochjax.objectives import Objective

MODELS = (instances.existential, instances.locational)
Draw = Callable[[int], np.ndarray]


def report(work: str, peer: str, ours: float, theirs: float, target: float) -> None:
    ratio = theirs / ours
    shown = f"{ratio:.0f}" if ratio >= 20 else f"{ratio:.2f}"
    row(work, peer, duration(ours), duration(theirs), shown, f"{target:.2g}" if target < 10 else target)


def _normal_theory(load: Workload, rtol: float) -> float:
    """Draw a pilot, and then as many as its variance calls for."""
    values, wanted = np.empty(0), 512
    while len(values) < wanted:
        values = np.append(values, numba_peer.sample(*load.single, max(64, wanted - len(values)), True))
        wanted = int((1.96 * values.std() / (rtol * values.mean())) ** 2)
    return float(values.mean())


def _compilations() -> int:
    return sum(program.compilations for program in (programs.SUMS, programs.SUMS_OF_MANY, stage.MEASURE))


class Races:
    def __init__(self, device: str, rounds: int, pool: Executor) -> None:
        self.device, self.rounds, self.pool = device, rounds, pool

    def loop(self, loop: peers.Loop, load: Workload) -> Draw:
        return partial(peers.on_all_cores, self.pool, cores(), loop, load.sites, load.cumulative)

    def draws(
        self,
        work: str,
        points: sj.Points,
        objective: Objective,
        size: int,
        *rivals: tuple[str, Draw, int, float],
        engine: str = "auto",
    ) -> None:
        """Race for the time of one draw. A rival is a name, a way to draw, a size and a target."""
        ours = partial(sj.sample, points, objective, size, device=self.device, engine=engine)
        times = race(ours, *(partial(draw, count) for _, draw, count, _ in rivals), rounds=self.rounds)
        values = ours()
        for (name, draw, count, target), time in zip(rivals, times[1:], strict=True):
            if abs(draw(count).mean() - values.mean()) > 6 * values.std() * (1 / size + 1 / count) ** 0.5:
                raise RuntimeError(f"{name} and stochjax disagree on {work}.")
            report(work, name, times[0] / size, time / count, target)

    def kernels(self) -> None:
        for objective in (sj.MST(), sj.ClosestPair()):
            for nodes, size in ((32, 200_000), (128, 40_000), (512, 4000)):
                for model in MODELS:
                    load, tree = model(nodes), objective == sj.MST()
                    compiled = partial(numba_peer.sample, *load.single, tree=tree)
                    rivals = [("Numba", compiled, size, 2.0 if tree or nodes > 32 else 1.0)]
                    rivals += [("SciPy", self.loop(peers.scipy_trees, load), size // 200, 100)] * tree
                    work = f"{type(objective).__name__}, {nodes} nodes, {model.__name__}"
                    self.draws(work, load.points, objective, size, *rivals, engine="jax")

    def large_trees(self) -> None:
        files = {
            "Members.csv": ({"coords": "Dec,RA", "metric": "angular", "p": "ps"}, 1024),
            "world_fires_1_day.csv": ({"p": "confidence", "percent": True}, 128),
        }
        for name, (options, size) in files.items():
            if path := data_file(name):
                points = sj.read(path, **options)
                load = Workload(points, points.space.embedding[points.site, None], points.chance[:, None])
                angles, radius = self.loop(peers.quitefastmst_trees, load), points.space.radius
                rival = "quitefastmst", lambda count, angles=angles, radius=radius: radius * angles(count), size // 2, 2
                self.draws(f"MST, {name}", points, sj.MST(), size, rival)

    def host_solvers(self) -> None:
        for nodes, size in ((32, 2048), (128, 128)):
            load = instances.locational(nodes)
            rival = "rustworkx", self.loop(peers.rustworkx_matchings, load), size // 2, 8
            self.draws(f"Perfect matching, {nodes} nodes", load.points, sj.PerfectMatching(), size, rival)
        for nodes, size in ((32, 20_480), (128, 2048), (1000, 64)):
            load = instances.locational(nodes)
            rival = "SciPy", self.loop(peers.scipy_covers, load), size, 2 if nodes > 32 else 1.5
            self.draws(f"Cycle cover, {nodes} nodes", load.points, sj.CycleCover(), size, rival)

    def to_convergence(self) -> None:
        for model in MODELS:
            load = model(128)

            def ours(points: sj.Points = load.points) -> None:  # On a copy, which keeps no tables.
                sj.estimate(replace(points), sj.MST(), rtol=1e-3, device=self.device)

            times = race(ours, partial(_normal_theory, load, 1e-3), rounds=5 * self.rounds)
            report(f"MST to rtol 1e-3, 128 nodes, {model.__name__}", "Numba, normal theory", *times, 1)

    def many(self) -> None:
        loads, before = [instances.small_field(seed) for seed in range(1000)], _compilations()

        def ours() -> list[sj.Estimate]:
            points = [replace(load.points) for load in loads]  # Copies, which keep no tables from the last round.
            return sj.estimate_many(points, sj.MST(), rng=0, device=self.device)

        jobs = [(*load.single, result.samples) for load, result in zip(loads, ours(), strict=True)]
        times = race(ours, lambda: [numba_peer.sample(*job, True) for job in jobs], rounds=self.rounds)
        compiled = _compilations() - before
        report(f"1,000 instances, {compiled} compilations", "Numba, as many draws", *times, 1.5)

    def cold_start(self) -> None:
        helping, numpy = partial(python, "-m", "stochjax", "--help"), partial(python, "-c", "import numpy")
        report("`stochjax --help`", "importing NumPy", *race(helping, numpy, rounds=3 * self.rounds), 1 / 2)


def run(device: str, quick: bool) -> bool:
    heading("Work", "Peer", "stochjax", "Peer's time", "Ratio", "Target")
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        races = Races(device, 1 if quick else 5, pool)
        races.kernels()
        races.large_trees()
        races.host_solvers()
        races.to_convergence()
        races.many()
        races.cold_start()
    return True
