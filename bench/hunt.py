"""The whole hunt for intervals that miss. It runs for a set time."""

import os
import time
from collections import Counter

from tests.cases.hunt import trials


def run(device: str, quick: bool) -> bool:
    """HUNT_MINUTES and HUNT_FIRST_SEED change how long it runs, and where it starts."""
    end = time.perf_counter() + 60 * float(os.environ.get("HUNT_MINUTES", 2 if quick else 30))
    first = seed = int(os.environ.get("HUNT_FIRST_SEED", 0))
    tally = Counter[str]()
    while time.perf_counter() < end:
        for verdict, description in trials(seed, device):
            tally[verdict] += 1
            if verdict in ("crashed", "missed"):
                print(verdict, description, flush=True)
        seed += 1
    print(f"{seed - first:,} instances, {tally.total():,} checks: {dict(tally)}")
    return not (tally["crashed"] or tally["missed"])
