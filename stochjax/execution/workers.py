"""Where jobs run: on threads that feed local devices, or on the workers of an executor."""

import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from types import TracebackType
from typing import Any, Self

import numpy as np

from cpu_reference.solvers import library
from stochjax.device import devices
from stochjax.device.devices import Device, DeviceChoice
from stochjax.device.programs import guest
from stochjax.errors import InputError
from stochjax.execution.cores import cores

_EXECUTOR_DEPTH = 64


def _timed(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    device: Device | str,
    seconds: float,
    switch: library.Switch,
) -> tuple[Any, float]:
    start = time.perf_counter()
    with guest(), library.limited(seconds, switch):
        return function(*arguments, device), time.perf_counter() - start


@cache
def _settle_allocator() -> None:
    """glibc keeps freed arrays up to the largest size that it has freed. Else each job pays for fresh pages."""
    np.empty(30 << 20, np.uint8)


class Workers:
    """Runs `function(*arguments, device)`, and yields its result and its duration.

    XLA runs each of these loops on one core, so a CPU gets a thread for each core. A GPU gets two or more, so that
    one can work on the host while the other waits.
    """

    def __init__(self, device: DeviceChoice, executor: Any = None) -> None:
        if hasattr(executor, "get_executor"):  # A Dask client.
            executor = executor.get_executor(pure=False)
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
        self.threads = max(cores(), len(places)) if platform == "cpu" else max(cores(), 2 * len(places))
        self.depth = _EXECUTOR_DEPTH if self.remote else 2 * self.threads
        self.executor = executor if self.remote else ThreadPoolExecutor(self.threads, "stochjax")

    def submit(
        self, function: Callable[..., Any], *arguments: Any, seconds: float = math.inf
    ) -> Future[tuple[Any, float]]:
        """A job's solvers raise `Stopped` once it has run for `seconds`, or the `switch` is thrown."""
        future = self.executor.submit(_timed, function, arguments, next(self.places), seconds, self.switch)
        self.unfinished.add(future)
        future.add_done_callback(self.unfinished.discard)
        return future

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.switch.stop()
        for future in self.unfinished.copy():
            future.cancel()
        if not self.remote:
            self.executor.shutdown(wait=kind is None)
