"""One question on one instance, from its start to its end."""

import time
from typing import Any

from stochjax.errors import InputError
from stochjax.intervals.sequence import Sequence
from stochjax.methods.base import Answer, Job, Ledger, Work
from stochjax.objectives.base import Question, checked_pair
from stochjax.planning.planner import Planner
from stochjax.planning.settings import Settings
from stochjax.points.model import Points


class Run:
    """Call `next_round`, then `absorb` each of its jobs in order, and repeat until there are no jobs.

    `points` may be anything that a user passed, or the error of reading them. The first round says what is wrong.
    """

    def __init__(
        self, points: Any, question: Question, settings: Settings, seed: int, device: str, name: str = ""
    ) -> None:
        self.points: Points = points
        self.question, self.settings, self.name = question, settings, name or points.name
        sequence = Sequence.at(settings.confidence)
        self.ledger = Ledger(settings, settings.max_samples, settings.max_seconds, device, seed, sequence)
        self.planner = Planner(points, question, settings, self.ledger)
        self.work: Work | None = None
        self.error: InputError | None = None
        self.started = time.perf_counter()
        self.ended: float | None = None

    def next_round(self) -> list[Job]:
        if isinstance(self.points, InputError):
            raise self.points
        if self.work is None:
            checked_pair(self.points, self.question)
        self.work = self.planner.next()
        return self.work.next_jobs()

    def absorb(self, job: Job, outcome: Any) -> None:
        assert self.work is not None
        self.work.absorb(job, outcome)

    def answer(self) -> Answer:
        return self.work.answer() if self.work else self.ledger.answer()

    @property
    def seconds(self) -> float:
        return (self.ended or time.perf_counter()) - self.started

    def seconds_left(self) -> float:
        """Guess from the pace so far."""
        needed = self.seconds * self.work.effort_left() if self.work else 0.0
        return max(0.0, min(needed, self.settings.max_seconds - self.seconds))
