"""Whole commands on real files, beside an expert's script. A ratio above 1 means that stochjax is faster."""

import json
import statistics
import tempfile
from pathlib import Path

from bench.measure import compile_packages, data_file, heading, process, row
from stochjax.machine import cores

PANEL = json.loads(Path(__file__).with_name("panel.json").read_text())


def run(device: str, quick: bool) -> bool:
    """Ours is timed on a second run, which finds its programs on disk. The expert's loop is credited with all cores."""
    heading("File", "Question", "`rtol`", "Value", "Draws", "First run", "Second run", "Peak", "Expert", "Ratio")
    ratios, passed = [], True
    compile_packages()
    for item in PANEL:
        if not (path := data_file(item["file"])):
            continue
        words = "stochjax", "estimate", str(path), *item["arguments"].split(), "--rtol", str(item["rtol"])
        with tempfile.TemporaryDirectory() as cache:
            flags = "--json", "--max-seconds", "30", "--device", device
            (_, cold, _), ([ours], seconds, peak) = (process(*words, *flags, STOCHJAX_CACHE=cache) for _ in range(2))
        [theirs], whole, _ = process("bench.expert_loops", str(path), item["arguments"], str(item["rtol"]))
        expert = whole - theirs["ran_seconds"] + theirs["loop_seconds"] / cores()
        slack = 4 * theirs["standard_error"] + (ours["high"] - ours["low"]) / 4
        agrees = ours["low"] - slack <= theirs["value"] <= ours["high"] + slack
        ratios.append(expert / seconds)
        passed &= ours["converged"] and agrees and peak < 1000
        value = f"{ours['value']:.5g}{'' if ours['converged'] else ' NOT CONVERGED'}{'' if agrees else ' DISAGREES'}"
        times = f"{cold:.1f} s", f"{seconds:.1f} s", f"{peak:.0f} MB", f"{expert:.1f} s", f"{ratios[-1]:.2f}"
        row(path.name, item["arguments"].split()[0], item["rtol"], value, f"{ours['samples']:,}", *times)
    if ratios:
        print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.2f}. Lowest: {min(ratios):.2f}.")
    return passed and (not ratios or (statistics.geometric_mean(ratios) >= 2 and min(ratios) >= 0.4))
