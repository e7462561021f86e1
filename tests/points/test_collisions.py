"""Two Gaussian nodes that come close, or far apart: the closed form, and the tilts that serve where it does not."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import cpu_reference
import stochjax as sj
from stochjax.envelopes.collisions import Collisions
from stochjax.envelopes.tilts import Tilt
from stochjax.points import balls, collisions
from tests.cases.folders import ROOT
from tests.support import assert_converges_to, estimate

# NASA CARA's public test conjunctions, on their encounter planes. Each value is from a quadrature with 25 digits.
ENCOUNTERS = json.loads((ROOT / "tests" / "cases" / "encounters.json").read_text())
seeds = st.integers(0, 2**32)


def encounter(case):
    return sj.gaussian([[0, 0], case["miss"]], cov=[np.zeros((2, 2)), case["cov"]])


@pytest.mark.parametrize("case", ENCOUNTERS, ids=lambda case: str(case["value"]))
def test_conjunctions_need_no_draws(case):
    result = sj.estimate(encounter(case), sj.ClosestPair().at_most(case["radius"]), rtol=1e-6)
    assert (result.method, result.samples) == ("exact", 0)
    assert_converges_to(result, case["value"])


def test_a_batch_of_conjunctions():
    cases = [case for case in ENCOUNTERS if case["radius"] == 15]
    results = sj.estimate_many([encounter(case) for case in cases], sj.ClosestPair().at_most(15), rtol=1e-6)
    assert len(cases) > 1
    for result, case in zip(results, cases, strict=True):
        assert_converges_to(result, case["value"])


def by_quadrature(means, sigmas, radius):
    """The chance that two independent normals lie in a disc, slice by slice."""

    def slice_at(angle):
        across = radius * math.cos(angle)
        inside = stats.norm.cdf((across - abs(means[1])) / sigmas[1]) - stats.norm.cdf(
            (-across - abs(means[1])) / sigmas[1]
        )
        return across * inside * stats.norm.pdf(radius * math.sin(angle), means[0], sigmas[0])

    return integrate.quad(slice_at, -math.pi / 2, math.pi / 2, epsabs=0, epsrel=1e-10, limit=200)[0]


@settings(max_examples=25)
@given(seeds)
def test_the_series_is_within_its_error(seed):
    rng = np.random.default_rng(seed)
    sigmas = 10 ** rng.uniform(-1, 2, 2)
    means = rng.normal(size=2) * (1 + 6 * sigmas)
    (chance,), (error,) = balls.series(means[:, None], sigmas[:, None], np.ones(1))
    assert error < 1e-8
    assert chance == pytest.approx(by_quadrature(means, sigmas, 1), rel=error + 1e-8, abs=1e-300)


@pytest.mark.parametrize("thin", [1e-2, 1e-3, 1e-9, 0])
def test_an_axis_too_thin_for_the_series_is_bracketed(thin):
    """Where the bracket is too wide, draws narrow it."""
    points, across = sj.gaussian([[0, 0], [3, 0.6]], [[0, 0], [2, thin]]), 0.8
    truth = by_quadrature([0.6, 3], [thin, 2], 1) if thin > 5e-3 else np.ptp(stats.norm.cdf([-across, across], 3, 2))
    low, high = collisions.expected_pairs(points, 1)
    assert low <= truth * (1 + 1e-5) and truth * (1 - 1e-5) <= high <= low * (1 + 50 * thin + 1e-8)
    assert_converges_to(estimate(points, sj.ClosestPair().at_most(1), rtol=0.01), truth, slack=1e-5)


def test_the_chance_to_miss_is_the_rest():
    points = sj.gaussian([[0, 0], [1, 2]], [[1, 0.2], [0.5, 3]], p=[0.5, 0.8])
    sides = sj.Diameter().at_most(2), sj.ClosestPair().at_least(2)
    near, far = (sj.estimate(points, side, method="exact") for side in sides)
    assert near.value == pytest.approx(0.4 * by_quadrature([1, 2], [1.25**0.5, 9.04**0.5], 2))
    assert near.value + far.value == pytest.approx(0.4)


def some_nodes(rng, metric, nodes=4):
    """Return points whose errors are turned ellipses, and the distances of plain draws."""
    is_round = metric == "angular"
    axes = 2 if is_round else rng.integers(1, 4)
    means = rng.normal(size=(nodes, axes)) * (40 if is_round else 1)
    means[:, 0] = means[:, 0].clip(-85, 85)
    spreads = rng.normal(size=(nodes, axes, axes)) * 10 ** rng.uniform(-1, 0.3, (nodes, 1, axes))
    points = sj.gaussian(means, cov=spreads @ spreads.swapaxes(1, 2), metric=metric)
    return points, cpu_reference.pairwise(sj.draw(points, 10_000, rng=rng).positions, metric)


@settings(max_examples=12)
@given(seeds, st.sampled_from(["euclidean", "angular"]))
def test_the_mean_of_pairs_is_bracketed(seed, metric):
    points, distances = some_nodes(np.random.default_rng(seed), metric)
    radius = float(np.quantile(distances[:, 0, 1], 0.3))
    counts, (low, high) = ((distances <= radius).sum(axis=(1, 2)) - 4) / 2, collisions.expected_pairs(points, radius)
    assert low - 5 * stats.sem(counts) <= counts.mean() <= high + 5 * stats.sem(counts)
    assert metric == "angular" or high - low < 0.05 * high


def test_pairs_of_gaussian_nodes_are_exact():
    rng = np.random.default_rng(0)
    means, sigma, p = rng.random((200, 3)) * 8, rng.random(200) + 0.01, rng.random(200)
    (u, v), result = np.triu_indices(200, 1), sj.estimate(sj.gaussian(means, sigma, p), sj.Pairs(1), rtol=1e-7)
    squares = sigma[u] ** 2 + sigma[v] ** 2
    chances = stats.ncx2.cdf(1 / squares, 3, ((means[u] - means[v]) ** 2).sum(axis=1) / squares)
    assert result.method == "exact"
    assert_converges_to(result, chances @ (p[u] * p[v]))


@settings(max_examples=16)
@given(seeds, st.sampled_from(["euclidean", "chebyshev", "manhattan", "angular"]))
def test_the_mass_of_far_pairs_bounds_their_number(seed, metric):
    points, distances = some_nodes(np.random.default_rng(seed), metric)
    radius = float(np.quantile(distances.max(axis=(1, 2)), 0.98))
    counts = (distances >= radius).sum(axis=(1, 2)) / 2
    assert counts.mean() - 5 * stats.sem(counts) <= Collisions(points, radius, inward=False).mass


@settings(max_examples=20)
@given(seeds)
def test_a_tilt_keeps_its_chance_over_its_mass(seed):
    """No draw is kept with a chance above 1, or the share that is kept would fall short."""
    rng, size = np.random.default_rng(seed), 20_000
    means, sigmas = rng.normal(size=2) * rng.choice([0, 1, 4]), 10 ** rng.uniform(-1, 0, 2)
    radius = np.linalg.norm(means) + rng.uniform(1, 3.5) * sigmas.max()
    tilt = Tilt.towards(means[None], sigmas[None], np.array([radius]), inward=False)
    z, is_kept = tilt.of_pairs(np.zeros(size, int)).draw(rng, np.zeros(size, bool))
    assert (np.linalg.norm(means + sigmas * z[is_kept], axis=1) >= radius * (1 - 1e-12)).all()
    share = (1 - by_quadrature(means, sigmas, radius)) / np.exp(tilt.log_bound[0])
    assert abs(is_kept.mean() - share) < 5 * math.sqrt(share * (1 - share) / size) + 1e-3


@pytest.mark.parametrize(
    ("metric", "second", "radius", "truth"),
    [
        ("chebyshev", [1, 1], 8, 1 - (1 - stats.norm.sf(7) - stats.norm.sf(9)) ** 2),
        ("manhattan", [0, 0], 9, 1 - (1 - 2 * stats.norm.sf(9 / 2**0.5)) ** 2),
        ("angular", [0, 0], 7, math.exp(-49 / 2)),
    ],
)
def test_a_rare_diameter(metric, second, radius, truth):
    points = sj.gaussian([[0, 0], second, [0, 0]], [0, 1, 0], metric=metric)
    result = estimate(points, sj.Diameter().at_least(radius), max_samples=200_000, rtol=0.25)
    assert_converges_to(result, truth, slack=1e-3)


@pytest.mark.parametrize("share", [1e-8, 1e-12, 1e-13, 1e-15, 1e-31])
@pytest.mark.parametrize("second", [1, 2])
def test_a_ball_that_is_tiny_beside_the_errors(share, second):
    """Rounding widens a tilt's ball. A chance that is exact must not be drawn from the wider one."""
    points, truth = sj.gaussian([[0, 0], [0, 0]], [[1, second], [0, 0]]), share**2 / 2 / second
    result = estimate(points, sj.Pairs(share), method="envelope", max_samples=8000, rtol=0.02)
    assert result.low <= truth * (1 + 1e-9) and truth * (1 - 1e-9) <= result.high
