"""The whole hunt for intervals that miss."""

from collections import Counter

from tests.cases.hunt import trials


def run(device: str, quick: bool) -> bool:
    tally = Counter[str]()
    for seed in range(100 if quick else 3000):
        for verdict, description in trials(seed, device):
            tally[verdict] += 1
            if verdict in ("crashed", "missed"):
                print(verdict, description, flush=True)
    print(f"{seed + 1:,} instances, {tally.total():,} runs: {dict(tally)}")
    return not (tally["crashed"] or tally["missed"])
