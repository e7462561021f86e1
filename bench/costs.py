"""The cost model of `stochjax/costs.py` beside the clock. Times are for one core."""

import time
from functools import partial

import numpy as np

import stochjax as sj
from bench import instances
from bench.measure import duration, heading, row, seconds
from stochjax.device.encoding import Precision
from stochjax.engines import choice
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.seeds import job_key


def _compare(work: str, predicted: float, measured: float) -> None:
    row(work, duration(predicted), duration(measured), f"{measured / predicted:.2f}")


def _draws(points: sj.Points, objective, device: str) -> None:
    for route in choice.prices(points, objective, device):
        proposal = Proposal.build("plain", points, objective, Precision(True, True), 1.0, route=route)
        cost = proposal.cost
        size = int(np.clip(0.1 / cost.seconds, cost.granule, cost.span))
        measure = partial(Draws(proposal, job_key(0, 0), size).measure, device)
        measure()
        where = f"{route.engine.name}{' with its shortcut' * proposal.has_shortcut}"
        _compare(
            f"`{objective!r}`, {points.nodes} {points.model} nodes, {where}", cost.seconds, seconds(measure) / size
        )


def run(device: str, quick: bool) -> bool:
    heading("Work", "Predicted", "Measured", "Ratio")
    small, large = instances.locational(64).points, instances.existential(1600).points
    moving = sj.gaussian(large.space.sites, 0.01)
    for objective in (sj.MST(), sj.ClosestPair(), sj.Diameter(), sj.NeighborDistance(), sj.NeighborGraph()):
        for points in (small,) if quick else (small, large, moving):
            _draws(points, objective, device)
    for objective in (sj.PerfectMatching(), sj.Matching(4), sj.CycleCover(), sj.CycleCover(3)):
        _draws(small, objective, device)
    for objective in (sj.MST(), sj.NeighborDistance()):
        offer = objective.limits(instances.existential(5000).points)
        _compare(f"Limits of `{objective!r}`, 10,000 nodes", offer.seconds, seconds(offer.build))
        for recipe in objective.envelopes(instances.with_rare_far_point(2000, "existential")):
            start, name = time.perf_counter(), recipe.build().name
            _compare(f"Envelope {name} of `{objective!r}`, 2,000 sites", recipe.seconds, time.perf_counter() - start)
    return True
