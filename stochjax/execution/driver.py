"""The one loop that moves a run forward, whether it has one row or a thousand."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from cpu_reference.solvers import library
from stochjax.execution.run import Run
from stochjax.execution.workers import Workers
from stochjax.methods.jobs import Job

_GRACE = 60.0  # Seconds that a batch's job may wait for a remote worker, beyond its rows' budgets.


def drive(run: Run, workers: Workers, watch: Callable[[Run], None] = lambda run: None) -> Iterator[None]:
    """Yield before each round, when the rows that are no longer open have their last word."""
    while jobs := run.next_round():
        yield
        _play(run, deque(jobs), workers, watch)
    run.close()


def _play(run: Run, waiting: deque[Job], workers: Workers, watch: Callable[[Run], None]) -> None:
    """Jobs are absorbed in the order they were planned, never as they finish, so results do not depend on workers."""
    flight: deque[tuple[Job, Future[Any]]] = deque()

    def submit(job: Job) -> tuple[Job, Future[Any]]:
        subject = run.brief.subjects[run.subject_of[job.pieces.rows[0]]]
        return job, workers.submit_job(job, subject, run.seconds_left(job.pieces.rows))

    while waiting or flight:
        while waiting and len(flight) <= workers.depth:
            if run.wants(job := waiting.popleft()):
                flight.append(submit(job))
        if not flight:
            return
        job, future = flight.popleft()
        if not run.wants(job):
            future.cancel()
            continue
        outcome, seconds = _wait(run, job, future, workers)
        try:
            if isinstance(outcome, Exception):
                raise outcome
            run.absorb(job, outcome, seconds / workers.threads)
        except Exception as error:
            if run.brief.is_batch and len(job.pieces.rows) > 1:  # Find out whose fault it is.
                flight.extendleft(reversed(list(map(submit, job.apart()))))
            else:
                run.fail(job.pieces.rows, error)
        watch(run)


def _wait(run: Run, job: Job, future: Future[Any], workers: Workers) -> tuple[Any, float]:
    """Rows with one budget are not kept past it by a slow draw. A kernel cannot be stopped, so its job counts."""
    left, is_batch = run.seconds_left(job.pieces.rows), run.brief.is_batch
    try:
        return workers.wait(
            future, (left + _GRACE if workers.remote else None) if is_batch else left, run.settings.max_seconds
        )
    except TimeoutError:
        if not is_batch:
            workers.switch.stop()
        return (library.Stopped(), 0.0) if workers.remote else workers.wait(future)
