"""What XLA's compiler makes of our programs for an A100. These are counts, and not timings: nothing is run."""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np

import stochjax as sj
from bench import a100, gpu_counts, instances
from bench.a100 import A100, LANES, Compiled
from bench.measure import heading, row
from stochjax.device.encoding import PRECISE, Precision, encode
from stochjax.device.stage import Stage
from stochjax.engines import choice
from stochjax.envelopes import conditions
from stochjax.methods.sampled.drawing import STACK, Draws
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.seeds import job_key
from stochjax.objectives import Question

KEY = job_key(0, 0)


class Figures(NamedTuple):
    launches: float
    waits: float
    kilobytes: float  # For each realization.

    def __str__(self) -> str:
        return f"{self.launches:,.0f} / {self.waits:.0f} / {self.kilobytes:,.{1 if self.kilobytes < 100 else 0}f}"


class Row(NamedTuple):
    jobs: list[Callable[[], object]]  # The worst of them counts.
    limits: Figures

    def compile(self) -> tuple[Figures, list[Compiled]]:
        figures, everything = [], []
        for job in self.jobs:
            with a100.recording() as calls:
                job()
            launches, waits, moved = np.sum([call.counts for call in calls], axis=0)
            lanes = LANES if job.func in (_stacked, _conditioned) else max(call.lanes for call in calls)
            figures.append((launches, waits, moved / lanes / 1000))
            everything += calls
        return Figures(*np.max(figures, axis=0)), everything


def plain_job(points: sj.Points, question: Question, single: bool = True) -> Draws:
    """The job of a long run in JAX, by the route that the planner would take."""
    route = choice.cheapest(choice.prices(points, question.objective, "gpu", choice="jax"), 1e6)
    return Draws(Proposal.build("plain", points, question, Precision(single, True), 1.0, None, route, "gpu"), KEY, 1)


def _plain(points: Callable[[], sj.Points], objective: Question) -> None:
    plain_job(points(), objective).run(A100())


def _stacked(points: Callable[[], sj.Points]) -> None:
    job = plain_job(points(), sj.MST())
    job.run(A100(), [job] * STACK)


def _conditioned() -> None:
    points = instances.existential(128).points
    menu, stage = conditions.Menu(points), Stage(points, encode(points, PRECISE), A100())
    symbols = menu.spell(np.full((points.entries, LANES), conditions.MARKED))
    menu.draw(stage, conditions.exactly(2), symbols, np.random.default_rng(0))


def _enveloped(points: Callable[[], sj.Points], question: Question, name: str) -> None:
    own = points()
    envelope = next(built for recipe in question.envelopes(own) if (built := recipe.build()).name == name)
    proposal = Proposal.build(name, own, question, PRECISE, envelope, platform="gpu")
    Draws(proposal, KEY, proposal.cost.span).run(A100())


def _gaussian(nodes: int) -> sj.Points:
    return sj.gaussian(np.random.default_rng(0).random((nodes, 2)), 0.1 / nodes**0.5)


def _models(nodes: int) -> list[Callable[[], sj.Points]]:
    """Half the existential nodes are present."""
    return [lambda: instances.existential(nodes // 2).points, lambda: instances.locational(nodes).points]


def _both(nodes: int, objective: Question) -> list[Callable[[], object]]:
    return [partial(_plain, points, objective) for points in _models(nodes)]


ROWS = {
    "MST, 32 nodes": Row(_both(32, sj.MST()), Figures(50, 2, 12)),
    "MST, 128 nodes": Row(_both(128, sj.MST()), Figures(65, 2, 65)),
    "MST, 512 nodes": Row(_both(512, sj.MST()), Figures(85, 2, 330)),
    "Diameter, 128 nodes": Row(_both(128, sj.Diameter()), Figures(35, 2, 6)),
    "Gaussian closest pair, 128 nodes": Row(
        [partial(_plain, partial(_gaussian, 128), sj.ClosestPair())], Figures(35, 2, 15)
    ),
    "Conditioned draws, 256 nodes, 4 states": Row([partial(_conditioned)], Figures(80, 0, 283)),
    "16 stacked instances, MST, 32 nodes": Row(
        [partial(_stacked, points) for points in _models(32)], Figures(60, 2, 14)
    ),
    "Whole job of the neighbours envelope, 128 nodes": Row(
        [partial(_enveloped, _models(128)[0], sj.NeighborDistance(), "neighbors")], Figures(150, 0, 300)
    ),
    "MST, 10,000 Gaussian nodes": Row([partial(_plain, partial(_gaussian, 10_000), sj.MST())], Figures(150, 2, 10_000)),
}


def pure_mean(objective: Question, nodes: int, size: int = 512) -> list[tuple[Figures, float]]:
    """Return the counts of `pure.mean` and of its gradient, each with the kilobytes of memory for a realization."""
    model, found = sj.pure.Gaussian(np.zeros((nodes, 2), np.float32), np.float32(1), np.ones(nodes, np.float32)), []

    def mean(model: sj.pure.Gaussian, key: jax.Array) -> jax.Array:
        return sj.pure.mean(model, objective, key, size)

    with mock.patch("stochjax.estimation.kernel.is_wide", lambda: True):
        for function in (mean, jax.grad(mean)):
            compiled = gpu_counts.compile_for_gpu(jax.jit(function), model, KEY)
            launches, waits, moved = gpu_counts.count(compiled, a100.TRIPS)
            found.append(
                (
                    Figures(launches, waits, moved / size / 1000),
                    compiled.memory_analysis().temp_size_in_bytes / size / 1000,
                )
            )
    return found


def run(device: str, quick: bool) -> bool:
    if not a100.has_compiler():
        sys.exit(a100.MISSING)
    heading("Program", "Launches / waits / KB", "Limit", "Memory for each realization")
    passed = True
    for name, item in ROWS.items():
        figures, calls = item.compile()
        memory = max(call.scratch / (call.lanes * (STACK if "stacked" in name else 1) or LANES) for call in calls)
        passed &= all(np.less_equal(figures, item.limits))
        row(name, figures, item.limits, f"{memory / 1000:,.1f} KB")
    for nodes in (32, 1024):
        for name, (figures, kilobytes) in zip(("`pure.mean`", "Its gradient"), pure_mean(sj.MST(), nodes), strict=True):
            passed &= not figures.waits
            row(f"{name}, MST, {nodes:,} Gaussian nodes", figures, "no wait", f"{kilobytes:,.1f} KB")
    return passed
