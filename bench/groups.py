"""Whole commands on real files of many instances, beside an expert's script. A ratio above 1 favours stochjax."""

import json
import statistics
import tempfile
from pathlib import Path

import numpy as np

from bench.measure import compile_packages, data_file, heading, process, row

GROUPS = json.loads(Path(__file__).with_name("groups.json").read_text())


def _agree(ours: list[dict], theirs: list[float], rtol: float) -> bool:
    """Each side aims at `rtol`. The expert's rule misses where rare events matter, so a few may differ by more."""
    values = np.array([item["value"] for item in ours])
    is_close = np.abs(values - theirs) <= 2 * rtol * values
    return bool(is_close.mean() >= 0.9 and abs(values.sum() - sum(theirs)) <= rtol * values.sum())


def run(device: str, quick: bool) -> bool:
    """After a first run of each, the two take turns, and each one's median counts. Both use all cores."""
    heading("File", "Question", "`rtol`", "Instances", "Draws", "First run", "Later runs", "Expert", "Ratio")
    ratios, passed = [], True
    compile_packages()
    for item in GROUPS:
        if not (path := data_file(item["file"])):
            continue
        rtol, words = item["rtol"], item["arguments"].split()
        command = "stochjax", "estimate", str(path), *words, "--rtol", str(rtol), "--json", "--device", device
        with tempfile.TemporaryDirectory() as cache:
            runs = [
                (
                    process(*command, STOCHJAX_CACHE=cache),
                    process("bench.expert_groups", str(path), item["arguments"], str(rtol)),
                )
                for _ in range(2 if quick else 4)
            ]
        (ours, first, _), ([theirs], _, _) = runs[0]
        later, expert = (statistics.median(pair[side][1] for pair in runs[1:]) for side in (0, 1))
        ratios.append(expert / later)
        converged, agrees = all(one["converged"] for one in ours), _agree(ours, theirs["values"], rtol)
        passed &= converged and agrees and first < later + 5
        question = (
            words[0]
            + ", with errors" * ("--sigma" in words)
            + " NOT CONVERGED" * (not converged)
            + " DISAGREES" * (not agrees)
        )
        times = (f"{seconds:.1f} s" for seconds in (first, later, expert))
        row(
            path.name,
            question,
            rtol,
            len(ours),
            f"{sum(one['samples'] for one in ours):,}",
            *times,
            f"{ratios[-1]:.2f}",
        )
    if ratios:
        print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.2f}. Lowest: {min(ratios):.2f}.")
    return passed and (not ratios or (statistics.geometric_mean(ratios) >= 1.5 and min(ratios) >= 0.7))
