"""Carrying out a job of one proposal, from its pieces' keys to their sums."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stochjax.device.blocks import Layout
from stochjax.device.devices import Device, memory_budget
from stochjax.device.stage import Stage, wide_lanes
from stochjax.engines import host, sampler
from stochjax.engines.doubts import Measured
from stochjax.envelopes.strata import MAX_STRATA
from stochjax.intervals.moments import Totals
from stochjax.lazy import jax
from stochjax.methods.jobs import Job, Pieces
from stochjax.methods.sampled import programs, weighing
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.programs import SLOT_LANES, ControlTables, Slot
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import TILTED_SHARE, Outcome, Peaks, Tally, Terms
from stochjax.points.instances import Instances, size_class
from stochjax.points.ragged import Part
from stochjax.segments import Segments

_FEWEST_SLOTS, _MOST_SLOTS = 64, 1024  # In a call for many instances. A CPU skips the spare ones.


def of_plain_draws(job: Job, device: Device) -> Outcome:
    if job.sources[0].is_fused:
        return _settled(job, _fused(job, device), device)
    (proposal,), pieces = job.sources, job.pieces
    objective, law = proposal.question.objective, proposal.encoding.tables.law
    drawn = sampler.draw_parts(proposal.points, law, pieces.members, pieces.keys, pieces.sizes)
    defined = proposal.question.window is None or drawn.counts >= objective.fewest  # A solver gives 0 for too few.
    measured = Measured(host.measure(objective, drawn), defined, drawn.alone)
    return weighed(job, *measured.settled(proposal.question, *proposal.bounds.for_doubts(pieces.members)), drawn.parts)


def weighed(job: Job, x: np.ndarray, doubtful: np.ndarray, parts: Iterable[Part] = ()) -> Outcome:
    """Weigh the pieces' plain draws, end to end, on the host. Learned controls need their realizations too."""
    by_piece = Segments.of(job.pieces.sizes)
    terms = Terms.for_lanes(job.pieces.numbers, by_piece)
    if job.weights is None:
        return Outcome(weighing.plain(np, terms, x, doubtful).by_piece(by_piece))
    points, features, corrections = job.sources[0].points, [], []
    for member, entries, noise in parts:
        nodes, noise = points.by_node[member], None if noise is None else np.moveaxis(noise, 0, -1)
        features.append(weighing.features(np, points.presence[nodes], entries.T, noise))
        corrections.append(np.einsum("nk,knl->l", job.weights[nodes], features[-1]))
    tally = weighing.plain(np, terms, x, doubtful, np.concatenate(corrections))
    ys = np.split(tally.totals.y, by_piece.starts[1:-1])
    sums = [[np.einsum("knl,l->nk", own, y), np.einsum("knl->nk", own)] for own, y in zip(features, ys, strict=True)]
    return Outcome(tally.by_piece(by_piece), np.concatenate(sums, axis=1))


