"""What each answer of a run has spent and learned. It outlasts each change of work."""

import math
from typing import Any, NamedTuple

import numpy as np

from stochjax.intervals.sequence import Sequence
from stochjax.intervals.tolerance import Tolerance
from stochjax.methods.seeds import streams
from stochjax.samplers.bits import split_mix
from stochjax.segments import Each, Segments


class Answers(NamedTuple):
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Budget(NamedTuple):
    """Of each row."""

    samples: float
    seconds: float


class Ledger:
    """Each array has a row for each answer."""

    def __init__(self, seeds: list[int], miss: float, goal: Tolerance, budget: Budget) -> None:
        size = len(seeds)
        self.rtol, self.atol, self.budget = goal.rtol, np.full(size, goal.atol), budget
        self.sequence = Sequence.fresh(np.full(size, miss))
        self.sure = np.tile([[0.0], [math.inf]], size)  # Bounds that cannot miss.
        self.guess = np.full(size, math.nan)
        self.samples, self.keys_used = np.zeros((2, size), np.int64)
        self.streams = streams(seeds)
        self.is_exact, self.has_ended = np.zeros((2, size), bool)
        self.method, self.engine = np.full((2, size), "", object)  # What ran last.
        self.errors: dict[int, Exception] = {}
        self.histories: list[list[tuple[int, float, float, float]]] = [[] for _ in seeds]

    def __len__(self) -> int:
        return len(self.guess)

    def goal(self, rows: np.ndarray) -> Tolerance:
        return Tolerance(self.rtol, self.atol[rows])

    def aim(self, rows: np.ndarray, goal: Tolerance, budget: Budget | None = None) -> None:
        self.rtol, self.atol[rows], self.budget = goal.rtol, goal.atol, budget or self.budget

    def samples_left(self, rows: np.ndarray) -> np.ndarray:
        return self.budget.samples - self.samples[rows]

    def new_keys(self, rows: np.ndarray, by_row: Segments) -> np.ndarray:
        """Return some keys for each row. They depend only on its seed, and each is given out once."""
        keys = split_mix(by_row.spread(self.streams[rows]), by_row.spread(self.keys_used[rows]) + by_row.ranks)
        self.keys_used[rows] += by_row.sizes
        return keys

    def name(self, rows: np.ndarray, method: str, engine: str) -> None:
        self.method[rows], self.engine[rows] = method, engine

    def bound(self, rows: np.ndarray, least: Each, most: Each) -> None:
        """Learn sure bounds."""
        self.sure[:, rows] = np.fmax(self.sure[0, rows], least), np.fmin(self.sure[1, rows], most)

    def settle(self, rows: np.ndarray, value: Each, error: Each, top: Each = math.inf) -> None:
        """End rows with their exact answers, which are at most `top`."""
        self.sure[0, rows], self.sure[1, rows] = np.maximum(value - error, 0), np.minimum(value + error, top)
        self.guess[rows], self.method[rows], self.is_exact[rows], self.has_ended[rows] = value, "exact", True, True

    def restart(self, rows: np.ndarray, misses: np.ndarray) -> None:
        """Give rows new sequences, with chances to miss of their own. The bounds so far stay."""
        fresh = Sequence.fresh(misses)
        fresh.narrow(self.sequence.low[rows], self.sequence.high[rows])
        self.sequence[rows] = fresh

    def end(self, rows: np.ndarray, error: Exception | None = None) -> None:
        """Nothing counts for these rows from now on."""
        if error is not None:
            self.errors.update(dict.fromkeys(rows[~self.has_ended[rows]].tolist(), error))
        self.has_ended[rows] = True

    def record(self, rows: np.ndarray, draws: np.ndarray, guess: np.ndarray) -> None:
        self.samples[rows] += draws
        self.guess[rows] = guess
        lines = zip(self.samples[rows].tolist(), *(part.tolist() for part in self.answers(rows)), strict=True)
        for row, line in zip(rows.tolist(), lines, strict=True):
            history = self.histories[row]
            if len(history) > 1 and history[-1][0] < 1.2 * history[-2][0]:  # Keep it logarithmic.
                history.pop()
            history.append(line)

    def answers(self, rows: np.ndarray) -> Answers:
        """Return the intervals of the draws so far, cut to the sure bounds, and their points nearest to the guesses.

        Ends that cross prove a miss, and leave only what is sure.
        """
        (least, most), guess = self.sure[:, rows], self.guess[rows]
        low, high = np.maximum(self.sequence.low[rows], least), np.minimum(self.sequence.high[rows], most)
        is_drawn = (low <= high) & ~self.is_exact[rows]
        low, high = np.where(is_drawn, low, least), np.where(is_drawn, high, most)
        guess = np.where(np.isnan(guess), np.where(high < math.inf, (low + high) / 2, low), guess)
        return Answers(guess.clip(low, high), low, high)

    def has_converged(self, rows: np.ndarray) -> np.ndarray:
        return self.goal(rows).met(*self.answers(rows))

    def take_up(self, keys_used: int, sequence: Sequence | None = None, samples: int = 0, history: Any = ()) -> None:
        """Carry on an earlier run in the only row, with keys that it has not used. No `sequence` starts afresh."""
        self.keys_used[0] = keys_used
        if sequence is not None:
            self.sequence[:1], self.samples[0], self.histories[0] = sequence, samples, list(history)
            self.guess[0] = history[-1][1] if history else math.nan
