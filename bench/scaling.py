"""Time and peak memory at ten times the nodes, sites, samples and instances."""

from bench.measure import alone, data_file, duration, heading, row

# Each runs in a new process. It is run once before the clock starts, so that compilation is left out.
_DRAWS = "sj.estimate(points, sj.MST(), method='plain', rtol=1e-6, max_samples={}, device=device)"
_WORK = {
    "nodes, at 2,000 samples": ("points = locational({}).points", _DRAWS.format(2000), (100, 1000)),
    "sites, on 6 nodes": ("points = locational(6, 0, {} // 6).points", _DRAWS.format(10**6), (30_000, 300_000)),
    "samples, on 32 nodes": ("points = locational(32).points; n = {}", _DRAWS.format("n"), (10**6, 10**7)),
    "instances": (
        "fields = [small_field(seed).points for seed in range({})]",
        "sj.estimate_many(fields, sj.MST(), device=device)",
        (1000, 10_000),
    ),
}


def run(device: str, quick: bool) -> bool:
    heading("Ten times the", "From", "Time", "At ten times", "Peak memory", "At ten times")
    for name, (setup, work, sizes) in _WORK.items():
        start = f"from bench.instances import *\ndevice = {device!r}"
        small, large = (alone(f"{start}\n{setup.format(size)}\n{work}", work) for size in sizes)
        row(name, f"{sizes[0]:,}", duration(small[0]), duration(large[0]), f"{small[1]:.0f} MB", f"{large[1]:.0f} MB")
    if not quick and (path := data_file("world_fires_1_day.csv")):
        points = f"sj.read({str(path)!r}, p='confidence', percent=True)"
        work = f"assert sj.estimate({points}, sj.MST(), device={device!r}).converged"
        elapsed, megabytes = alone("", work)
        print(f"\nReading {path.name} and converging, cold: {duration(elapsed)} and {megabytes:.0f} MB.")
    return True
