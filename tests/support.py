"""What many tests need."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stochjax as sj
from stochjax.device.encoding import PRECISE, encode
from stochjax.device.programs import pad
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from tests.cases.folders import ROOT

SURE = 1 - 1e-6
LANES = 1024
ties_on_purpose = pytest.mark.filterwarnings("ignore:.*only by float64 rounding:stochjax.GuessWarning")


def line(*positions):
    return np.array(positions, float)[:, None]


def estimate(points, question, **options):
    """Estimate with a fixed seed, at a confidence that almost any seed meets, without warning of the budget."""
    with warnings.catch_warnings(action="ignore", category=sj.BudgetWarning):
        defaults = {"rng": 1, "confidence": SURE, "rtol": 0.05, "max_samples": 10**7}
        return sj.estimate(points, question, **defaults | options)


def assert_converges_to(result, truth, slack=1e-9):
    assert result.converged, result
    assert result.low <= truth * (1 + slack) and truth * (1 - slack) <= result.high, (result, truth)


def precise_stage(points, device):
    return Stage(points, encode(points, PRECISE), device)


def all_entries(instance):
    """Return the (nodes, realizations) entries of all realizations of a generated instance."""
    entry = np.full((len(instance.table), instance.table.shape[1] + 1), -1)
    entry[np.nonzero(instance.table)] = np.arange(instance.points.entries)
    return entry[np.arange(len(entry)), instance.outcomes[0]].T


def as_batch(entries, stage):
    return Batch(pad(entries, stage.rows, LANES, fill=-1, dtype=np.int32))


def tally(drawn, outcomes):
    """Count how often each column of `outcomes` is among the columns of `drawn`. Any other column is an error."""
    index = {tuple(column): i for i, column in enumerate(outcomes.T.tolist())}
    return np.bincount([index[tuple(column)] for column in drawn.T.tolist()], minlength=len(index))


def assert_follows(counts, law):
    """Test each count against its binomial law, and all of them together, at a level that no seed should reach."""
    size, law = counts.sum(), np.minimum(law, 1)
    assert size and not counts[law == 0].any()
    tails = np.minimum(stats.binom.cdf(counts, size, law), stats.binom.sf(counts - 1, size, law))
    assert tails.min() > 1e-8 / len(law)
    common = law * size >= 20
    deviance = ((counts - law * size)[common] ** 2 / (law * size)[common]).sum()
    assert deviance <= stats.chi2.isf(1e-8, common.sum() + 1)


def python(code, *arguments, timeout=300, **options):
    """Run code in a process of its own."""
    line = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=timeout, cwd=ROOT, **options)


def peak_megabytes(code, *arguments):
    """Run code that must succeed in a process of its own, and return its peak resident memory."""
    status = "/proc/self/status"
    if not Path(status).exists():
        pytest.skip("peak memory is read from /proc")
    done = python(f"{code}\nprint(open('{status}').read().split('VmHWM:')[1].split()[0])", *arguments)
    assert done.returncode == 0, done.stderr
    return int(done.stdout.split()[-1]) / 1000


def references(objective, drawn):
    """Return the plain reference's value on each of some `Realizations`."""
    values = np.full(len(drawn), np.nan)
    for lanes, placed in drawn.by_count(objective.fewest):
        values[lanes] = [objective.reference(one.plain_distances(stored=True)) for one in placed]
    return values
