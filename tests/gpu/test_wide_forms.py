"""The programs and the plans of a GPU, run on the CPU, against `cpu_reference`."""

import numpy as np
import pytest

import cpu_reference
import stochjax as sj
from stochjax.methods.sampled.plain import plain_proposal
from tests.cases.branches import forced
from tests.cases.generated import KINDS_OF_NETWORK, random_instance
from tests.kernels.test_kernels import compare, grid_points
from tests.support import SURE, assert_converges_to, estimate

LENGTHS = [sj.MST(), sj.Clustering(3), sj.Diameter(), sj.ClosestPair(), sj.ClosestPair(6), sj.NeighborDistance(2, 2)]


@pytest.fixture(autouse=True)
def as_a_gpu():
    with forced("gpu") as missing:
        assert not missing
        yield


@pytest.mark.parametrize("objective", [*LENGTHS, sj.NeighborGraph(), *(k(2) for k in KINDS_OF_NETWORK)], ids=repr)
def test_float64_on_ties_duplicates_and_absent_nodes(objective):
    compare(objective, "euclidean")


@pytest.mark.parametrize(("metric", "axes"), [("manhattan", 6), ("chebyshev", 1), ("haversine", 2), ("precomputed", 2)])
def test_metrics(metric, axes):
    compare(sj.MST(), metric, axes=axes)


@pytest.mark.parametrize("objective", [*LENGTHS[:2], LENGTHS[4]], ids=repr)
def test_float32(objective):
    report = sj.check(grid_points(12, np.linspace(0.05, 0.6, 12), side=3), objective, 200, rng=0)
    assert report.ok and report.largest_error < 1e-4


def test_float32_on_the_sphere_with_moving_nodes():
    report = sj.check(sj.gaussian(np.random.default_rng(0).random((14, 2)) * 80, 90, 0.8, "haversine"), sj.MST(), rng=0)
    assert report.ok and report.largest_error < 1e-4


def test_a_compacted_chain_as_deep_as_can_be():
    """Each node's nearest is the one before it, so the first round hooks them all in one line."""
    places = np.random.default_rng(0).permutation(np.arange(200.0) ** 2)
    points = sj.existential(places, 0.22)
    assert plain_proposal(points, sj.MST(), 64, "gpu").encoding.width == 80
    report = sj.check(points, sj.MST(), 64, rng=0)
    assert report.ok and report.largest_error < 1e-4
    chain = places[None, places < 31**2, None]
    assert sj.evaluate(chain, sj.MST()) == cpu_reference.mst(cpu_reference.pairwise(chain[0])) == 900


def test_nodes_with_many_sites():
    table = np.random.default_rng(0).dirichlet(np.ones(20), 2)
    truth = table[0] @ np.abs(np.subtract.outer(np.arange(20), np.arange(20))) @ table[1]
    assert_converges_to(estimate(sj.locational(np.arange(20), table), sj.Diameter(), method="plain"), truth)


@pytest.mark.parametrize(("objective", "method"), [(sj.Clustering(2), "paper"), (sj.CycleCover(), "plain")], ids=repr)
def test_whole_runs(objective, method):
    instance = random_instance(3, "existential", "plane")
    assert_converges_to(estimate(instance.points, objective, method=method), instance.truth(objective))


def test_stacks_and_shared_draws_over_several_blocks():
    instances = [random_instance(seed, "existential", "plane") for seed in range(3)]
    options = {"method": "plain", "confidence": SURE, "rtol": 0.05, "rng": 0}
    for instance, result in zip(
        instances, sj.estimate_many([i.points for i in instances], sj.MST(), **options), strict=True
    ):
        assert_converges_to(result, instance.truth(sj.MST()))
    questions = [sj.Components(0.3), sj.Components(0.5), sj.MST().at_most(1)]
    for question, result in zip(questions, sj.estimate_all(instances[0].points, questions, **options), strict=True):
        assert_converges_to(result, instances[0].truth(question))
        assert result.samples > 256


def test_a_large_input_stays_on_the_device_and_is_clipped():
    points = sj.gaussian(np.random.default_rng(0).random((3000, 2)), 1e-4)
    assert not plain_proposal(points, sj.MST(), 10, "gpu").route.on_host
    with forced("limits"):
        result = estimate(sj.gaussian(np.arange(16.0), 1e-3), sj.MST(), rtol=1e-4)
    assert result.low <= 15 <= result.high and result.converged and result.samples < 20_000
