"""Carrying out a job of one proposal, from its pieces' keys to their sums."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stochjax.device.devices import Device
from stochjax.engines import host, sampler
from stochjax.engines.doubts import Measured
from stochjax.envelopes.strata import MAX_STRATA
from stochjax.intervals.moments import Totals
from stochjax.methods.jobs import Job
from stochjax.methods.sampled import fused, programs, weighing
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.weighing import TILTED_SHARE, Outcome, Peaks, Tally, Terms
from stochjax.points.ragged import Part
from stochjax.segments import Segments


def of_plain_draws(job: Job, device: Device) -> Outcome:
    if job.sources[0].is_fused:
        return _settled(job, fused.outcome(job, device), device)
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


def of_tilted_draws(job: Job, device: Device) -> Outcome:
    """Half of the one piece's draws come from the envelope."""
    (proposal,), (key,), (size,) = job.sources, job.pieces.keys, job.pieces.sizes.tolist()
    draws, rng = Draws(proposal, key, size), np.random.default_rng(key)
    stage, span, envelope = draws.stage(device), proposal.cost.span, proposal.envelope
    chosen, tilted = rng.random(span) < TILTED_SHARE, envelope.draw(stage, rng, span)
    batch = programs.MIX(device, stage.draw(key, span), tilted.batch, chosen)
    accepted = np.ones(span, bool) if tilted.accepted is None else tilted.accepted | ~chosen
    heights = envelope.height(stage, batch, size)
    if stage.is_wide and not (proposal.route.on_host or proposal.strata):
        call = *stage.measure(proposal.question.objective.kernel, batch, size), np.int32(0)
        tilt = heights, np.float64(envelope.factor), accepted
        if tally := fused.weighed(job.pieces, device, np.zeros(1, np.int32), [call], tilt):
            return Outcome(tally)
    terms, accepted = Terms(*job.pieces.numbers[:, 0]), accepted[:size]
    ratio = np.asarray(heights)[:size] * envelope.factor / proposal.mass
    x, doubtful = draws.settle(draws.measure_batch(stage, batch))
    tally = weighing.mixed(np, terms, x, doubtful, ratio, accepted).by_piece(Segments.of([size]))
    if proposal.strata is None:
        return Outcome(tally)
    weight, z, _ = weighing.mixture(np, terms, x, np.nan_to_num(ratio, nan=1 / proposal.mass), accepted)
    strata = np.asarray(proposal.strata.classify(stage, batch, size))[:size]
    by_stratum = [np.bincount(strata, part, MAX_STRATA) for part in (accepted, weight, z)]
    return Outcome(tally, strata=np.transpose(by_stratum))
