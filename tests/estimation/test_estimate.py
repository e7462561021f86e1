"""`estimate` as a user meets it."""

import dataclasses
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import stochjax as sj
from stochjax.device.encoding import PRECISE
from stochjax.methods.sampled import programs
from stochjax.methods.sampled.proposal import Proposal
from stochjax.planning import planner
from tests.cases import known
from tests.cases.jobs import untuned_job
from tests.support import assert_converges_to, estimate, line, python

pytestmark = pytest.mark.usefixtures("on_each_engine")

FIELD = sj.existential(np.random.default_rng(0).random((15, 2)), 0.8)
RARE = next(case for case in known.load("small")["rare far point"] if case.question == sj.MST())


def test_the_result():
    result = sj.estimate(FIELD, sj.MST(), rng=5)
    assert result.converged and result.method == "plain" and result.seed == 5 and 0 < result.samples < 20_000
    assert all(abs(result.value - end) <= 0.01 * end for end in (result.low, result.high))
    assert all(type(getattr(result, name)) is float for name in ("value", "low", "high", "undefined_probability"))
    assert pickle.loads(pickle.dumps(result)) == result
    assert json.loads(json.dumps(result.to_dict()))["high"] == result.high
    assert result.history[-1] == (result.samples, result.value, result.low, result.high)
    assert "95% interval" in repr(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


@pytest.mark.parametrize("make", [lambda: None, lambda: np.random.default_rng(1), lambda: jax.random.key(1)])
def test_the_recorded_seed_repeats_a_run(make):
    result = sj.estimate(FIELD, sj.MST(), rng=make())
    assert sj.estimate(FIELD, sj.MST(), rng=result.seed) == result


def test_a_spent_budget_warns_and_says_what_would_help():
    with pytest.warns(sj.BudgetWarning, match="more samples would reach it"):
        result = sj.estimate(FIELD, sj.MST(), rtol=1e-3, max_samples=1000, method="plain")
    assert result.samples == 1000 and not result.converged
    with pytest.warns(sj.BudgetWarning, match="Use method='auto'"):
        sj.estimate(sj.existential(line(0, 1, 1e12), [1, 1, 1e-12]), sj.MST(), method="plain", max_samples=1000)
    with pytest.warns(sj.BudgetWarning, match="unless P = NP"):
        crowd = sj.existential(line(*range(60)), 0.9)
        sj.estimate(crowd, sj.ClosestPair().at_least(2), max_samples=2000)
    with pytest.warns(sj.BudgetWarning):
        assert not sj.estimate(FIELD, sj.MST(), rtol=1e-7, max_seconds=0.05, method="plain").converged


def test_an_enumeration_that_is_cut_short_still_holds():
    points = sj.existential(line(*range(22)), 0.5)
    result = estimate(points, sj.Diameter(), method="exact", max_seconds=0.01, rtol=1e-6)
    assert not result.converged and result.low <= 19 <= 19.001 <= result.high <= 21.001


def test_atol_settles_an_answer_of_zero():
    result = sj.estimate(FIELD, sj.Diameter().at_most(1e-6), atol=1e-3, method="plain")
    assert result.converged and result.low == 0 and result.high <= 1e-3


@pytest.mark.parametrize(("points", "method"), [(FIELD, "plain"), (RARE.points, "envelope"), (RARE.points, "paper")])
def test_resuming_keeps_the_draws(points, method):
    truth = sj.estimate(points, sj.MST(), method="exact").value
    first = estimate(points, sj.MST(), method=method, rtol=0.02)
    second = estimate(points, sj.MST(), method=method, rtol=0.015, resume=pickle.loads(pickle.dumps(first)), rng=None)
    fresh = estimate(points, sj.MST(), method=method, rtol=0.015)
    assert_converges_to(second, truth)
    assert first.low <= second.low and second.high <= first.high and second.seed == first.seed
    assert 0 < second.samples - first.samples < 0.8 * fresh.samples
    assert estimate(points, sj.MST(), method=method, rtol=0.1, resume=second).samples == second.samples


def test_resuming_something_else_is_refused():
    first = sj.estimate(FIELD, sj.MST(), method="plain")
    for points, objective in ((RARE.points, sj.MST()), (FIELD, sj.Diameter())):
        with pytest.raises(sj.InputError, match="other points, or for another objective"):
            sj.estimate(points, objective, resume=first)
    with pytest.raises(sj.InputError, match=r"must stay 0\.95"):
        sj.estimate(FIELD, sj.MST(), confidence=0.9, resume=first)


def test_a_tight_tolerance_switches_to_float64():
    points = sj.existential(line(0, 1e-3, 2e-3, 1e6), [1, 0.999, 1, 1])
    assert_converges_to(estimate(points, sj.ClosestPair(), method="plain", rtol=1e-3), 1.001e-3)


def test_rounding_that_is_not_avoided_widens_the_interval(monkeypatch):
    monkeypatch.setattr(planner, "precise_enough", lambda proposal, *rest: proposal)
    points = sj.existential(line(0, 1e-3, 2e-3, 1e6), [1, 0.999, 1, 1])
    result = estimate(points, sj.ClosestPair(), method="plain", max_samples=100_000, engine="jax")
    assert not result.converged and result.low <= 1.001e-3 <= result.high


def test_the_mixture_is_unbiased_without_its_control_variate(device):
    envelope = sj.MST().special_envelopes(RARE.points)[0].build()
    proposal = Proposal.build("envelope", RARE.points, sj.MST(), PRECISE, envelope)
    sums = [untuned_job(proposal, 1024, seed).run(device).tally.totals for seed in range(64)]
    for field, mean in (("y", RARE.value / proposal.unit), ("v", 0)):
        assert stats.ttest_1samp([getattr(job, field)[0] / 1024 for job in sums], mean).pvalue > 1e-6


def test_a_second_instance_of_similar_size_compiles_nothing():
    sj.estimate(FIELD, sj.MST(), method="plain")
    before = programs.SUMS.compilations
    sj.estimate(sj.existential(np.random.default_rng(1).random((11, 2)) * 50, 0.6), sj.MST(), method="plain", rtol=0.03)
    assert programs.SUMS.compilations == before


def test_many_instances_share_compilations_and_stop_on_their_own():
    rng, before = np.random.default_rng(0), programs.SUMS_OF_MANY.compilations + programs.SUMS.compilations
    sizes = rng.integers(8, 65, 1000)
    lines = [sj.existential(line(*range(size)), [1, *[0.7] * (size - 2), 0.5]) for size in sizes]
    results = sj.estimate_many(lines, sj.MST(), rng=0, method="plain", confidence=1 - 1e-9)
    assert programs.SUMS_OF_MANY.compilations + programs.SUMS.compilations - before <= 10
    for size, result in zip(sizes, results, strict=True):
        assert_converges_to(
            result, 0.5 * (size - 1) + 0.5 * sum(k * 0.7 * 0.3 ** (size - 2 - k) for k in range(size - 1))
        )
    assert len({result.samples for result in results}) > 3
    alone = sj.estimate(lines[0], sj.MST(), rng=results[0].seed, method="plain", confidence=1 - 1e-9)
    assert alone.value == pytest.approx(results[0].value, rel=1e-9)


def test_a_bad_instance_costs_the_others_nothing():
    pair = sj.existential(line(0, 2), 1)
    instances = {"first": pair, "odd": sj.existential(line(0, 1, 2), 1), "text": "no points", "last": pair}
    with pytest.warns(UserWarning, match="odd|text") as warned:
        results = sj.estimate_many(instances, sj.PerfectMatching())
    assert [result.name for result in results] == list(instances) and len(warned) == 2
    np.testing.assert_array_equal([result.value for result in results], [2, np.nan, np.nan, 2])
    assert "there are 3 nodes" in results[1].error and sj.estimate_many([], sj.MST()) == []


@pytest.mark.parametrize("x64", [False, True])
def test_threads_agree_with_calls_in_turn_and_leave_settings_alone(x64):
    def ask(seed):
        with jax.enable_x64(x64), jax.numpy_rank_promotion("raise"):
            result = sj.estimate(RARE.points, sj.MST(), method=("envelope", "paper")[seed % 2], rtol=0.1, rng=seed)
            assert jnp.zeros(1).dtype == (np.float64 if x64 else np.float32)
            assert jax.config.jax_numpy_rank_promotion == "raise"
        return result

    before = dict(jax.config.values)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ask, range(8))) == [ask(seed) for seed in range(8)]
    assert dict(jax.config.values) == before


