"""On a machine with a GPU: check its kernels against `cpu_reference`, and time them beside the CPU's."""

from functools import partial

import numpy as np

import stochjax as sj
from bench import instances
from bench.measure import duration, heading, race, row


def run(device: str, quick: bool) -> bool:
    heading("Nodes", "Question", "Check", f"A draw on the {device}", "On the cpu", "Ratio")
    sites, passed = np.random.default_rng(0).random((4096, 2)), True
    for nodes in (32,) if quick else (32, 128, 512, 4096):
        models = instances.existential(nodes).points, sj.gaussian(sites[:nodes] * 50, 20, metric="haversine")
        for points, scale in zip(models, (1, 5000), strict=True):
            radius = scale * 2 / nodes**0.5
            for question in (sj.MST(), sj.ClosestPair(), sj.NeighborGraph(), sj.LargestComponent(radius)):
                size, report = max(64, (1 << 28) // nodes**2 >> 4 * quick), sj.check(points, question, device=device)
                times = race(
                    *(
                        partial(
                            sj.sample,
                            points,
                            question,
                            size,
                            device=one,
                            engine="jax" if question.objective.kernel else "host",
                        )
                        for one in (device, "cpu")
                    ),
                    rounds=3,
                )
                passed &= report.ok
                shown = (duration(time / size) for time in times)
                name = f"{nodes} {points.model}", f"`{type(question).__name__}`", "ok" if report else "FAILED"
                row(*name, *shown, f"{times[1] / times[0]:.2f}")
    rare = instances.with_rare_far_point(128, "existential")
    results = [sj.estimate(rare, sj.CycleCover(), confidence=1 - 1e-6, device=one) for one in (device, "cpu")]
    print(f"\nConditioned draws, on the {device} and on the cpu: {results}")
    return passed and max(result.low for result in results) <= min(result.high for result in results)
