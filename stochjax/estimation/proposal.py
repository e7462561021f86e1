"""A way to draw values whose mean is the answer: from the model alone, or from its mixture with an envelope."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from stochjax.device.blocks import Batch
from stochjax.device.devices import Device
from stochjax.device.encoding import Encoding, Precision
from stochjax.device.programs import signature
from stochjax.device.stage import Stage, cached_lanes, floor_power
from stochjax.envelopes.base import Envelope
from stochjax.envelopes.strata import Strata
from stochjax.estimation import weighing
from stochjax.estimation.sequence import Bias
from stochjax.estimation.weighing import CAPACITY, TILTED_SHARE, Sums, Terms
from stochjax.objectives.base import Objective, Question
from stochjax.points.extent import SLACK, Extent
from stochjax.points.model import Points

JOB_SECONDS = 0.05
GPU_JOB_FACTOR = 64  # A GPU is given longer jobs, to fill its wide blocks.
STACK = 16  # Instances in one call of the stacked program.
_SPAN_CELLS = 1 << 22


class Outcome(NamedTuple):
    sums: Sums
    strata: np.ndarray | None = None


def measure(objective: Objective, stage: Stage, batch: Batch, size: int) -> tuple[ArrayLike, ArrayLike]:
    """Return the values and node counts of the first `size` lanes, followed by filler."""
    if objective.kernel is not None:
        return stage.measure(objective.kernel, batch, size)
    values, counts = np.zeros(batch.entries.shape[1]), np.zeros(batch.entries.shape[1], np.int32)
    for lanes, distances in stage.download(batch, size).by_count(objective.fewest):
        values[lanes], counts[lanes] = objective.solve(distances), distances.shape[1]
    return values, counts


def seconds_per_draw(objective: Objective, points: Points, encoding: Encoding) -> float:
    if encoding.tables.graph is not None:
        return 3e-7 * points.nodes
    slowdown = {"float32": 1, "float64": 3}.get(encoding.tables.places.dtype.name, 5) if objective.kernel else 1
    listed = encoding.tables.pairs is not None
    work = 0 if listed else slowdown * objective.seconds(max(float(points.presence.sum()), objective.fewest))
    return 1e-7 + (1e-7 if points.is_gaussian else 1e-8) * points.nodes + work


@dataclass(frozen=True, eq=False)
class Proposal:
    """Its draws lie between 0 and `unit`. It holds all that a worker needs."""

    method: str
    points: Points
    question: Question
    precision: Precision
    encoding: Encoding
    mass: float  # Of the envelope, or else the cap.
    envelope: Envelope | None = None
    strata: Strata | None = None

    @staticmethod
    def build(
        method: str,
        points: Points,
        question: Question,
        precision: Precision,
        source: Envelope | float,
        strata: Strata | None = None,
    ) -> "Proposal":
        objective = question.objective
        ties = precision.exact_ties or question.window is not None or objective.needs_exact_ties
        precision = Precision(
            precision.single and not ties and objective.kernel is not None, precision.short_bits, ties
        )
        if isinstance(source, Envelope):  # Its own kernels read the same tables, so these get no shortcuts.
            encoding = Objective.encode(objective, points, precision)
            return Proposal(method, points, question, precision, encoding, source.mass, source, strata)
        return Proposal(method, points, question, precision, objective.encode(points, precision), source)

    @property
    def share(self) -> float:
        return TILTED_SHARE if self.envelope else 0.0

    @property
    def unit(self) -> float:
        return self.mass / TILTED_SHARE if self.envelope else self.mass

    @cached_property
    def rounding(self) -> Bias:
        """Bound the error of one value."""
        if self.question.window is not None:
            return Bias(0.0, 0.0)
        relative, per_edge, _ = self.encoding.rounding
        objective = self.question.objective
        if objective.kernel is None:  # The host's solvers keep 30 bits or more.
            relative, per_edge = 2.0**-29, per_edge * self.points.is_gaussian
        return Bias(relative, per_edge * objective.lengths_added(self.points))

    @cached_property
    def law_bias(self) -> float:
        """Bound what the draws' own law can shift the mean. With the control variate, a draw spans two units."""
        error = self.encoding.rounding.law + 2.0**-44
        return 2 * (error + self.envelope.error) * self.unit if self.envelope else error * self.unit

    @cached_property
    def tail(self) -> float:
        """Bound the part of the mean that Gaussian nodes carry beyond the heights."""
        if self.question.window is not None or not self.points.is_gaussian:
            return 0.0
        return Extent.of(self.points).tail * self.question.objective.lengths_added(self.points) * self._defined

    @property
    def always_bounded(self) -> bool:
        """Whether no value can pass its height, but for rounding. Otherwise the bias covers those that do."""
        return not self.tail and self.encoding.tables.graph is None

    @property
    def _defined(self) -> float:
        return self.points.chance_of_count(self.question.objective.fewest)[1]

    @cached_property
    def bias(self) -> Bias:
        relative = self.rounding.relative + (2 * self.envelope.error + 2.0**-29 if self.envelope else 0.0)
        return Bias(relative, self.rounding.absolute * self._defined + self.law_bias + self.tail)

    @property
    def ceiling(self) -> float:
        """A sure bound on the answer."""
        mean_height = self.mass * (1 + self.envelope.error) if self.envelope else self.mass * self._defined
        return min(mean_height * SLACK + self.tail, math.inf if self.question.window is None else 1.0)

    @cached_property
    def seconds(self) -> float:
        """A guess at one core's time for a draw."""
        seconds = seconds_per_draw(self.question.objective, self.points, self.encoding)
        return 2 * seconds + 2e-8 * self.envelope.cells if self.envelope else seconds

    @property
    def is_fused(self) -> bool:
        return self.envelope is None and self.question.objective.kernel is not None

    @cached_property
    def span(self) -> int:
        """The most lanes in a job."""
        if self.is_fused:
            return CAPACITY
        cells = self.points.nodes * (self.points.space.sites.shape[1] if self.points.is_gaussian else 1)
        return max(16, min(1024, floor_power(_SPAN_CELLS / max(cells, self.envelope.cells if self.envelope else 0))))

    def job_sizes(self, samples: int, platform: str) -> list[int]:
        """Split a round into jobs, in a way that does not depend on the number of workers."""
        on_device = self.question.objective.kernel is not None
        granule = min(self.span, cached_lanes(self.encoding.width)) if on_device else 1
        budget = JOB_SECONDS * (GPU_JOB_FACTOR if on_device and platform != "cpu" else 1)
        jobs = math.ceil(samples / min(self.span, max(granule, budget / self.seconds)))
        if platform == "cpu":
            jobs = max(jobs, min(16, math.floor(samples * self.seconds / 2e-3)))
        size = min(self.span, granule * math.ceil(samples / (jobs + jobs % 2 * (jobs > 1)) / granule))
        return [min(size, samples - start) for start in range(0, samples, size)]

    def terms(self, size: int, centre: float = 0.0, slope: float = 0.0) -> np.ndarray:
        window, factor = self.question.window, self.envelope.factor if self.envelope else 1.0
        head = size, self.question.objective.fewest, self.mass, factor, window is not None
        return np.array(Terms(*head, *(window or (0.0, 0.0)), centre, slope))

    def run(self, key: np.ndarray, terms: np.ndarray, device: Device) -> Outcome:
        """Draw one job, and return its sums."""
        stage, size = Stage(self.points, self.encoding, device), int(terms[0])
        if self.is_fused:
            return Outcome(weighing.as_sums(self._fused(stage, key, terms)[1]))
        batch, accepted = stage.draw(key, self.span), np.ones(self.span, bool)
        if self.envelope:
            rng = np.random.default_rng(key)
            chosen, tilted = rng.random(self.span) < TILTED_SHARE, self.envelope.draw(stage, rng, self.span)
            batch = weighing.MIX(device, batch, tilted.batch, chosen)
            accepted = accepted if tilted.accepted is None else tilted.accepted | ~chosen
        heights = self.envelope.height(stage, batch, size) if self.envelope else np.full(self.span, self.mass)
        strata = self.strata.classify(stage, batch, size) if self.strata else None
        measured = measure(self.question.objective, stage, batch, size)
        sums, by_stratum = weighing.WEIGH(device, *measured, heights, accepted, strata, np.float64(self.share), terms)
        return Outcome(weighing.as_sums(np.asarray(sums)), None if by_stratum is None else np.asarray(by_stratum))

    def values(self, key: np.ndarray, size: int, device: Device) -> np.ndarray:
        """Return the objective on one job of plain draws, with NaN where it is undefined."""
        stage = Stage(self.points, self.encoding, device)
        if self.is_fused:
            return np.asarray(self._fused(stage, key, self.terms(size))[0])[:size]
        values, counts = measure(self.question.objective, stage, stage.draw(key, self.span), size)
        return np.where(np.asarray(counts) >= self.question.objective.fewest, values, np.nan)[:size]

    def _fused(self, stage: Stage, key: np.ndarray, terms: np.ndarray) -> tuple[Any, np.ndarray]:
        kernel = self.question.objective.kernel
        assert kernel is not None
        for layout in stage.layouts(kernel):
            values, sums = weighing.PLAIN(stage.device, kernel, layout, stage.tables, key, terms)
            if (sums := np.asarray(sums))[-1] <= layout.width:
                break
        return values, sums

    @cached_property
    def stack_key(self) -> Hashable | None:
        """Proposals with equal keys can run in one call. None if this one is too large to gain from that."""
        tables = self.encoding.tables
        small = len(tables.law.first) == self.encoding.width <= 128 and tables.places.size <= 4096  # type: ignore[arg-type]
        if not (self.is_fused and small and (tables.matrix is None or len(tables.matrix) <= 128)):
            return None
        return self.question.objective.kernel, self.encoding.norm, signature(tables)


def run_stack(jobs: Sequence[tuple[Proposal, np.ndarray, np.ndarray]], device: Device) -> list[Outcome]:
    """Run up to STACK jobs with one stack key."""
    first, key, terms = jobs[0]
    padded = [*jobs, *[(first, key, terms * (np.arange(len(terms)) > 0))] * (STACK - len(jobs))]
    arguments = jax.tree.map(lambda *parts: np.array(parts), *((job[0].encoding.tables, *job[1:]) for job in padded))
    kernel = first.question.objective.kernel
    assert kernel is not None
    layout = next(Stage(first.points, first.encoding, device).layouts(kernel))
    sums = np.asarray(weighing.PLAIN_STACK(device, kernel, layout, *arguments))
    return [Outcome(weighing.as_sums(row)) for row in sums[: len(jobs)]]