def test_importing_is_quiet():
    code = """if True:
        import os, sys, jax
        before = dict(os.environ), dict(jax.config.values)
        import stochjax
        assert before == (dict(os.environ), dict(jax.config.values))
        assert not {"matplotlib", "distributed", "scipy.stats"} & set(sys.modules)
        jax.config.update("jax_num_cpu_devices", 3)  # This fails once a backend has started.
        assert not jax.live_arrays()
    """
    assert python(code).stderr == ""


@pytest.mark.parametrize("convert", [np.array, jnp.array, pd.DataFrame, list, np.asfortranarray])
def test_kinds_of_array(convert):
    sites, table = [[0.0, 0.0], [3.0, 4.0]], [[1.0, 0.0], [0.5, 0.5]]
    for points in (
        sj.existential(convert(sites), convert([1.0, 0.5])),
        sj.locational(convert(sites), convert(table)),
        sj.locational(convert(sites), sparse.csr_array(table)),
        sj.gaussian(convert(sites), convert([0.0, 0.0]), convert([1.0, 0.5])),
    ):
        assert sj.estimate(points, sj.MST()).value == 2.5


def test_six_nodes_with_many_sites_need_no_table_of_sites():
    rng = np.random.default_rng(0)
    table = sparse.coo_array((np.ones(28_000), (np.arange(28_000) % 6, np.arange(28_000))))
    points = sj.locational(rng.random((28_000, 2)), table, remainder="normalize")
    result = sj.estimate(points, sj.Diameter(), rng=0)
    assert result.converged and result.method == "plain" and "matrix" not in vars(points.space)


def test_the_distribution_band_holds_everywhere():
    law = sj.distribution(sj.existential(line(0, 1, 3), 0.5), sj.ClosestPair(), confidence=1 - 1e-6, rng=0)
    band = law.cdf([0.5, 1, 2, 3, 99])
    assert (band.low <= [0, 0.25, 0.375, 0.5, 0.5]).all() and (band.high >= [0, 0.25, 0.375, 0.5, 0.5]).all()
    assert law.margin == pytest.approx((np.log(2e6) / 20_000) ** 0.5, rel=1e-5)
    assert law.quantile(0.3) == (2, 2, 2) and law.quantile(0.25)[1:] == (1, 2) and law.quantile(0.9).low == np.inf


def test_progress_goes_to_standard_error(capsys):
    estimate(FIELD, sj.MST(), method="plain", rtol=1e-7, max_samples=None, max_seconds=0.6, progress=True)
    out, err = capsys.readouterr()
    assert not out and " s left" in err and " in [" in err and err.endswith("\r\033[K")
