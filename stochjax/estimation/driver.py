"""The one loop that moves runs forward, whether there is one or there are thousands."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

from stochjax.device.devices import Device
from stochjax.errors import InputError
from stochjax.estimation.proposal import JOB_SECONDS, STACK, run_stack
from stochjax.estimation.result import Estimate
from stochjax.estimation.run import Job, Run
from stochjax.estimation.workers import Workers

_WAVE = 96  # Jobs to gather before they are stacked.
Task = list[tuple[Run, Job]]


def _execute(jobs: list[Job], stacked: bool, device: Device) -> list[Any]:
    if stacked:
        return run_stack([(job.work, *job.arguments) for job in jobs], device)  # type: ignore[misc]
    return [job.run(device) for job in jobs]


def _bundle(ready: Task, stack: bool) -> Iterator[tuple[Task, bool]]:
    """Group jobs of one shape into short tasks. The jobs of any one run keep their order."""
    groups: dict[Hashable, Task] = defaultdict(list)
    for run, job in ready:
        if not stack or (key := job.stack_key) is None:
            yield [(run, job)], False
            continue
        groups[key].append((run, job))
        if len(groups[key]) == STACK or sum(job.seconds for _, job in groups[key]) > JOB_SECONDS:
            yield groups.pop(key), True
    yield from ((task, True) for task in groups.values())


class Driver:
    """Jobs are absorbed in the order they were planned, never as they finish, so results do not depend on workers.

    With `many`, small jobs are stacked, a run is charged only for its own time, and one that fails harms no other.
    """

    def __init__(self, workers: Workers, many: bool, watch: Callable[[Run], None] | None = None) -> None:
        self.workers, self.many, self.watch = workers, many, watch
        self.queue: deque[Run | Estimate] = deque()  # In input order.
        self.results: dict[Run, Estimate] = {}
        self.ready: Task = []
        self.flight: deque[tuple[Future[Any], Task]] = deque()
        self.open_jobs: Counter[Run] = Counter()
        self.charged: dict[Run, float] = defaultdict(float)

    def drive(self, runs: Iterable[Run | Estimate]) -> Iterator[Estimate]:
        """Yield each run's result in input order, as soon as it is ready. An `Estimate` passes straight through."""
        waiting = iter(runs)
        while True:
            if len(self.flight) <= self.workers.depth:
                self._admit(waiting)
                for task, stacked in _bundle(self.ready, self.many):
                    self.flight.append((self.workers.submit(_execute, [job for _, job in task], stacked), task))
                self.ready = []
            if not self.queue:
                return
            while self.queue and (isinstance(self.queue[0], Estimate) or self.queue[0] in self.results):
                head = self.queue.popleft()
                yield head if isinstance(head, Estimate) else self.results.pop(head)
            if self.flight:
                self._collect(*self.flight.popleft())

    def unfinished(self) -> list[Estimate]:
        """Return the results that were not yet yielded, as they stand."""
        return [run if isinstance(run, Estimate) else self.results.get(run) or run.result() for run in self.queue]

    def _admit(self, waiting: Iterator[Run | Estimate]) -> None:
        seconds, until = sum(job.seconds for _, job in self.ready), time.perf_counter() + 0.25
        while len(self.ready) < _WAVE and seconds < JOB_SECONDS and time.perf_counter() < until:
            if (run := next(waiting, None)) is None:
                return
            self.queue.append(run)
            if isinstance(run, Run):
                seconds += sum(job.seconds for job in self._plan(run))

    def _plan(self, run: Run) -> list[Job]:
        start = time.perf_counter()
        try:
            jobs = run.next_round()
        except InputError as error:
            if not self.many:
                raise
            self.results[run] = failure(run.name, repr(run.question), run.settings.confidence, run.seed, error)
            return []
        self.charged[run] += time.perf_counter() - start
        self.ready += [(run, job) for job in jobs]
        self.open_jobs[run] = len(jobs)
        if not jobs:
            self._finish(run)
        return jobs

    def _collect(self, future: Future[Any], task: Task) -> None:
        if not any(run in self.open_jobs for run, _ in task):  # Their time ran out.
            future.cancel()
            return
        outcomes, seconds = future.result()
        for (run, job), outcome in zip(task, outcomes, strict=True):
            if run not in self.open_jobs:
                continue
            run.absorb(job, outcome)
            self.open_jobs[run] -= 1
            self.charged[run] += seconds / len(task) / self.workers.threads
            if self.watch:
                self.watch(run)
            if (self.charged[run] if self.many else time.perf_counter() - run.started) >= run.settings.max_seconds:
                self._finish(run)
            elif not self.open_jobs[run]:
                self._plan(run)
        if not self.open_jobs:  # Keep workers from starting on what no run will count.
            for later, _ in self.flight:
                later.cancel()

    def _finish(self, run: Run) -> None:
        self.results[run] = run.result(resumable=True)
        del self.open_jobs[run], self.charged[run]


def failure(name: str, objective: str, confidence: float, seed: int, error: Exception) -> Estimate:
    nan, inf = float("nan"), float("inf")
    message = str(error) if name in str(error) else f"{name}: {error}"
    return Estimate(nan, 0.0, inf, confidence, False, 0, "none", "none", 0.0, seed, nan, objective, name, error=message)
