"""Exact answers, by visiting every realization."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stochjax import costs
from stochjax.device.devices import Device
from stochjax.device.encoding import PRECISE, Encoding, Precision
from stochjax.device.stage import floor_power
from stochjax.engines import choice, doubts
from stochjax.engines.base import Engine
from stochjax.engines.host import HOST
from stochjax.intervals.sequence import Bias
from stochjax.methods.base import ROUND_JOBS, Answer, Job, Ledger, Work
from stochjax.objectives.base import Question
from stochjax.points.extent import SLACK
from stochjax.points.model import Points
from stochjax.points.realizations import Realizations
from stochjax.points.space import row_blocks

MAX_REALIZATIONS = 2.0**50


class Part(NamedTuple):
    """What some realizations add to the mean, and to the total probability."""

    mean: float
    probability: float
    error: float


def count_realizations(points: Points) -> float:
    if points.is_continuous:
        return math.inf
    options = points.sizes + (points.absent > 0)
    return math.prod(options.tolist()) if np.log(options).sum() < 700 else math.inf


@dataclass(frozen=True, eq=False)
class Enumeration:
    points: Points
    question: Question
    choice: str = "auto"  # Of the engine.

    @cached_property
    def count(self) -> float:
        return count_realizations(self.points)

    @cached_property
    def _plan(self) -> tuple[Engine, float]:
        prices = choice.prices(self.points, self.question.objective, "cpu", False, self.choice)
        route = choice.cheapest(choice.without_shortcuts(prices), min(self.count, 1e18))
        return route.engine, costs.VISIT_LANE + costs.VISIT_NODE * self.points.nodes + prices[route].draw

    @property
    def engine(self) -> Engine:
        return self._plan[0]

    @property
    def seconds(self) -> float:
        """A guess at one core's time for a realization."""
        return self._plan[1]

    @cached_property
    def encoding(self) -> Encoding:
        precision = Precision() if self.engine == HOST else PRECISE
        return self.engine.encode(self.points, self.question.objective, precision)

    @cached_property
    def span(self) -> int:
        return max(2 if self.engine == HOST else 16, min(1024, floor_power(costs.JOB / self.seconds)))

    def realizations(self, numbers: np.ndarray) -> tuple[Realizations, np.ndarray]:
        """Return those with the given numbers, in the mixed radix of the nodes' options, and their chances."""
        points = self.points
        radix = points.sizes + (points.absent > 0)
        option = numbers // np.cumprod(np.append(1, radix[:-1]))[:, None] % radix[:, None]
        entries = np.where(option < points.sizes[:, None], points.start[:-1, None] + option, -1)
        chances = np.where(entries >= 0, points.chance[entries], points.absent[:, None]).prod(axis=0)
        return Realizations(points, entries.T), chances

    @cached_property
    def margins(self) -> Bias:
        return self.engine.margins(self.points, self.question.objective, self.encoding)

    def answers(self, drawn: Realizations, device: Device) -> np.ndarray:
        """Return the question's number on at most `span` realizations."""
        objective = self.question.objective
        values = self.engine.values(objective, drawn, self.encoding, self.span, device)
        defined, doubtful = drawn.counts >= objective.fewest, doubts.in_doubt(self.question, values, self.margins)
        x = np.where(defined, self.question.answer(values), 0.0)
        if len(lanes := np.flatnonzero(defined & doubtful)):
            x[lanes] = doubts.bracket(self.question, drawn[lanes])[0]
        return x

    def table(self, device: Device) -> tuple[np.ndarray, np.ndarray]:
        """Return the question's number on every realization, and every chance."""
        parts = []
        for numbers in row_blocks(int(self.count), 1, cells=self.span):
            drawn, chances = self.realizations(numbers)
            parts.append([self.answers(drawn, device), chances])
        answers, chances = np.hstack(parts)
        return answers, chances

    def error(self, mean: Any, defined: float) -> Any:
        """Bound the rounding of a sum of chances times numbers, where the objective is `defined` with that chance."""
        relative, absolute = (0.0, 0.0) if self.question.window else self.margins
        return (relative + 2.0**-50 * (self.points.nodes + 64)) * mean + absolute * defined

    def visit(self, start: int, size: int, device: Device) -> Part:
        drawn, chances = self.realizations(np.arange(start, start + size))
        mean = float((chances * self.answers(drawn, device)).sum())
        error = self.error(mean, float(chances[drawn.counts >= self.question.objective.fewest].sum()))
        return Part(mean, float(chances.sum()), error + self.question.underflow(self.points) * size)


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
        self.engine = enumeration.engine.name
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
            top = math.inf if question.is_length else question.ceiling(self.enumeration.points)
            return Answer(min(value, top), max(0.0, value - error), min(value + error, top))
        unvisited = (SLACK - probability) * question.ceiling(self.enumeration.points)
        return self.ledger.answer(within=(value - error, value + error + unvisited))

    def progress(self) -> tuple[float, float]:
        return self.visited, self.enumeration.count - self.visited
