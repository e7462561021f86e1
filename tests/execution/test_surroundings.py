"""stochjax as a guest: in the user's JAX, process, container and cache folder."""

import logging
import multiprocessing
import os
import pickle
import pickletools
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import stochjax as sj
from cpu_reference.solvers import library
from stochjax import costs, machine
from stochjax.device import disk_cache, programs
from stochjax.execution import progress
from stochjax.execution.workers import Workers
from tests.support import estimate, line, python

FIELD = sj.existential(np.random.default_rng(0).random((15, 2)), 0.8)
TWINS = sj.existential(line(0, 0, 1, 1, 5), 1 - 1e-9)


@pytest.mark.parametrize("choice", [["cpu:1"], "cpu:1", jax.devices("cpu")[1], [jax.devices("cpu")[1]]], ids=str)
def test_an_executor_keeps_the_number_of_a_device(choice):
    with ThreadPoolExecutor(1) as pool, Workers(choice, pool) as workers:
        assert workers.submit(programs.resolve).result()[0] == [jax.devices("cpu")[1]]


def everything():
    results = [estimate(points, sj.ClosestPair(), method="envelope") for points in (FIELD, TWINS)]
    return results, sj.check(FIELD, sj.MST(), 8, rng=KEY).ok, sj.evaluate([[[0], [2]]], sj.MST()).tolist()


KEY = jax.random.key(0)


@pytest.mark.parametrize("setting", ["transfer guard", "mesh", "jit"])
def test_the_users_jax_context_changes_nothing(setting):
    wanted, found = everything(), []
    if setting == "jit":
        jax.jit(lambda: found.append(estimate(TWINS, sj.ClosestPair(), method="envelope")))()
        assert found == wanted[0][1:]
        return
    mesh = jax.sharding.Mesh(np.array(jax.devices("cpu")), ("x",))
    with jax.set_mesh(mesh) if setting == "mesh" else jax.transfer_guard("disallow"):
        assert everything() == wanted


def test_a_traced_argument_is_named():
    for call in (
        lambda x: sj.existential(x, 0.5),
        lambda x: sj.evaluate(x[None], sj.MST()),
        lambda x: sj.sample(FIELD, sj.MST(), rng=x),
    ):
        with pytest.raises(sj.InputError, match=r"is being traced by jax\.jit"):
            jax.jit(call)(np.ones((2, 2)))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork")
def test_a_fork_is_refused(monkeypatch):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(sj.InputError, match="spawn"),
    ):
        sj.estimate(FIELD, sj.MST(), executor=pool)
    monkeypatch.setitem(programs._first_process, "id", os.getpid() + 1)
    with pytest.raises(sj.InputError, match=r"was forked.*spawn"):
        sj.sample(FIELD, sj.MST(), engine="jax")


@pytest.mark.parametrize(
    ("groups", "files", "wanted"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/elsewhere", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_cores_follow_a_containers_quota(groups, files, wanted, tmp_path, monkeypatch):
    for name, text in {"own": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.cores() == wanted


def doubled(x):
    return 2 * x


@pytest.fixture
def program(monkeypatch):
    monkeypatch.setattr(programs, "COMPILED", type(programs.COMPILED)())
    folder = jax.config.jax_compilation_cache_dir  # With JAX's own cache, ours would stand back.
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield programs.Program(doubled)
    jax.config.update("jax_compilation_cache_dir", folder)
    compilation_cache.reset_cache()


def test_only_the_programs_used_last_are_kept(program, monkeypatch):
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 2)
    for size in (1, 2, 1, 3, 1):
        program("cpu", np.ones(size))
    assert len(programs.COMPILED) == 2 and program.compilations == 3


def test_programs_load_from_disk_unless_that_is_damaged_or_unsafe(program, tmp_path, monkeypatch):
    def compilations(size=3):
        before = program.compilations
        programs.COMPILED.clear()
        assert np.asarray(program("cpu", np.ones(size))).tolist() == [2] * size
        return program.compilations - before

    with disk_cache.using(folder := tmp_path / "cache"):
        assert [compilations(), compilations()] == [1, 0]
        (file,) = folder.iterdir()
        file.write_bytes(file.read_bytes()[:-9])
        assert [compilations(), compilations()] == [1, 0]
        for path in (file, folder) if os.name == "posix" else ():
            path.chmod(0o777)
            assert compilations() == 1
        folder.chmod(0o700)
        monkeypatch.setattr(disk_cache, "MOST_BYTES", 1.5 * file.stat().st_size)
        assert compilations(4) == 1 and len(list(folder.iterdir())) == 1


def test_the_command_line_caches_unless_told_not_to(command, program, tmp_path, monkeypatch):
    monkeypatch.delenv("STOCHJAX_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for flags, files in ((["--no-cache"], 0), ([], 1)):
        programs.COMPILED.clear()
        assert command("estimate", "examples/sensors.csv", "diameter", "--engine", "jax", *flags)[0] == 0
        assert len(list(tmp_path.rglob("*.program"))) == files


def test_large_inputs_and_matchings_need_no_jax():
    code = """if True:
        import sys, numpy as np, stochjax as sj
        means = np.random.default_rng(0).random((3000, 2))
        assert sj.estimate(sj.gaussian(means, 1e-4), sj.MST(), device="cpu").samples <= 16
        assert sj.estimate(sj.gaussian(means[:12], 0.1), sj.PerfectMatching(), device="cpu").converged
        assert sj.estimate(sj.existential(means[:9], 0.5), sj.MST(), device="cpu").is_exact
        assert sj.estimate(sj.gaussian(means[:300], 1e-3), sj.ClosestPair(), rtol=0.05, device="cpu").converged
        assert "jax" not in sys.modules and "scipy" not in sys.modules
    """
    assert python(code).stderr == ""


def test_set_up_ends_with_the_time(monkeypatch):
    monkeypatch.setattr(library.time, "perf_counter", iter(range(0, 10**9, 100)).__next__)
    points = sj.existential(np.random.default_rng(0).random((1500, 2)), 0.5)
    with library.limited(1), pytest.raises(library.Stopped):
        sj.NeighborGraph().closed_form(points).build()
    monkeypatch.undo()
    monkeypatch.setattr(costs, "QUICK", 0.0)
    result = estimate(points, sj.NeighborGraph(), method="exact", max_seconds=1e-4)
    assert not result.converged and result.low == 0 and result.high > 20


def test_a_hopeless_run_says_so_early(caplog, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.2)
    estimate(FIELD, sj.MST(), method="plain", rtol=1e-7, max_samples=256)  # To compile.
    with caplog.at_level(logging.WARNING, "stochjax"):
        estimate(FIELD, sj.MST(), method="plain", rtol=1e-7, max_samples=None, max_seconds=4)
    assert [("would need" in message) for message in caplog.messages] == [True]


def test_new_pickles_name_no_private_module():
    question = sj.Clustering(2).at_most(1)
    stored = (
        FIELD,
        question,
        estimate(FIELD, question),
        sj.distribution(FIELD, sj.MST(), 9),
        sj.check(FIELD, sj.MST(), 2),
    )
    data = pickle.dumps(stored)
    assert not [word for _, word, _ in pickletools.genops(data) if str(word).startswith("stochjax.")]
    opened = python("import pickle, sys; print(pickle.loads(bytes.fromhex(sys.argv[1])))", data.hex())
    assert opened.stdout == f"{stored}\n"
