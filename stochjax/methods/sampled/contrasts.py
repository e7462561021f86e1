"""Draws of what one node adds: X with the node, less X without it, on the same realization of the others.

The difference lies within the question's swing of 0. It is shifted up by that, so the mass is twice the swing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.programs import Program
from stochjax.device.stage import Stage
from stochjax.envelopes.base import choose_from
from stochjax.intervals.sequence import Bias
from stochjax.lazy import Array, jnp
from stochjax.methods.sampled import weighing
from stochjax.methods.sampled.bounds import Bounds
from stochjax.methods.sampled.cost import Cost
from stochjax.methods.sampled.drawing import Draws, Measured
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import Outcome
from stochjax.methods.sampled.work import Sampled
from stochjax.points.extent import Extent
from stochjax.points.model import SMALLEST_CHANCE, Points


def loosened(points: Points) -> Points:
    """Return points of the same law, whose bounds do not rest on any node being present."""
    return points.remember("loosened", lambda: replace(points, absent=np.maximum(points.absent, SMALLEST_CHANCE)))


def _set_row(entries: Array, node: Array, row: Array) -> Array:
    return jnp.where(jnp.arange(len(entries))[:, None] == node, row, entries)


SET_ROW = Program(_set_row)


@dataclass(frozen=True, eq=False)
class Contrast(Proposal):
    """Its points must be `loosened`."""

    node: int = 0

    @property
    def is_fused(self) -> bool:
        return False

    @cached_property
    def bounds(self) -> Bounds:
        points, question = self.points, self.question
        one = Bounds.of(self)
        relative, absolute = one.rounding
        beyond = Extent.of(points).tail * question.objective.lengths_added(points) * question.is_length
        bias = Bias(0.0, 2 * (relative * question.ceiling(points) + absolute + 2 * beyond))
        scale = one.scale._replace(bias=bias, law_error=one.scale.law_error + 2.0**-50 * points.entries)
        return one._replace(scale=scale, ceiling=self.mass + bias.absolute, always_bounded=False)

    @cached_property
    def cost(self) -> Cost:
        one = Cost.of(self)
        return one._replace(seconds=2 * one.seconds)


class ContrastDraws(Draws):
    proposal: Contrast

    def run(self, device: Device, stack: object = None) -> list[Outcome]:
        (added, doubtful), (removed, also) = map(self.settle, self._both(device))
        return [weighing.plain_outcome(self.terms, self.proposal.mass / 2 + (added - removed), doubtful | also)]

    def _both(self, device: Device) -> Iterator[Measured]:
        proposal, points, node = self.proposal, self.proposal.points, self.proposal.node
        stage, lanes = Stage(points, proposal.encoding, device), proposal.cost.span
        chances = points.chance[points.start[node] : points.start[node + 1]]
        placed = points.start[node] + choose_from(chances, np.random.default_rng([*self.key, 1]), lanes)
        rows = np.array([placed, np.full(lanes, -1)], np.int32)
        if proposal.route.on_host:
            drawn = self.for_host()
            for row in rows:
                entries = np.where(np.arange(points.nodes) == node, row[: self.size, None], drawn.entries)
                yield self.on_host(replace(drawn, entries=entries))
        else:
            batch = stage.draw(self.key, lanes)
            for row in rows:
                entries = SET_ROW(device, batch.entries, np.int32(node), row)
                yield self.measure_batch(stage, batch._replace(entries=entries))


class Contrasted(Sampled):
    job_type = ContrastDraws
