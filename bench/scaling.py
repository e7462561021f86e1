"""Time and peak memory at ten times the nodes, sites and samples."""

import itertools

from bench.measure import alone, duration, heading, row

# Each runs in a new process. It is run once before the clock starts, so that compilation is left out.
_DRAWS = "sj.estimate(points, sj.MST(), method='plain', rtol=1e-6, max_samples={}, device=device)"
_WORK = {
    "nodes, at 2,000 samples": ("points = locational({}).points", _DRAWS.format(2000), (100, 1000)),
    "sites, on 6 nodes": ("points = locational(6, 0, {} // 6).points", _DRAWS.format(10**6), (30_000, 300_000)),
    "samples, on 32 nodes": ("points = locational(32).points; n = {}", _DRAWS.format("n"), (10**6, 10**7)),
}
_LARGE = {"existential": "sj.existential(sites, 0.7)", "Gaussian": "sj.gaussian(sites, 0.1 / n**0.5)"}


def _a_million() -> None:
    heading("Gaussian nodes", "A tree's draw", "Converging", "Peak memory")
    for size in (100_000, 1_000_000):
        setup = f"n = {size}; sites = np.random.default_rng(0).random((n, 2)); points = {_LARGE['Gaussian']}"
        few = "sj.sample(points, sj.MST(), 8, engine='host')"
        elapsed, megabytes = alone(setup, "assert sj.estimate(points, sj.MST(), max_seconds=None).converged")
        row(f"{size:,}", duration(alone(f"{setup}\n{few}", few)[0] / 8), duration(elapsed), f"{megabytes:.0f} MB")
    heading("20,000 Gaussian nodes", "One draw", "Peak memory")
    for objective in ("PerfectMatching()", "CycleCover()", "CycleCover(3)"):
        setup = f"n = 20_000; sites = np.random.default_rng(0).random((n, 2)); points = {_LARGE['Gaussian']}"
        elapsed, megabytes = alone(setup, f"sj.sample(points, sj.{objective}, 1)")
        row(f"`{objective}`", duration(elapsed), f"{megabytes:.0f} MB")


def run(device: str, quick: bool) -> bool:
    heading("Ten times the", "From", "Time", "At ten times", "Peak memory", "At ten times")
    for name, (setup, work, sizes) in _WORK.items():
        start = f"from bench.instances import *\ndevice = {device!r}"
        small, large = (alone(f"{start}\n{setup.format(size)}\n{work}", work) for size in sizes)
        row(name, f"{sizes[0]:,}", duration(small[0]), duration(large[0]), f"{small[1]:.0f} MB", f"{large[1]:.0f} MB")
    heading("Nodes", "Objective", "A draw at 10,000", "At 100,000", "Converging at 100,000", "Peak memory")
    for (model, build), objective in itertools.product(
        _LARGE.items(), () if quick else ("MST", "ClosestPair", "NeighborDistance")
    ):
        setup = (
            f"n = {{}}; sites = np.random.default_rng(0).random((n, 2)); points = {build}; objective = sj.{objective}()"
        )
        few = "sj.sample(points, objective, 16, device='cpu')"
        small, large = (alone(f"{setup.format(size)}\n{few}", few)[0] / 16 for size in (10_000, 100_000))
        elapsed, megabytes = alone(
            setup.format(100_000),
            f"assert sj.estimate(points, objective, device={device!r}, max_seconds=None).converged",
        )
        row(model, f"`{objective}()`", duration(small), duration(large), duration(elapsed), f"{megabytes:.0f} MB")
    if not quick:
        _a_million()
    return True
