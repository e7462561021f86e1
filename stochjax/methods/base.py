"""What both kinds of work provide."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from stochjax import costs
from stochjax.methods.jobs import ROUND_JOBS, Job
from stochjax.methods.ledger import Ledger

Source = TypeVar("Source")


class Work(ABC, Generic[Source]):
    """A way to answer some rows of a ledger. Each row is one *member* of a source, which may serve many.

    In each round, `absorb` the outcomes of its `jobs` in order, and `fold` them into the ledger now and then.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.sources = ledger, list[Source]()
        self.source_of, self.member_of = np.full(len(ledger), -1), np.zeros(len(ledger), int)

    def _hold(self, source: Source, rows: np.ndarray, members: np.ndarray) -> None:
        self.source_of[rows], self.member_of[rows] = len(self.sources), members
        self.sources.append(source)

    def release(self, rows: np.ndarray) -> None:
        self.source_of[rows] = -1

    def open_rows(self) -> np.ndarray:
        """Return the rows that both need more of it, and may have more."""
        return np.flatnonzero((self.source_of >= 0) & ~self.ledger.has_ended)

    @abstractmethod
    def jobs(self, rows: np.ndarray, is_together: bool) -> list[Job]:
        """Return the next round of some open rows. Unless they are answered together, later ones may have to wait."""

    @abstractmethod
    def absorb(self, job: Job, outcome: Any, counts: np.ndarray) -> None:
        """Take in the pieces that `counts` marks."""

    @abstractmethod
    def fold(self) -> None: ...

    @abstractmethod
    def progress(self, row: int) -> tuple[float, float]:
        """Return the realizations done, and a guess at those still needed."""


def first_in_line(seconds: np.ndarray) -> np.ndarray:
    """Mark the rows whose rounds fill one, so that a long batch's first answers are ready early."""
    return np.cumsum(seconds) - seconds < ROUND_JOBS * costs.JOB
