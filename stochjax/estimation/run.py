"""One question on one instance: what to draw next, and what is known so far."""

import math
import time
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from stochjax.device.devices import Device
from stochjax.errors import InputError
from stochjax.estimation.advice import advise
from stochjax.estimation.exact import Enumeration, Part
from stochjax.estimation.planner import Known, Planner, Work
from stochjax.estimation.proposal import JOB_SECONDS, Outcome, Proposal
from stochjax.estimation.result import Estimate, Term
from stochjax.estimation.sequence import Sequence
from stochjax.estimation.settings import Settings, job_key
from stochjax.estimation.tuning import Moments, Tuning, tune
from stochjax.objectives.base import Question
from stochjax.points.extent import SLACK
from stochjax.points.model import Points

PILOT = 128
GROWTH = 16  # A round is at most this many times the draws before it.
ROUND_JOBS = 128
SMALLEST_MASS = 1e-280  # Below this, bets would overflow.


class Job(NamedTuple):
    """A piece of work that any worker can do: `work.run(*arguments, device)`."""

    work: Proposal | Enumeration
    arguments: tuple[Any, Any]
    size: int

    @property
    def seconds(self) -> float:
        return self.size * self.work.seconds

    @property
    def stack_key(self) -> Hashable | None:
        return self.work.stack_key if isinstance(self.work, Proposal) else None

    def run(self, device: Device) -> Outcome | Part:
        return self.work.run(*self.arguments, device)


