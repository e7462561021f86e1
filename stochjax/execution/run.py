"""The rows of a brief, from their start to their end."""

import time
from typing import Any

import numpy as np

from cpu_reference.solvers import library
from stochjax import costs
from stochjax.intervals.tolerance import Tolerance
from stochjax.methods.base import Work
from stochjax.methods.enumerated import Enumerated
from stochjax.methods.jobs import Job
from stochjax.methods.ledger import Budget, Ledger
from stochjax.methods.sampled.work import Sampled
from stochjax.planning.advice import advise
from stochjax.planning.briefs import Brief
from stochjax.planning.planner import Desk, Planner

_PILOT_SHARE = 1 / 16  # Of a chance to miss that rows share, for the first round.
_EVEN_SHARE = 1 / 8  # Of the rest, that is split evenly.
_TURNS = 8  # Of a round, between two updates of the intervals.


class Run:
    """Call `next_round`, then `absorb` each of its jobs in order, and repeat until there are no jobs. Then `close` it.

    Where rows share their chance to miss, the first round spends a little of it, and shows which rows are dear. The
    rest goes mostly to those, in sequences that start afresh.
    """

    def __init__(self, brief: Brief, platform: str, planner: type[Planner] = Planner) -> None:
        self.brief, self.settings, self.platform, size = brief, brief.settings, platform, len(brief.seeds)
        self.started, self.rounds, self.trouble = time.perf_counter(), 0, ""
        self._miss, self._shares_miss = 1 - self.settings.confidence, size > 1 and not brief.is_batch
        budget = Budget(self.settings.max_samples, self.settings.max_seconds)
        self.ledger = Ledger(
            brief.seeds, self._miss * (_PILOT_SHARE / size if self._shares_miss else 1), self.settings, budget
        )
        self.sampled, self.enumerated = Sampled(self.ledger), Enumerated(self.ledger)
        desk = Desk(self.settings, platform, self.sampled, self.enumerated)
        self._planners = [planner(subject, desk) for subject in brief.subjects]
        self.is_open, self._spent, self._leg = np.ones(size, bool), np.zeros(size), 0
        self._ended: float | None = None
        self.undefined, self.subject_of = np.full(size, np.nan), np.full(size, -1)
        for index, (points, question, atol, rows, _) in enumerate(brief.subjects):
            self.ledger.aim(rows, Tolerance(self.settings.rtol, atol))
            self.undefined[rows], self.subject_of[rows] = points.chance_of_count(question.objective.fewest)[0], index
        for row, error in brief.errors.items():
            self.ledger.end(np.array([row]), error)

    def work_of(self, row: int) -> Work[Any]:
        return self.enumerated if self.enumerated.source_of[row] >= 0 else self.sampled

    def seconds(self, rows: np.ndarray) -> np.ndarray:
        """A row of a batch is charged for its own work alone."""
        if self.brief.is_batch:
            return self._spent[rows]
        return np.full(len(rows), (self._ended or time.perf_counter()) - self.started)

    def seconds_left(self, rows: np.ndarray) -> float:
        """Return how long some work for these rows may take."""
        left = self.settings.max_seconds - self.seconds(rows)
        return max(float(left.clip(0).sum() if self.brief.is_batch else left.max(initial=0)), costs.QUICK)

    def wants(self, job: Job) -> bool:
        return not self.ledger.has_ended[job.pieces.rows].all()

    def next_round(self) -> list[Job]:
        self._fold()
        if self._shares_miss and self.rounds == 1:
            self._share_out()
        self._plan()
        jobs, is_open = [], np.zeros(len(self.ledger), bool)
        for work in (self.enumerated, self.sampled):
            if len(rows := work.open_rows()):
                jobs += work.jobs(rows, not self.brief.is_batch)
                is_open[rows] = True
        self.is_open, self.rounds, self._leg = is_open, self.rounds + 1, 0
        return sorted(jobs, key=lambda job: job.pieces.turns[0])  # In turns, so that a short budget starves no row.

    def _plan(self) -> None:
        is_open, waiting, self._planners = np.zeros(len(self.ledger), bool), self._planners[::-1], []
        is_open[self.sampled.open_rows()] = True
        while waiting:
            planner, start = waiting.pop(), time.perf_counter()
            if self.ledger.has_ended[rows := planner.own_rows].all():
                continue
            try:
                with library.limited(self.seconds_left(rows)):
                    for follower in planner.plan(is_open):
                        (self._planners if follower is planner else waiting).append(follower)
            except Exception as error:
                self.fail(planner.own_rows, error)
            self._spent[rows] += (time.perf_counter() - start) / len(rows)
        if self.ledger.errors and not self.brief.is_batch:
            raise next(iter(self.ledger.errors.values()))

    def _share_out(self) -> None:
        sampled, (rows,) = self.sampled, np.nonzero(self.sampled.source_of >= 0)
        needs, drawing = np.full(len(self.ledger), 1e-9), sampled.open_rows()
        needs[drawing] += np.minimum(sampled.needed(drawing), 1e30) * sampled.cost.seconds[drawing]
        shares = _EVEN_SHARE / max(len(rows), 1) + (1 - _EVEN_SHARE) * needs[rows] ** 3 / (needs[rows] ** 3).sum()
        self.ledger.restart(rows, shares * (1 - _PILOT_SHARE) * self._miss)
        sampled.retune()

    def absorb(self, job: Job, outcome: Any, seconds: float) -> None:
        pieces, rows = job.pieces, job.pieces.rows
        if (leg := pieces.turns[0] // _TURNS) != self._leg:
            self._leg = leg
            self._fold()
        self.work_of(rows[0]).absorb(job, outcome, ~self.ledger.has_ended[rows])
        self._spent[rows] += seconds * pieces.seconds / pieces.seconds.sum()
        rows = rows if self.brief.is_batch else np.arange(len(self.ledger))
        self.ledger.end(rows[self.seconds(rows) >= self.settings.max_seconds])

    def fail(self, rows: np.ndarray, error: Exception) -> None:
        """Work that is cut short counts for nothing, and nor does any after it. Only a batch outlives other errors."""
        is_late = isinstance(error, library.Stopped | TimeoutError)
        if self.brief.is_batch:
            self.ledger.end(rows, None if is_late else error)
        elif is_late:
            self.ledger.end(np.arange(len(self.ledger)))
        elif isinstance(error, MemoryError) and self.ledger.samples.any():
            self.ledger.end(np.arange(len(self.ledger)))
            self.trouble = str(error) or "It ran out of memory."
        else:
            raise error

    def _fold(self) -> None:
        self.sampled.fold()
        self.enumerated.fold()

    def close(self, trouble: str = "") -> None:
        """`trouble` says what ended it early."""
        self._fold()
        self._ended, self.trouble = self._ended or time.perf_counter(), self.trouble or trouble

    def advice(self, row: int) -> str:
        """Say what would help a row that has not converged."""
        if self.trouble and (self.is_open[row] or not self.brief.is_batch):
            return self.trouble
        return advise(self.sampled, row, self.settings)
