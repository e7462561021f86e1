"""Which engine runs, and that a slow draw can be ended."""

import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import stochjax as sj
from cpu_reference.solvers import library
from stochjax.engines import choice
from tests.cases.generated import NETWORKS, OBJECTIVES, random_instance
from tests.support import ROOT, assert_converges_to, estimate, peak_megabytes, python

SITES = np.random.default_rng(0).random((40, 2))
FIELD = sj.existential(SITES, 0.8)


@pytest.mark.parametrize("engine", ["jax", "host"])
def test_each_function_takes_an_engine_and_names_it(engine, command):
    options, few = {"engine": engine, "rng": 0}, sj.existential(SITES[:5], 0.5)
    results = [
        sj.estimate(FIELD, sj.MST(), **options),
        sj.estimate(few, sj.MST(), method="exact", **options),
        *sj.estimate_many([FIELD, few], sj.MST(), **options),
        *sj.estimate_all(FIELD, [sj.MST(), sj.Diameter()], **options),
        sj.influence(FIELD, sj.MST(), atol=1, **options),
        sj.distribution(FIELD, sj.MST(), 50, **options),
        sj.check(FIELD, sj.MST(), 4, **options),
    ]
    assert [result.to_dict()["engine"] for result in results] == [engine] * len(results)
    printed = command("estimate", "examples/sensors.csv", "mst", "--engine", engine, "--json")[1]
    assert json.loads(printed)["engine"] == engine


@pytest.mark.parametrize("objective", [o for o in OBJECTIVES + NETWORKS if o.kernel], ids=repr)
@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_both_engines_evaluate_alike(objective, metric):
    rng = np.random.default_rng(0)
    places, present = rng.random((9, 150, 2)) * (0.02 if metric == "haversine" else 2), rng.random((9, 150)) < 0.7
    on_jax, on_host = (sj.evaluate(places, objective, present, metric, engine=name) for name in ("jax", "host"))
    np.testing.assert_allclose(on_jax, on_host, rtol=1e-7)


def test_many_ranges_share_a_tree_on_the_host():
    instance = random_instance(3, "mixed", "grid")
    questions = [kind(r) for kind in (sj.Components, sj.Connected) for r in (0, 1, 2)]
    results = sj.estimate_all(instance.points, questions, method="plain", atol=0.02, confidence=1 - 1e-6, engine="host")
    for question, result in zip(questions, results, strict=True):
        assert_converges_to(result, instance.truth(question))


@pytest.mark.parametrize(
    ("nodes", "draws", "platform", "engine"),
    [
        (40, 1e3, "cpu", "host"),
        (128, 1e8, "cpu", "host"),
        (128, 1e7, "gpu", "jax"),
        (20_000, 1e8, "cpu", "host"),
        (3000, 1e5, "gpu", "jax"),
        (10**6, 1e3, "gpu", "host"),
    ],
)
def test_auto_weighs_the_two_on_every_platform(nodes, draws, platform, engine):
    points = sj.existential(np.random.default_rng(0).random((nodes, 2)), 0.9)
    assert choice.cheapest(choice.prices(points, sj.MST(), platform), draws).engine.name == engine


def test_a_long_run_on_a_cpu_takes_a_shortcut_in_jax():
    points = sj.existential(np.random.default_rng(0).random((256, 2)), 0.5)
    assert choice.cheapest(choice.prices(points, sj.ClosestPair(), "cpu"), 1e8).shortcut


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (sj.CycleCover(), {"engine": "jax"}, "has no kernel"),
        (sj.Custom(lambda places, present: present.sum(), 40), {"engine": "host"}, "written in JAX"),
        (sj.MST(), {"engine": "host", "method": "envelope"}, "only JAX"),
        (sj.MST(), {"engine": "numpy"}, "must be one of"),
    ],
)
def test_an_engine_that_cannot_serve_is_an_error(objective, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.estimate(FIELD, objective, **options)


def test_the_host_alone_says_that_rare_events_need_jax():
    points = sj.existential([*range(100), 1e9], [0.5] * 100 + [1e-9])
    with pytest.warns(sj.BudgetWarning, match="only JAX draws them"):
        result = sj.estimate(points, sj.MST(), engine="host", max_samples=2000, rng=0)
    assert result.engine == "host" and result.low <= 98 <= result.high


# One draw compares all pairs of these, which would take over an hour.
ENDLESS = "sj.existential(np.random.default_rng(0).random((1_000_000, 5)), 0.99)"


@pytest.mark.parametrize("how", ["alone", "many", "executor"])
def test_a_budget_ends_a_slow_draw(how):
    points, options = eval(ENDLESS), {"max_seconds": 1, "engine": "host"}
    with ThreadPoolExecutor(1) as pool, pytest.warns(sj.BudgetWarning):
        if how == "many":
            (result,) = sj.estimate_many([points], sj.NeighborGraph(), **options)
        else:
            result = sj.estimate(points, sj.NeighborGraph(), executor=pool if how == "executor" else None, **options)
    assert result.samples == 0 == result.low and result.high > 1


@pytest.mark.skipif(sys.platform == "win32", reason="signals differ")
def test_an_interrupt_ends_a_slow_draw():
    code = f"""if True:
        import signal, numpy as np, stochjax as sj
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background ignores it.
        points = {ENDLESS}
        print(flush=True)
        sj.sample(points, sj.MST(), engine="host")
    """
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=ROOT
    ) as run:
        run.stdout.readline()
        time.sleep(3)
        run.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in run.communicate(timeout=60)[1]
        finally:
            run.kill()


def test_a_job_that_is_cut_short_counts_for_nothing(monkeypatch):
    calls, real = [], library._library()

    class Tiring:
        def __getattr__(self, entry):
            calls.append(entry)
            return getattr(real, entry) if calls.count("diameter") < 2 else lambda *_: 1

    monkeypatch.setattr(library, "_library", Tiring)
    result = estimate(FIELD, sj.Diameter(), rtol=1e-6, engine="host")
    assert result.samples == result.history[0][0] and not result.converged and result.low < result.high


@pytest.mark.parametrize("objective", ["PerfectMatching()", "CycleCover()", "Matching(3000)"])
def test_a_large_matching_stores_no_square(objective):
    points = "sj.gaussian(np.random.default_rng(0).random((20_000, 2)), 1e-3)"
    assert (
        peak_megabytes(f"import numpy as np, stochjax as sj; assert sj.sample({points}, sj.{objective}, 1) > 0") < 200
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a limit on address space")
def test_running_out_of_memory_in_a_solver_is_an_ordinary_error():
    code = """if True:
        import resource, numpy as np
        from cpu_reference.solvers import blocks, statistics
        small, large = (blocks.Sites(np.random.default_rng(0).random((n, 2))).block() for n in (9, 3_000_000))
        statistics.mst(small)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (100 << 20),) * 2)
        try:
            statistics.mst(large)
        except MemoryError as error:
            print(error, statistics.mst(small) > 0)
    """
    assert python(code).stdout == "The solver spanning_tree ran out of memory. [ True]\n"
