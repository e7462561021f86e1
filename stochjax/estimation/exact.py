"""Exact answers, by visiting every realization."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochjax.device.blocks import Batch
from stochjax.device.devices import Device
from stochjax.device.encoding import Precision, encode
from stochjax.device.programs import pad
from stochjax.device.stage import Realizations, Stage, floor_power
from stochjax.estimation.proposal import JOB_SECONDS, measure
from stochjax.objectives.base import Question
from stochjax.points.model import Points

MAX_REALIZATIONS = 2.0**50
_REFERENCE_SECONDS = 0.002  # Below this, the plain reference beats any call to a device.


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
        return 3e-7 + 4e-8 * nodes + objective.seconds(nodes) * (4 if objective.kernel else 1)

    @cached_property
    def span(self) -> int:
        return max(16, min(1024, floor_power(JOB_SECONDS / self.seconds)))

    def run(self, start: int, size: int, device: Device) -> Part:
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
        elif self.count <= 4 or self.count * 1e-5 * points.nodes <= _REFERENCE_SECONDS:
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
