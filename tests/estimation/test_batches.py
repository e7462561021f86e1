"""`estimate_many`, whose instances are joined and drawn together."""

import pickle

import numpy as np
import pytest

import stochjax as sj
from stochjax.engines import host
from stochjax.estimation import batches
from stochjax.execution.run import Run
from stochjax.methods.sampled import programs
from tests.cases.branches import forced
from tests.cases.calibration import batch_misses
from tests.cases.generated import MODELS, OBJECTIVES, random_instance
from tests.support import SURE, assert_converges_to, ties_on_purpose

RNG = np.random.default_rng(0)
FIELDS = [sj.existential(RNG.random((size, 2)), 0.8) for size in (14, 15, 16, 20, 30)]
PLAIN = {"method": "plain", "confidence": SURE, "rng": 0}


def assert_all_hold(instances, question, **options):
    results = sj.estimate_many([one.points for one in instances], question, **options)
    for instance, result in zip(instances, results, strict=True):
        assert_converges_to(result, instance.truth(question))
    return results


@ties_on_purpose
@pytest.mark.parametrize(
    ("model", "space"),
    list(zip(MODELS * 2, ["grid", "haversine", "manhattan", "angular", "line", "plane"], strict=True)),
)
def test_every_objective_is_right_for_each_instance(model, space):
    instances, rng = [random_instance(seed, model, space) for seed in range(3)], np.random.default_rng(0)
    for objective in [o for o in OBJECTIVES if o != sj.PerfectMatching()] + instances[0].networks(rng):
        on_a_tie = objective.at_most(float(rng.choice(instances[0].values(objective))))
        for question in (objective, on_a_tie):
            assert {result.method for result in assert_all_hold(instances, question)} == {"exact"}
        assert_all_hold(instances, on_a_tie, atol=0.05, **PLAIN)


@ties_on_purpose
@pytest.mark.parametrize("branch", ["jax", "gpu"])
def test_a_size_class_on_jax_settles_its_doubts_and_learns_controls(branch):
    instances = [random_instance(seed, "existential", "angular") for seed in range(3)]
    on_a_tie = sj.ClosestPair().at_most(float(np.median(instances[1].values(sj.ClosestPair()).clip(1e-9))))
    with forced(branch):
        for question, tolerance in ((on_a_tie, {"atol": 0.05}), (sj.MST(), {"rtol": 0.004})):
            assert {result.engine for result in assert_all_hold(instances, question, **tolerance | PLAIN)} == {"jax"}


def test_gaussian_and_many_sited_instances_on_jax(on_jax):
    sigmas = [1e-6, 1.0, 1e6]
    for sigma, result in zip(
        sigmas, sj.estimate_many([sj.gaussian([0, 0], s) for s in sigmas], sj.MST(), **PLAIN), strict=True
    ):
        assert_converges_to(result, 2 * sigma / np.pi**0.5)
    tables = [RNG.dirichlet(np.ones(sites), 2) for sites in (9, 20, 31)]
    wide = [sj.locational(np.arange(table.shape[1]), table) for table in tables]
    for engine in ("jax", "host"):
        for (a, b), result in zip(tables, sj.estimate_many(wide, sj.Diameter(), engine=engine, **PLAIN), strict=True):
            assert_converges_to(result, a @ np.abs(np.arange(len(a)) - np.arange(len(a))[:, None]) @ b)


