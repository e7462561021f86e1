"""Draws of what one node adds: X with the node, less X without it, on the same realization of the others.

The difference lies within the node's swing of 0. It is shifted up by that, so the mass is twice the swing.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochjax import costs
from stochjax.device.devices import Device
from stochjax.device.programs import Program
from stochjax.engines import host
from stochjax.engines.doubts import Measured
from stochjax.lazy import Array, jnp
from stochjax.methods.jobs import Job, Pieces
from stochjax.methods.sampled import sums
from stochjax.methods.sampled.bounds import Bounds
from stochjax.methods.sampled.cost import Cost
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import Outcome
from stochjax.objectives.base import Question
from stochjax.points.extent import Extent
from stochjax.points.model import SMALLEST_CHANCE, Points
from stochjax.points.realizations import Realizations
from stochjax.segments import Segments
from stochjax.tails.swings import Swings


def loosened(points: Points) -> Points:
    """Return points of the same law, whose bounds do not rest on any node being present."""
    return points.remember("loosened", lambda: replace(points, absent=np.maximum(points.absent, SMALLEST_CHANCE)))


def swings_of(points: Points, question: Question) -> Swings:
    return points.remember(("swings", question), lambda: question.swings(points))


def _set_row(entries: Array, node: Array, row: Array) -> Array:
    return jnp.where(jnp.arange(len(entries))[:, None] == node, row, entries)


SET_ROW = Program(_set_row)


@dataclass(frozen=True, eq=False)
class Contrast(Proposal):
    """Its members are the nodes of its points, which must be `loosened`."""

    is_shared: bool = False  # Whether all nodes take the same draws, and one solver gives all their changes.

    @property
    def is_fused(self) -> bool:
        return False

    @cached_property
    def bounds(self) -> Bounds:
        points, question = self.points, self.question
        one = Bounds.of(self)
        relative, absolute = one.rounding
        beyond = Extent.of(points).tail * question.objective.lengths_added(points) * question.is_length
        relative += 2.0**-52 * points.nodes * question.is_length  # For adding up the edges that change.
        bias = 2 * (relative * question.ceiling(points) + absolute + 2 * beyond) + swings_of(points, question).slack
        scale = replace(
            one.scale, relative=0.0, absolute=bias, law_error=one.scale.law_error + 2.0**-50 * points.entries
        )
        return one._replace(scale=scale, ceiling=self.mass + bias, always_bounded=False)

    def draw_seconds(self, is_shared: bool) -> float:
        """Guess the time for a draw of all nodes' changes, or else of one node's."""
        seconds, points = float(Cost.of(self).seconds), self.points
        if not is_shared:
            return 2 * seconds
        axes = points.space.sites.shape[1] if not (points.space.is_searchable or points.space.is_matrix) else 1
        squares = points.nodes * points.presence.sum() * axes
        return seconds + costs.CHANGES_SQUARE * squares + costs.CHANGES_NODE * points.nodes

    @cached_property
    def cost(self) -> Cost:
        return replace(Cost.of(self), seconds=self.draw_seconds(self.is_shared))


def of_contrasts(job: Job, device: Device) -> Outcome:
    (contrast,), pieces = job.sources, job.pieces
    if contrast.is_shared:
        differences, doubts = _from_one_solver(Draws(contrast, pieces.keys[0], int(pieces.sizes.max())), pieces)
    else:
        each = zip(pieces.members.tolist(), pieces.keys, pieces.sizes.tolist(), strict=True)
        parts = [_of_node(Draws(contrast, key, size), node, device) for node, key, size in each]
        differences, doubts = map(np.concatenate, zip(*parts, strict=True))
    return sums.weighed(job, contrast.mass[pieces.members].repeat(pieces.sizes) / 2 + differences, doubts)


def _difference(draws: Draws, both: Iterable[Measured]) -> tuple[np.ndarray, np.ndarray]:
    (added, doubtful), (removed, also) = map(draws.settle, both)
    return added - removed, doubtful | also


def _of_node(draws: Draws, node: int, device: Device) -> tuple[np.ndarray, np.ndarray]:
    return _difference(draws, _with_and_without(draws, node, device))


def _on_host(draws: Draws, drawn: Realizations, node: int, placed: np.ndarray) -> Iterator[Measured]:
    for row in (placed, -1):
        entries = drawn.entries.copy()
        entries[:, node] = row
        yield draws.on_host(replace(drawn, entries=entries))


def _from_one_solver(draws: Draws, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
    """Each piece takes the first lanes, as many as it planned for."""
    drawn, points = draws.for_host(), draws.proposal.points
    nodes, present = np.broadcast_to(np.arange(points.nodes), drawn.entries.shape), drawn.entries >= 0
    placed = np.where(present, drawn.entries, points.place(nodes, np.random.default_rng([*draws.key, 1])))
    changes = host.changes(draws.proposal.question.objective, replace(drawn, entries=placed.astype(np.int32)), present)
    doubts = np.isnan(changes)
    for node in pieces.members[doubts.any(axis=0)[pieces.members]].tolist():
        lanes = np.flatnonzero(doubts[:, node])
        both = _on_host(draws, drawn[lanes], node, placed[lanes, node])
        changes[lanes, node], doubts[lanes, node] = _difference(draws, both)
    cells = Segments.of(pieces.sizes).ranks, pieces.members.repeat(pieces.sizes)
    return changes[cells], doubts[cells]


def _with_and_without(draws: Draws, node: int, device: Device) -> Iterator[Measured]:
    points, on_host = draws.proposal.points, draws.proposal.route.on_host
    lanes = draws.size if on_host else draws.proposal.cost.span
    placed = points.place(np.full(lanes, node), np.random.default_rng([*draws.key, 1]))
    if on_host:
        yield from _on_host(draws, draws.for_host(), node, placed)
        return
    batch = (stage := draws.stage(device)).draw(draws.key, lanes)
    for row in np.array([placed, np.full(lanes, -1)], np.int32):
        yield draws.measure_batch(stage, batch._replace(entries=SET_ROW(device, batch.entries, np.int32(node), row)))
