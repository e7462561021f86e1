"""Many instances, a *shard* at a time. Each shard is one run, which an executor may take whole."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cpu_reference.solvers import library
from stochjax.device.devices import Device
from stochjax.estimation.result import Estimate, results_of
from stochjax.execution.driver import drive
from stochjax.execution.progress import Bar
from stochjax.execution.run import Run
from stochjax.execution.workers import Broken, Workers
from stochjax.methods.seeds import derive_many
from stochjax.objectives.base import Question
from stochjax.planning import briefs
from stochjax.planning.briefs import Brief
from stochjax.planning.settings import Settings
from stochjax.points.instances import Instances
from stochjax.points.model import Points

SHARD_INSTANCES, SHARD_ENTRIES = 4096, 1 << 16
_FEWEST_SENT_WHOLE = 64  # A shard of fewer instances has large ones, whose jobs are spread over the workers.
INTERRUPTED = "The run was interrupted."


class Named(NamedTuple):
    """Instances with their names, or with None for no name. In the place of one may be what is wrong with it."""

    starting_at: Callable[[int], Iterator[tuple[Any, Any]]]  # Unless their `length` is known, it is called only once.
    length: int | None
    fewest: int = 0  # That there are, if it is not.


@dataclass(eq=False)
class _Shard:
    first: int  # Its place in the batch.
    instances: list[Any]
    brief: Brief
    run: Run | None = None
    future: Future[Any] | None = None


def _solved(brief: Brief, device: Device) -> list[Estimate]:
    """On one thread of a remote worker."""
    with Workers(device, threads=1) as workers:
        deque(drive(run := Run(brief, workers.name), workers, lambda _: library.check()), maxlen=0)
    return results_of(run)


class Batch:
    """Both iterators yield each instance with its result, in input order."""

    def __init__(
        self, named: Named, question: Question, settings: Settings, seed: int, workers: Workers, bar: Bar
    ) -> None:
        self.named, self.question, self.settings, self.seed = named, question, settings, seed
        self.workers, self.bar = workers, bar
        self._queue, self._taken, self.trouble = deque[_Shard](), 0, ""

    def _shards(self, start: int) -> Iterator[_Shard]:
        """Their sizes depend on the input alone, since a plan is made for each."""
        names, instances, entries = list[str](), list[Any](), 0
        for index, (key, points) in enumerate(self.named.starting_at(start), start):
            is_points = isinstance(points, Points)
            names.append(str(key) if key is not None else (is_points and points.name) or f"instance {index}")
            instances.append(points)
            entries += len(points.site) if is_points else 0
            if len(names) == SHARD_INSTANCES or entries >= SHARD_ENTRIES:
                yield self._shard(index + 1 - len(names), names, instances)
                names, instances, entries = [], [], 0
        if names:
            yield self._shard(index + 1 - len(names), names, instances)

    def _shard(self, first: int, names: list[str], instances: list[Any]) -> _Shard:
        stop = first + len(names)
        seeds = derive_many(self.seed, "instance", first, stop)
        shards = max(self.named.length or self.named.fewest, stop) / len(names)
        brief = briefs.of_instances(names, instances, self.question, self.settings, seeds, shards)
        return _Shard(first, instances, brief)

    def _admit(self, shards: Iterator[_Shard]) -> None:
        """Remote workers get shards ahead of their turn."""
        workers, queue = self.workers, self._queue
        while (not queue or (queue[-1].future and len(queue) < workers.depth)) and (shard := next(shards, None)):
            queue.append(shard)
            self._taken = shard.first + len(shard.instances)
            is_only = not shard.first and self._taken == self.named.length  # Its jobs can keep more workers busy.
            if workers.remote and len(shard.instances) >= _FEWEST_SENT_WHOLE and not is_only:
                shard.future = workers.submit(_solved, shard.brief)

    def _watch(self, run: Run | None = None) -> None:
        if self.bar.is_due():
            done = self._queue[0].first + (0 if run is None else int((~run.is_open).sum()))
            self.bar.count(done, max(self.named.length or self.named.fewest, self._taken))

    def _finished(self, shard: _Shard) -> Iterator[Estimate]:
        if shard.future:
            self._watch()
            yield from self.workers.wait(shard.future, patience=self.settings.max_seconds)[0]
            return
        shard.run, ready = (run := Run(shard.brief, self.workers.name)), 0
        for _ in drive(run, self.workers, self._watch):
            if (first_open := int(run.is_open.argmax())) > ready:
                yield from results_of(run, np.arange(ready, first_open))
                ready = first_open
        yield from results_of(run, np.arange(ready, len(shard.instances)))

    def __iter__(self) -> Iterator[tuple[Any, Estimate]]:
        shards, handed = self._shards(0), 0
        try:
            self._admit(shards)
            while self._queue:
                for pair in zip(self._queue[0].instances, self._finished(self._queue[0]), strict=True):
                    yield pair
                    handed += 1
                for subject in self._queue.popleft().brief.subjects:
                    if isinstance(subject.points, Instances):
                        subject.points.forget()
                self.workers.forget()
                self._admit(shards)
        except Broken as error:
            yield from self.rest(handed, str(error), shards)

    def rest(self, start: int, trouble: str, unread: Iterator[_Shard] | None = None) -> Iterator[tuple[Any, Estimate]]:
        """Yield what there is for the instances from `start` on, once the batch has been cut short."""
        self.workers.switch.stop()
        self.trouble = trouble
        unread = unread or (self._shards(self._taken) if self.named.length is not None else iter(()))
        for shards in (self._queue, unread):
            for shard in shards:
                future = shard.future
                if future and future.done() and not future.cancelled() and not future.exception():
                    results = future.result()[0]
                else:
                    (run := shard.run or Run(shard.brief, self.workers.name)).close(trouble)
                    results = results_of(run)
                yield from list(zip(shard.instances, results, strict=True))[max(0, start - shard.first) :]
