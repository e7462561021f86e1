"""Calling the programs that weigh on a device, so that only sums come back."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stochjax.device.blocks import Layout
from stochjax.device.devices import Device, memory_budget
from stochjax.device.stage import Stage, wide_lanes
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import jax
from stochjax.methods.jobs import Job, Pieces
from stochjax.methods.sampled import programs
from stochjax.methods.sampled.programs import SLOT_LANES, ControlTables, Slot
from stochjax.methods.sampled.weighing import Outcome, Tally, Terms
from stochjax.points.instances import Instances, size_class
from stochjax.segments import Segments

_FEWEST_SLOTS, _MOST_SLOTS = 64, 1024  # In a call for many instances. A CPU skips the spare ones.


def outcome(job: Job, device: Device) -> Outcome:
    """Draw, measure and weigh. Each piece is cut into slots, whose sums are then added up."""
    (proposal,), pieces, control = job.sources, job.pieces, None
    points, kernel = proposal.points, proposal.question.objective.kernel
    stage, is_many = Stage(points, proposal.encoding, device), isinstance(points, Instances)
    if job.weights is not None:
        nodes, own = points.by_node.places(pieces.members), Segments.of(np.diff(points.by_node.starts)[pieces.members])
        control = ControlTables(*(own.padded(part[nodes].T, stage.rows) for part in (points.presence, job.weights)))
    for layout in stage.layouts(kernel):
        layout = layout._replace(lanes=SLOT_LANES) if layout.wide and is_many else layout
        by_piece = Segments.of(-(-pieces.sizes // programs.call_lanes(layout)))
        slots = jax.tree.map(by_piece.spread, Slot(None, pieces.keys, pieces.numbers.T, None, control))
        slots = slots._replace(first=np.int32(by_piece.ranks * programs.call_lanes(layout)))
        if is_many:
            numbers, sums = _side_by_side(kernel, stage, layout, slots, by_piece.spread(pieces.members))
        else:
            numbers, sums = _one_by_one(kernel, stage, layout, slots)
        tally, most_nodes = programs.unpacked(numbers, by_piece)
        if most_nodes <= layout.width:
            break
    return Outcome(tally, None if sums is None else by_piece.sum(sums)[own.owners, :, :, own.ranks].swapaxes(0, 1))


def _take(slots: Slot, places: Any) -> Slot:
    return jax.tree.map(lambda array: np.asarray(array.take(places, 0, mode="clip")), slots)


def _one_by_one(kernel: Kernel, stage: Stage, layout: Layout, slots: Slot) -> Any:
    each = (_take(slots, place)._replace(tables=stage.tables) for place in np.arange(len(slots.first)))
    calls = [programs.SUMS(stage.device, kernel, layout, slot) for slot in each]
    return jax.tree.map(lambda *parts: np.array(parts), *calls)


def _side_by_side(kernel: Kernel, stage: Stage, layout: Layout, slots: Slot, members: np.ndarray) -> Any:
    """All calls for a size class have one shape, so the last may end in empty slots."""
    size, width, calls = len(members), _FEWEST_SLOTS, []
    if layout.wide:
        budget, most = memory_budget(stage.device), _MOST_SLOTS * SLOT_LANES
        fitting = wide_lanes(stage.rows, stage.rows, stage.layers(kernel.depth), budget, most) // SLOT_LANES
        width = max(1, min(fitting, size_class(max(len(stage.points.by_node), _FEWEST_SLOTS))))
    for places in np.arange(-(-size // width) * width).reshape(-1, width):
        some = _take(slots, places)._replace(tables=stage.tables.of_members(members.take(places, mode="clip")))
        Terms(*some.numbers.T).size[places >= size] = 0
        calls.append(programs.SUMS_OF_MANY(stage.device, kernel, layout, some))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *calls)


def weighed(pieces: Pieces, device: Device, rows: np.ndarray, calls: Iterable[Any], tilt: Any = None) -> Tally | None:
    """Weigh values that other programs left on the device. Return None if a draw is in doubt.

    Each of `calls` has values, counts of nodes and its first lane. Piece i takes the row `rows[i]` of the values.
    """
    count = len(pieces.rows)
    numbers = pieces.numbers.take(np.arange(len(rows)), 1, mode="clip")
    found = [programs.WEIGHED(device, values, rows, counts, numbers, first, tilt) for values, counts, first in calls]
    by_piece = np.array(found)[:, :count].swapaxes(0, 1)
    tally, _ = programs.unpacked(np.concatenate(by_piece), Segments.of([len(found)] * count))
    return None if tally.totals.doubts.any() else tally
