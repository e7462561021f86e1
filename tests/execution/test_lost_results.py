"""However a run ends, what it has found comes back."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import stochjax as sj
from stochjax import machine
from stochjax.device import devices, disk_cache
from stochjax.estimation import batches
from stochjax.execution.run import Run
from stochjax.kernels import reductions
from stochjax.methods.jobs import Job
from tests.support import ROOT, SURE, assert_converges_to, python

LINE = sj.existential(np.arange(40), [1, *[0.5] * 38, 0.5])
TRUTH, TIGHT = 38, {"rtol": 1e-6, "confidence": SURE, "rng": 0, "engine": "host"}
posix = pytest.mark.skipif(sys.platform != "linux", reason="signals and limits differ")


def holds(result):
    return result.low <= TRUTH <= result.high and not result.converged


@pytest.fixture
def ctrl_c(monkeypatch):
    """It comes with a run's sixth job."""
    calls, absorb = [], Run.absorb

    def interrupted(*arguments):
        calls.append(absorb(*arguments))
        if len(calls) == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(Run, "absorb", interrupted)


def test_an_interrupted_batch_returns_what_it_has_for_every_instance(ctrl_c, monkeypatch):
    monkeypatch.setattr(batches, "SHARD_INSTANCES", 3)
    with pytest.warns(sj.BudgetWarning, match="interrupted"):
        first, *others = sj.estimate_many([sj.existential([0, 2], 1), *[LINE] * 6], sj.MST(), **TIGHT)
    assert first.value == 2 and all(map(holds, others))
    assert [result.samples > 0 for result in others] == [True] * 2 + [False] * 4
    for result in (others[0], others[-1]):
        assert_converges_to(sj.estimate(LINE, sj.MST(), resume=result, **TIGHT | {"rtol": 0.01}), TRUTH)


@pytest.mark.parametrize("function", [sj.estimate, sj.estimate_all, sj.influence])
def test_an_interrupt_carries_the_result_so_far(function, ctrl_c):
    with pytest.raises(KeyboardInterrupt, match="The result so far") as caught:
        function(LINE, [sj.MST(), sj.Diameter()] if function is sj.estimate_all else sj.MST(), **TIGHT)
    result = caught.value.result[0] if function is sj.estimate_all else caught.value.result
    assert result.samples and (function is sj.influence or holds(result))


@pytest.mark.parametrize("words", ["estimate mst", "estimate mst,diameter", "estimate mst --group g", "influence mst"])
def test_the_command_line_prints_what_it_has_on_ctrl_c(words, ctrl_c, command, tmp_path):
    (tmp_path / "a.csv").write_text("g,x\n" + "".join(f"{i % 2},{i}\n" for i in range(120)))
    name, *rest = words.split()
    status, out, errors = command(name, tmp_path / "a.csv", *rest, "--p", 0.5, "--rtol", 1e-6, "--json")
    items = list(map(json.loads, out.splitlines()))
    assert status == 130 and "interrupted" in errors and all(item["samples"] for item in items)
    assert len(items) == 1 + ("," in words or "group" in words)


@posix
def test_sigterm_prints_the_interval_so_far():
    line = [sys.executable, "-m", "stochjax", "estimate", "examples/sensors.csv", "cycle-cover", "--rtol", "1e-9"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=ROOT) as run:
        run.stdout.readline()
        time.sleep(1)
        run.terminate()
        out, errors = run.communicate(timeout=60)
    assert run.returncode == 143 and "95% interval" in out and "interrupted" in errors


def test_influence_out_of_time_gives_every_node_some_draws():
    sites = np.vstack([np.random.default_rng(0).random((300, 2)), [9, 9]])
    with pytest.warns(sj.BudgetWarning):
        found = sj.influence(sj.existential(sites, 0.9), sj.Isolated(0.2), max_seconds=3, rng=0)
    assert found.ranking[0] == 300 and found.value[300] == pytest.approx(1) and not np.isnan(found.value).any()


def test_a_node_without_draws_is_shown_as_such(ctrl_c, command, tmp_path):
    np.savetxt(tmp_path / "a.txt", np.random.default_rng(0).random((900, 2)))
    status, out, _ = command("influence", tmp_path / "a.txt", "clustering", "--k", 2, "--p", 0.9, "--top", 900)
    assert status == 130 and "no draws" in out.splitlines()[-2] and "no draws" not in out.splitlines()[6]


def breaking(pool, after):
    calls = []

    def submit(*arguments):
        calls.append(None)
        if len(calls) > after:
            pool.shutdown()
        return pool.submit(*arguments)

    return SimpleNamespace(submit=submit)


@pytest.mark.parametrize("size", [1, 3, 200])
def test_an_executor_that_breaks_leaves_the_intervals_so_far(size, monkeypatch):
    monkeypatch.setattr(batches, "SHARD_INSTANCES", 64)
    with ThreadPoolExecutor(1) as pool, pytest.warns(sj.BudgetWarning, match="executor broke"):
        options = TIGHT | {"executor": breaking(pool, 2), "rtol": 0.05 if size == 200 else 1e-6}
        results = (
            sj.estimate_many([LINE] * size, sj.MST(), **options)
            if size > 1
            else [sj.estimate(LINE, sj.MST(), **options)]
        )
    assert len(results) == size and results[0].samples and holds(results[-1])
    assert sum(result.converged for result in results) == (128 if size == 200 else 0)