def _fused(job: Job, device: Device) -> Outcome:
    """One program draws, measures and weighs, and only sums come back."""
    (proposal,), pieces, control = job.sources, job.pieces, None
    points, kernel = proposal.points, proposal.question.objective.kernel
    stage = Stage(points, proposal.encoding, device)
    if job.weights is not None:
        nodes, own = points.by_node.places(pieces.members), Segments.of(np.diff(points.by_node.starts)[pieces.members])
        control = ControlTables(
            own.padded(points.presence[nodes], stage.rows), own.padded(job.weights[nodes].T, stage.rows)
        )
    call = _calls_for_many if isinstance(points, Instances) else _calls_for_one
    for layout in stage.layouts(kernel):
        layout = layout._replace(lanes=SLOT_LANES) if layout.wide and call is _calls_for_many else layout
        by_piece = Segments.of(-(-pieces.sizes // programs.call_lanes(layout)))
        slots = Slot(pieces.members, pieces.keys, pieces.numbers.T, None, control)
        slots = jax.tree.map(by_piece.spread, slots)._replace(first=(by_piece.ranks * layout.lanes).astype(np.int32))
        numbers, sums = call(proposal, stage, layout, slots)
        tally, most_nodes = programs.unpacked(numbers, by_piece)
        if most_nodes <= layout.width:
            break
    return Outcome(tally, None if sums is None else by_piece.sum(sums)[own.owners, :, :, own.ranks].swapaxes(0, 1))


def _calls_for_one(
    proposal: Proposal, stage: Stage, layout: Layout, slots: Slot
) -> tuple[np.ndarray, np.ndarray | None]:
    each = (jax.tree.map(lambda array, i=i: array[i, ...], slots) for i in range(len(slots.first)))
    kernel = proposal.question.objective.kernel
    calls = [programs.SUMS(stage.device, kernel, layout, slot._replace(tables=stage.tables)) for slot in each]
    return jax.tree.map(lambda *parts: np.array(parts), *calls)


def _calls_for_many(
    proposal: Proposal, stage: Stage, layout: Layout, slots: Slot
) -> tuple[np.ndarray, np.ndarray | None]:
    """In place of their tables, the slots have their members. Every call has one shape, with empty slots at its end."""
    size, width, kernel, calls = len(slots.first), _FEWEST_SLOTS, proposal.question.objective.kernel, []
    assert kernel is not None
    if layout.wide:
        budget, most = memory_budget(stage.device), _MOST_SLOTS * SLOT_LANES
        fitting = wide_lanes(stage.rows, stage.rows, stage.layers(kernel.depth), budget, most) // SLOT_LANES
        width = max(1, min(fitting, size_class(max(len(stage.points.by_node), _FEWEST_SLOTS))))
    for places in np.arange(-(-size // width) * width).reshape(-1, width):
        some = jax.tree.map(lambda array, places=places: array.take(places, 0, mode="clip"), slots)
        some.numbers[places >= size, Terms._fields.index("size")] = 0
        some = some._replace(tables=stage.tables.of_members(some.tables))
        calls.append(programs.SUMS_OF_MANY(stage.device, kernel, layout, some))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *calls)


def _settled(job: Job, outcome: Outcome, device: Device) -> Outcome:
    """Weigh each piece that has a doubt again on the host, from the same realizations."""
    (proposal,), (totals, peaks) = job.sources, map(np.array, outcome.tally)
    for index in np.flatnonzero(outcome.tally.totals.doubts):
        piece = job.pieces[index : index + 1]
        draws = Draws(proposal, piece.keys[0], int(piece.sizes[0]), int(piece.members[0]))
        measured = draws.measure(device)
        drawn = [] if job.weights is None else [measured.all_realizations()]
        parts = [Part(draws.member, one.entries, one.noise) for one in drawn]
        again = weighed(replace(job, pieces=piece), *draws.settle(measured), parts).tally
        totals[:, [index]], peaks[:, [index]] = again
    return outcome._replace(tally=Tally(Totals(*totals), Peaks(*peaks)))


def on_device(
    pieces: Pieces, device: Device, rows: np.ndarray, calls: Iterable[tuple[object, ...]], tilt: object = None
) -> Tally | None:
    """Weigh each piece's row of values without fetching them, from calls' (values, counts, first lane).

    Return None if a draw is in doubt.
    """
    numbers = np.hstack([pieces.numbers, pieces.numbers[:, [0] * (len(rows) - len(pieces.rows))]])
    found = [programs.WEIGHED(device, values, rows, counts, numbers, first, tilt) for values, counts, first in calls]
    by_call = np.array(found)[:, : len(pieces.rows)]
    tally, _ = programs.unpacked(np.concatenate(by_call.swapaxes(0, 1)), Segments.of([len(found)] * len(pieces.rows)))
    return None if tally.totals.doubts.any() else tally


def of_tilted_draws(job: Job, device: Device) -> Outcome:
    """Half of the one piece's draws come from the envelope."""
    (proposal,), (key,), (size,) = job.sources, job.pieces.keys, job.pieces.sizes.tolist()
    draws, span, envelope, rng = (
        Draws(proposal, key, size),
        proposal.cost.span,
        proposal.envelope,
        np.random.default_rng(key),
    )
    stage = draws.stage(device)
    chosen, tilted = rng.random(span) < TILTED_SHARE, envelope.draw(stage, rng, span)
    batch = programs.MIX(device, stage.draw(key, span), tilted.batch, chosen)
    accepted = np.ones(span, bool) if tilted.accepted is None else tilted.accepted | ~chosen
    heights = envelope.height(stage, batch, size)
    if stage.is_wide and not (proposal.route.on_host or proposal.strata):
        call = *stage.measure(proposal.question.objective.kernel, batch, size), np.int32(0)
        if tally := on_device(
            job.pieces, device, np.zeros(1, np.int32), [call], (heights, np.float64(envelope.factor), accepted)
        ):
            return Outcome(tally)
    terms, accepted = Terms(*job.pieces.numbers[:, 0]), accepted[:size]
    ratio = np.asarray(heights)[:size] * envelope.factor / proposal.mass
    x, doubtful = draws.settle(draws.measure_batch(stage, batch))
    outcome = Outcome(weighing.mixed(np, terms, x, doubtful, ratio, accepted).by_piece(Segments.of([size])))
    if proposal.strata is None:
        return outcome
    weight, z, _ = weighing.mixture(np, terms, x, np.nan_to_num(ratio, nan=1 / proposal.mass), accepted)
    strata = np.asarray(proposal.strata.classify(stage, batch, size))[:size]
    return outcome._replace(
        strata=np.stack([np.bincount(strata, part, MAX_STRATA) for part in (accepted, weight, z)], axis=1)
    )
