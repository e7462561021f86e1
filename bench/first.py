"""A first question, with nothing cached, beside the time that importing JAX takes."""

import compileall
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from bench.measure import ROOT, data_file, duration, heading, python, race, row

_QUESTIONS = [
    ("examples/sensors.csv", "mst --rtol 0.003"),
    ("site-optus-melbCBD.csv", "mst --p 0.7 --sigma 0.02 --rtol 0.003"),
    ("mote_locs.txt", "connected --within 8 --coords 2,3 --p 0.8 --rtol 0.05"),
    ("cycle_hire.geojson", "mst --p 0.9 --rtol 0.001"),
    ("cycle_hire.geojson", "clustering --k 3 --p 0.9 --rtol 0.004"),
    ("4.5_month.csv", "closest-pair --sigma horizontalError --missing drop --rtol 0.03"),
    ("1,000 uniform nodes", "closest-pair --sigma 0.003 --rtol 0.03"),
    ("1,000 uniform nodes", "components --within 0.03 --p 0.8 --rtol 0.003"),
    ("1,000 uniform nodes", "mst --p 0.8 --sigma 0.003 --rtol 0.001"),
]


def run(device: str, quick: bool) -> bool:
    heading("File", "Question", "Draws", "Whole command", "`import jax`", "Ratio")
    for package in ("stochjax", "cpu_reference"):  # As pip does on installing, and has done for JAX.
        compileall.compile_dir(ROOT / package, quiet=1)
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(made := Path(folder, "uniform.txt"), np.random.default_rng(0).random((1000, 2)))
        for name, question in _QUESTIONS:
            if path := made if name.startswith("1,000") else name if name.startswith("examples") else data_file(name):
                ask = partial(
                    python, "-m", "stochjax", "estimate", str(path), *question.split(), "--json", "--no-cache"
                )
                ours, theirs = race(ask, partial(python, "-c", "import jax"), rounds=1 if quick else 5)
                ratios.append(theirs / ours)
                draws = json.loads(ask())["samples"]
                row(name, question.split()[0], f"{draws:,}", duration(ours), duration(theirs), f"{ratios[-1]:.2f}")
    return min(ratios) > 1
