"""What an objective declares for the engines and the planner."""

from collections.abc import Callable
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from stochjax.segments import Each

T = TypeVar("T")


class Offer(NamedTuple, Generic[T]):
    """Something that is not built yet, with a guess at its cost."""

    build: Callable[[], T]
    seconds: Each


class Exact(NamedTuple):
    """A mean from a closed form."""

    value: Each
    error: Each

    @staticmethod
    def between(low: Each, high: Each) -> "Exact":
        return Exact((low + high) / 2, (high - low) / 2 + 2.0**-51 * high)

    @staticmethod
    def to_a_share(value: Each, relative: Each) -> "Exact":
        return Exact(value, relative * value)


class Solver(NamedTuple):
    """A function of `cpu_reference.solvers.statistics`, with the arguments that follow its block."""

    function: Callable[..., np.ndarray]
    arguments: tuple[int, ...]
    effort: str  # Its row in `costs`.
    takes: Literal["reach", "margin", "guess", None] = None  # A last argument, which the engine supplies.
    pairs: int = 0  # That it must keep track of.
    has_vectors: bool = False  # Whether it takes all pairs of few nodes in vector registers.
