"""Calling the compiled library. A call releases Python's lock, and another thread or a time limit can end it."""

import ctypes
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from ctypes import POINTER, Structure, byref, c_double, c_int32
from functools import cache
from typing import Any

from cpu_reference.solvers import build

_STOPPED, _OUT_OF_MEMORY = 1, 2


class Stopped(Exception):
    """A solver was ended early. None of its call's answers count."""


class Switch:
    """Ends the solvers that run under it, from any thread."""

    def __init__(self) -> None:
        self.flag = c_int32(0)

    def stop(self) -> None:
        self.flag.value = 1

    def __reduce__(self) -> Any:
        return Switch, ()  # Another process gets one of its own, which nothing throws.


class _Limit(Structure):
    _fields_ = (("flag", POINTER(c_int32)), ("seconds", c_double))


_UNTOUCHED = Switch()
_limits = ContextVar("limits", default=(_UNTOUCHED, math.inf))
_loading = threading.Lock()


@contextmanager
def limited(seconds: float, switch: Switch = _UNTOUCHED) -> Iterator[None]:
    """Make this thread's solvers raise `Stopped` once `seconds` have passed, or the switch is thrown."""
    token = _limits.set((switch, time.perf_counter() + seconds))
    try:
        yield
    finally:
        _limits.reset(token)


def check() -> None:
    """Let a long loop in Python end as a solver would."""
    switch, end = _limits.get()
    if switch.flag.value or time.perf_counter() > end:
        raise Stopped


@cache
def _library() -> ctypes.CDLL:
    if not build.SOURCES.is_dir():  # A wheel holds the library, and no sources.
        return ctypes.CDLL(str(max(build.FOLDER.glob(f"solvers-*{build.SUFFIX}"))))
    if not build.library_path().exists():
        print("stochjax: compiling the solvers, whose sources have changed.", file=sys.stderr)
    return ctypes.CDLL(str(build.build()))


def call(entry: str, *arguments: Any) -> None:
    """The arguments are ctypes' own, and the caller keeps alive whatever they point to."""
    with _loading:
        function = getattr(_library(), entry)
    switch, end = _limits.get()
    status = function(byref(_Limit(ctypes.pointer(switch.flag), end - time.perf_counter())), *arguments)
    if status == _STOPPED:
        raise Stopped
    if status == _OUT_OF_MEMORY:
        raise MemoryError(f"The solver {entry} ran out of memory.")
    if status:
        raise RuntimeError(f"The solver {entry} failed. That is a bug in stochjax.")
