"""One question on one instance, from its start to its end."""

import time
from typing import Any

from stochjax.errors import InputError
from stochjax.intervals.sequence import Sequence
from stochjax.methods.base import Answer, Job, Ledger, Work
from stochjax.objectives.base import Question
from stochjax.planning.planner import Planner
from stochjax.planning.settings import Settings
from stochjax.points.model import Points

_PATIENCE = 2.0  # Seconds of steady work before a forecast is trusted.
_CLEARLY = 4  # Times the budget.


class Run:
    """Call `next_round`, then `absorb` each of its jobs in order, and repeat until there are no jobs.

    `question` has been checked against `points`. In their place may be an error, which the first round raises.
    """

    def __init__(
        self, points: Any, question: Question, settings: Settings, seed: int, device: str, name: str = ""
    ) -> None:
        self.points: Points = points
        self.error = points if isinstance(points, InputError) else None
        self.question, self.name = question, name or points.name
        self.settings = settings = settings if self.error else settings.in_unit(points, question)
        sequence = Sequence.at(settings.confidence)
        self.ledger = Ledger(settings, settings.max_samples, settings.max_seconds, device, seed, sequence)
        self.planner = Planner(points, question, settings, self.ledger)
        self.work: Work | None = None
        self.started = time.perf_counter()
        self.ended: float | None = None
        self.pace: tuple[float, float] | None = None  # When the work in hand first showed progress, and how much.
        self.rounds, self.warned = 0, False

    def next_round(self) -> list[Job]:
        return self.next_work().next_jobs()

    def next_work(self) -> Work:
        if self.error:
            raise self.error
        if (work := self.planner.next()) is not self.work:
            self.work, self.pace, self.rounds = work, None, 0
        self.rounds += 1
        return work

    def absorb(self, job: Job, outcome: Any) -> None:
        assert self.work is not None
        self.work.absorb(job, outcome)
        if self.pace is None and self.rounds > 1:
            self.pace = time.perf_counter(), self.work.progress()[0]

    def answer(self) -> Answer:
        return self.work.answer() if self.work else self.ledger.answer()

    @property
    def seconds(self) -> float:
        return (self.ended or time.perf_counter()) - self.started

    def seconds_needed(self) -> float | None:
        """Guess from the pace of the work in hand, once that has gone on for a while."""
        if self.work is None or self.pace is None or (elapsed := time.perf_counter() - self.pace[0]) < 0.2:
            return None
        done, needed = self.work.progress()
        if needed > self.ledger.samples_left and self.ledger.samples:  # It will end on its samples.
            needed = self.ledger.samples_left
        return needed * elapsed / max(done - self.pace[1], 1)

    def seconds_left(self) -> float:
        return max(0.0, min(self.seconds_needed() or 0.0, self.settings.max_seconds - self.seconds))

    def warning(self) -> str | None:
        """Say, once and early, what a run would need if it will clearly not converge."""
        limit = self.settings.max_seconds
        if (
            self.warned
            or self.pace is None
            or time.perf_counter() - self.pace[0] < _PATIENCE
            or self.seconds > limit / 2
        ):
            return None
        if self.rounds < 3 or (needed := self.seconds_needed() or 0.0) < _CLEARLY * limit:
            return None
        self.warned, time_needed = True, f"about {needed:.2g} s" if needed < 1e9 else "years"
        return (
            f"{self.question!r} would need {time_needed} to converge, but max_seconds is {limit:g}. It will run until "
            f"then, and its interval will be valid. {self.planner.advice(self.answer().value)}"
        )
