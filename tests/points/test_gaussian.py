"""Gaussian nodes, against closed forms and NumPy's own draws."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import cpu_reference
import stochjax as sj
from stochjax.envelopes.collisions import Collisions
from stochjax.points import balls
from stochjax.points.extent import Extent
from tests.cases.generated import OBJECTIVES
from tests.support import LANES, assert_converges_to, estimate, precise_stage

pytestmark = pytest.mark.usefixtures("on_each_engine")

MEANS = np.random.default_rng(0).random((6, 2)) * 5


@pytest.mark.parametrize("objective", OBJECTIVES[2:4] + OBJECTIVES[-5:], ids=repr)
def test_objectives_against_numpy_draws(objective):
    rng, sigma = np.random.default_rng(1), np.linspace(0, 1.5, 12).reshape(6, 2)
    p = 1 if objective == sj.PerfectMatching() else 0.8
    draws = MEANS + sigma * rng.normal(size=(20_000, 6, 2))
    values = np.nan_to_num(sj.evaluate(draws, objective, rng.random((20_000, 6)) < p))
    result = estimate(sj.gaussian(MEANS, sigma, p), objective, rtol=0.03)
    assert_converges_to(result, values.mean(), slack=5 * stats.sem(values) / values.mean())


def test_full_covariances():
    cov = np.array([[4, 1.9], [1.9, 1]])
    points = sj.gaussian([[0, 0], [1, -1]], cov=[cov, 0 * cov])
    gaps = np.random.default_rng(0).multivariate_normal([1, -1], cov, 20_000)
    assert stats.ks_2samp(sj.sample(points, sj.Diameter(), 20_000, rng=0), np.hypot(*gaps.T)).pvalue > 1e-6


@pytest.mark.parametrize("place", [(0, 0), (60, 180), (90, 10)])
def test_on_the_sphere_a_node_moves_by_its_tangent_step(place):
    points = sj.gaussian([place, place], [0, 500], metric="haversine")
    assert stats.kstest(sj.sample(points, sj.Diameter(), 20_000, rng=0), stats.rayleigh(scale=500).cdf).pvalue > 1e-6


def test_on_the_sphere_the_first_axis_is_north():
    points = sj.gaussian([[40, 10], [50, 10]], [[0, 0], [1, 0]], metric="angular")
    assert stats.kstest(sj.sample(points, sj.Diameter(), 20_000, rng=0), stats.norm(10, 1).cdf).pvalue > 1e-6
    assert sj.check(points, sj.Diameter()).ok


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_collision_of_one_in_a_billion(axes):
    means = np.zeros((3, axes))
    means[:, 0] = 0, 6.2, 100
    truth = 0.5 * stats.ncx2.cdf(0.5**2, axes, 6.2**2)
    result = estimate(sj.gaussian(means, [0.6, 0.8, 1], [1, 0.5, 1]), sj.ClosestPair().at_most(0.5), max_samples=10**5)
    assert truth < 1e-8 and result.method == "envelope:pairs"
    assert_converges_to(result, truth)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_tilted_collisions_follow_their_law(axes, device):
    """Compare each coordinate with plain draws that are weighted by their number of close pairs."""
    rng, sigma = np.random.default_rng(axes), np.array([0.4, 1.0, 0.0])
    means = rng.random((3, axes)) * 2
    points, plain = sj.gaussian(means, sigma), means + sigma[:, None] * rng.normal(size=(400_000, 3, axes))
    counts = ((cpu_reference.pairwise(plain) <= 1).sum(axis=(1, 2)) - 3) // 2
    envelope, stage = Collisions(points, 1.0), precise_stage(points, device)
    assert envelope.mass == pytest.approx(counts.mean(), abs=6 * stats.sem(counts))
    drawn = (stage.download(envelope.draw(stage, rng, LANES).batch, slice(None)) for _ in range(6))
    tilted = np.vstack([means + sigma[:, None] * part.noise.swapaxes(1, 2) for part in drawn])
    wanted = plain[rng.choice(len(plain), 6000, p=counts / counts.sum())]
    for statistic in (lambda x: x[:, 0, 0], lambda x: x[:, 1, -1], lambda x: cpu_reference.pairwise(x)[:, 0, 1]):
        assert stats.ks_2samp(statistic(tilted), statistic(wanted)).pvalue > 1e-6


def poisson_mixture(apart, radius, axes):
    """The noncentral chi-squared CDF as a sum of positive terms, in logs."""
    k = np.arange(8000.0)
    below = np.logaddexp.accumulate(
        (special.xlogy(axes / 2 + k, radius**2 / 2) - special.gammaln(axes / 2 + k + 1))[::-1]
    )
    return np.exp(special.logsumexp(stats.poisson.logpmf(k, apart**2 / 2) + below[::-1] - radius**2 / 2))


@pytest.mark.parametrize("axes", [1, 2, 3, 8, 100])
def test_collision_chances_keep_their_digits_far_into_the_tail(axes):
    radius, gap = (grid.ravel() for grid in np.meshgrid([1e-6, 0.01, 0.5, 5, 60], [-5, 0, 2, 4, 7, 15, 25, 35]))
    apart = np.maximum(radius + gap, 0)
    wanted = np.array([poisson_mixture(a, r, axes) for a, r in zip(apart, radius, strict=True)])
    np.testing.assert_allclose(balls.round_chance(apart, radius, axes), wanted, rtol=balls.ERROR, atol=1e-300)
    assert (wanted <= np.exp(balls.log_bound(apart, radius, axes)) * (1 + balls.ERROR)).all()


@pytest.mark.parametrize(("radius", "gap"), [(0.5, 25), (3e4, 3), (3e4, 20)])
def test_a_collision_far_below_what_scipy_resolves(radius, gap):
    truth = stats.norm.cdf(-gap) - stats.norm.cdf(-gap - 2 * radius)
    assert balls.round_chance(np.array([radius + gap]), np.array([radius], float), 1) == pytest.approx(
        truth, balls.ERROR, 0
    )
    result = estimate(sj.gaussian([0, radius + gap], [0, 1]), sj.ClosestPair().at_most(radius), method="envelope")
    assert_converges_to(result, truth)


def test_a_rare_wild_node_is_found():
    points = sj.gaussian([[0, 0], [0, 0], [0, 0]], [0, 0, 1e9], [1, 1, 1e-9])
    result = estimate(points, sj.Diameter(), max_samples=10**6)
    assert_converges_to(result, (np.pi / 2) ** 0.5)


@pytest.mark.parametrize("axes", [1, 2, 5])
@pytest.mark.parametrize("sigma", [1e-6, 1.0, 1e6])
def test_the_tail_covers_what_lies_beyond_the_cap(sigma, axes):
    extent = Extent.of(sj.gaussian(np.eye(2, axes), [sigma, 0]))
    edge = extent.wander[0] / sigma
    diameter = integrate.quad(lambda r: (2**0.5 + sigma * r) * stats.chi.pdf(r, axes), edge, edge + 9, epsabs=0)[0]
    assert 0 < diameter <= extent.tail < 1e-11 * sigma


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
@pytest.mark.parametrize("seed", range(4))
def test_caps_hold_while_nodes_stay_within_their_radius(seed, metric):
    rng = np.random.default_rng(seed)
    points = sj.gaussian(MEANS, rng.random((6, 2)) * 10.0 ** (seed - 2), metric=metric)
    noise = rng.normal(size=(40, 6, 2, 1))
    noise *= Extent.of(points).wander[0] / points.sigma[0] / np.linalg.norm(noise, axis=2, keepdims=True)
    for objective in OBJECTIVES:
        values = map(objective.reference, cpu_reference.pairwise(MEANS + (points.spread @ noise)[..., 0], metric))
        assert max(values) <= objective.ceiling(points)
