"""Where jobs run: on threads that feed local devices, or on the workers of an executor."""

import itertools
import math
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from types import TracebackType
from typing import Any, Self, TypeVar

import numpy as np

from cpu_reference.solvers import library
from stochjax.device import devices
from stochjax.device.devices import Device, DeviceChoice
from stochjax.device.programs import guest
from stochjax.errors import InputError
from stochjax.execution.parcels import Parcels, unpacked
from stochjax.machine import cores
from stochjax.methods.jobs import Job
from stochjax.planning.briefs import Subject

_EXECUTOR_DEPTH = 64
_SILENCE = 10.0  # Seconds after which a scheduler that does not answer counts as gone.
T = TypeVar("T")
_POLL = 0.25  # Seconds between two looks at a cluster that keeps us waiting.


class Broken(Exception):
    """The executor can do no more jobs. The message says why."""


def _timed(
    function: Callable[..., Any], device: Device | str, seconds: float, switch: library.Switch, *arguments: Any
) -> tuple[Any, float]:
    start = time.perf_counter()
    with guest(), library.limited(seconds, switch):
        return devices.with_room(partial(function, *arguments, device), device), time.perf_counter() - start


def _attempt(job: Job, *arguments: Any) -> Any:
    """Return a job's error in place of its outcome, so that any that is raised is the executor's own."""
    *parcels, device = arguments
    try:
        return devices.with_room(partial((unpacked(job, *parcels) if parcels else job).run, device), device)
    except Exception as error:
        return error


@cache
def _settle_allocator() -> None:
    """glibc keeps freed arrays up to the largest size that it has freed. Else each job pays for fresh pages."""
    np.empty(30 << 20, np.uint8)


class Workers:
    """Runs `function(*arguments, device)`, and yields its result and its duration.

    XLA runs each of these loops on one core, so a CPU gets a thread for each core. A GPU gets two or more, so that
    one can work on the host while the other waits.
    """

    def __init__(self, device: DeviceChoice, executor: Any = None, threads: int | None = None) -> None:
        self.client: Any = executor if hasattr(executor, "get_executor") else None  # Of Dask.
        self.parcels = None if self.client is None else Parcels(self.client)
        executor = executor if self.client is None else self.client.get_executor(pure=False)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor is {executor!r}, but it must be a concurrent.futures.Executor or None.")
        context = getattr(executor, "_mp_context", None)
        if context is not None and context.get_start_method() == "fork":
            raise InputError(
                "executor is a process pool that forks, and JAX hangs in a forked process. Start it with spawn: "
                'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
            )
        _settle_allocator()
        self.switch = library.Switch()
        self.remote, self.unfinished = executor is not None, set[Future[Any]]()
        if self.remote and device:  # Only the workers need to have it, and each has devices of its own.
            places = [devices.name(one) for one in (device if isinstance(device, list | tuple) else [device])]
        else:
            places = [devices.name(one) if self.remote else one for one in devices.chosen(device)]
        platform = devices.platform_of(places[0])
        self.name, self.places = platform, itertools.cycle(places)
        self.threads = threads or max(cores(), len(places) * (1 if platform == "cpu" else 2))
        self.depth = _EXECUTOR_DEPTH if self.remote else 2 * self.threads
        self.executor = executor if self.remote else ThreadPoolExecutor(self.threads, "stochjax")

    def submit(
        self, function: Callable[..., Any], *arguments: Any, seconds: float = math.inf
    ) -> Future[tuple[Any, float]]:
        """A job's solvers raise `Stopped` once it has run for `seconds`, or the `switch` is thrown."""
        with self._minding():
            future = self.executor.submit(_timed, function, next(self.places), seconds, self.switch, *arguments)
        self.unfinished.add(future)
        future.add_done_callback(self.unfinished.discard)
        return future

    def submit_job(self, job: Job, subject: Subject, seconds: float) -> Future[tuple[Any, float]]:
        with self._minding():
            arguments = self.parcels.arguments(job, subject) if self.parcels else (job,)
        return self.submit(_attempt, *arguments, seconds=seconds)

    def forget(self) -> None:
        """Let a cluster free the instances that it was sent so far."""
        if self.parcels:
            self.parcels.forget()

    def wait(self, future: Future[T], seconds: float | None = None, patience: float = math.inf) -> T:
        """Raise `TimeoutError` after `seconds`, and `Broken` if a cluster is gone, or has no worker for `patience`."""
        start = staffed = time.perf_counter()
        end = math.inf if seconds is None else start + seconds
        while True:
            with self._minding(), suppress(TimeoutError):
                return future.result(max(0.0, min(_POLL, end - time.perf_counter())))
            now = time.perf_counter()
            with self._minding():
                if self.client is None or self._has_workers():
                    staffed = now
                elif now >= min(staffed + patience, end):
                    raise Broken("The cluster has no workers. Start one with: dask worker SCHEDULER")
            if now >= end:
                raise TimeoutError

    def _has_workers(self) -> bool:
        if self.client.status != "running":
            raise Broken("The Dask scheduler has gone away. Start it again, or run without it.")
        return bool(self.client.sync(self.client.scheduler.ncores, callback_timeout=_SILENCE))

    @contextmanager
    def _minding(self) -> Iterator[None]:
        """What a remote executor raises means that it is broken, unless the work could not be pickled."""
        try:
            yield
        except (Broken, pickle.PicklingError, AttributeError, TypeError):
            raise
        except Exception as error:
            if not self.remote:
                if "can't start new thread" in str(error):  # There is no room for its stack.
                    raise MemoryError from None
                raise
            cause = f"{type(error).__name__}: {error}".partition("\n")[0].rstrip(".: ")
            raise Broken(f"The executor broke ({cause}). Resume on a new one, or without one.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.switch.stop()
        for future in self.unfinished.copy():
            future.cancel()
        if not self.remote:
            self.executor.shutdown(wait=kind is None)
