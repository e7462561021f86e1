"""Carrying out a proposal: one job of draws, from its key to its sums."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.programs import signature
from stochjax.device.stage import Stage
from stochjax.intervals.tuning import Sums
from stochjax.lazy import jax
from stochjax.methods.measuring import measure
from stochjax.methods.sampled import weighing
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import TILTED_SHARE, Terms

STACK = 16  # Instances in one call of the stacked program.


class Outcome(NamedTuple):
    sums: Sums
    strata: np.ndarray | None = None


class Draws(NamedTuple):
    """A job."""

    proposal: Proposal
    key: np.ndarray
    size: int
    centre: float = 0.0
    slope: float = 0.0

    @property
    def seconds(self) -> float:
        return self.size * self.proposal.cost.seconds

    @property
    def is_fused(self) -> bool:
        return self.proposal.envelope is None and self.proposal.question.objective.kernel is not None

    @property
    def terms(self) -> np.ndarray:
        proposal, window = self.proposal, self.proposal.question.window
        factor = proposal.envelope.factor if proposal.envelope else 1.0
        head = self.size, proposal.question.objective.fewest, proposal.mass, factor, window is not None
        return np.array(Terms(*head, *(window or (0.0, 0.0)), self.centre, self.slope))

    @property
    def stack_key(self) -> Hashable | None:
        encoding = self.proposal.encoding
        tables = encoding.tables
        small = len(tables.law.first) == encoding.width <= 128 and tables.places.size <= 4096  # type: ignore[arg-type]
        if not (self.is_fused and small and (tables.matrix is None or len(tables.matrix) <= 128)):
            return None
        return self.proposal.question.objective.kernel, encoding.norm, signature(tables)

    def run(self, device: Device, stack: list["Draws"] | None = None) -> list[Outcome]:
        stage = Stage(self.proposal.points, self.proposal.encoding, device)
        if stack is not None:
            return self._stacked(stage, stack)
        return [Outcome(weighing.as_sums(self._fused(stage)[1])) if self.is_fused else self._mixed(stage)]

    def values(self, device: Device) -> np.ndarray:
        """Return the objective on plain draws, with NaN where it is undefined."""
        stage, objective = Stage(self.proposal.points, self.proposal.encoding, device), self.proposal.question.objective
        if self.is_fused:
            return np.asarray(self._fused(stage)[0])[: self.size]
        values, counts = measure(objective, stage, stage.draw(self.key, self.proposal.cost.span), self.size)
        return np.where(np.asarray(counts) >= objective.fewest, values, np.nan)[: self.size]

    def _mixed(self, stage: Stage) -> Outcome:
        proposal, size = self.proposal, self.size
        envelope, span = proposal.envelope, proposal.cost.span
        batch, accepted = stage.draw(self.key, span), np.ones(span, bool)
        if envelope:
            rng = np.random.default_rng(self.key)
            chosen, tilted = rng.random(span) < TILTED_SHARE, envelope.draw(stage, rng, span)
            batch = weighing.MIX(stage.device, batch, tilted.batch, chosen)
            accepted = accepted if tilted.accepted is None else tilted.accepted | ~chosen
        heights = envelope.height(stage, batch, size) if envelope else np.full(span, proposal.mass)
        strata = proposal.strata.classify(stage, batch, size) if proposal.strata else None
        measured, share = measure(proposal.question.objective, stage, batch, size), np.float64(proposal.share)
        sums, by_stratum = weighing.WEIGH(stage.device, *measured, heights, accepted, strata, share, self.terms)
        return Outcome(weighing.as_sums(np.asarray(sums)), None if by_stratum is None else np.asarray(by_stratum))

    def _fused(self, stage: Stage) -> tuple[Any, np.ndarray]:
        kernel = self.proposal.question.objective.kernel
        assert kernel is not None
        for layout in stage.layouts(kernel):
            values, sums = weighing.PLAIN(stage.device, kernel, layout, stage.tables, self.key, self.terms)
            if (sums := np.asarray(sums))[-1] <= layout.width:
                break
        return values, sums

    def _stacked(self, stage: Stage, stack: list["Draws"]) -> list[Outcome]:
        padded = [*stack, *[self._replace(size=0)] * (STACK - len(stack))]
        parts = ((job.proposal.encoding.tables, job.key, job.terms) for job in padded)
        arguments = jax.tree.map(lambda *leaves: np.array(leaves), *parts)
        kernel = self.proposal.question.objective.kernel
        assert kernel is not None
        sums = np.asarray(weighing.PLAIN_STACK(stage.device, kernel, next(stage.layouts(kernel)), *arguments))
        return [Outcome(weighing.as_sums(row)) for row in sums[: len(stack)]]