@posix
def test_a_pools_worker_that_is_killed(monkeypatch):
    absorb = Run.absorb
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker = [pool.submit(os.getpid).result()]
        monkeypatch.setattr(
            Run, "absorb", lambda *each: absorb(*each) or (worker and os.kill(worker.pop(), signal.SIGKILL))
        )
        with pytest.warns(sj.BudgetWarning, match="BrokenProcessPool"):
            result = sj.estimate(LINE, sj.MST(), executor=pool, **TIGHT)
    assert holds(result) and result.samples


def test_python_inside_another_program_starts_no_process(monkeypatch):
    monkeypatch.setattr(sys, "executable", "qgis")
    monkeypatch.setattr(subprocess, "Popen", None)
    monkeypatch.setattr(multiprocessing.process.BaseProcess, "start", None)
    assert sj.estimate(sj.gaussian(np.arange(40), 0.1), sj.PerfectMatching(), rtol=1e-3).converged


@posix
@pytest.mark.parametrize(
    ("redirection", "file", "cause"),
    [
        ("> /dev/full", "examples/sensors.csv", "No space"),
        (">&-", "examples/sensors.csv", "closed"),
        ("<&-", "-", "closed"),
    ],
)
def test_streams_that_fail_get_one_line(redirection, file, cause):
    line = f"'{sys.executable}' -m stochjax estimate {file} mst {redirection}"
    done = subprocess.run(line, shell=True, stderr=subprocess.PIPE, text=True, cwd=ROOT)
    assert done.returncode == 2 and cause in done.stderr and len(done.stderr.splitlines()) == 1


def test_a_plot_that_fails_leaves_the_old_picture(command, tmp_path, monkeypatch):
    def half_written(figure, path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (picture := tmp_path / "a.png").write_text("old")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", half_written)
    status, out, errors = command("estimate", "examples/sensors.csv", "mst", "--plot", picture)
    assert status == 2 and "E[MST]" in out and "No space" in errors
    assert list(tmp_path.iterdir()) == [picture] and picture.read_text() == "old"


@posix
def test_a_graph_beyond_the_memory_limit_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("source,target\n" + "".join(f"{i},{i + 1}\n" for i in range(11_999)))
    code = """if True:
        import resource, sys, stochjax.cli
        resource.setrlimit(resource.RLIMIT_AS, (3 << 30,) * 2)
        sys.exit(stochjax.cli.program())
    """
    done = python(code, "estimate", tmp_path / "a.csv", "mst")
    assert done.returncode == 2 and "this machine allows 3.2 GB" in done.stderr


@pytest.mark.parametrize(
    ("groups", "name"), [("0::/a/b", "a/memory.max"), ("4:memory:/a", "memory/memory.limit_in_bytes")]
)
def test_a_containers_memory_limit_counts(groups, name, tmp_path, monkeypatch):
    (tmp_path / name).parent.mkdir()
    features = ",".join(['{"type": "Point", "coordinates": [0, 0]}'] * 3000)
    for file, text in {
        "own": groups,
        name: "1000000",
        "a.json": f'{{"type": "FeatureCollection", "features": [{features}]}}',
    }.items():
        (tmp_path / file).write_text(text)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    with pytest.raises(sj.InputError, match="Save its points as CSV"):
        sj.read(tmp_path / "a.json")


def test_a_full_gpu_gets_smaller_blocks_and_then_says_so(monkeypatch):
    class GPU:
        platform = "gpu"
        memory_stats = staticmethod(lambda: {"bytes_limit": 1 << 30})

    def work(most):
        if (budget := devices.memory_budget(gpu)) > most:
            raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return budget

    gpu = GPU()
    assert devices.with_room(lambda: work(1 << 24), gpu) == 1 << 24
    with pytest.raises(sj.InputError, match="ran out of memory"):
        devices.with_room(lambda: work(0), gpu)
    run = Job.run
    monkeypatch.setattr(Job, "run", lambda job, device: work(0) if job.pieces.sizes[0] > 128 else run(job, device))
    with pytest.warns(sj.BudgetWarning, match="ran out of memory"):
        assert sj.estimate(LINE, sj.MST(), **TIGHT).samples == 128


def test_a_device_without_float64_is_refused_or_passed_over(monkeypatch):
    monkeypatch.setattr(devices, "_WITH_FLOAT64", ())
    with pytest.raises(sj.InputError, match="no float64"):
        devices.resolve(jax.devices("cpu")[0])
    monkeypatch.undo()
    tpu, local = SimpleNamespace(platform="tpu"), jax.local_devices
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: local(backend=backend) if backend else [tpu])
    with jax.default_device(None):
        assert devices.resolve(None)[0].platform == "cpu"


def test_without_owners_only_a_cache_in_the_users_profile_is_trusted(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "getuid", raising=False)
    monkeypatch.setattr(disk_cache.Path, "home", lambda: tmp_path / "me")
    assert [disk_cache._is_private(tmp_path / name / "cache", None) for name in ("me", "all")] == [True, False]


def test_arrays_too_large_for_a_flat_index_take_another_way(monkeypatch):
    rng = np.random.default_rng(0)
    entries, rows = rng.integers(-1, 2, (16, 8), np.int32), rng.integers(0, 16, (3, 8))

    def both():
        kept = np.asarray(jax.jit(lambda x: reductions.compact(x, 16))(entries))
        return np.asarray(reductions.pick(jax.numpy.asarray(entries), rows)), kept * (
            np.arange(16)[:, None] < (entries >= 0).sum(0)
        )

    wanted = both()
    monkeypatch.setattr(reductions, "FLAT_CELLS", 100)
    np.testing.assert_equal(both(), wanted)
