"""Where jobs run: on threads that feed local devices, or on the workers of an executor."""

import itertools
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from types import TracebackType
from typing import Any, Self

from stochjax.device import devices
from stochjax.device.devices import Device, DeviceChoice
from stochjax.errors import InputError

_EXECUTOR_DEPTH = 64


def _timed(function: Callable[..., Any], arguments: tuple[Any, ...], device: Device | str) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, devices.resolve(device)[0]), time.perf_counter() - start


class Workers:
    """Runs `function(*arguments, device)`, and yields its result and its duration.

    XLA runs each of these loops on one core, so a CPU gets a thread for each core. A GPU gets two, so that one can
    work on the host while the other waits.
    """

    def __init__(self, device: DeviceChoice, executor: Any = None) -> None:
        if hasattr(executor, "get_executor"):  # A Dask client.
            executor = executor.get_executor(pure=False)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor is {executor!r}, but it must be a concurrent.futures.Executor or None.")
        self.remote, self.unfinished = executor is not None, set[Future[Any]]()
        if self.remote and isinstance(device, str):  # Only the workers need to have it.
            places, platform = [device], devices.parse(device)[0]
        else:
            local = devices.resolve(device)
            places, platform = local, local[0].platform
            if self.remote:  # A worker has devices of its own.
                places = [f"{platform}:{i}" for i in range(len(places))] if len(places) > 1 else [platform]
        self.name, self.places = platform, itertools.cycle(places)
        self.threads = max(devices.cores() if platform == "cpu" else 0, len(places) * (1 if platform == "cpu" else 2))
        self.depth = _EXECUTOR_DEPTH if self.remote else 2 * self.threads
        self.executor = executor if self.remote else ThreadPoolExecutor(self.threads, "stochjax")

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[tuple[Any, float]]:
        future = self.executor.submit(_timed, function, arguments, next(self.places))
        self.unfinished.add(future)
        future.add_done_callback(self.unfinished.discard)
        return future

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        for future in self.unfinished.copy():
            future.cancel()
        if not self.remote:
            self.executor.shutdown(wait=kind is None)
