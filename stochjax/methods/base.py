"""What every kind of work provides, and what the kinds share within one run."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from stochjax.device.devices import Device
from stochjax.intervals.sequence import Sequence
from stochjax.intervals.tolerance import Tolerance

ROUND_JOBS = 128  # The most jobs in one round.


class Answer(NamedTuple):
    value: float
    low: float
    high: float


class Job(Protocol):
    """A piece of work that any worker can do. It holds all that it needs."""

    @property
    def seconds(self) -> float:
        """A guess at one core's time."""

    @property
    def stack_key(self) -> Hashable | None:
        """Jobs with equal keys may go to `run` together."""

    def run(self, device: Device, stack: list[Any] | None = None) -> list[Any]:
        """Return its outcome; or those of a `stack` of jobs that begins with it."""


@dataclass
class Ledger:
    """What one run has spent and learned. It outlasts each change of work."""

    goal: Tolerance
    max_samples: float
    max_seconds: float
    platform: str
    seed: int
    sequence: Sequence
    ceiling: float = math.inf  # A sure bound on the answer.
    samples: int = 0
    company: int = 1  # Runs whose jobs may fill a device together.
    jobs: int = 0  # Each random key is used once.
    history: list[tuple[int, float, float, float]] = field(default_factory=list)
    resumed: dict[str, Any] = field(default_factory=dict)  # What `Work.state` gave in an earlier run.

    @property
    def samples_left(self) -> float:
        return self.max_samples - self.samples

    def record(self, answer: Answer) -> None:
        if len(self.history) > 1 and self.history[-1][0] < 1.2 * self.history[-2][0]:  # Keep it logarithmic.
            self.history.pop()
        self.history.append((self.samples, *answer))

    def cap(self, ceiling: float) -> None:
        self.ceiling = min(self.ceiling, ceiling)
        self.sequence.narrow(0.0, ceiling)

    def answer(self, guess: float | None = None, within: tuple[float, float] = (0.0, math.inf)) -> Answer:
        """Return the interval of the draws so far, cut to the sure bounds `within`, and its point nearest to `guess`.

        Ends that cross prove a miss, and leave only what is sure.
        """
        least, most = max(0.0, within[0]), min(self.ceiling, within[1])
        low, high = max(self.sequence.low, least), min(self.sequence.high, most)
        if not low <= high:
            low, high = least, most
        if guess is None and self.history:
            guess = self.history[-1][1]
        elif guess is None:
            guess = (low + high) / 2 if high < math.inf else low
        return Answer(min(max(guess, low), high), low, high)


class Work(ABC):
    """A way to answer. Call `next_jobs`, then `absorb` each outcome in order, and repeat until there are no jobs."""

    method = "exact"
    engine = ""  # The one that makes its realizations, if it has any.

    @abstractmethod
    def answer(self) -> Answer:
        """Return the value and its interval, as they stand."""

    def next_jobs(self) -> list[Job]:
        return []

    def absorb(self, job: Any, outcome: Any) -> None:
        raise NotImplementedError

    def progress(self) -> tuple[float, float]:
        """Return the realizations done, and a guess at those still needed."""
        return 0.0, 0.0

    def terms(self) -> list[tuple[str, float, int, float, bool]]:
        """Return the fields of each `Term` of the answer."""
        return []

    def state(self) -> dict[str, Any]:
        """Return plain numbers that help a later run to carry on."""
        return {}
