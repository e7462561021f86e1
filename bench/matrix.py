"""Fourteen ordinary questions on each of eight real files, as whole commands that share one cache."""

import json
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import quitefastmst

import stochjax as sj
from bench.measure import compile_packages, data_file, heading, process, row, seconds
from stochjax.cli import arguments, meanings
from stochjax.io.read import instances

MATRIX = json.loads(Path(__file__).with_name("matrix.json").read_text())
_GRACE = 2.0  # Seconds past the budget.
_AVERAGING, _FEWEST = 1.0, 8  # Seconds for a plain average, and the draws without which it does not count.


def _budget() -> float:
    """One core's time for 50 trees of 100,000 uniform points."""
    quitefastmst.omp_set_num_threads(1)
    rng = np.random.default_rng(0)
    return sum(seconds(lambda: quitefastmst.mst_euclid(rng.random((100_000, 2)))) for _ in range(50))


def _agrees(words: list[str], ours: dict[str, Any], cell_seconds: float) -> bool | None:
    """Whether a plain average of the solvers' values is within four standard errors of the interval."""
    if ours["samples"] and cell_seconds / ours["samples"] > 0.25:
        return None
    args = arguments.parse(words)
    with warnings.catch_warnings(action="ignore"):
        [(_, _, points)], [question] = instances(args.files[0], meanings.file_options(args)), meanings.questions(args)
    values, rng, end = np.empty(0), np.random.default_rng(0), time.perf_counter() + _AVERAGING
    while len(values) < _FEWEST or (time.perf_counter() < end and len(values) < 100_000):
        more = sj.sample(points, question, max(_FEWEST, len(values) // 2), rng=rng, engine="host")
        values = np.append(values, np.nan_to_num(more))
    slack = 4 * values.std(ddof=1) / len(values) ** 0.5 + 1e-9 * values.mean()
    return bool(ours["low"] - slack <= values.mean() <= ours["high"] + slack)


def run(device: str, quick: bool) -> bool:
    """Each cell shows the seconds of its whole command. With `quick`, only the first two files are asked."""
    budget, cells = _budget(), dict[str, list[str]]()
    asked = MATRIX["files"][: 2 if quick else None]
    files = [item | {"path": path} for item in asked if (path := data_file(item["file"]))]
    converged, verdicts, longest = 0, list[bool | None](), 0.0
    compile_packages()
    with tempfile.TemporaryDirectory() as cache:
        for item in files:
            for question in MATRIX["questions"]:
                words = ["estimate", str(item["path"]), *question.format(**item).split(), *item["flags"].split()]
                flags = "--json", "--max-seconds", str(budget), "--device", device
                [ours], elapsed, _ = process("stochjax", *words, *flags, STOCHJAX_CACHE=cache)
                verdicts.append(_agrees(words, ours, elapsed) if ours["converged"] else None)
                converged, longest = converged + ours["converged"], max(longest, elapsed)
                text = f"{elapsed:.1f}" if ours["converged"] else f"**no**, {elapsed:.1f}"
                cells.setdefault(question, []).append(text + " DISAGREES" * (verdicts[-1] is False))
    heading("Question", *(item["path"].name for item in files))
    for question, own in cells.items():
        row(f"`{question}`", *own)
    print(f"\n{converged} of {len(verdicts)} converge, on a budget of {budget:.1f} s. The longest: {longest:.1f} s.")
    print(f"A plain average agrees with {verdicts.count(True)} of them, and disagrees with {verdicts.count(False)}.")
    return converged >= len(verdicts) * 100 / 112 and longest <= budget + _GRACE and False not in verdicts
