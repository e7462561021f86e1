"""Several devices, and executors."""

import functools
import multiprocessing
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
from stochjax.device import programs
from stochjax.estimation import batches
from stochjax.execution.run import Run
from tests.cases import known
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("on_jax")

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
    """A Dask scheduler, and a way to start two workers. Each is a process on loopback."""
    from distributed import Client

    shared = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", tmp_path / "scheduler.json"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*words):
            line = [sys.executable, "-m", "dask", *words, *shared]
            process = stack.enter_context(subprocess.Popen(line, cwd=ROOT, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        def start_workers():
            workers = [start("worker", "--no-nanny", "--nthreads", "1", "--name", f"w{i}") for i in range(2)]
            client.wait_for_workers(2, timeout=120)
            return workers

        scheduler = start("scheduler", "--port", "0")
        client = stack.enter_context(Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=120))
        yield client, scheduler, start_workers


def count_arrivals():
    """On a worker, count the nodes of the points that are unpickled from now on."""
    from stochjax.points.instances import Instances

    init, sj.arrived = vars(sj).setdefault("first_init", Instances.__init__), []

    @functools.wraps(init)
    def counted(*arguments, **fields):
        sj.arrived.append(len(fields.get("absent", ())))
        init(*arguments, **fields)

    Instances.__init__ = counted


def test_a_cluster_from_its_first_worker_to_the_end_of_its_scheduler(cluster, monkeypatch):
    client, scheduler, start_workers = cluster
    options = {"rng": 7, "device": "cpu", "engine": "host"}
    for ask, points in ((sj.estimate, FIELD), (sj.estimate_many, [FIELD] * 2)):
        with pytest.warns(sj.BudgetWarning, match="no workers"):
            ask(points, sj.MST(), executor=client, max_seconds=0.5, **options)

    start_workers()
    monkeypatch.setattr(batches, "SHARD_INSTANCES", 64)
    for size, rtol in ((200, 0.01), (10, 5e-4)):  # Whole shards, and many jobs for one shard.
        client.run(count_arrivals)
        fields = [sj.existential(np.random.default_rng(seed).random((32, 2)), 0.8) for seed in range(size)]
        there, here = (
            sj.estimate_many(fields, sj.MST(), rtol=rtol, executor=where, **options) for where in (client, None)
        )
        arrived = list(client.run(lambda: sum(sys.modules["stochjax"].arrived)).values())
        assert there == here and 0 < min(arrived) <= max(arrived) <= 32 * size

    absorb = Run.absorb
    monkeypatch.setattr(Run, "absorb", lambda run, *rest: absorb(run, *rest) or (run.rounds > 2 and scheduler.kill()))
    with pytest.warns(sj.BudgetWarning, match="scheduler has gone away|executor broke"):
        result = sj.estimate(FIELD, sj.MST(), rtol=1e-6, method="plain", executor=client, **options)
    assert 1 < result.low < result.high


def test_dask_gives_the_same_and_survives_a_lost_worker(cluster, command):
    client, workers = cluster[0], cluster[2]()
    options = {"method": "plain", "rng": 7, "device": "cpu"}
    assert sj.estimate_many([FIELD] * 40, sj.MST(), executor=client, **options) == sj.estimate_many(
        [FIELD] * 40, sj.MST(), **options
    )
    options["engine"] = "host"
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

    spread = sj.estimate(FIELD, sj.MST(), rtol=1e-4, executor=SimpleNamespace(submit=submit), **options)
    assert workers[0].wait(10) != 0 and len(finished) > 12
    assert spread == sj.estimate(FIELD, sj.MST(), rtol=1e-4, **options)

    line = "estimate", "examples/sensors.csv", "mst", "--seed", 1, "--device", "cpu"
    here, there = (command(*line, *more) for more in ((), ("--scheduler", client.scheduler.address)))
    assert there[0] == 0 and here[1].split("converged")[0] == there[1].split("converged")[0]
