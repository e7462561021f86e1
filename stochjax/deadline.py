"""A time limit on set-up, which long loops look at between their steps."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from stochjax import costs

_end = ContextVar("end", default=math.inf)


class OutOfTime(Exception):
    """The run's time ran out during set-up."""


@contextmanager
def within(seconds: float) -> Iterator[None]:
    token = _end.set(time.perf_counter() + max(seconds, costs.QUICK))
    try:
        yield
    finally:
        _end.reset(token)


def check() -> None:
    if time.perf_counter() > _end.get():
        raise OutOfTime
