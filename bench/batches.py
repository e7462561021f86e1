"""Large batches: their time, their memory, and the Python that a GPU would wait for."""

import json
import sys
import time

import numpy as np

import stochjax as sj
from bench.measure import duration, heading, process, row


def _measure(size: int, device: str) -> dict[str, float]:
    """Both engines work on other threads, so this thread's own time is all that lies outside them."""
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(size), rng.integers(8, 31, size))
    points, estimate_many = (
        sj.existential(rng.random((len(labels), 2)), rng.uniform(0.5, 1, len(labels))),
        sj.estimate_many,
    )
    start, own = time.perf_counter(), time.thread_time()
    results = estimate_many(points.split(labels), sj.MST(), rng=0, device=device)
    return {
        "seconds": time.perf_counter() - start,
        "outside": time.thread_time() - own,
        "converged": sum(result.converged for result in results),
        "draws": sum(result.samples for result in results),
    }


def run(device: str, quick: bool) -> bool:
    heading(
        "Instances of 8 to 30 nodes",
        "Converged",
        "Draws",
        "Time",
        "Peak memory",
        "Outside the engines, for each",
        "Its share",
    )
    passed, times = True, []
    for size in (1000, 10_000) if quick else (10_000, 100_000):
        [found], _, megabytes = process("bench.batches", str(size), device)
        times.append(found["seconds"])
        passed &= found["converged"] == size and megabytes < 1500 and found["outside"] < 100e-6 * size
        outside = duration(found["outside"] / size), f"{found['outside'] / found['seconds']:.0%}"
        row(
            f"{size:,}",
            f"{found['converged']:,}",
            f"{found['draws']:,}",
            duration(times[-1]),
            f"{megabytes:.0f} MB",
            *outside,
        )
    return passed and times[1] <= 12 * times[0]


if __name__ == "__main__":
    print(json.dumps(_measure(int(sys.argv[1]), sys.argv[2])))
