"""Exact draws given an event, as batches on a device.

A *source* proposes realizations, and marks those to keep. Whatever the source, a kept one has the model's law given
the event, so sources may be chosen and changed by how many they keep.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochjax import costs
from stochjax.device.devices import Device
from stochjax.device.encoding import PRECISE, Precision, encode
from stochjax.device.programs import pad, row_bucket
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.engines import choice
from stochjax.engines.base import Route
from stochjax.engines.device import JAX
from stochjax.envelopes.base import Envelope, choose_from
from stochjax.methods.enumeration import Enumeration
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.proposal import Proposal
from stochjax.objectives.base import Question, Threshold
from stochjax.points.model import Points


class Proposed(NamedTuple):
    batch: Batch
    kept: np.ndarray  # Lanes.
    doubts: int = 0  # Lanes that were dropped because rounding left the event in doubt.


@dataclass(frozen=True, eq=False)
class Unconditioned:
    points: Points

    def propose(self, key: np.ndarray, lanes: int, device: Device) -> Proposed:
        return Proposed(Stage(self.points, encode(self.points, Precision()), device).draw(key, lanes), np.arange(lanes))


@dataclass(frozen=True, eq=False)
class Listed:
    """Picks among all realizations, by their weights."""

    enumeration: Enumeration
    weights: np.ndarray

    def propose(self, key: np.ndarray, lanes: int, device: Device) -> Proposed:
        drawn = self.enumeration.realizations(choose_from(self.weights, np.random.default_rng(key), lanes))[0]
        entries = pad(drawn.entries.T, row_bucket(drawn.points.nodes), lanes, fill=-1, dtype=np.int32)
        return Proposed(Batch(entries), np.arange(lanes))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Rejecting:
    """Draws in proportion to an envelope's height H, or plainly with H = 1, and keeps the event with chance 1/H."""

    proposal: Proposal

    @property
    def price(self) -> float:
        """The seconds for each kept draw, times the chance of the event."""
        return self.proposal.mass * self.proposal.cost.seconds

    def propose(self, key: np.ndarray, lanes: int, device: Device) -> Proposed:
        proposal, rng, envelope = self.proposal, np.random.default_rng(key), self.proposal.envelope
        lanes = min(lanes, max(16, int(proposal.cost.span)))
        stage, job = Stage(proposal.points, proposal.encoding, device), Draws(proposal, key, lanes)
        if envelope is None:
            batch, accepted, height = stage.draw(key, lanes), None, np.ones(lanes)
        else:
            batch, accepted = envelope.draw(stage, rng, lanes)
            height = np.asarray(envelope.height(stage, batch, lanes)) * envelope.factor
        question = proposal.question
        if envelope and isinstance(question, Threshold) and question.is_about_any_pair and envelope.name == "pairs":
            meets, doubtful = height > 0, np.isnan(height)  # The height counts the pairs that meet the threshold.
        else:
            x, doubtful = job.settle(job.measure_batch(stage, batch))
            meets, doubtful = x > 0, doubtful | np.isnan(height)
        accepted = np.ones(lanes, bool) if accepted is None else accepted
        kept = accepted & meets & ~doubtful & (rng.random(lanes) * height < 1)
        return Proposed(batch, np.flatnonzero(kept), int((accepted & doubtful).sum()))


def rejecting(points: Points, question: Question, platform: str, envelope: Envelope | None = None) -> Rejecting:
    """Its route only measures, since JAX makes the draws."""
    prices, quick = choice.prices(points, question.objective, platform, single=False), Route(JAX, shortcut=True)
    is_quick = envelope is None and quick in prices and prices[quick].setup < prices[Route(JAX)].setup + costs.QUICK
    route = quick if is_quick else choice.for_conditioned(prices)
    return Rejecting(Proposal.build("", points, question, PRECISE, envelope or 1.0, None, route, platform))


def best_rejecting(plain: Rejecting, seconds: float) -> Rejecting:
    """Try the envelopes whose set-up takes at most `seconds`."""
    points, question, options = plain.proposal.points, plain.proposal.question, [plain]
    for recipe in question.envelopes(points):
        is_affordable = recipe.seconds < seconds and not (len(options) > 1 and recipe.seconds > costs.QUICK * 10)
        if is_affordable and (envelope := recipe.built()):
            options.append(rejecting(points, question, plain.proposal.platform, envelope))
    return min(options, key=lambda option: option.price)
