"""Every program, compiled for an A100 by XLA's own compiler. Nothing is run."""

import importlib
import pkgutil
import re
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
import pytest

import stochjax as sj
from bench import a100, gpu
from bench.a100 import A100
from stochjax.device import devices, programs
from stochjax.device.tables import Batch
from stochjax.estimation.draws import REFILL
from stochjax.kernels.cloud import Kernel
from stochjax.methods.sampled.programs import SUMS
from tests.cases import known
from tests.cases.generated import NETWORKS, OBJECTIVES
from tests.support import estimate

pytestmark = [pytest.mark.usefixtures("on_jax"), pytest.mark.skipif(not a100.has_compiler(), reason=a100.MISSING)]
BUDGET = devices.memory_budget(A100())
RNG = np.random.default_rng(0)


def assert_fit(calls):
    for call in calls:
        assert call.scratch <= BUDGET and not re.search("custom_call_target=.*callback", call.text), call[:4]


@pytest.mark.parametrize("name", [*gpu.ROWS, 16, 48])
def test_counts(name):
    figures, _, calls = (item := gpu.ROWS.get(name) or gpu.ragged(name)).compile()
    assert all(np.less_equal(figures, item.limits)) and figures.launches and figures.kilobytes, figures
    assert_fit(calls)


@pytest.mark.parametrize(
    "objective", [sj.ClosestPair(9), sj.NeighborDistance(2, 2), sj.NeighborGraph(), sj.LargestComponent(9)], ids=repr
)
def test_many_nodes_in_float64_store_no_pairs_and_never_wait(objective):
    points = sj.gaussian(RNG.random((4000, 2)), 0.1, 0.9, "haversine")
    with a100.recording() as calls:
        gpu.plain_job(points, objective, single=False).run(A100())
    assert_fit(calls)
    assert all(call.scratch / call.lanes < 4000**2 / 8 and not call.counts.syncs for call in calls) and calls


@contextmanager
def on_the_a100():
    """The public functions run as on a GPU, but every result is 0."""
    one = mock.Mock(return_value=[A100()])
    with a100.recording() as calls, mock.patch.multiple(devices, chosen=one, resolve=one, host=A100):
        yield calls


def test_evaluate_pads_a_small_input_to_a_small_block():
    with on_the_a100() as calls:
        sj.evaluate(RNG.random((3, 20, 2)), sj.MST())
    assert sum(call.counts.bytes for call in calls) < 4e6 and calls


def all_programs():
    names = [module.name for module in pkgutil.walk_packages(sj.__path__, "stochjax.") if "__main__" not in module.name]
    members = (member for name in names for member in vars(importlib.import_module(name)).values())
    return {member for member in members if isinstance(member, programs.Program)}


def test_every_program_and_kernel_compiles_within_its_memory():
    ask, cases, sites = partial(estimate, max_samples=16), known.load("small"), RNG.random((12, 2))
    field, molecules = sj.existential(sites, 0.8), sj.gaussian(sites, 0.1)
    kinds = {type(objective): objective for objective in (*OBJECTIVES, *NETWORKS)}.values()
    with on_the_a100() as calls:
        for objective in (objective for objective in kinds if objective != sj.PerfectMatching()):
            ask(molecules, objective, method="plain")
        for metric in ("manhattan", "chebyshev", "haversine"):
            ask(sj.uniform(sites, 0.1, metric=metric), sj.MST().at_most(1), method="plain")
        ask(field, sj.MST(), method="plain", rtol=1e-3)
        assert not any(call.counts.syncs for call in calls)

        rare = sj.existential(sites, 1e-6)
        for objective in (sj.MST(), sj.Clustering(2), sj.Clustering(6), sj.CycleCover()):
            ask(field, objective, method="paper")
        ask(rare, sj.MST().at_least(1e-9), method="envelope")
        ask(sj.existential(sites, 1 - 1e-9), sj.Isolated(0.6), method="envelope")
        ask(sj.existential(np.arange(12), 1 - 1e-9), sj.Connected(2).at_most(0), method="envelope")
        ask(sj.existential(RNG.random((16, 2)), 1e-2), sj.Isolated(0.1).at_most(99), method="plain")
        ask(sj.existential(sites * 9, 1e-3), sj.NeighborDistance(1, 9), method="envelope")
        ask(sj.existential([0, 1, 9], [1, 1, 1e-9]), sj.Diameter().at_least(5), method="paper")
        ask(molecules, sj.ClosestPair().at_most(1e-4), method="envelope")
        hop = next(case for case in cases["rare hop between clusters"] if case.question == sj.PerfectMatching())
        for method in ("envelope", "paper"):
            ask(hop.points, hop.question, method=method)
        for objective in (sj.MST(), sj.ClosestPair(), sj.Connected(0.03)):  # Their shortcuts.
            gpu.plain_job(sj.existential(RNG.random((2000, 2)), 0.8), objective).run(A100())
        gpu.plain_job(sj.gaussian(RNG.random((2000, 2)), 1e-4), sj.ClosestPair()).run(A100())
        with pytest.warns(sj.BudgetWarning):
            sj.estimate_many([field] * 2, sj.MST(), method="plain", max_samples=16)
            sj.estimate_all(field, [sj.Components(0.2), sj.Connected(0.3)], method="plain", max_samples=16)
            sj.influence(field, sj.Diameter(), atol=1e-9, method="plain", max_samples=16)
        own = sj.Custom(lambda positions, present: present.mean(), 1)
        ask(molecules, own)
        for objective in (own, sj.MST()):
            sj.evaluate([[[0], [1]]], objective)
        sj.draw(molecules, 3)
        sj.sample(molecules, sj.MST(), 3)
        REFILL(A100(), *[Batch(np.zeros((16, 64), np.int32))] * 2, np.zeros(64, np.int32))
    assert_fit(calls)
    assert not {program.function for program in all_programs() - {call.program for call in calls}}
    kernels = {
        call.settings[0].function for call in calls if call.program is SUMS and isinstance(call.settings[0], Kernel)
    }
    assert kernels >= {objective.kernel.function for objective in kinds if objective.kernel}


@pytest.mark.parametrize("objective", [sj.MST(), sj.ClosestPair(), sj.Clustering(3)], ids=repr)
def test_the_pure_mean_and_its_gradient_never_wait_and_store_no_square(objective):
    small, large = (gpu.pure_mean(objective, nodes) for nodes in (32, 1024))
    assert not any(figures.waits or figures.launches > 400 for figures, _ in (*small, *large))
    assert all(kilobytes < 1024**2 / 1000 / 4 for _, kilobytes in large)
