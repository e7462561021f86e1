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
from stochjax.methods.jobs import Job
from stochjax.methods.sampled.programs import SLOT_LANES
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.seeds import job_key
from stochjax.objectives import Question
from stochjax.points.instances import Instances, kind_of
from tests.cases.jobs import untuned_job

KEY = job_key(0, 0)
SIZE_CLASSES = 16, 32, 48, 64


class Figures(NamedTuple):
    launches: float
    waits: float
    kilobytes: float  # For each realization.

    def __str__(self) -> str:
        return f"{self.launches:,.0f} / {self.waits:.0f} / {self.kilobytes:,.{1 if self.kilobytes < 100 else 0}f}"


class Row(NamedTuple):
    jobs: list[Callable[[], int | None]]  # The worst of them counts. One may return the realizations that it made.
    limits: Figures

    def compile(self) -> tuple[Figures, float, list[Compiled]]:
        """Return the counts, the kilobytes of memory for a realization, and the calls."""
        figures, everything = [], []
        for job in self.jobs:
            with a100.recording() as calls:
                lanes = job() or max(call.lanes for call in calls)
            launches, waits, moved = np.sum([call.counts for call in calls], axis=0)
            figures.append((launches, waits, moved / lanes / 1000, max(call.scratch for call in calls) / lanes / 1000))
            everything += calls
        *counts, memory = np.max(figures, axis=0)
        return Figures(*counts), memory, everything


def plain_job(points: sj.Points, question: Question, single: bool = True, size: int = 1) -> Job:
    """The job of a long run in JAX, by the route that the planner would take."""
    route = choice.cheapest(choice.prices(points, question.objective, "gpu", choice="jax"), 1e6)
    return untuned_job(
        Proposal.build("plain", points, question, Precision(single, True), 1.0, None, route, "gpu"), size
    )


def _plain(points: Callable[[], sj.Points], objective: Question) -> None:
    plain_job(points(), objective).run(A100())


def size_class(nodes: int) -> list[sj.Points]:
    """Return those of 1,000 instances of 8 to 64 nodes that share a program with one of so many."""
    fields = [instances.small_field(seed).points for seed in range(1000)]
    kind = kind_of(next(points for points in fields if points.nodes == nodes))
    return [points for points in fields if kind_of(points) == kind]


def _first_round(nodes: int) -> int:
    members = size_class(nodes)
    plain_job(Instances.joined(members), sj.MST(), size=SLOT_LANES).run(A100())
    return SLOT_LANES * len(members)


def _largest_member(nodes: int) -> None:
    plain_job(max(size_class(nodes), key=lambda points: points.nodes), sj.MST()).run(A100())


def ragged(nodes: int) -> Row:
    """A size class may move twice the bytes for a realization that one of its instances does alone."""
    alone, *_ = Row([partial(_largest_member, nodes)], Figures(0, 0, 0)).compile()
    return Row([partial(_first_round, nodes)], Figures(80, 2, 2 * alone.kilobytes))


def _conditioned() -> int:
    points = instances.existential(128).points
    menu, stage = conditions.Menu(points), Stage(points, encode(points, PRECISE), A100())
    symbols = menu.spell(np.full((points.entries, LANES), conditions.MARKED))
    menu.draw(stage, conditions.exactly(2), symbols, np.random.default_rng(0))
    return LANES


def _enveloped(points: Callable[[], sj.Points], question: Question, name: str) -> None:
    own = points()
    envelope = next(built for recipe in question.envelopes(own) if (built := recipe.build()).name == name)
    proposal = Proposal.build(name, own, question, PRECISE, envelope, platform="gpu")
    untuned_job(proposal, proposal.cost.span).run(A100())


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
    rows = list(ROWS.items())
    for nodes in SIZE_CLASSES:
        rows.append((f"1,000 instances: the {len(size_class(nodes))} of up to {nodes} nodes", ragged(nodes)))
    for name, item in rows:
        figures, memory, _ = item.compile()
        passed &= all(np.less_equal(figures, item.limits))
        row(name, figures, item.limits, f"{memory:,.1f} KB")
    for nodes in (32, 1024):
        for name, (figures, kilobytes) in zip(("`pure.mean`", "Its gradient"), pure_mean(sj.MST(), nodes), strict=True):
            passed &= not figures.waits
            row(f"{name}, MST, {nodes:,} Gaussian nodes", figures, "no wait", f"{kilobytes:,.1f} KB")
    return passed
