"""Visiting every realization of one instance, or of each of many."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stochjax import costs
from stochjax.device.devices import Device
from stochjax.device.encoding import PRECISE, Encoding, Precision
from stochjax.engines import choice, host
from stochjax.engines.base import Engine
from stochjax.engines.doubts import Measured
from stochjax.engines.host import HOST
from stochjax.intervals.sequence import Bias
from stochjax.methods.jobs import Job
from stochjax.objectives.base import Question
from stochjax.points.instances import Instances
from stochjax.points.model import Points
from stochjax.points.ragged import Part, Ragged
from stochjax.points.realizations import Realizations
from stochjax.points.space import row_blocks
from stochjax.segments import Each, pick

MAX_REALIZATIONS = 2.0**50


@dataclass(frozen=True, eq=False)
class Enumeration:
    points: Points
    question: Question
    choice: str = "auto"  # Of the engine.

    @cached_property
    def _radix(self) -> np.ndarray:
        """Each node's options are its entries, and then its absence if that can be."""
        return self.points.sizes + (self.points.absent > 0)

    @cached_property
    def count(self) -> Each:
        points = self.points
        if points.is_continuous:
            return np.full(np.shape(points.by_node.sizes), math.inf)[()]
        with np.errstate(over="ignore"):
            return np.maximum(points.by_node.reduce(np.multiply, 1.0 * self._radix), 1)

    @cached_property
    def _plan(self) -> tuple[Engine, Each]:
        """JAX would take many instances one by one, so its speed counts only for one alone."""
        points = self.points
        prices = choice.without_shortcuts(choice.prices(points, self.question.objective, "cpu", False, self.choice))
        route = choice.cheapest(prices, 1 if isinstance(points, Instances) else min(self.count, 1e18))
        return route.engine, costs.VISIT_NODE * points.by_node.sizes + prices[route].draw

    @property
    def engine(self) -> Engine:
        return self._plan[0]

    @property
    def seconds(self) -> Each:
        """A guess at one core's time for a realization."""
        return self._plan[1]

    @cached_property
    def encoding(self) -> Encoding:
        precision = Precision() if self.engine == HOST else PRECISE
        return self.engine.encode(self.points, self.question.objective, precision)

    @cached_property
    def span(self) -> Each:
        """The most realizations in a piece."""
        least, most = (2, costs.HOST_LANES) if self.engine == HOST else (16, 1024)
        return costs.lanes_within(costs.JOB / self.seconds, least, most)

    @cached_property
    def margins(self) -> Bias:
        return self.engine.margins(self.points, self.question.objective, self.encoding)

    @cached_property
    def _options(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each node's first option, and the entries and the chances of all options."""
        points, after = self.points, self.points.start[1:]
        entries = np.insert(np.arange(points.entries, dtype=np.int32), after, -1)
        return points.start[:-1] + np.arange(points.nodes), entries, np.insert(points.chance, after, points.absent)

    def _part(self, member: int, numbers: np.ndarray) -> tuple[Part, np.ndarray]:
        nodes, (first, entries, chances) = self.points.by_node[member], self._options
        radix = self._radix[nodes, None]
        options = numbers // (np.cumprod(radix, axis=0) // radix)
        options[:-1] -= options[1:] * radix[:-1]
        options += first[nodes, None]
        return Part(member, entries.take(options.T)), chances.take(options).prod(axis=0)

    def realizations(self, numbers: np.ndarray) -> tuple[Realizations, np.ndarray]:
        """Return those with the given numbers, in the mixed radix of the nodes' options, and their chances."""
        part, chances = self._part(0, numbers)
        return Realizations(self.points, part.entries), chances

    def _answers(self, drawn: Ragged, members: np.ndarray, device: Device) -> np.ndarray:
        objective = self.question.objective
        if self.engine == HOST:
            values = host.measure(objective, drawn)
        else:
            alone = Realizations(self.points, drawn.parts[0].entries)
            values = self.engine.values(objective, alone, self.encoding, int(self.span), device)
        margins = Bias(*(pick(part, members).max() for part in self.margins))
        return Measured(values, drawn.counts >= objective.fewest, drawn.alone).settled(self.question, margins)[0]

    def table(self, device: Device) -> tuple[np.ndarray, np.ndarray]:
        """Return the question's number on every realization of one instance, and every chance."""
        parts = []
        for numbers in row_blocks(int(self.count), 1, cells=self.span):
            part, chances = self._part(0, numbers)
            parts.append([self._answers(Ragged(self.points, [part]), np.zeros(1, int), device), chances])
        answers, chances = np.hstack(parts)
        return answers, chances

    def error(self, mean: Any, defined: Any, members: np.ndarray) -> np.ndarray:
        """Bound the rounding of a sum of chances times numbers, where the objective is `defined` with that chance."""
        relative, absolute = (0.0, 0.0) if self.question.window else self.margins
        relative = relative + 2.0**-50 * (self.points.by_node.sizes + 64)
        return pick(relative, members) * mean + pick(absolute, members) * defined

    def visit(self, members: np.ndarray, starts: np.ndarray, sizes: np.ndarray, device: Device) -> np.ndarray:
        """Return what each piece adds to its mean, to the total probability, and to the mean's error."""
        points, question = self.points, self.question
        pieces = list(zip(members.tolist(), starts.tolist(), sizes.tolist(), strict=True))
        if isinstance(points, Instances) and self.engine != HOST:
            alone = (Enumeration(points.member(member), question, self.engine.name) for member in members.tolist())
            return np.hstack(
                [one.visit(0 * members[[i]], starts[[i]], sizes[[i]], device) for i, one in enumerate(alone)]
            )
        parts, chances = zip(
            *(self._part(member, np.arange(start, start + size)) for member, start, size in pieces), strict=True
        )
        drawn, chance = Ragged(points, list(parts)), np.concatenate(chances)
        means, totals = drawn.by_part.sum(chance * self._answers(drawn, members, device)), drawn.by_part.sum(chance)
        defined = drawn.by_part.sum(chance * (drawn.counts >= question.objective.fewest))
        lost = (2.0**-53 * means + pick(question.underflow(points), members)) * sizes
        return np.array([means, totals, self.error(means, defined, members) + lost])


def visit(job: Job, device: Device) -> np.ndarray:
    return job.sources[0].visit(job.pieces.members, job.pieces.codes, job.pieces.sizes, device)
