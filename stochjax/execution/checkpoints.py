"""A run as plain numbers, and carrying on from them."""

from typing import Any

from stochjax.execution.run import Run
from stochjax.intervals.sequence import Sequence


def save(run: Run) -> dict[str, Any]:
    ledger = run.ledger
    shared = {"points": run.points.fingerprint, "jobs": ledger.jobs, "sequence": vars(ledger.sequence).copy()}
    return shared | (run.work.state() if run.work else {})


def restore(run: Run, state: dict[str, Any], seed: int, samples: int, history: Any) -> None:
    """Carry on the confidence sequence of an earlier run, with draws that it has not made."""
    ledger = run.ledger
    ledger.seed, ledger.jobs, ledger.samples, ledger.history = seed, state["jobs"], samples, list(history)
    ledger.sequence, ledger.resumed = Sequence(**state["sequence"]), state
