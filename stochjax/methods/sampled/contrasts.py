"""Draws of what one node adds: X with the node, less X without it, on the same realization of the others.

The difference lies within the question's swing of 0. It is shifted up by that, so the mass is twice the swing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.programs import Program
from stochjax.engines.doubts import Measured
from stochjax.envelopes.base import choose_from
from stochjax.lazy import Array, jnp
from stochjax.methods.jobs import Job
from stochjax.methods.sampled import sums
from stochjax.methods.sampled.bounds import Bounds
from stochjax.methods.sampled.cost import Cost
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import Outcome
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
    """Its members are the nodes of its points, which must be `loosened`."""

    @property
    def is_fused(self) -> bool:
        return False

    @cached_property
    def bounds(self) -> Bounds:
        points, question = self.points, self.question
        one = Bounds.of(self)
        relative, absolute = one.rounding
        beyond = Extent.of(points).tail * question.objective.lengths_added(points) * question.is_length
        bias = 2 * (relative * question.ceiling(points) + absolute + 2 * beyond)
        scale = replace(
            one.scale, relative=0.0, absolute=bias, law_error=one.scale.law_error + 2.0**-50 * points.entries
        )
        return one._replace(scale=scale, ceiling=self.mass + bias, always_bounded=False)

    @cached_property
    def cost(self) -> Cost:
        one = Cost.of(self)
        return replace(one, seconds=2 * one.seconds)


def of_contrasts(job: Job, device: Device) -> Outcome:
    (contrast,), pieces, differences, doubts = job.sources, job.pieces, [], []
    for node, key, size in zip(pieces.members.tolist(), pieces.keys, pieces.sizes.tolist(), strict=True):
        draws = Draws(contrast, key, size)
        (added, doubtful), (removed, also) = map(draws.settle, _with_and_without(draws, node, device))
        differences.append(added - removed)
        doubts.append(doubtful | also)
    return sums.weighed(job, contrast.mass / 2 + np.concatenate(differences), np.concatenate(doubts))


def _with_and_without(draws: Draws, node: int, device: Device) -> Iterator[Measured]:
    points, on_host = draws.proposal.points, draws.proposal.route.on_host
    lanes = draws.size if on_host else draws.proposal.cost.span
    chances = points.chance[points.start[node] : points.start[node + 1]]
    placed = points.start[node] + choose_from(chances, np.random.default_rng([*draws.key, 1]), lanes)
    rows = np.array([placed, np.full(lanes, -1)], np.int32)
    if on_host:
        drawn = draws.for_host()
        for row in rows:
            entries = drawn.entries.copy()
            entries[:, node] = row
            yield draws.on_host(replace(drawn, entries=entries))
    else:
        batch = (stage := draws.stage(device)).draw(draws.key, lanes)
        for row in rows:
            yield draws.measure_batch(
                stage, batch._replace(entries=SET_ROW(device, batch.entries, np.int32(node), row))
            )
