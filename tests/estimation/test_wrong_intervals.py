"""Kinds of input on which an interval once missed, or could not be had."""

import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import cpu_reference
import stochjax as sj
from tests.cases import branches
from tests.cases.moving import ball_chance
from tests.support import ROOT, SURE, assert_converges_to, estimate, line, peak_megabytes

pytestmark = pytest.mark.usefixtures("on_each_engine")

GRID = np.array([(lat, lon) for lat in range(20, 62) for lon in range(50)], float)
ARC = float(cpu_reference.pairwise([[10, 20], [10.3, 20.1]], "haversine")[0, 1])
ON_EARTH = sj.gaussian([[10, 20], [10.3, 20.1], [10.15, 20.05]], [0, 0, 0.1], metric="haversine")
WRONG = {
    "round covariance": (
        sj.gaussian([[0, 0], [0.8, 0]], cov=np.diag([0.1**2, 0.01])),
        sj.ClosestPair().at_most(0.1),
        1.163156e-7,
    ),
    "fixed among Gaussian": (sj.gaussian([[0], [0.3], [20]], [0, 0, 0.1]), sj.ClosestPair().at_most(0.3), 1),
    "fixed, at least": (sj.gaussian([[0], [0.3], [20]], [0, 0, 0.1]), sj.ClosestPair().at_least(0.3), 1),
    "fixed on the sphere": (ON_EARTH, sj.Diameter().at_most(ARC), 1),
    "fixed on the sphere, at least": (ON_EARTH, sj.Diameter().at_least(ARC), 1),
    "a fixed axis": (
        sj.gaussian([[0.1, 0], [0.4, 0], [9, 9]], [[0, 1e-3]], metric="chebyshev"),
        sj.ClosestPair().at_most(0.4 - 0.1),
        1,
    ),
    "ties above a size": (sj.existential(GRID, 1, "haversine"), sj.NeighborGraph(), 170142.3),
    "small errors far away": (sj.gaussian([[0], [0], [1e9]], 1e-6), sj.ClosestPair().at_most(1e-7), 0.0563720),
    "a sum on its threshold": (
        sj.existential(line(*np.arange(20) * 0.1), 1),
        sj.MST().at_most(cpu_reference.mst(cpu_reference.pairwise(line(*np.arange(20) * 0.1)))),
        1,
    ),
}


@pytest.mark.parametrize("method", ["auto", "plain", "envelope"])
@pytest.mark.parametrize("kind", WRONG)
def test_the_interval_holds(kind, method):
    points, question, truth = WRONG[kind]
    result = estimate(points, question, method=method, max_samples=200_000, rtol=0.2)
    assert result.low <= truth * (1 + 1e-6) and truth * (1 - 1e-6) <= result.high
    assert result.converged or (kind, method) == ("round covariance", "plain")


@pytest.mark.parametrize("method", ["auto", "plain", "envelope"])
def test_no_bound_passes_the_sphere(method):
    points = sj.gaussian([[0, 0], [0, 179]], 30, metric="angular")
    assert 170 < estimate(points, sj.Diameter(), method=method, max_samples=1).high <= 180 * (1 + 1e-8)


def test_a_band_holds_when_no_draw_is_defined():
    value, low, high = sj.distribution(sj.existential([[0], [1]], 1e-9), sj.MST(), confidence=SURE).cdf(2)
    assert value == low == 0 and 1e-18 <= high < 1e-11


def test_a_band_keeps_a_tie_between_fixed_nodes():
    law = sj.distribution(WRONG["fixed among Gaussian"][0], sj.ClosestPair(), 1000)
    assert law.cdf(0.3).low > 0.9 and law.cdf(math.nextafter(0.3, 0)).high < 0.1


def test_what_rounding_cannot_decide_widens_the_interval():
    with pytest.warns(sj.BudgetWarning, match="Rounding leaves too much in doubt"):
        result = sj.estimate(sj.gaussian([0, 1], 1e-20), sj.Diameter().at_most(1), method="plain", max_samples=2000)
    assert result.low <= 0.5 <= result.high


@pytest.mark.parametrize("method", ["exact", "plain", "envelope"])
def test_a_chance_that_underflows_is_not_taken_for_zero(method):
    assert estimate(sj.existential([0, 1e100], 1e-170), sj.MST(), method=method, max_samples=500).high >= 1e-240


def test_a_tiny_variance_beside_a_huge_one_survives_a_covariance():
    sigma, shares = np.array([1e-9, 1e9, 1.0]), np.array([[1, 0.5, 0.3], [0.5, 1, 0.2], [0.3, 0.2, 1]])
    (spread,) = sj.gaussian([[0, 0, 0]], cov=shares * np.outer(sigma, sigma)).spread
    np.testing.assert_allclose(spread @ spread.T / np.outer(sigma, sigma), shares, rtol=1e-9)


@pytest.mark.parametrize("budget", [300, 20_000])
@pytest.mark.parametrize("question", [sj.Clustering(2).at_most(0.2), sj.MST()], ids=repr)
def test_a_run_that_is_cut_short_is_not_much_wider_for_a_tighter_rtol(question, budget):
    points = sj.existential(np.random.default_rng(0).random((54, 2)), 0.8)
    results = [
        estimate(points, question, rtol=rtol, max_samples=budget, confidence=0.95) for rtol in (0.01, 1e-4, 1e-9, 0)
    ]
    widths = [result.high - result.low for result in results]
    assert max(widths[1:]) <= 1.5 * widths[0]


