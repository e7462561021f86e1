"""Sampling as work: rounds of draws from one proposal, each tuned on those before."""

import math
from typing import Any

import numpy as np

from stochjax import costs
from stochjax.intervals.clipping import Limits, coin_variances
from stochjax.intervals.controls import Regression
from stochjax.intervals.locator import Locator, Seen
from stochjax.intervals.moments import Moments
from stochjax.intervals.tuning import Tuning, tune
from stochjax.methods.base import ROUND_JOBS, Answer, Job, Ledger, Work
from stochjax.methods.sampled.drawing import STACKED_NODES, Draws
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import Outcome
from stochjax.methods.seeds import job_key

PILOT = 128
FEWEST_DRAWS = 8  # In a round, however slow they are.
GROWTH = 16  # A round is at most this many times the draws before it.
SMALLEST_MASS = 1e-280  # Below this, bets would overflow.
_LOCATING_SHARE, _ENDING_SHARE = 1 / 16, 1 / 4  # Of the chance to miss. The locator may well end a slow sum's run.
_CONTROL_RTOL = 0.004  # Looser runs end before a control is learned.


def _regression(proposal: Proposal, rtol: float) -> Regression | None:
    """A control pays on a smooth sum, if the draws will far outnumber its features."""
    points, objective = proposal.points, proposal.question.objective
    if proposal.envelope or proposal.question.window or not objective.is_sum or objective.needs_exact_ties:
        return None
    axes = points.space.sites.shape[1] * points.is_continuous
    if not points.is_existential or not 0 < rtol <= min(_CONTROL_RTOL, 1 / (points.nodes * (1 + axes))):
        return None
    noise = {"normal": 1, "box": 1 / 3, "ball": 1 / (axes + 2)}[points.noise]
    variances = np.vstack([points.presence * points.absent, np.full((axes, points.nodes), noise)])
    squared_spreads = np.vstack(
        [coin_variances(np.minimum(points.presence, points.absent)), np.ones((axes, points.nodes))]
    )
    return Regression(variances, squared_spreads)