class Run:
    """Call `next_round`, then `absorb` each of its jobs in order, and repeat until there are no jobs."""

    def __init__(
        self, points: Points, question: Question, settings: Settings, seed: int, device: str, name: str = ""
    ) -> None:
        self.points, self.question, self.settings, self.seed = points, question, settings, seed
        self.device, self.name, self.started = device, name or points.name, time.perf_counter()
        self.planner, self.sequence = Planner(points, question, settings), Sequence.at(settings.confidence)
        self.work: Work | None = None
        self.tuning: Tuning | None = None
        self.moments, self.by_stratum = Moments(), np.zeros((0, 3))
        self.samples = self.jobs = self.visited = 0
        self.visits = Part(0.0, 0.0, 0.0)
        self.history: list[tuple[int, float, float, float]] = []
        self.resumed: dict[str, Any] = {}

    def resume(self, earlier: Estimate) -> None:
        """Carry on the confidence sequence of an earlier run, with draws that it has not made."""
        state = earlier._state if isinstance(earlier, Estimate) else None
        if state is None:
            raise InputError("resume must be a result of stochjax.estimate.")
        if (state["points"], earlier.objective) != (self.points.fingerprint, repr(self.question)):
            raise InputError(f"resume is a result for other points, or for another objective: {earlier.objective}.")
        if earlier.confidence != self.settings.confidence:
            raise InputError(f"confidence is {self.settings.confidence}, but must stay {earlier.confidence} to resume.")
        self.seed, self.samples, self.jobs, self.resumed = earlier.seed, earlier.samples, state["jobs"], state
        self.sequence, self.history = Sequence(**state["sequence"]), list(earlier.history)

    def next_round(self) -> list[Job]:
        if self.work is None:
            self._adopt(self.planner.first())
        left = self.settings.max_samples - self.samples
        if (proposal := self._open_proposal(left)) and self.moments.count:
            tuning = self._tune(proposal)
            self._adopt(self.planner.revise(proposal, self.moments.fit()[0] * proposal.unit, tuning.needed, left))
            if self.work is proposal:
                return self._draw(proposal, tuning, left)
            proposal = self._open_proposal(left)
        if proposal:
            return self._draw(proposal, self._tune(proposal), left)
        return self._visit(self.work) if isinstance(self.work, Enumeration) else []

    def _open_proposal(self, left: float) -> Proposal | None:
        """Return the proposal in use, if more draws from it are both needed and allowed."""
        work = self.work
        return (
            work
            if isinstance(work, Proposal) and left > 0 and work.mass > SMALLEST_MASS and not self.converged
            else None
        )

    def _adopt(self, work: Work) -> None:
        if work is self.work:
            return
        # A change of precision keeps the law of the draws, near enough for tuning, unless rounding swamped them.
        earlier = self.work if isinstance(self.work, Proposal) else None
        keep = earlier and isinstance(work, Proposal) and (work.method, work.unit) == (earlier.method, earlier.unit)
        if not (earlier and keep and earlier.bias.absolute < 0.01 * self.moments.fit()[0] * earlier.unit):
            self.moments = Moments()
        self.work = work
        if isinstance(work, Proposal):
            self.sequence.high = min(self.sequence.high, work.ceiling)
            if self.resumed.get("proposal") == [work.method, work.unit]:
                self.moments, self.by_stratum = Moments(**self.resumed["moments"]), np.array(self.resumed["strata"])
                self.resumed = {}

    def _tune(self, proposal: Proposal) -> Tuning:
        settings = self.settings
        horizon = min(settings.max_samples - self.samples, 2 * settings.max_seconds / proposal.seconds)
        return tune(self.moments, self.sequence, settings, proposal.unit, proposal.share, horizon + self.moments.count)

    def _draw(self, proposal: Proposal, tuning: Tuning, left: float) -> list[Job]:
        self.tuning = tuning
        least = max(16, min(PILOT, 2 * JOB_SECONDS / proposal.seconds))
        most = ROUND_JOBS * min(proposal.span, max(16, JOB_SECONDS / proposal.seconds))
        wanted = max(1.03 * tuning.needed + least / 2, self.moments.count / 32)
        samples = least * math.ceil(max(least, min(wanted, GROWTH * self.moments.count, most)) / least)
        jobs = []
        for size in proposal.job_sizes(int(min(samples, left)), self.device.partition(":")[0]):
            terms = proposal.terms(size, tuning.centre, tuning.slope)
            jobs.append(Job(proposal, (job_key(self.seed, self.jobs), terms), size))
            self.jobs += 1
        return jobs

    def _visit(self, enumeration: Enumeration) -> list[Job]:
        count, span = int(enumeration.count), enumeration.span
        starts = range(self.visited, min(count, self.visited + ROUND_JOBS * span), span)
        return [Job(enumeration, (start, min(span, count - start)), min(span, count - start)) for start in starts]

    def absorb(self, job: Job, outcome: Outcome | Part) -> None:
        if isinstance(outcome, Part):
            self.visits = Part(*(a + b for a, b in zip(self.visits, outcome, strict=True)))
            self.visited += job.size
            return
        proposal, tuning, sums = job.work, self.tuning, outcome.sums
        assert isinstance(proposal, Proposal) and tuning is not None
        allowed = proposal.rounding.relative + proposal.rounding.absolute / proposal.mass
        if not math.isfinite(sums.yy) or (sums.excess > allowed and proposal.always_bounded):
            raise RuntimeError(f"A value broke its bound under {proposal.method}. That is a bug in stochjax.")
        total = sums.y + job.size * tuning.centre
        self.sequence.update(tuning.bets, proposal.unit, proposal.bias, job.size, total, sums.yy)
        self.moments.add(job.size, sums, tuning)
        self.samples += job.size
        if outcome.strata is not None:
            self.by_stratum = outcome.strata + (self.by_stratum if len(self.by_stratum) else 0)
        if len(self.history) > 1 and self.history[-1][0] < 1.2 * self.history[-2][0]:  # Keep it logarithmic.
            self.history.pop()
        self.history.append((self.samples, *self.answer()))

    def answer(self) -> tuple[float, float, float]:
        """Return the value and its interval."""
        work, (low, high) = self.work, sorted((self.sequence.low, self.sequence.high))
        if isinstance(work, Known):
            return work.value, work.value - work.error, work.value + work.error
        if isinstance(work, Enumeration):
            value, probability, error = self.visits
            error += 2.0**-53 * self.visited / work.span * value
            if self.visited == work.count:
                top = math.inf if self.question.window is None else 1.0
                return min(value, top), max(0.0, value - error), min(value + error, top)
            rest = (SLACK - probability) * self.question.ceiling(self.points)
            low, high = sorted((max(low, value - error), min(high, value + error + rest)))
        guess = self.moments.fit()[0] * work.unit if isinstance(work, Proposal) and self.moments.count else None
        if guess is None:
            guess = self.history[-1][1] if self.history else (low + high) / 2 if high < math.inf else low
        return min(max(guess, low), high), low, high

    @property
    def converged(self) -> bool:
        return self.settings.met(*self.answer())

    def seconds_left(self) -> float:
        """Guess from the pace so far."""
        elapsed = time.perf_counter() - self.started
        done, needed = self.samples, self._tune(self.work).needed if isinstance(self.work, Proposal) else 0.0
        if isinstance(self.work, Enumeration):
            done, needed = self.visited, self.work.count - self.visited
        left = min(needed, self.settings.max_samples - self.samples) * elapsed / max(done, 1)
        return max(0.0, min(left, self.settings.max_seconds - elapsed))

    def _terms(self, value: float) -> tuple[Term, ...]:
        strata = self.work.strata if isinstance(self.work, Proposal) else None
        if strata is None:
            return ()
        counts, weights, sums = (self.by_stratum if len(self.by_stratum) else np.zeros((len(strata.names), 3))).T
        exact = strata.probabilities is not None
        chances = strata.probabilities if strata.probabilities is not None else weights / (weights.sum() or 1)
        shares = sums / (sums.sum() or 1)
        return tuple(
            Term(name, min(1.0, float(chances[i])), int(counts[i]), float(shares[i] * value), exact)
            for i, name in enumerate(strata.names)
            if chances[i] or counts[i]
        )

    def result(self, resumable: bool = False) -> Estimate:
        value, low, high = map(float, self.answer())
        work = self.work if isinstance(self.work, Proposal) else None
        converged, state = bool(self.settings.met(value, low, high)), None
        if resumable:
            state = {
                "points": self.points.fingerprint,
                "jobs": self.jobs,
                "sequence": vars(self.sequence).copy(),
                "proposal": [work.method, float(work.unit)] if work else None,
                "moments": vars(self.moments).copy(),
                "strata": self.by_stratum.tolist(),
            }
        needed = self._tune(work).needed if work and not converged and work.mass > SMALLEST_MASS else math.inf
        return Estimate(
            value=value,
            low=low,
            high=high,
            confidence=self.settings.confidence,
            converged=converged,
            samples=self.samples,
            method=work.method if work else "exact" if self.work else self.settings.method,
            device=self.device,
            seconds=time.perf_counter() - self.started,
            seed=self.seed,
            undefined_probability=self.points.chance_of_count(self.question.objective.fewest)[0],
            objective=repr(self.question),
            name=self.name,
            terms=self._terms(value),
            history=tuple((int(n), float(v), float(a), float(b)) for n, v, a, b in self.history),
            _advice="" if converged else advise(self.points, self.question, self.settings, work, value, needed),
            _state=state,
        )
