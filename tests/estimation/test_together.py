"""`estimate_all` and `influence`, whose intervals hold together."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochjax as sj
from stochjax.engines import host
from stochjax.execution.run import Run
from stochjax.methods.jobs import Job
from stochjax.methods.sampled.contrasts import loosened
from tests.cases.branches import forced
from tests.cases.generated import Instance, random_instance
from tests.support import SURE, assert_converges_to, ties_on_purpose

pytestmark = pytest.mark.usefixtures("on_each_engine")

FIELD = random_instance(3, "existential", "plane")
CURVE = [sj.Components(r) for r in np.linspace(0.1, 0.8, 8)]
MIXED = [*CURVE[:3], sj.LargestComponent(0.4), sj.Connected(0.5), sj.Connected(0.6), sj.MST(), sj.Clustering(2)]
MIXED += [sj.MST().at_most(1), sj.MST().at_least(0.5), sj.CycleCover().at_most(1), sj.CycleCover().at_most(2)]
OPTIONS = {"method": "plain", "confidence": SURE, "rng": 1}


@pytest.mark.parametrize("branch", ["usual", "searches"])
def test_each_answer_is_right_and_in_order(branch):
    with forced(branch):
        results = sj.estimate_all(FIELD.points, MIXED, rtol=0.1, atol=0.1, **OPTIONS)
    for question, result in zip(MIXED, results, strict=True):
        assert result.objective == repr(question)
        assert_converges_to(result, FIELD.truth(question))


def test_one_tree_serves_every_range(monkeypatch):
    drawn, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda job, device: drawn.append(job.pieces.sizes.max()) or run(job, device))
    samples = [result.samples for result in sj.estimate_all(FIELD.points, CURVE * 4, **OPTIONS)]
    assert max(samples) <= sum(drawn) < 1.5 * max(samples)
    assert len(sj.estimate_all(FIELD.points, CURVE * 5, rtol=0.1, **OPTIONS)) == 40  # More than one program holds.


def test_the_chances_to_miss_add_up_to_what_was_asked(monkeypatch):
    spent, share_out = [], Run._share_out

    def record(run):
        spent.extend(2 * np.exp(-run.ledger.sequence.level))
        share_out(run)
        spent.extend(2 * np.exp(-run.ledger.sequence.level))

    monkeypatch.setattr(Run, "_share_out", record)
    sj.estimate_all(FIELD.points, CURVE, method="plain", confidence=0.9, rng=0)
    assert sum(spent) == pytest.approx(0.1) and len(set(spent)) > 2


def test_the_band_holds_everywhere_as_often_as_promised():
    truths = [FIELD.truth(question) for question in CURVE]
    bands = (
        sj.estimate_all(FIELD.points, CURVE, method="plain", confidence=0.5, rtol=0.05, rng=seed) for seed in range(60)
    )
    misses = sum(any(not r.low <= truth <= r.high for r, truth in zip(band, truths, strict=True)) for band in bands)
    assert stats.binom.sf(misses - 1, 60, 0.5) > 1e-6


def test_a_seed_repeats_on_any_workers_and_a_result_resumes():
    first = sj.estimate_all(FIELD.points, CURVE, rtol=0.05, **OPTIONS)
    with ThreadPoolExecutor(3) as pool:
        assert first == sj.estimate_all(
            FIELD.points, CURVE, rtol=0.05, executor=pool, **OPTIONS | {"rng": first[3].seed}
        )
    tighter = sj.estimate(FIELD.points, CURVE[2], resume=pickle.loads(pickle.dumps(first[2])), **OPTIONS)
    assert_converges_to(tighter, FIELD.truth(CURVE[2]))


def test_rare_and_exact_questions_keep_their_own_methods():
    points = sj.existential([*range(100), 1e9], p=[0.5] * 100 + [1e-9])
    tree, pairs = sj.estimate_all(points, [sj.MST(), sj.Pairs(1)], rtol=0.002, confidence=SURE, rng=0)
    assert tree.method == "envelope:core" and pairs.is_exact and pairs.value == 99 / 4
    assert_converges_to(tree, 98, slack=1e-6)


def test_budgets_and_bad_lists():
    with pytest.warns(sj.BudgetWarning, match="8 of 8 questions fell short"):
        assert {result.samples for result in sj.estimate_all(FIELD.points, CURVE, max_samples=200, **OPTIONS)} == {200}
    assert sj.estimate_all(FIELD.points, []) == []
    for bad in (sj.MST(), "mst", [sj.MST(), 3]):
        with pytest.raises(sj.InputError, match="objective"):
            sj.estimate_all(FIELD.points, bad)


def questions_of(instance, rng):
    objectives = [o for o in instance.objectives if o != sj.PerfectMatching()] + instance.networks(rng)
    objective = objectives[rng.integers(len(objectives))]
    return objective, objective.at_least(float(rng.choice(instance.values(objective))))


@given(st.integers(0, 10**6), st.booleans())
@settings(max_examples=15)
def test_exact_influences_and_their_swing(seed, harsh):
    instance = random_instance(seed, harsh=harsh)
    for question in questions_of(instance, np.random.default_rng(seed)):
        found, truth = sj.influence(instance.points, question), instance.influences(question)
        slack = 1e-13 * question.ceiling(loosened(instance.points))
        assert found.method == "exact" and (found.low - slack <= truth).all() and (truth <= found.high + slack).all()
        assert (found.high - found.low).max() <= 1e5 * slack


@given(st.integers(0, 10**6))
@settings(max_examples=40)
def test_no_node_changes_a_realization_by_more_than_the_swing(seed):
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    for objective in (sj.MST(), sj.ClosestPair(), *instance.networks(rng)):
        sites = rng.choice(instance.outcomes[0])
        sites = sites[sites >= 0]
        with_all, *without = (
            np.nan_to_num(objective.reference(instance.distances[np.ix_(kept, kept)]))
            for kept in (sites, *(np.delete(sites, node) for node in range(len(sites))))
        )
        assert np.abs(with_all - np.array(without)).max(initial=0) <= objective.swing(loosened(instance.points))


@pytest.mark.parametrize(
    ("model", "question"),
    [
        ("existential", sj.MST()),
        ("existential", sj.Connected(0.5)),
        ("locational", sj.ClosestPair()),
        ("mixed", sj.CycleCover()),
        ("mixed", sj.Matching(1).at_most(0.3)),
    ],
    ids=repr,
)
def test_sampled_influences(model, question):
    instance = random_instance(3, model, "plane")
    found, truth = sj.influence(instance.points, question, atol=0.04, **OPTIONS), instance.influences(question)
    assert found.converged and (found.low <= truth).all() and (truth <= found.high).all()
    assert np.abs([found.low, found.high] - found.value).max() <= 0.04 + 1e-12 < np.abs(truth).max()


@pytest.mark.parametrize("question", [sj.MST(), sj.Components(0.1), sj.Connected(0.1)], ids=repr)
@pytest.mark.parametrize("model", ["existential", "mixed", "moving"])
@ties_on_purpose
def test_one_solver_gives_all_influences(model, question):
    """Where nodes may move, links at exactly the range are in doubt, and are worked out node by node."""
    instance = random_instance(5, model.replace("moving", "existential"), "grid")
    instance = Instance(instance.sites / 10, instance.table, instance.metric)
    points, sigma = instance.points, 1e-9 * (np.arange(len(instance.table) + 1) == 0)
    if model == "moving":
        instance = Instance(np.vstack([[9, 9], instance.sites]), np.diag([0.01, *points.chance]), instance.metric)
        points = sj.gaussian(instance.sites, sigma, instance.table.sum(axis=1))
    with mock.patch.object(host, "changes", wraps=host.changes) as solver:
        found = sj.influence(points, question, rtol=0.1, **OPTIONS)
    truth = instance.influences(question)
    assert solver.called and found.converged and (found.low <= truth).all() and (truth <= found.high).all()


def test_the_influences_on_a_real_tree_converge(data):
    assert sj.influence(sj.read(data / "cycle_hire.geojson", p=0.9), sj.MST(), rng=0, max_samples=5000).converged


@pytest.mark.parametrize("objective", [sj.MST(), sj.Diameter()], ids=repr)
def test_a_tolerance_above_the_swing_still_gives_values(objective):
    found = sj.influence(FIELD.points, objective, atol=100, **OPTIONS)
    assert found.converged and np.isfinite(found.value).all()


def test_gaussian_influences_at_the_usual_tolerance():
    found = sj.influence(sj.gaussian([0, 10], 1, p=[0.5, 1]), sj.Diameter(), confidence=SURE, rng=0)
    assert (found.low <= [10, 5]).all() and (found.high >= [10, 5]).all() and (found.high - found.low).max() < 1.05
    assert found.ranking.tolist() == [0, 1] and "band ±" in repr(found)


def test_nodes_keep_their_order_beside_one_that_is_never_present():
    with pytest.warns(UserWarning, match="probability 0"):
        found = sj.influence(sj.existential([0, 5, 1, 3], [1, 0, 1, 1]), sj.Diameter())
    np.testing.assert_allclose(found.value, [1, np.nan, 0, 2])
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["value"] == [1, None, 0, 2]
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_what_influence_refuses_and_warns_of():
    for points, objective, options, cause in [
        (sj.existential([0, 1], 1), sj.PerfectMatching(), {}, "Matching\\(k\\)"),
        (sj.existential(np.arange(5001), 0.5), sj.MST(), {}, "5,000 nodes"),
        (sj.gaussian([0, 1], 1), sj.MST(), {"method": "exact"}, "too many"),
        (FIELD.points, sj.MST(), {"method": "paper"}, "method"),
    ]:
        with pytest.raises(sj.InputError, match=cause):
            sj.influence(points, objective, **options)
    with pytest.warns(sj.BudgetWarning, match="not converged"):
        assert not sj.influence(FIELD.points, sj.MST(), atol=1e-3, max_samples=64, **OPTIONS).converged
