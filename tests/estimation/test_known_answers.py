"""Every method against the stored cases."""

import json
import shlex

import pytest

import stochjax as sj
from tests.cases import known
from tests.support import assert_converges_to, estimate

pytestmark = pytest.mark.usefixtures("on_each_engine")

SMALL, LARGE = known.load("small"), known.load("large")
EVERY = SMALL | LARGE


def budget(name):
    return 100_000 if name in SMALL else 1_000_000


@pytest.mark.parametrize("name", SMALL)
def test_exact_gives_the_value(name):
    for case in SMALL[name]:
        result = sj.estimate(case.points, case.question, method="exact")
        assert result.value == pytest.approx(case.value, rel=1e-6, abs=0), case
        assert result.converged and result.samples == 0 and result.method == "exact"


@pytest.mark.parametrize("name", EVERY)
def test_plain_is_never_narrow_and_wrong(name):
    for case in EVERY[name]:
        result = estimate(case.points, case.question, method="plain", max_samples=20_000)
        assert case.held_by(result), (str(case), result)
        assert result.method in ("plain", "exact")
        if name.startswith("plane") and case.question.window is None:
            assert result.high < 1.5 * result.low


@pytest.mark.parametrize("method", ["envelope", "auto"])
@pytest.mark.parametrize("name", EVERY)
def test_promised_questions_converge(name, method):
    for case in EVERY[name]:
        # Converging at this confidence takes about four times the samples that 95% does.
        limit = budget(name) if case.promised else 5000
        result = estimate(case.points, case.question, method=method, max_samples=limit, rtol=0.1)
        assert case.held_by(result), (str(case), result)
        if case.promised:
            result = estimate(case.points, case.question, method=method, max_samples=limit, confidence=0.95)
            assert result.converged, (str(case), result)


@pytest.mark.parametrize("on_each_engine", ["jax"], indirect=True)  # This method has no choice of engine.
@pytest.mark.parametrize("name", EVERY)
def test_paper(name):
    easy = name.startswith(("plane", "grid"))
    for case in EVERY[name]:
        if not known.in_paper(case):
            with pytest.raises(sj.InputError, match=r"Use method='(envelope|exact)'"):
                sj.estimate(case.points, case.question, method="paper")
            continue
        result = estimate(case.points, case.question, method="paper", max_samples=10**6 if easy else 4096, rtol=0.1)
        assert case.held_by(result), (str(case), result)
        assert result.method.startswith("paper:") and (result.converged or not easy), (str(case), result)
        assert sum(term.probability for term in result.terms) == pytest.approx(1) or not result.samples
        assert sum(term.contribution for term in result.terms) == pytest.approx(result.value, rel=1e-9, abs=1e-300)


REAL = json.loads((known.FOLDER / "real.json").read_text())


@pytest.mark.parametrize("row", REAL, ids=[f"{row['file']} {row['arguments'].split()[0]}" for row in REAL])
def test_real_files(row, data, command):
    flags = *shlex.split(row["arguments"]), "--json", "--seed", 1, "--confidence", 0.9999
    status, out, _ = command("estimate", data / row["file"], *flags)
    result = json.loads(out)
    assert status == 0 and result["converged"]
    assert result["low"] - 5 * row["standard_error"] <= row["value"] <= result["high"] + 5 * row["standard_error"]


def test_neighbor_graph_has_a_closed_form_at_any_size():
    points = sj.existential([[i * i % 101, i] for i in range(300)], 0.6)
    exact = sj.estimate(points, sj.NeighborGraph(), method="exact")
    assert exact.is_exact
    assert_converges_to(estimate(points, sj.NeighborGraph(), method="plain", rtol=0.01), exact.value)