class Sampled(Work):
    job_type = Draws

    def __init__(
        self, proposal: Proposal, ledger: Ledger, earlier: "Sampled | None" = None, limits: Limits | None = None
    ) -> None:
        self.proposal, self.ledger, self.method = proposal, ledger, proposal.method
        self.engine = proposal.engine
        self.limits = None if proposal.envelope else limits
        self.moments, self.by_stratum, self.doubts = Moments(), np.zeros((0, 3)), 0
        self.regression = _regression(proposal, ledger.goal.rtol)
        if earlier and earlier._tunes(proposal):
            self.moments, self.by_stratum, self.regression = earlier.moments, earlier.by_stratum, earlier.regression
        if ledger.resumed.get("proposal") == [proposal.method, proposal.unit]:
            self.moments, self.by_stratum = Moments(**ledger.resumed["moments"]), np.array(ledger.resumed["strata"])
            ledger.resumed = {}
        ledger.cap(proposal.bounds.ceiling)
        self.locator: Locator | None = None
        self._tuned: tuple[Any, Tuning] | None = None

    def _tunes(self, other: Proposal) -> bool:
        """A change of precision keeps the law of the draws, near enough for tuning, unless rounding swamped them."""
        same_law = (other.method, other.unit) == (self.method, self.proposal.unit)
        return same_law and self.proposal.bounds.scale.bias.absolute < 0.01 * self.mean

    @property
    def mean(self) -> float:
        return self.moments.fit()[0] * self.proposal.unit

    @property
    def can_bet(self) -> bool:
        scale = self.proposal.bounds.scale
        is_finite = math.isfinite(scale.unit + scale.bias.absolute + scale.law_error)
        return self.proposal.mass > SMALLEST_MASS and scale.bias.relative < 1 and is_finite

    @property
    def is_open(self) -> bool:
        """Whether more draws are both needed and allowed."""
        possible = self.ledger.samples_left > 0 and self.can_bet and not self.ledger.sequence.has_crossed
        return possible and not self.ledger.goal.met(*self.answer())

    @property
    def horizon(self) -> float:
        """The most draws that the budget is likely to allow, with those made."""
        affordable = min(self.ledger.samples_left, 2 * self.ledger.max_seconds / self.proposal.cost.seconds)
        return self.moments.count + max(affordable, 1)

    def tune(self) -> Tuning:
        ledger, state = self.ledger, (self.moments.count, id(self.limits), id(self.ledger.sequence), self.ledger.goal)
        if self._tuned is None or self._tuned[0] != state:
            scale = self.proposal.bounds.scale
            self._tuned = (
                state,
                tune(self.moments, ledger.sequence, ledger.goal, scale, self.horizon, self.limits, self.regression),
            )
        return self._tuned[1]

    @property
    def needed(self) -> float:
        """A forecast of the further draws that would converge."""
        return self.tune().needed if self.can_bet else math.inf

    @property
    def range(self) -> float:
        """Of the draws, once they are clipped."""
        floor, cap = self.tune().clip if self.can_bet else (0.0, 1.0)
        return (cap - floor) * self.proposal.unit

    def _round_size(self, tuning: Tuning) -> int:
        cost, done = self.proposal.cost, self.moments.count
        step = int(max(min(2 * cost.granule, 32), min(PILOT, costs.JOB / 3 / cost.seconds, self.horizon / 4)))
        if cost.on_gpu:  # A part of a block takes as long as the whole.
            step = cost.granule // (self.ledger.company if self.proposal.points.nodes <= STACKED_NODES else 1)
        step = max(step, FEWEST_DRAWS)
        longest = ROUND_JOBS * min(cost.span, max(2, costs.JOB / cost.seconds))
        wanted = max(1.03 * tuning.needed, done / 32)
        # While the interval is a large part of the clipped range, each round narrows the next one's range.
        width = (self.ledger.sequence.high - self.ledger.sequence.low) / self.proposal.unit
        is_closing_in = tuning.clip != (0.0, 1.0) and 16 * width > tuning.clip[1] - tuning.clip[0]
        growth = 1 if is_closing_in else 2 if self.regression and done > PILOT else GROWTH
        samples = max(step, min(wanted, growth * done, longest))
        if self.locator and self.locator.needed < 2 * samples and cost.granule == 1:
            samples, step = max(self.locator.needed, 1), 2
        return int(min(step * math.ceil(samples / step), self.ledger.samples_left))

    def open_round(self) -> int:
        """Return the size of the next round, which must then be drawn."""
        ledger, samples, scale = self.ledger, self._round_size(self.tune()), self.proposal.bounds.scale
        concentration = self.limits and self.limits.concentration
        if not ledger.jobs and concentration and concentration.deviation < self.proposal.unit / 16:
            may_end = self.proposal.question.objective.is_sum and samples < PILOT / 2
            miss = ledger.sequence.spare(_ENDING_SHARE if may_end else _LOCATING_SHARE)
            self.locator = Locator(concentration.deviation, scale.unit, samples, miss, scale.law_error)
        return samples

    def job(self, size: int, key: np.ndarray | None = None) -> Draws:
        """Return a job of the round, with a key of its own unless it shares its draws."""
        key = job_key(self.ledger.seed, self.ledger.jobs) if key is None else key
        self.ledger.jobs += 1
        return self.job_type(self.proposal, key, size, self.tune())

    def next_jobs(self) -> list[Job]:
        return [self.job(size) for size in self.proposal.cost.job_sizes(self.open_round())] if self.is_open else []

    def absorb(self, job: Draws, outcome: Outcome) -> None:
        proposal, tuning, ledger, bounds = self.proposal, job.tuning, self.ledger, self.proposal.bounds
        assert tuning is not None
        allowed = bounds.rounding.relative + bounds.rounding.absolute / proposal.mass
        if not math.isfinite(sum(outcome.logs)) or (outcome.excess > allowed and bounds.always_bounded):
            raise RuntimeError(f"A value broke its bound under {proposal.method}. That is a bug in stochjax.")
        self.moments.add(job.size, outcome.sums, tuning.stake.centre, tuning.slope)
        if self.regression and tuning.control and outcome.features is not None:
            self.regression.add(tuning.control, job.size, outcome.sums.y, outcome.sums.yy, outcome.features)
        if outcome.strata is not None:
            self.by_stratum = outcome.strata + (self.by_stratum if len(self.by_stratum) else 0)
        ledger.samples, self.doubts = ledger.samples + job.size, self.doubts + outcome.doubts
        ledger.sequence.update(tuning.stake, job.size, outcome.logs)
        self.locator = self.locator if self.locator and self.locator.is_open and not self.doubts else None
        if self.locator:
            ledger.sequence.narrow(*self.locator.add(self._seen(job.size, tuning, outcome)))
            deviation = math.sqrt(self.moments.fit()[1]) * proposal.unit
            self.locator.aim(self.mean, deviation, ledger.goal.tolerance(self.mean) / (1 + ledger.goal.rtol))
        ledger.record(self.answer())

    def _seen(self, count: int, tuning: Tuning, outcome: Outcome) -> Seen:
        (relative, absolute), unit, (least, most) = self.proposal.bounds.rounding, self.proposal.unit, outcome.extremes

        def unrounded(low: float, high: float) -> tuple[float, float]:
            return (low * unit - absolute) / (1 + relative), (high * unit + absolute) / (1 - relative)

        mean = tuning.stake.centre + outcome.sums.y / count
        is_whole = tuning.clip[0] <= least and most <= tuning.clip[1] and not (tuning.control and tuning.control.limit)
        means = (mean - 2.0**-44, mean + 2.0**-44) if is_whole else (least, most)
        return Seen(count, *unrounded(least, most), unrounded(*means))

    def answer(self) -> Answer:
        return self.ledger.answer(self.mean if self.moments.count else None)

    def progress(self) -> tuple[float, float]:
        return self.ledger.samples, self.needed

    def terms(self) -> list[tuple[str, float, int, float, bool]]:
        if (strata := self.proposal.strata) is None:
            return []
        counts, weights, sums = (self.by_stratum if len(self.by_stratum) else np.zeros((len(strata.names), 3))).T
        exact = strata.probabilities is not None
        chances = strata.probabilities if strata.probabilities is not None else weights / (weights.sum() or 1)
        contributions = sums / (sums.sum() or 1) * self.answer().value
        return [
            (name, min(1.0, float(chances[i])), int(counts[i]), float(contributions[i]), exact)
            for i, name in enumerate(strata.names)
            if chances[i] or counts[i]
        ]

    def state(self) -> dict[str, Any]:
        proposal = [self.method, float(self.proposal.unit)]
        return {"proposal": proposal, "moments": vars(self.moments).copy(), "strata": self.by_stratum.tolist()}
