"""Extreme numbers give a valid interval or a refusal."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import stochjax as sj
from stochjax.device.encoding import Precision, encode
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.collisions import Collisions
from stochjax.intervals.locator import Locator, Seen
from stochjax.intervals.sequence import Sequence
from stochjax.tails import spreads
from tests.cases.branches import forced
from tests.intervals.test_sequence import at, stake_of
from tests.support import ROOT, assert_converges_to, estimate

pytestmark = pytest.mark.usefixtures("on_each_engine")

CITIES = [[48, 2], [52, 13]]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: sj.gaussian(CITIES, [1, 1e16], metric="haversine"), r"sigma\[1\].*around the sphere"),
        (lambda: sj.uniform(CITIES, [9.96921e36, 1], metric="angular"), r"radius\[0\].*around the sphere"),
        (lambda: sj.gaussian(CITIES, cov=np.eye(2) * 1e40, metric="haversine"), "around the sphere"),
        (lambda: sj.gaussian([[0, 0], [0, 0], [100, 0]], [1e-170, 0, 1]), r"sigma\[0\].*least is 1e-100"),
        (lambda: sj.uniform([[0, 0]], half_width=[[1, 1e-200]]), "least is 1e-100"),
        (lambda: sj.gaussian([[0, 0]], cov=np.diag([1, 1e-320])), "least is 1e-100"),
        (lambda: sj.estimate(sj.gaussian([0, 1], 1), sj.ClosestPair().at_most(1e-200)), "least is 1e-130"),
        (lambda: sj.estimate(sj.existential([0, 1], 1), sj.Pairs(1e-200)), "least is 1e-130"),
    ],
)
def test_past_the_limits(ask, message):
    with pytest.raises(sj.InputError, match=message):
        ask()


def test_the_largest_error_on_the_sphere():
    assert_converges_to(estimate(sj.gaussian(CITIES, [1, 4e7], metric="haversine"), sj.MST()), 10007.6, 1e-4)


@pytest.mark.parametrize(
    ("sigma", "question", "truth"),
    [
        ([[1, 0], [0, 0]], sj.ClosestPair().at_most(1e-18), 7.97885e-19),
        ([[0, 0], [0, 1e9]], sj.Pairs(1e-30), 7.97885e-40),
        ([[3, 0], [4, 0]], sj.Diameter().at_most(1e-25), 7.97885e-26 / 5),
    ],
)
def test_a_threshold_below_the_rounding_of_the_noise(sigma, question, truth):
    result = estimate(sj.gaussian([[0, 0], [0, 0]], sigma), question, max_samples=200_000)
    assert result.low <= truth <= result.high < 1e-10


@pytest.mark.parametrize(
    ("nodes", "objective", "truth"), [(300, sj.Components(200), 200), (90, sj.Isolated(30), 74), (70, sj.MST(), 69**2)]
)
def test_draws_without_variance(nodes, objective, truth):
    with forced("limits"):
        result = estimate(
            sj.existential(np.arange(nodes) ** 2, 1), objective, method="plain", rtol=0, max_samples=2000, rng=0
        )
    assert result.low <= truth <= result.high < result.low + 0.5


@pytest.mark.parametrize("seed", range(20))
def test_the_sequence_charges_for_its_own_rounding(seed):
    rng, sequence = np.random.default_rng(seed), at(0.95)
    centre, unit = rng.random(), 10 ** rng.uniform(-50, 50)
    for _ in range(500):
        bet = 10 ** rng.uniform(10, 20)
        sequence.update(
            stake_of(centre, ((2 * bet, bet),) * 2, 0.0, 0.0, unit), int(rng.integers(1, 999)), np.zeros((2, 2, 1))
        )
    low, high = sequence.low.item(), sequence.high.item()
    assert low <= Fraction(centre) * Fraction(unit) <= high < low * (1 + 1e-10)


@pytest.mark.parametrize(
    ("relative", "drift"), [(1.0, 0.0), (3.0, 0.0), (math.nan, 0.0), (0.0, math.nan), (0.0, math.inf)]
)
def test_a_bias_without_meaning_leaves_the_interval_alone(relative, drift):
    sequence = at(0.95)
    sequence.update(stake_of(0.5, ((1.0, 1.0),) * 2, drift, relative, 1.0), 1000, np.zeros((2, 2, 1)))
    np.testing.assert_equal(vars(sequence), vars(at(0.95)))


def test_ends_that_cross_are_reported(monkeypatch):
    monkeypatch.setattr(Sequence, "update", lambda sequence, *_: sequence.narrow(2.0, 1.0))
    with pytest.warns(sj.BudgetWarning, match="ends crossed"):
        result = sj.estimate(sj.existential([0, 1, 3], 0.5), sj.MST(), method="plain")
    assert result.low == 0 and 1.125 < result.high < 4 and not result.converged


def test_the_locator_fixes_its_bet_before_its_draws():
    locator = Locator(0.0, 100.0, 8, 0.01, 1e-12)
    before = locator.deviation
    low, high = locator.add(Seen(8, 50.0, 50.0, (50.0, 50.0)))
    assert locator.deviation == before and low <= 50 <= high < low + 1e-6


def test_a_variance_does_not_underflow():
    points = sj.existential([0, 1e-99, 3e-99], [1, 1, 1e-250])
    assert spreads.concentration(points, sj.MST().pull(points), 3e-99).deviation >= 2e-99 * 1e-125
    points = sj.locational([0, 1e-99], [[1, 0], [1, 1e-250]])
    assert spreads.concentration(points, sj.MST().pull(points), 1e-99).deviation >= 1e-99 * 1e-125


@pytest.mark.parametrize("sigma", [1, [[1, 0], [0, 0]], [[0, 1], [0, 0]], [[0, 0], [1e-9, 0]]])
@pytest.mark.parametrize("sites", [[[0, 0], [0, 180]], [[90, 0], [-90, 0]], [[30, 10], [-30, -170]]])
def test_a_tilt_of_antipodes_has_a_mass(sites, sigma):
    assert 0.9 < Collisions(sj.gaussian(sites, sigma, metric="haversine"), 20000, inward=False).mass < 1.1


def test_an_envelope_without_a_mass_is_not_used():
    envelope = Collisions(sj.gaussian([0, 1], 1), 0.1)
    assert Recipe(lambda: envelope).built() is envelope
    envelope.mass = math.nan
    assert Recipe(lambda: envelope).built() is None


STORED = pickle.loads((ROOT / "tests" / "stored_v2.pickle").read_bytes())


@pytest.mark.parametrize(("index", "truth"), [(0, 10007.6), (1, 7.97885e-19), (2, 0)])
def test_wrong_results_of_format_two_start_afresh(index, truth):
    points, question, wrong = STORED["wrong"][index]
    assert not wrong.low <= truth <= wrong.high and encode(points, Precision()).rounding.relative <= 0.25
    with pytest.warns(UserWarning, match="starts afresh"):
        result = estimate(points, question, resume=wrong, confidence=0.95, max_samples=2000)
    assert result.low <= truth <= result.high


def test_sums_that_format_two_did_not_charge_for_are_widened():
    points, question, wrong = STORED["wrong"][3]
    result = estimate(points, question, resume=wrong, confidence=0.95, method="plain", rtol=0, max_samples=4000)
    assert wrong.high < 200 and result.low <= 200 <= result.high and result.samples == 4000
