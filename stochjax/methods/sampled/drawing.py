"""The plain draws of one instance that a key gives, and their values."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.stage import Stage, floor_power
from stochjax.device.tables import Batch
from stochjax.engines import host, sampler
from stochjax.engines.doubts import Measured
from stochjax.methods.sampled import programs
from stochjax.methods.sampled.proposal import Proposal
from stochjax.points.instances import Instances
from stochjax.points.realizations import Realizations


class Draws(NamedTuple):
    proposal: Proposal
    key: np.ndarray
    size: int
    member: int = 0

    def stage(self, device: Device) -> Stage:
        """A member keeps the tables of its size class, so that it gets the realizations that it would among them."""
        points, encoding = self.proposal.points, self.proposal.encoding
        if isinstance(points, Instances):
            encoding = replace(encoding, tables=encoding.tables.of_members(self.member))
        return Stage(points.member(self.member), encoding, device)

    def measure(self, device: Device) -> Measured:
        if not self.proposal.is_fused:
            return self.on_host(self.for_host())
        stage, objective = self.stage(device), self.proposal.question.objective
        assert objective.kernel is not None
        sizes = np.array([self.size, objective.fewest], np.int32)
        for layout in stage.layouts(objective.kernel):
            firsts = programs.first_lanes(layout, self.size)
            calls = [
                programs.VALUES(device, objective.kernel, layout, stage.tables, self.key, sizes, at) for at in firsts
            ]
            if layout.width == stage.rows or max(np.asarray(counts).max() for _, counts in calls) <= layout.width:
                break
        values = np.concatenate([np.asarray(shown) for shown, _ in calls])[: self.size]
        return Measured(values, ~(values < 0), partial(self.redraw, stage))

    def for_host(self) -> Realizations:
        return sampler.draw(self.proposal.points, self.proposal.encoding.tables.law, self.key, self.size)

    def on_host(self, drawn: Realizations) -> Measured:
        objective = self.proposal.question.objective
        return Measured(host.measure(objective, drawn), drawn.counts >= objective.fewest, drawn.alone)

    def measure_batch(self, stage: Stage, batch: Batch) -> Measured:
        """Measure other draws than the key's."""
        objective = self.proposal.question.objective
        if self.proposal.route.on_host:
            return self.on_host(stage.download(batch, slice(self.size)))
        assert objective.kernel is not None
        values, counts = (np.asarray(part)[: self.size] for part in stage.measure(objective.kernel, batch, self.size))
        return Measured(values, counts >= objective.fewest, lambda lanes: [stage.download(batch, lanes)])

    def settle(self, measured: Measured) -> tuple[np.ndarray, np.ndarray]:
        """Return the question's number on each draw, and whether even the host's bounds leave it in doubt."""
        return measured.settled(self.proposal.question, *self.proposal.bounds.for_doubts(np.array([self.member])))

    def redraw(self, stage: Stage, lanes: np.ndarray) -> Iterator[Realizations]:
        """The key gives the same realizations again."""
        span = min(1024, floor_power((1 << 22) / (stage.rows * len(stage.tables.places))))
        for block in np.unique(lanes // span).tolist():
            yield stage.download(stage.draw(self.key, span, block * span), lanes[lanes // span == block] % span)