def test_a_stored_wrong_interval_starts_afresh():
    for points, question, truth, stored in pickle.loads((ROOT / "tests" / "stored_v1_all.pickle").read_bytes())[
        "wrong"
    ]:
        assert not stored.low <= truth <= stored.high
        with pytest.warns(UserWarning, match="starts afresh"):
            result = sj.estimate(points, question, confidence=stored.confidence, rtol=0.1, resume=stored)
        assert_converges_to(result, truth, slack=1e-6)
        with warnings.catch_warnings(action="error"):
            assert sj.estimate(points, question, confidence=SURE, rtol=0.1, resume=result).samples == result.samples


def encounter(place, sigma):
    return sj.gaussian([(0, 0), place], [(0, 0), sigma])


KM = np.degrees(1 / 6371.0088)
OUT_OF_REACH = {
    "no shared site": (sj.locational(range(100), np.full((60, 100), 0.01)), sj.ClosestPair(), 1.14382e-10),
    "an ellipse": (encounter((0, 10), (25, 50)), sj.ClosestPair().at_most(5), 9.74151e-3),
    "Chan, near": (encounter((0, 1000), (1000, 3000)), sj.ClosestPair().at_most(10), 1.57658e-5),
    "Chan, along": (encounter((0, 1e4), (1000, 3000)), sj.ClosestPair().at_most(10), 6.44321e-8),
    "Chan, across": (encounter((1e4, 0), (1000, 3000)), sj.ClosestPair().at_most(10), 3.21856e-27),
    "on the sphere": (
        sj.gaussian([[0, 10], [0, 10 + 9 * KM]], [[1, 1], [0.5, 1]], metric="haversine"),
        sj.ClosestPair().at_most(0.2),
        ball_chance(np.array([0, 9]), np.diag([1.25, 2]), 0.2),
    ),
    "a rare diameter": (sj.gaussian([0, 0], 1), sj.Diameter().at_least(8), 2 * stats.norm.sf(8 / 2**0.5)),
    "rare isolation": (
        sj.existential([*range(12), *range(100, 140)], 0.8),
        sj.NeighborDistance().at_least(50),
        1.96608e-7,
    ),
}


@pytest.mark.parametrize("kind", OUT_OF_REACH)
def test_rare_answers_converge(kind):
    points, question, truth = OUT_OF_REACH[kind]
    assert_converges_to(estimate(points, question, rtol=0.1, max_samples=10**6), truth, slack=1e-4)


def test_many_dimensions_need_no_matrix_for_each_node():
    result = estimate(sj.gaussian(np.zeros((100, 768)), 0.1), sj.Diameter(), max_samples=200)
    assert result.converged and 4.2 < result.value < 4.4
    build = "sj.gaussian(np.zeros((2000, 768)), 0.1), sj.gaussian(np.zeros((2000, 768)), cov=np.eye(768) + 1)"
    assert peak_megabytes(f"import numpy as np, stochjax as sj; {build}") < 400


@pytest.mark.parametrize("shape", ["diagonal", "shared", "own"])
def test_each_way_to_store_a_spread_gives_its_law(shape):
    rng = np.random.default_rng(0)
    factor = np.diag(rng.random(6)) if shape == "diagonal" else rng.normal(size=(6, 6))
    cov = factor @ factor.T
    errors = {"diagonal": {"sigma": [np.diag(factor)]}, "shared": {"cov": cov}, "own": {"cov": [cov, cov]}}[shape]
    points = sj.gaussian(np.zeros((2, 6)), **errors)
    wanted = np.linalg.norm(rng.multivariate_normal(np.zeros(6), 2 * cov, 5000), axis=1)
    for objective, edges in ((sj.Diameter(), 1), (sj.CycleCover(), 2)):  # On the device, and on the host.
        assert stats.ks_2samp(sj.sample(points, objective, 5000, rng=0) / edges, wanted).pvalue > 1e-6


@pytest.mark.parametrize("method", ["exact", "envelope"])
def test_a_search_on_the_sphere_is_charged_for_its_chords(method):
    sites = np.random.default_rng(0).random((6, 2)) * 1e-5 + 40
    truth = sj.estimate(sj.existential(sites, 0.7, "haversine"), sj.Diameter(), method="exact").value
    longest = cpu_reference.pairwise(sites, "haversine").max()
    with branches.forced("searches"):
        points = sj.existential(sites, 0.7, "haversine")
        assert_converges_to(estimate(points, sj.Diameter(), method=method), truth, slack=0)
        for question, chance in (
            (sj.Diameter().at_least(longest), 0.49),
            (sj.Diameter().at_most(longest), 1 - 0.3**6 - 4.2 * 0.3**5),
        ):
            assert_converges_to(estimate(points, question, method=method), chance)


def test_a_short_budget_takes_no_route_that_does_not_exist():
    points = sj.existential(np.random.default_rng(0).random((300, 6)), 0.9)
    assert estimate(points, sj.NeighborGraph(), method="plain", max_seconds=3, max_samples=16).samples == 16


def test_one_place_written_in_two_ways_is_at_no_distance():
    with branches.forced("chords"):
        assert sj.sample(sj.existential([[10, 170], [10, -190]], 1, "haversine"), sj.MST(), 2).tolist() == [0, 0]