def test_sizes_share_a_few_programs_and_a_rare_one_goes_to_the_host():
    sizes, before = [*RNG.integers(33, 49, 3000), 300], programs.SUMS_OF_MANY.compilations
    lines = [sj.existential(np.arange(size), [1, *[0.5] * (size - 2), 1]) for size in sizes]
    with forced("gpu"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("stochjax.costs.HOST_START", 0.0)
        patch.setattr("stochjax.costs.HOST_DRAW_NODE", 1e-5)
        results = sj.estimate_many(lines, sj.Diameter(), rtol=0.2, rng=0)
    assert [result.engine for result in results] == ["jax"] * 3000 + ["host"]
    assert programs.SUMS_OF_MANY.compilations - before == 1
    assert all(result.low <= size - 1 <= result.high for result, size in zip(results, sizes, strict=True))


def test_of_21000_intervals_no_more_miss_than_may():
    assert 0 < max(batch_misses(7000).values()) <= 0.05 * 7000


def test_each_has_its_own_draws_whatever_its_company(monkeypatch):
    results = sj.estimate_many(FIELDS * 3, sj.MST(), rng=0)
    assert len({result.value for result in results}) == len({result.seed for result in results}) == 15
    monkeypatch.setattr(batches, "SHARD_INSTANCES", 4)
    for again in (
        sj.estimate_many(iter(FIELDS * 3), sj.MST(), rng=0),
        [sj.estimate(points, sj.MST(), rng=result.seed) for points, result in zip(FIELDS * 3, results, strict=True)],
    ):
        assert [one.value for one in again] == pytest.approx([one.value for one in results], rel=1e-12)


def test_each_result_resumes_alone():
    for points, result in zip(
        FIELDS, pickle.loads(pickle.dumps(sj.estimate_many(FIELDS, sj.MST(), **PLAIN))), strict=True
    ):
        tighter = sj.estimate(points, sj.MST(), resume=result, rtol=0.008, **PLAIN)
        assert tighter.converged and result.low <= tighter.low and result.samples < tighter.samples < 2 * result.samples


def test_a_rare_event_among_easy_instances_gets_its_envelope():
    easy, rare = sj.existential(np.arange(31), 0.5), sj.existential([*range(30), 1e9], [0.5] * 30 + [1e-9])
    results = sj.estimate_many([easy, easy, rare, easy], sj.MST(), confidence=SURE, rng=0)
    assert [result.method for result in results] == ["plain", "plain", "envelope:core", "plain"]
    for result in results:
        assert_converges_to(result, 28, slack=1e-6)


def test_closed_forms_and_refusals_go_by_instance():
    chains = [sj.existential(np.arange(size), 0.5) for size in (1, 3, 40, 41)]
    assert [result.value for result in sj.estimate_many(chains, sj.Pairs(1))] == [0, 0.5, 39 / 4, 10]
    with pytest.warns(UserWarning, match="realizations"):
        results = sj.estimate_many(chains, sj.MST(), method="exact", max_seconds=1)
    assert [result.error is None for result in results] == [True, True, False, False] and results[1].value == 0.75


def test_ties_are_told_within_an_instance_and_not_between_two():
    sj.estimate_many([sj.existential([0.1, 5], 0.5), sj.existential([0.4, 7], 0.5)], sj.Connected(0.3))
    with pytest.warns(sj.GuessWarning, match="float64 rounding"):
        sj.estimate_many([sj.existential([0.1, 5], 0.5), sj.existential([0.1, 0.4], 0.5)], sj.Connected(0.3))


def test_an_instance_that_fails_in_a_shared_job_spoils_no_other(monkeypatch):
    wanted, measure = sj.estimate_many(FIELDS, sj.MST(), **PLAIN), host.measure

    def failing(objective, drawn):
        if any(part.entries.shape[1] == 15 for part in drawn.parts):
            raise MemoryError
        return measure(objective, drawn)

    monkeypatch.setattr(host, "measure", failing)
    with pytest.warns(UserWarning, match="instance 1: There is not enough memory"):
        first, failed, *others = sj.estimate_many(FIELDS, sj.MST(), **PLAIN)
    assert np.isnan(failed.value) and [first, *others] == [wanted[0], *wanted[2:]]


def test_a_hopeless_instance_spends_only_its_own_time():
    easy, hopeless = (sj.gaussian([0, gap], 1) for gap in (1, 99))
    with pytest.warns(sj.BudgetWarning, match="1 of 3 instances"):
        results = sj.estimate_many([easy, hopeless, easy], sj.Connected(2), max_seconds=0.5, engine="host")
    assert [result.converged for result in results] == [True, False, True] and results[1].seconds >= 0.5


def test_results_are_ready_before_the_batch_ends(command, tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("g,x,y\n" + "".join(f"{i // 40},{RNG.random()},{i % 7}\n" for i in range(240)))
    events, absorb = [], Run.absorb
    monkeypatch.setattr("stochjax.methods.base.ROUND_JOBS", 0.001)
    monkeypatch.setattr(Run, "absorb", lambda *arguments: events.append("job") or absorb(*arguments))
    monkeypatch.setattr("stochjax.cli.commands.say_json", lambda item: events.append(item["name"][-2]))
    assert command("estimate", tmp_path / "a.csv", "mst", "--group", "g", "--p", 0.5, "--json")[0] == 0
    assert [event for event in events if event != "job"] == list("012345") and "job" in events[events.index("3") :]


def test_a_long_batch_shows_its_progress(capsys, monkeypatch):
    monkeypatch.setattr("stochjax.execution.progress._PAUSE", 0)
    monkeypatch.setattr(batches, "SHARD_INSTANCES", 5)
    sj.estimate_many(FIELDS * 2, sj.MST(), progress=True)
    out, err = capsys.readouterr()
    assert not out and "[##########----------] 5 of 10 instances" in err and err.endswith("\r\033[K")
