"""Carrying out a proposal: one job of draws, from its key to its sums."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stochjax.device.coordinates import Coordinates
from stochjax.device.devices import Device
from stochjax.device.programs import pad, signature
from stochjax.device.stage import Stage, floor_power
from stochjax.device.tables import Batch
from stochjax.engines import doubts, host, sampler
from stochjax.envelopes.strata import MAX_STRATA
from stochjax.intervals.tuning import Tuning
from stochjax.lazy import jax
from stochjax.methods.sampled import programs, weighing
from stochjax.methods.sampled.programs import ControlTables
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import TILTED_SHARE, Outcome, Terms
from stochjax.points.realizations import Realizations

STACK, STACKED_NODES = 16, 128  # Instances in one call of the stacked program, and the most nodes of each.


class Measured(NamedTuple):
    """Quickly computed values, and the way back to their realizations."""

    values: np.ndarray  # NaN where rounding could mislead.
    defined: np.ndarray
    realizations: Callable[[np.ndarray], Realizations]


class Draws(NamedTuple):
    """A job. Without a tuning, it can only be asked for its values."""

    proposal: Proposal
    key: np.ndarray
    size: int
    tuning: Tuning | None = None

    @property
    def seconds(self) -> float:
        return self.size * self.proposal.cost.seconds

    @property
    def stack_key(self) -> Hashable | None:
        encoding = self.proposal.encoding
        tables = encoding.tables
        small = len(tables.law.first) == encoding.width <= STACKED_NODES and tables.places.size <= 4096  # type: ignore[arg-type]
        if (
            not (self.proposal.is_fused and small)
            or self._control
            or isinstance(tables.shortcut, Coordinates)
            or (tables.matrix is not None and len(tables.matrix) > 128)
        ):
            return None
        return (
            self.proposal.question.objective.kernel,
            encoding.norm,
            self.proposal.points.noise,
            encoding.lanes,
            signature(tables),
        )

    @property
    def terms(self) -> Terms:
        proposal, window, tuning = self.proposal, self.proposal.question.window, self.tuning
        terms = Terms(self.size, proposal.question.objective.fewest, proposal.mass)
        if window is not None:
            margin = doubts.margin_at(window, proposal.bounds.margins)
            terms = terms._replace(is_threshold=1.0, low=window[0], high=window[1], margin=margin)
        return terms.tuned(tuning) if tuning else terms

    @property
    def _control(self) -> Any:
        return self.tuning and self.tuning.control

    def run(self, device: Device, stack: list["Draws"] | None = None) -> list[Outcome]:
        stage = Stage(self.proposal.points, self.proposal.encoding, device)
        if stack is not None:
            outcomes = zip(stack, self._stacked(stage, stack), strict=True)
            return [job.run(device)[0] if outcome.doubts else outcome for job, outcome in outcomes]
        if self.proposal.envelope:
            return [self._mixed(stage)]
        if not self.proposal.is_fused:
            return [self.weighed(self.measure(device))]
        outcome, values = self._fused(stage)
        return [self.weighed(self._redrawable(stage, values)) if outcome.doubts else outcome]

    def measure(self, device: Device) -> Measured:
        """Return the values of plain draws."""
        proposal = self.proposal
        stage = Stage(proposal.points, proposal.encoding, device)
        if proposal.is_fused:
            return self._redrawable(stage, self._fused(stage)[1])
        return self.on_host(self.for_host())

    def for_host(self) -> Realizations:
        return sampler.draw(self.proposal.points, self.proposal.encoding.tables.law, self.key, self.size)

    def settle(self, measured: Measured) -> tuple[np.ndarray, np.ndarray]:
        """Return the question's number on each draw, and whether even the host's bounds leave it in doubt."""
        terms = self.terms
        if self.proposal.question.window:
            x, doubtful = weighing.answers(np, terms, measured.values, measured.defined * terms.fewest)
        else:
            doubtful = measured.defined & np.isnan(measured.values)
            x = np.where(measured.defined, measured.values, 0.0)
        if len(lanes := np.flatnonzero(doubtful)):
            low, high = doubts.bracket(self.proposal.question, measured.realizations(lanes))
            relative, absolute = self.proposal.bounds.rounding
            x[lanes], doubtful[lanes] = (low + high) / 2, (high - low) / 2 > relative * low + absolute
        return x, doubtful

    def on_host(self, drawn: Realizations) -> Measured:
        objective = self.proposal.question.objective
        values = host.measure(objective, drawn)
        return Measured(values, drawn.counts >= objective.fewest, drawn.__getitem__)

    def _redrawable(self, stage: Stage, shown: Any) -> Measured:
        values = np.concatenate(list(map(np.asarray, shown)))[: self.size]
        return Measured(values, ~(values < 0), partial(self.redraw, stage))

    def redraw(self, stage: Stage, lanes: np.ndarray) -> Realizations:
        """The key gives the same realizations again."""
        span = min(1024, floor_power((1 << 22) / (stage.rows * len(stage.tables.places))))
        parts = [
            stage.download(stage.draw(self.key, span, block * span), lanes[lanes // span == block] % span)
            for block in np.unique(lanes // span).tolist()
        ]
        noise = None if parts[0].noise is None else np.concatenate([part.noise for part in parts])
        return Realizations(stage.points, np.concatenate([part.entries for part in parts]), noise)

    def weighed(self, measured: Measured) -> Outcome:
        (x, doubtful), terms = self.settle(measured), self.terms
        if not self._control:
            return weighing.plain_outcome(terms, x, doubtful)
        drawn = measured.realizations(np.arange(self.size))
        features = weighing.features(np, drawn.points.presence, *drawn.lanes_last)
        correction = np.einsum("kn,knl->l", self._control.weights, features)
        totals, peaks = weighing.tally(np, terms, x, doubtful, True, weighing.clipped(np, terms, x), control=correction)
        sums = np.stack([np.einsum("knl,l->kn", features, totals[0]), features.sum(axis=2)])
        return Outcome.of(totals.sum(axis=1), peaks.max(axis=1), features=sums)

    def _mixed(self, stage: Stage) -> Outcome:
        proposal, size, span, terms = self.proposal, self.size, self.proposal.cost.span, self.terms
        envelope, rng = proposal.envelope, np.random.default_rng(self.key)
        assert envelope is not None
        chosen, tilted = rng.random(span) < TILTED_SHARE, envelope.draw(stage, rng, span)
        batch = programs.MIX(stage.device, stage.draw(self.key, span), tilted.batch, chosen)
        accepted = np.ones(size, bool) if tilted.accepted is None else (tilted.accepted | ~chosen)[:size]
        ratio = np.asarray(envelope.height(stage, batch, size))[:size] * envelope.factor / proposal.mass
        x, doubtful = self.settle(self.measure_batch(stage, batch))
        doubtful, ratio = accepted & (doubtful | np.isnan(ratio)), np.nan_to_num(ratio, nan=1 / proposal.mass)
        weight, z, v = weighing.mixture(terms, x, ratio, accepted)
        totals, peaks = weighing.tally(np, terms, x * accepted, doubtful, np.ones(size, bool), z, ratio, v)
        by_stratum = None
        if proposal.strata:
            strata = np.asarray(proposal.strata.classify(stage, batch, size))[:size]
            by_stratum = np.stack([np.bincount(strata, part, MAX_STRATA) for part in (accepted, weight, z)], axis=1)
        return Outcome.of(totals.sum(axis=1), peaks.max(axis=1), by_stratum)

    def measure_batch(self, stage: Stage, batch: Batch) -> Measured:
        objective = self.proposal.question.objective
        if self.proposal.route.on_host:
            return self.on_host(stage.download(batch, slice(self.size)))
        assert objective.kernel is not None
        values, counts = (np.asarray(part)[: self.size] for part in stage.measure(objective.kernel, batch, self.size))
        return Measured(values, counts >= objective.fewest, partial(stage.download, batch))

    def _fused(self, stage: Stage) -> tuple[Outcome, Any]:
        """Return the outcome, and the values, which stay on the device."""
        kernel, points, control = self.proposal.question.objective.kernel, stage.points, None
        assert kernel is not None
        if self._control:
            control = ControlTables(pad(points.presence, stage.rows), pad(self._control.weights, stage.rows))
        arguments = stage.tables, self.key, np.array(self.terms, float)
        for layout in stage.layouts(kernel):
            firsts = programs.first_lanes(layout, self.size)
            calls = [programs.PLAIN(stage.device, kernel, layout, *arguments, first, control) for first in firsts]
            values, numbers, sums = zip(*calls, strict=True)
            totals, peaks = programs.combined(numbers)
            if peaks[-1] <= layout.width:
                break
        features = None if control is None else np.sum(np.array(sums), axis=0)[:, :, : points.nodes]
        return Outcome.of(totals, peaks, features=features), values

    def _stacked(self, stage: Stage, stack: list["Draws"]) -> list[Outcome]:
        padded = [*stack, *[self._replace(size=0)] * (STACK - len(stack))]
        tables = jax.tree.map(lambda *leaves: np.array(leaves), *(job.proposal.encoding.tables for job in padded))
        keys, terms = np.array([job.key for job in padded]), np.array([job.terms for job in padded], float)
        kernel = self.proposal.question.objective.kernel
        assert kernel is not None
        layout = next(stage.layouts(kernel))
        layout = layout._replace(lanes=max(1, layout.lanes // STACK)) if layout.wide else layout
        firsts = programs.first_lanes(layout, max(job.size for job in stack))
        calls = [programs.PLAIN_STACK(stage.device, kernel, layout, (tables, keys, terms), first) for first in firsts]
        return list(map(Outcome.of, *programs.combined(calls)))[: len(stack)]
