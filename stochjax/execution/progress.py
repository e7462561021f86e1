"""Watching a run: a progress bar on standard error, and an early word if it will not converge."""

import logging
import math
import shutil
import sys
import time
from typing import Any

import numpy as np

from stochjax.execution.run import Run
from stochjax.intervals.printing import with_interval
from stochjax.planning.zeros import may_give_up

_LOG = logging.getLogger("stochjax")
_CELLS = 20
_PAUSE = 0.2
_PATIENCE = 2.0  # Seconds of steady work before a forecast is trusted.
_CLEARLY = 4  # Times the budget.


class Bar:
    def __init__(self, is_wanted: bool) -> None:
        self.is_wanted, self._is_shown, self._started = is_wanted, False, time.perf_counter()
        self._next_time = self._started + _PAUSE

    def is_due(self) -> bool:
        if (now := time.perf_counter()) < self._next_time:
            return False
        self._next_time = now + _PAUSE
        return True

    def show(self, share: float, words: str) -> None:
        if self.is_wanted:
            line = f"[{('#' * round(_CELLS * share)).ljust(_CELLS, '-')}] {words}"
            print(f"\r\033[K{line[: shutil.get_terminal_size().columns - 1]}", end="", file=sys.stderr, flush=True)
            self._is_shown = True

    def count(self, done: int, total: int) -> None:
        """Show how far a batch has come."""
        left = f", {(time.perf_counter() - self._started) * (total - done) / done:.0f} s left" if done else ""
        self.show(done / total, f"{done:,} of {total:,} instances{left}")

    def clear(self) -> None:
        if self._is_shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
        self._is_shown = False


class Watch:
    """Follows the slowest row of a run whose rows share one budget."""

    def __init__(self, bar: Bar) -> None:
        self.bar, self.has_warned = bar, False
        self.mark: tuple[Any, float, float] | None = None  # Some work, and the time and its progress when first seen.

    def __call__(self, run: Run) -> None:
        if not self.bar.is_due():
            return
        now, row = time.perf_counter(), int(np.argmax(np.where(run.is_open, run.ledger.samples, -1)))
        work, rows, limit = run.work_of(row), np.array([row]), run.settings.max_seconds
        (done, needed), source = work.progress(row), (row, work, work.source_of[row])
        if self.mark is None or self.mark[0] != source:
            self.mark = source, now, done
        _, since, before = self.mark
        needed = min(needed, run.ledger.samples_left(rows)[0] if work is run.sampled else math.inf)
        seconds, elapsed = (now - since) * min(needed, 1e300) / max(done - before, 1), now - run.started
        left = max(0.0, min(seconds, limit - elapsed, 1e9))
        if run.brief.labels:
            value, low, high = with_interval(*(float(part[0]) for part in run.ledger.answers(rows)))
            words = f"{value} in [{low}, {high}], {left:.0f} s left, {run.ledger.samples[row]:,} samples"
            self.bar.show(elapsed / (elapsed + left), words)
            is_steady = now - since > _PATIENCE and run.rounds > 2 and elapsed < limit / 2
            ends_by_itself = may_give_up(run.sampled, rows, run.settings).all()
            if is_steady and not ends_by_itself and seconds > _CLEARLY * limit and not self.has_warned:
                self._warn(run, row, seconds)
        else:  # Influences.
            done = int((~run.is_open).sum())
            self.bar.show(
                done / len(run.is_open), f"{done:,} of {len(run.is_open):,} nodes, {run.ledger.samples.sum():,} samples"
            )

    def _warn(self, run: Run, row: int, seconds: float) -> None:
        self.has_warned, needed = True, f"about {seconds:.2g} s" if seconds < 1e9 else "years"
        _LOG.warning(
            f"{run.brief.labels[row].objective} would need {needed} to converge, but max_seconds is "
            f"{run.settings.max_seconds:g}. It will run until then, and its interval will be valid. {run.advice(row)}"
        )
