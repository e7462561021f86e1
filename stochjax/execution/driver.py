"""The one loop that moves runs forward, whether there is one or there are thousands."""

import logging
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

from cpu_reference.solvers import library
from stochjax import costs
from stochjax.device.devices import Device
from stochjax.errors import InputError
from stochjax.execution.joint import Joint
from stochjax.execution.run import Run
from stochjax.execution.workers import Workers
from stochjax.methods.base import Job
from stochjax.methods.sampled.drawing import STACK

_LOG = logging.getLogger("stochjax")
_WAVE = 96  # Jobs to gather before they are stacked.
R = TypeVar("R", Run, Joint)
Task = list[tuple[Any, Job]]  # Each job with its run.


def _execute(jobs: list[Job], stacked: bool, device: Device) -> list[Any]:
    return jobs[0].run(device, jobs if stacked else None)


def _bundle(ready: Task, stack: bool) -> Iterator[tuple[Task, bool]]:
    """Group jobs of one shape into short tasks. The jobs of any one run keep their order."""
    groups: dict[Hashable, Task] = defaultdict(list)
    for run, job in ready:
        if not stack or (key := job.stack_key) is None:
            yield [(run, job)], False
            continue
        groups[key].append((run, job))
        if len(groups[key]) == STACK or sum(job.seconds for _, job in groups[key]) > costs.JOB:
            yield groups.pop(key), True
    yield from ((task, True) for task in groups.values())


class Driver(Generic[R]):
    """Jobs are absorbed in the order they were planned, never as they finish, so results do not depend on workers.

    With `many`, small jobs are stacked, a run is charged only for its own time, and one that fails harms no other.
    """

    def __init__(self, workers: Workers, many: bool, watch: Callable[[R], None] | None = None) -> None:
        self.workers, self.many = workers, many
        self.watch: Callable[[R], None] | None = watch
        self.queue: deque[R] = deque()  # In input order.
        self.ready: Task = []
        self.flight: deque[tuple[Future[Any], Task]] = deque()
        self.open_jobs: Counter[R] = Counter()
        self.charged: dict[R, float] = defaultdict(float)

    def drive(self, runs: Iterable[R]) -> Iterator[R]:
        """Yield the runs in input order, each as soon as it has ended. Those not yet yielded are in `queue`."""
        waiting = iter(runs)
        while True:
            if len(self.flight) <= self.workers.depth:
                self._admit(waiting)
                for task, stacked in _bundle(self.ready, self.many):
                    jobs, seconds = [job for _, job in task], max(self._left(run) for run, _ in task)
                    self.flight.append((self.workers.submit(_execute, jobs, stacked, seconds=seconds), task))
                self.ready = []
            if not self.queue:
                return
            while self.queue and self.queue[0].ended:
                yield self.queue.popleft()
            if self.flight:
                self._collect(*self.flight.popleft())

    def _admit(self, waiting: Iterator[R]) -> None:
        seconds, until = sum(job.seconds for _, job in self.ready), time.perf_counter() + 0.25
        while len(self.ready) < _WAVE and seconds < costs.JOB and time.perf_counter() < until:
            if (run := next(waiting, None)) is None:
                return
            self.queue.append(run)
            seconds += sum(job.seconds for job in self._plan(run))

    def _plan(self, run: R) -> list[Job]:
        start = time.perf_counter()
        try:
            with library.limited(self._left(run)):
                jobs = run.next_round()
        except library.Stopped:
            jobs = []
        except InputError as error:
            if not self.many:
                raise
            run.error, jobs = error, []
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
        try:
            outcomes, seconds = self._wait(future, task[0][0])
        except (library.Stopped, TimeoutError):  # A job that is cut short counts for nothing, and nor do later ones.
            for run in {run for run, _ in task} & set(self.open_jobs):
                self._finish(run)
            return
        for (run, job), outcome in zip(task, outcomes, strict=True):
            if run not in self.open_jobs:
                continue
            run.absorb(job, outcome)
            self.open_jobs[run] -= 1
            self.charged[run] += seconds / len(task) / self.workers.threads
            if self.watch:
                self.watch(run)
            if not self.many and (warning := run.warning()):
                _LOG.warning(warning)
            if self._spent(run) >= run.settings.max_seconds:
                self._finish(run)
            elif not self.open_jobs[run]:
                self._plan(run)
        if not self.open_jobs:  # Keep workers from starting on what no run will count.
            for later, _ in self.flight:
                later.cancel()

    def _wait(self, future: Future[Any], run: R) -> tuple[list[Any], float]:
        """A run alone is not kept past its budget by a slow draw. A kernel cannot be stopped, so its job counts."""
        if not self.many and (left := self._left(run)) < threading.TIMEOUT_MAX:
            try:
                return future.result(left)
            except TimeoutError:
                self.workers.switch.stop()
                return future.result(0 if self.workers.remote else None)
        return future.result()

    def _left(self, run: R) -> float:
        return max(run.settings.max_seconds - self._spent(run), costs.QUICK)

    def _spent(self, run: R) -> float:
        return self.charged[run] if self.many else run.seconds

    def _finish(self, run: R) -> None:
        run.ended = time.perf_counter()
        del self.open_jobs[run], self.charged[run]
