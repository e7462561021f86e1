"""Several devices, executors, and programs that are fit for a GPU."""

import importlib
import multiprocessing
import pkgutil
import re
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import stochjax as sj
from stochjax.device import programs, stage
from stochjax.device.blocks import Layout
from stochjax.kernels.cloud import Kernel
from stochjax.methods.sampled.programs import PLAIN
from tests.cases import known
from tests.cases.generated import OBJECTIVES
from tests.support import LANES, ROOT, estimate, precise_stage

FIELD = sj.existential(np.random.default_rng(0).random((15, 2)), 0.8)
RARE = known.load("small")["rare far point"][0].points
JOBS = [(FIELD, sj.MST(), "plain"), (FIELD, sj.CycleCover(), "plain"), (RARE, sj.MST(), "envelope")]


def answers(**options):
    results = [sj.estimate(points, objective, method=method, rng=7, **options) for points, objective, method in JOBS]
    return results + sj.estimate_many([FIELD, RARE] * 3, sj.MST(), rng=7, **options)


def test_one_device_or_two_and_threads_give_the_same():
    both, alone = jax.devices("cpu"), answers(device="cpu")
    assert len(both) == 2 and answers(device=both) == alone
    assert {key[1] for key in programs.COMPILED} >= set(both)
    with ThreadPoolExecutor(3) as pool:
        assert answers(device="cpu", executor=pool) == alone
    draws = [sj.sample(FIELD, sj.MST(), 100_000, rng=0, device=device) for device in ("cpu", both)]
    np.testing.assert_array_equal(*draws)


def test_processes_give_the_same():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert sj.estimate(FIELD, sj.MST(), rng=7, executor=pool) == sj.estimate(FIELD, sj.MST(), rng=7)


@pytest.fixture
def cluster(tmp_path):
    """A Dask scheduler and two workers, each a process on loopback."""
    from distributed import Client

    shared = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", tmp_path / "scheduler.json"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*words):
            line = [sys.executable, "-m", "dask", *words, *shared]
            process = stack.enter_context(subprocess.Popen(line, cwd=ROOT, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "1", "--name", f"w{i}") for i in range(2)]
        client = stack.enter_context(Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=120))
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def test_dask_gives_the_same_and_survives_a_lost_worker(cluster, command):
    client, workers = cluster
    options = {"method": "plain", "rng": 7, "device": "cpu"}
    assert sj.estimate_many([FIELD] * 40, sj.MST(), executor=client, **options) == sj.estimate_many(
        [FIELD] * 40, sj.MST(), **options
    )
    executor, finished, lock = client.get_executor(pure=False), [], threading.Lock()

    def count(_):
        with lock:
            finished.append(None)
            if len(finished) == 6:
                workers[0].kill()

    def submit(*arguments):
        future = executor.submit(*arguments)
        future.add_done_callback(count)
        return future

    spread = sj.estimate(FIELD, sj.MST(), rtol=4e-4, executor=SimpleNamespace(submit=submit), **options)
    assert workers[0].wait(10) != 0 and len(finished) > 12
    assert spread == sj.estimate(FIELD, sj.MST(), rtol=4e-4, **options)

    line = "estimate", "examples/sensors.csv", "mst", "--seed", 1, "--device", "cpu"
    here, there = (command(*line, *more) for more in ((), ("--scheduler", client.scheduler.address)))
    assert there[0] == 0 and here[1].split("converged")[0] == there[1].split("converged")[0]


def all_programs():
    names = [module.name for module in pkgutil.walk_packages(sj.__path__, "stochjax.") if "__main__" not in module.name]
    members = (member for name in names for member in vars(importlib.import_module(name)).values())
    return {member for member in members if isinstance(member, programs.Program)}


def test_every_program_lowers_for_cuda_without_a_host_callback(monkeypatch):
    """Each call is run as it is, and then lowered with the layout that a GPU would get."""
    calls, run = {}, programs.Program.__call__

    def record(program, device, *arguments):
        calls.setdefault(
            (program, repr(arguments[: program.static]), jax.tree.structure(arguments[program.static :])), arguments
        )
        return run(program, device, *arguments)

    monkeypatch.setattr(programs.Program, "__call__", record)
    cases, rng = known.load("small"), np.random.default_rng(0)
    for case in [*cases["plane"], *cases["plane, locational"], *cases["every point rare"]]:
        for method in ("plain", "envelope", "paper")[: 2 + known.in_paper(case)]:
            estimate(case.points, case.question, method=method, max_samples=256)
    hop = next(case for case in cases["rare hop between clusters"] if case.question == sj.PerfectMatching())
    for recipe in hop.question.envelopes(hop.points):
        envelope, place = recipe.build(), precise_stage(hop.points, jax.config.jax_default_device)
        envelope.height(place, envelope.draw(place, rng, LANES).batch, 1)
    estimate(sj.existential(np.arange(4), 1e-6), sj.MST().at_least(1), method="envelope", max_samples=256)
    estimate(sj.existential([0, 1, 9], [1, 1, 1e-9]), sj.Diameter().at_least(5), method="paper", max_samples=256)
    molecules = sj.gaussian(np.eye(3, 2) * 9, 1.0)
    estimate(molecules, sj.ClosestPair().at_most(0.1), method="envelope", max_samples=256)
    sj.sample(molecules, sj.CycleCover(), 1)
    sj.sample(sj.gaussian(rng.random((160, 2)), 1e-3), sj.ClosestPair(), 1)
    sj.sample(sj.existential(rng.random((48, 2)), 0.6), sj.ClosestPair(), 1)
    sj.sample(sj.existential(rng.random((2000, 2)), 0.8), sj.MST(), 2500)
    sj.estimate_many([FIELD], sj.MST(), method="plain")
    sj.evaluate([[[0], [1]]], sj.MST())
    assert {program for program, *_ in calls} == all_programs()

    lowered = set()
    for (program, *_), arguments in calls.items():
        settings = [
            part._replace(lanes=stage.MAX_LANES, wide=True) if isinstance(part, Layout) else part for part in arguments
        ]
        if (key := (program, repr(settings[: program.static]))) not in lowered or program is PLAIN:
            lowered.add(key)
            with programs.own_settings():
                text = jax.export.export(program.traceable(*settings[: program.static]), platforms=["cuda"])(
                    *settings[program.static :]
                ).mlir_module()
            assert "stablehlo" in text and set(re.findall(r"custom_call @(\w+)", text)) <= {"Sharding"}
    kernels = {part.function for arguments in calls.values() for part in arguments if isinstance(part, Kernel)}
    assert kernels >= {objective.kernel.function for objective in OBJECTIVES if objective.kernel}
