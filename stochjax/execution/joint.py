"""Several runs whose intervals hold together, and which go through their rounds in step."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stochjax.device.devices import Device
from stochjax.execution.run import Run
from stochjax.intervals.sequence import Sequence
from stochjax.methods.base import Job, Work
from stochjax.methods.sampled.programs import SHARED_ROWS
from stochjax.methods.sampled.sharing import SharedDraws, shared_round, sharing_key
from stochjax.methods.sampled.work import Sampled
from stochjax.methods.seeds import derive, job_key
from stochjax.planning.settings import Settings

_PILOT_SHARE = 1 / 16  # Of the chance to miss, for the first round.
_EVEN_SHARE = 1 / 8  # Of the rest, that is split evenly.


class Part(NamedTuple):
    """A job, and the places of the runs that it serves."""

    job: Job
    members: list[int]
    stack_key: None = None

    @property
    def seconds(self) -> float:
        return self.job.seconds

    def run(self, device: Device, stack: object = None) -> list[Any]:
        return self.job.run(device)


class Joint:
    """The driver treats it as one run, with one budget of time.

    The runs' chances to miss add up to 1 - confidence. The first round spends a little of that, and shows which runs
    are dear. The rest goes mostly to those, in sequences that start afresh.
    """

    error: Exception | None = None

    def __init__(self, runs: list[Run], settings: Settings, seed: int) -> None:
        self.runs, self.settings, self.miss = runs, settings, 1 - settings.confidence
        self.keys = (job_key(derive(seed, "shared", 0), index) for index in itertools.count())
        self.started, self.rounds = time.perf_counter(), 0
        self.ended: float | None = None
        for run in runs:
            run.ledger.sequence = Sequence(math.log(2 * len(runs) / (_PILOT_SHARE * self.miss)))

    @property
    def seconds(self) -> float:
        return (self.ended or time.perf_counter()) - self.started

    @property
    def slowest(self) -> Run:
        return max(self.runs, key=lambda run: run.ledger.samples)

    def warning(self) -> str | None:
        return self.slowest.warning()

    def next_round(self) -> list[Job]:
        if self.rounds == 1:
            self._share_out()
        self.rounds += 1
        turns = itertools.zip_longest(*self._queues([run.next_work() for run in self.runs]))
        return [part for turn in turns for part in turn if part]  # In turns, so that a short budget starves none.

    def absorb(self, part: Part, outcome: Any) -> None:
        is_shared = isinstance(part.job, SharedDraws)
        results = zip(part.job.parts, outcome, strict=True) if is_shared else [(part.job, outcome)]  # type: ignore[attr-defined]
        for member, result in zip(part.members, results, strict=True):
            self.runs[member].absorb(*result)

    def _share_out(self) -> None:
        works = [run.work for run in self.runs if isinstance(run.work, Sampled)]
        if not works:
            return
        needs = np.array([min(work.needed, 1e30) * work.proposal.cost.seconds * work.is_open for work in works]) + 1e-9
        shares = _EVEN_SHARE / len(works) + (1 - _EVEN_SHARE) * needs**3 / (needs**3).sum()
        for work, share in zip(works, shares.tolist(), strict=True):
            pilot = work.ledger.sequence
            work.ledger.sequence = Sequence(
                math.log(2 / (share * (1 - _PILOT_SHARE) * self.miss)), pilot.low, pilot.high
            )

    def _queues(self, works: list[Work]) -> Iterator[list[Part]]:
        groups, places = defaultdict[Hashable, list[Sampled]](list), {id(work): i for i, work in enumerate(works)}
        for place, work in enumerate(works):
            if isinstance(work, Sampled) and work.is_open and (key := sharing_key(work)) is not None:
                groups[key].append(work)
            else:
                yield [Part(job, [place]) for job in work.next_jobs()]
        for group in groups.values():
            for start in range(0, len(group), SHARED_ROWS):
                jobs = shared_round(group[start : start + SHARED_ROWS], self.keys)
                yield [Part(job, [places[id(work)] for work in served]) for served, job in jobs]
