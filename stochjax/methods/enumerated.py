"""Exact answers, by visiting every realization."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochjax import costs
from stochjax.device.devices import Device
from stochjax.device.encoding import Precision, encode
from stochjax.device.programs import pad
from stochjax.device.stage import Realizations, Stage, floor_power
from stochjax.device.tables import Batch
from stochjax.methods.base import ROUND_JOBS, Answer, Job, Ledger, Work
from stochjax.methods.measuring import measure
from stochjax.objectives.base import Question
from stochjax.points.extent import SLACK
from stochjax.points.model import Points

MAX_REALIZATIONS = 2.0**50


class Part(NamedTuple):
    """What some realizations add to the mean, and to the total probability."""

    mean: float
    probability: float
    error: float


def count_realizations(points: Points) -> float:
    if points.is_gaussian:
        return math.inf
    options = points.sizes + (points.absent > 0)
    return math.prod(options.tolist()) if np.log(options).sum() < 700 else math.inf


@dataclass(frozen=True, eq=False)
class Enumeration:
    points: Points
    question: Question

    @cached_property
    def count(self) -> float:
        return count_realizations(self.points)

    @cached_property
    def seconds(self) -> float:
        """A guess at one core's time for a realization."""
        objective, nodes = self.question.objective, self.points.nodes
        slowdown = costs.VISIT_SLOWDOWN if objective.kernel else 1
        return costs.VISIT_LANE + costs.VISIT_NODE * nodes + objective.seconds(nodes) * slowdown

    @cached_property
    def span(self) -> int:
        return max(16, min(1024, floor_power(costs.JOB / self.seconds)))

    def visit(self, start: int, size: int, device: Device) -> Part:
        """Visit the realizations that are numbered from `start`, in the mixed radix of the nodes' options."""
        points, objective = self.points, self.question.objective
        radix = points.sizes + (points.absent > 0)
        strides = np.cumprod(np.append(1, radix[:-1]))
        option = np.arange(start, start + size) // strides[:, None] % radix[:, None]
        entries = np.where(option < points.sizes[:, None], points.start[:-1, None] + option, -1)
        chances = np.where(entries >= 0, points.chance[entries], points.absent[:, None]).prod(axis=0)

        relative, per_edge = 2.0**-50 * (points.nodes + 64), 0.0
        host, values = Realizations(points, entries.T), np.full(size, np.nan)
        if objective.kernel is None:
            relative += 2.0**-29 * (points.nodes > 9)  # Beyond that size the solvers price their edges.
            for lanes, distances in host.by_count(objective.fewest):
                values[lanes] = objective.solve(distances)
        elif self.count <= 4 or self.count * costs.REFERENCE_NODE * points.nodes <= 2 * costs.SHORTEST_JOB:
            values[:] = [objective.reference(host.distances(lane, stored=False)) for lane in range(size)]
        else:
            stage = Stage(points, encode(points, Precision(exact_ties=True)), device)
            batch = Batch(pad(entries, stage.rows, self.span, fill=-1, dtype=np.int32))  # type: ignore[arg-type]
            found, counts = (np.asarray(array)[:size] for array in measure(objective, stage, batch, size))
            values = np.where(counts >= objective.fewest, found, np.nan)
            if self.question.window is None:
                relative, per_edge = relative + stage.encoding.rounding.relative, stage.encoding.rounding.per_edge
        defined = ~np.isnan(values)
        mean = float((chances[defined] * self.question.answer(values[defined])).sum())
        error = relative * mean + per_edge * objective.lengths_added(points) * float(chances[defined].sum())
        return Part(mean, float(chances.sum()), error)


class Visit(NamedTuple):
    enumeration: Enumeration
    start: int
    size: int
    stack_key: None = None

    @property
    def seconds(self) -> float:
        return self.size * self.enumeration.seconds

    def run(self, device: Device, stack: object = None) -> list[Part]:
        return [self.enumeration.visit(self.start, self.size, device)]


class Enumerated(Work):
    def __init__(self, enumeration: Enumeration, ledger: Ledger) -> None:
        self.enumeration, self.ledger = enumeration, ledger
        self.visited, self.total = 0, Part(0.0, 0.0, 0.0)

    def next_jobs(self) -> list[Job]:
        count, span = int(self.enumeration.count), self.enumeration.span
        starts = range(self.visited, min(count, self.visited + ROUND_JOBS * span), span)
        return [Visit(self.enumeration, start, min(span, count - start)) for start in starts]

    def absorb(self, job: Visit, outcome: Part) -> None:
        self.total = Part(*(a + b for a, b in zip(self.total, outcome, strict=True)))
        self.visited += job.size

    def answer(self) -> Answer:
        (value, probability, error), question = self.total, self.enumeration.question
        error += 2.0**-53 * self.visited / self.enumeration.span * value  # From adding up the jobs.
        if self.visited == self.enumeration.count:
            top = math.inf if question.window is None else 1.0
            return Answer(min(value, top), max(0.0, value - error), min(value + error, top))
        unvisited = (SLACK - probability) * question.ceiling(self.enumeration.points)
        return self.ledger.answer(within=(value - error, value + error + unvisited))

    def effort_left(self) -> float:
        return (self.enumeration.count - self.visited) / max(self.visited, 1)
