"""A progress bar on standard error."""

import shutil
import sys
import time

from stochjax.execution.joint import Joint
from stochjax.execution.run import Run
from stochjax.intervals.printing import with_interval

_CELLS = 20
_PAUSE = 0.2


class ProgressBar:
    def __init__(self) -> None:
        self.next_time, self.shown = time.perf_counter() + _PAUSE, False

    def __call__(self, run: Run | Joint) -> None:
        now = time.perf_counter()
        if now < self.next_time:
            return
        run = run.slowest if isinstance(run, Joint) else run
        elapsed, left = now - run.started, run.seconds_left()
        value, low, high = with_interval(*run.answer())
        bar = ("#" * round(_CELLS * elapsed / (elapsed + left))).ljust(_CELLS, "-")
        line = f"[{bar}] {value} in [{low}, {high}], {left:.0f} s left, {run.ledger.samples:,} samples"
        print(f"\r\033[K{line[: shutil.get_terminal_size().columns - 1]}", end="", file=sys.stderr, flush=True)
        self.next_time, self.shown = now + _PAUSE, True

    def clear(self) -> None:
        if self.shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
        self.shown = False
