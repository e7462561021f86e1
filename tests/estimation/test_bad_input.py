"""Bad input gets one error that names the cause."""

import re
import sys

import numpy as np
import pytest

import stochjax as sj
from tests.support import line

THREE = sj.existential(line(0, 1, 3), 0.5)
CALLS = {
    "sites[1, 0] is inf": lambda: sj.existential(line(0, np.inf), 1),
    "p[1] is 85, but a probability lies between 0 and 1. If these are percentages": lambda: sj.existential(
        [0, 1], [1, 85]
    ),
    "p is -0.1": lambda: sj.existential([0, 1], -0.1),
    "p[0] is nan": lambda: sj.existential([0, 1], [np.nan, 1]),
    "p has shape (3,)": lambda: sj.existential([0, 1], [1, 1, 1]),
    "rectangular array": lambda: sj.existential([[0], [1, 2]], 1),
    "at least one": lambda: sj.existential([], 1),
    "metric is 'cosine'": lambda: sj.existential([0, 1], 1, "cosine"),
    "must be symmetric": lambda: sj.existential([[0, 1], [2, 0]], 1, "precomputed"),
    "cannot be negative": lambda: sj.existential([[0, -1], [-1, 0]], 1, "precomputed"),
    "diagonal must be 0": lambda: sj.existential([[1, 1], [1, 1]], 1, "precomputed"),
    "is square": lambda: sj.existential([[0, 1]], 1, "precomputed"),
    "needs two: latitude, longitude": lambda: sj.existential([[0, 1, 2]], 1, "haversine"),
    "Use a larger unit": lambda: sj.existential([0, 1e200], 1),
    "table has shape (1, 3)": lambda: sj.locational([0, 1], [[1, 0, 0]]),
    "table[0, 1] is -0.5": lambda: sj.locational([0, 1], [[1, -0.5]]),
    "sum to 1.5": lambda: sj.locational([0, 1], [[1, 0.5]], remainder="absent"),
    "sum to 0": lambda: sj.locational([0, 1], [[0, 0]], remainder="normalize"),
    "sigma is -1": lambda: sj.gaussian([0, 1], -1),
    "sigma has shape (3,)": lambda: sj.gaussian([0, 1], [1, 1, 1]),
    "either sigma or cov": lambda: sj.gaussian([0, 1]),
    "positive semidefinite": lambda: sj.gaussian([[0, 0]], cov=[[1, 2], [2, 1]]),
    "k is 0": lambda: sj.ClosestPair(0),
    "k is 1": lambda: sj.Clustering(1),
    "k is 1.5": lambda: sj.Matching(1.5),
    "min_length is 4": lambda: sj.CycleCover(4),
    "at_most is nan": lambda: sj.MST().at_most(np.nan),
    "needs 4 nodes, but there are only 3": lambda: sj.estimate(THREE, sj.Clustering(4)),
    "some nodes may be absent": lambda: sj.estimate(THREE, sj.PerfectMatching()),
    "such as stochjax.Diameter()": lambda: sj.estimate(THREE, sj.Diameter),
    "points is of type list": lambda: sj.estimate([[0, 1]], sj.MST()),
    "rtol is 5": lambda: sj.estimate(THREE, sj.MST(), rtol=5),
    "atol is -1": lambda: sj.estimate(THREE, sj.MST(), atol=-1),
    "For 95%, use 0.95": lambda: sj.estimate(THREE, sj.MST(), confidence=95),
    "method is 'fast'": lambda: sj.estimate(THREE, sj.MST(), method="fast"),
    "rng is -1": lambda: sj.estimate(THREE, sj.MST(), rng=-1),
    "max_samples is 0": lambda: sj.estimate(THREE, sj.MST(), max_samples=0),
    "would never end": lambda: sj.estimate(THREE, sj.MST(), rtol=0, max_seconds=None),
    "executor is 4": lambda: sj.estimate(THREE, sj.MST(), executor=4),
    "device is 'gpu:63', but JAX finds no such device": lambda: sj.estimate(THREE, sj.MST(), device="gpu:63"),
    "device is 'quantum'": lambda: sj.sample(THREE, sj.MST(), device="quantum"),
    "there are 1.27e+30 realizations": lambda: sj.estimate(sj.existential(range(100), 0.5), sj.MST(), method="exact"),
    "cannot be enumerated": lambda: sj.estimate(sj.gaussian([0, 1], 1), sj.MST(), method="exact"),
    "For one, use estimate": lambda: sj.estimate_many(THREE, sj.MST()),
    "must be (batch, nodes, axes)": lambda: sj.evaluate([[0, 1]], sj.MST()),
    "present has shape (3,)": lambda: sj.evaluate([[[0], [1]]], sj.MST(), [1, 1, 1]),
    "realizations[0, 1, 0] is nan": lambda: sj.evaluate([[[0], [np.nan]]], sj.MST()),
    "without a threshold": lambda: sj.distribution(THREE, sj.MST().at_most(1)),
}


@pytest.mark.parametrize("message", CALLS)
def test_calls(message):
    with pytest.raises(sj.InputError, match=re.escape(message)) as raised:
        CALLS[message]()
    assert isinstance(raised.value, ValueError)


COMMANDS = {
    "cannot be read": "estimate nowhere.csv mst",
    "no such column. Its columns are 'id', 'x', 'y', 'p'": "estimate examples/sensors.csv mst --p chance",
    "needs 31 nodes": "estimate examples/sensors.csv clustering --k 31",
    "clustering needs --k": "estimate examples/sensors.csv clustering",
    "--k does not apply": "estimate examples/sensors.csv mst --k 2",
    "invalid choice": "estimate examples/sensors.csv tree",
    "no such device": "check examples/sensors.csv mst --device gpu:63",
    "not allowed with": "estimate examples/sensors.csv mst --at-most 1 --at-least 1",
    "existing folder": "estimate examples/sensors.csv mst --plot nowhere/a.png",
    "--quantiles[0] is 50": "distribution examples/sensors.csv mst --quantiles 50",
    "unknown address scheme": "estimate examples/sensors.csv mst --scheduler typo://127.0.0.1:1",
    "missing port number": "estimate examples/sensors.csv mst --scheduler 127.0.0.1",
    "needs --node": "estimate examples/sensors.csv mst --remainder absent",
}


@pytest.mark.parametrize("message", COMMANDS)
def test_commands(message, command):
    status, out, err = command(*COMMANDS[message].split())
    assert (status, out) == (2, "") and message in err and err.count("\n") == 1


@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [("matplotlib", "--plot a.png", "plot"), ("distributed", "--scheduler tcp://127.0.0.1:1", "dask")],
)
def test_a_missing_extra_names_the_install_command(module, flags, extra, command, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = command("estimate", "examples/sensors.csv", "mst", *flags.split())
    assert status == 2 and f'pip install ".[{extra}]"' in err
