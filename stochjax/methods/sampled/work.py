"""Sampling as work: rounds of draws from one proposal, each tuned on those before."""

import math
from typing import Any

import numpy as np

from stochjax import costs
from stochjax.intervals.tuning import Moments, Tuning, tune
from stochjax.methods.base import ROUND_JOBS, Answer, Job, Ledger, Work
from stochjax.methods.sampled.drawing import Draws, Outcome
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.seeds import job_key

PILOT = 128
GROWTH = 16  # A round is at most this many times the draws before it.
SMALLEST_MASS = 1e-280  # Below this, bets would overflow.


class Sampled(Work):
    def __init__(self, proposal: Proposal, ledger: Ledger, earlier: "Sampled | None" = None) -> None:
        self.proposal, self.ledger, self.method = proposal, ledger, proposal.method
        self.moments, self.by_stratum = Moments(), np.zeros((0, 3))
        if earlier and earlier._tunes(proposal):
            self.moments, self.by_stratum = earlier.moments, earlier.by_stratum
        if ledger.resumed.get("proposal") == [proposal.method, proposal.unit]:
            self.moments, self.by_stratum = Moments(**ledger.resumed["moments"]), np.array(ledger.resumed["strata"])
            ledger.resumed = {}
        ledger.sequence.high = min(ledger.sequence.high, proposal.bounds.ceiling)

    def _tunes(self, other: Proposal) -> bool:
        """A change of precision keeps the law of the draws, near enough for tuning, unless rounding swamped them."""
        same_law = (other.method, other.unit) == (self.method, self.proposal.unit)
        return same_law and self.proposal.bounds.bias.absolute < 0.01 * self.mean

    @property
    def mean(self) -> float:
        return self.moments.fit()[0] * self.proposal.unit

    @property
    def is_open(self) -> bool:
        """Whether more draws are both needed and allowed."""
        possible = self.ledger.samples_left > 0 and self.proposal.mass > SMALLEST_MASS
        return possible and not self.ledger.goal.met(*self.answer())

    def tune(self) -> Tuning:
        ledger, proposal = self.ledger, self.proposal
        affordable = min(ledger.samples_left, 2 * ledger.max_seconds / proposal.cost.seconds)
        horizon = self.moments.count + affordable
        return tune(self.moments, ledger.sequence, ledger.goal, proposal.unit, proposal.share, horizon)

    @property
    def needed(self) -> float:
        """A forecast of the further draws that would converge."""
        return self.tune().needed if self.proposal.mass > SMALLEST_MASS else math.inf

    def _round_size(self, needed: float) -> int:
        cost, done = self.proposal.cost, self.moments.count
        step = max(16, min(PILOT, 2 * costs.JOB / cost.seconds))
        longest = ROUND_JOBS * min(cost.span, max(16, costs.JOB / cost.seconds))
        wanted = max(1.03 * needed + step / 2, done / 32)
        samples = max(step, min(wanted, GROWTH * done, longest))
        return int(min(step * math.ceil(samples / step), self.ledger.samples_left))

    def next_jobs(self) -> list[Job]:
        if not self.is_open:
            return []
        ledger, jobs = self.ledger, list[Job]()
        self.tuning = tuning = self.tune()
        for size in self.proposal.cost.job_sizes(self._round_size(tuning.needed), ledger.platform):
            jobs.append(Draws(self.proposal, job_key(ledger.seed, ledger.jobs), size, tuning.centre, tuning.slope))
            ledger.jobs += 1
        return jobs

    def absorb(self, job: Draws, outcome: Outcome) -> None:
        proposal, tuning, sums, bounds = self.proposal, self.tuning, outcome.sums, self.proposal.bounds
        allowed = bounds.rounding.relative + bounds.rounding.absolute / proposal.mass
        if not math.isfinite(sums.yy) or (sums.excess > allowed and bounds.always_bounded):
            raise RuntimeError(f"A value broke its bound under {proposal.method}. That is a bug in stochjax.")
        total = sums.y + job.size * tuning.centre
        self.ledger.sequence.update(tuning.bets, proposal.unit, bounds.bias, job.size, total, sums.yy)
        self.moments.add(job.size, sums, tuning)
        self.ledger.samples += job.size
        if outcome.strata is not None:
            self.by_stratum = outcome.strata + (self.by_stratum if len(self.by_stratum) else 0)
        self.ledger.record(self.answer())

    def answer(self) -> Answer:
        return self.ledger.answer(self.mean if self.moments.count else None)

    def effort_left(self) -> float:
        return min(self.needed, self.ledger.samples_left) / max(self.ledger.samples, 1)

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
