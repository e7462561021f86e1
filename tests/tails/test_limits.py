"""Spreads, likely caps, clipping and the learned control."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import cpu_reference
import stochjax as sj
from cpu_reference.solvers import library
from cpu_reference.statistics import tree_edges
from stochjax.engines import host
from stochjax.intervals.clipping import Clips, coin_variances, normal_excess, normal_reach
from stochjax.intervals.locator import Locator, Seen
from stochjax.points.gaps import Gaps
from stochjax.points.realizations import Realizations
from stochjax.tails import spreads
from tests.cases import moving
from tests.cases.generated import MODELS, OBJECTIVES, random_instance
from tests.support import assert_converges_to, estimate

COORDINATES = ("plane", "grid", "line", "manhattan", "chebyshev", "haversine")


def assert_limits_hold(limits, values, chances, slack=1e-9):
    mean, top, clips = values @ chances, values.max(), Clips.none(1)
    clips.learn(0, limits)
    if concentration := limits.concentration:
        assert math.sqrt((values - mean) ** 2 @ chances) <= concentration.deviation * (1 + slack) + 1e-14 * top
        if 0 < concentration.spread < math.inf and not concentration.slack:
            for bet in (-2, -0.5, 0.5, 2):
                assert special.logsumexp(bet * (values - mean) / concentration.spread, b=chances) <= bet**2 / 2 + slack
    for excess in mean * np.array([1e-1, 1e-2, 1e-4, 1e-6]) if mean else ():
        floor, cap = clips.edges(mean, mean, np.full((1, 2, 1), excess)).ravel()
        for beyond in (floor - values, values - cap):
            assert beyond.clip(min=0) @ chances <= excess * (1 + slack) + 1e-14 * top


@pytest.mark.parametrize("space", COORDINATES)
@pytest.mark.parametrize("model", MODELS)
def test_limits_hold_on_enumerated_instances(model, space):
    checked = 0
    for seed in range(4):
        instance = random_instance(seed, model, space, harsh=seed % 2)
        for objective in instance.objectives:
            if offer := objective.limits(instance.points):
                assert_limits_hold(offer.build(), instance.values(objective), instance.outcomes[1])
                checked += 1
    assert checked >= 20


@pytest.mark.parametrize("seed", range(16))
def test_limits_hold_on_gaussian_nodes(seed):
    instance = moving.random_moving(seed)
    for objective in (*OBJECTIVES[:7], sj.Matching(2)):
        if objective.fewest <= len(instance.p) and (offer := objective.limits(instance.points)):
            values = np.nan_to_num(instance.values(objective))
            assert_limits_hold(offer.build(), values, np.full(len(values), 1 / len(values)), slack=0.15)


@pytest.mark.parametrize("model", ["existential", "Gaussian", "sphere"])
@pytest.mark.parametrize(
    "objective",
    [sj.ClosestPair(), sj.ClosestPair(3), sj.NeighborDistance(2, 2), sj.Clustering(3), sj.Matching(4)],
    ids=repr,
)
def test_likely_caps_are_above_the_draws_and_not_far_above(objective, model):
    sites = np.random.default_rng(0).random((2000, 2))
    points = sj.existential(sites, 0.8)
    if model != "existential":
        points = (
            sj.gaussian(sites, 0.2, metric="haversine") if model == "sphere" else sj.gaussian(sites, [[1e-3, 2e-3]])
        )
    values, tail = sj.sample(points, objective, 40, rng=0), objective.limits(points).build().tail
    assert values.max() <= tail.cap(1e-4 * values.mean()) <= 25 * values.mean()
    for level, excess in zip(*tail, strict=True):
        beyond = (values - level).clip(min=0)
        assert beyond.mean() <= excess + 4 * stats.sem(beyond)


def test_a_likely_cap_of_zero_is_used():
    points = sj.existential(np.random.default_rng(0).random((200, 2)).repeat(2, axis=0) * 1e5, 0.8)
    result = sj.estimate(points, sj.Matching(3), atol=0.01, method="plain", max_samples=2000, rng=0)
    assert result.converged and result.low == 0 < result.high


def test_the_spread_of_a_tree_with_absent_nodes_is_not_vacuous():
    points = sj.existential(np.random.default_rng(0).random((2000, 2)), 0.9)
    values, concentration = sj.sample(points, sj.MST(), 40, rng=0), sj.MST().limits(points).build().concentration
    assert values.std() < concentration.deviation < concentration.spread < 0.1 * values.mean()


@pytest.mark.parametrize(
    ("metric", "axes"), [("euclidean", 1), ("euclidean", 2), ("euclidean", 3), ("manhattan", 2), ("angular", 2)]
)
def test_no_move_changes_an_objective_by_more_than_its_pull(metric, axes):
    rng = np.random.default_rng(axes)
    for objective, _ in itertools.product(OBJECTIVES, range(12)):
        places = rng.normal(size=(8, axes)) * 20
        places[0] = 0  # In the middle, where a tree has the most edges.
        pull, moved = objective.pull(sj.existential(places, 1, metric)), places.copy()
        moved[0] = rng.normal(size=axes) * 10 ** rng.uniform(-3, 1)
        change = np.ptp([objective.reference(cpu_reference.pairwise(x, metric)) for x in (places, moved)])
        assert (
            pull is None
            or change <= pull.strength * cpu_reference.pairwise([places[0], moved[0]], metric)[0, 1] + 1e-10
        )


@pytest.mark.parametrize("seed", range(6))
def test_a_tree_has_bounded_differences_while_no_node_is_lonely(seed, monkeypatch):
    monkeypatch.setattr(spreads, "_LONELY_RISK", 0.05)
    instance = random_instance(seed, "existential", "plane")
    limits = sj.MST().limits(instance.points).build()
    assert_limits_hold(limits, instance.values(sj.MST()), instance.outcomes[1])
    concentration = limits.concentration._replace(deviation=math.inf)
    assert_limits_hold(limits._replace(concentration=concentration), instance.values(sj.MST()), instance.outcomes[1])


@given(st.floats(1e-12, 1 - 1e-12), st.floats(-60, 60))
def test_the_spread_of_a_coin(chance, bet):
    logs = np.logaddexp(math.log(chance) + bet * (1 - chance), math.log1p(-chance) - bet * chance)
    assert logs <= bet**2 * coin_variances(np.array(chance)) / 2 + 1e-12


@given(st.floats(1e-9, 1e9), st.floats(1e-12, 10))
def test_the_reach_of_a_spread(spread, share):
    reach = normal_reach(spread, share * spread)
    beyond = stats.norm.pdf(reach / spread) - reach / spread * stats.norm.sf(reach / spread)
    assert beyond * spread <= normal_excess(spread, reach) <= share * spread * (1 + 1e-9)


@given(st.floats(0.01, 0.99), st.integers(1, 200), st.sampled_from([1e-13, 1e-6, 1e-3]), st.floats(-3, 1e4))
def test_the_locators_bet_is_fair_on_two_values_and_a_stray_one(rare, size, law_error, stray):
    """Two values make Cantelli's inequality tight. The mean is 10 and the deviation 1, but for the stray value."""
    values = 10 - math.sqrt((1 - rare) / rare), 10 + math.sqrt(rare / (1 - rare)), 10 + stray
    locator = Locator(1.0, 100.0, size, 0.01, law_error)
    factors = [np.exp(locator.gain(x, x, x, np.array([10.0]))[0]) for x in values]
    assert np.dot([rare * (1 - law_error), (1 - rare) * (1 - law_error), law_error], factors) <= 1


@given(st.lists(st.floats(5, 15), min_size=1, max_size=9), st.integers(4, 200))
def test_a_batch_gains_no_more_than_its_draws_one_by_one(draws, size):
    locator, means = Locator(2.0, 100.0, size, 0.01, 1e-4), np.linspace(0, 20, 41)
    together = locator.gain(min(draws), max(draws), np.mean(draws) - 1e-14, means)
    assert (together <= np.mean([locator.gain(x, x, x, means) for x in draws], axis=0) + 1e-9).all()


def test_the_locator_misses_nearly_as_often_as_it_may_and_needs_few_draws():
    misses = np.zeros(2)
    for draws in 10.25 - 4.25 * (np.random.default_rng(0).random((600, 8)) < 1 / 17):  # The mean is 10.
        locator = Locator(1.0, 100.0, 8, 0.7, 1e-13)
        low, high = np.transpose([locator.add(Seen(1, x, x, (x, x))) for x in draws.tolist()])
        misses += low.max() > 10, high.min() < 10
    assert 300 < misses[0] < stats.binom.isf(1e-6, 600, 0.7) > misses[1]
    locator = Locator(1.0, 100.0, 8, 0.01, 1e-13)
    for _ in range(8):
        low, high = locator.add(Seen(1, 100, 100, (100, 100)))
        locator.aim(100, 0, 1)
    assert 99 < low < 100 < high < 101


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_pulls_of_a_whole_tree_and_of_a_new_node(seed, axes):
    rng = np.random.default_rng(seed)
    places = rng.normal(size=(int(rng.integers(3, 14)), axes))
    if seed % 2:  # A star, whose centre has many edges.
        places = np.vstack([places[:1] * 0, places[1:] / np.linalg.norm(places[1:], axis=1, keepdims=True)])
        places += 1e-6 * rng.normal(size=places.shape)
    sigma, distances = 10 ** rng.uniform(-(seed % 3), 0, len(places)), cpu_reference.pairwise(places)
    points, gradient = sj.gaussian(places, sigma), np.zeros_like(places)
    for u, v in tree_edges(distances):
        gradient[[u, v]] += np.outer([1, -1], places[u] - places[v]) / distances[u, v]
    assert np.linalg.norm(gradient * sigma[:, None]) <= sj.MST().limits(points).build().concentration.spread
    change = cpu_reference.mst(distances) - cpu_reference.mst(distances[1:, 1:])
    assert abs(change) <= sj.MST().pull(points).on_adding * distances[0, 1:].min() * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_gap_on_the_sphere_stays_within_its_slack(seed):
    rng = np.random.default_rng(seed)
    means = rng.uniform(-80, 80, 2) + np.outer([0, 1], rng.normal(size=2)) * 10 ** rng.uniform(-3, 0.5)
    points = sj.gaussian(means, rng.random((2, 2)) * 10 ** rng.uniform(-2, 0.5), metric="angular")
    gaps, noise = Gaps.of(points, np.array([0]), np.array([1])), rng.normal(size=(500, 2, 2))
    noise *= 6 / np.linalg.norm(noise, axis=1, keepdims=True)
    drawn = Realizations(points, np.tile([0, 1], (500, 1)), noise)
    chords = points.space.straight(host.measure(sj.Diameter(), drawn)) * points.space.radius
    y = np.linalg.norm(gaps.means + gaps.sigmas * (noise.swapaxes(1, 2).reshape(500, 4) @ gaps.rotations[0].T), axis=1)
    assert (chords * gaps.foreshortening(6) - gaps.slack(6) <= y).all() and (y <= chords + gaps.slack(6)).all()


@pytest.mark.parametrize("objective", [sj.MST(), sj.CycleCover()], ids=repr)
def test_a_control_saves_draws_and_adds_no_bias(objective, monkeypatch):
    """On a line the mean is known, and a few nodes far out carry the variance."""
    points = sj.existential([0, 1, 2, 3, 4, 5, 6, 7, 11, 13], [1] * 8 + [0.5, 0.5])
    truth = sj.estimate(points, objective, method="exact").value
    with_control = estimate(points, objective, method="plain", rtol=0.004)
    monkeypatch.setattr("stochjax.methods.sampled.learning._CONTROL_RTOL", 0)
    assert_converges_to(with_control, truth)
    share = 0.7 if objective == sj.MST() else 0.9  # The cover is far from linear in who is present.
    assert with_control.samples < share * estimate(points, objective, method="plain", rtol=0.004).samples


def test_a_control_on_gaussian_noise():
    result = estimate(sj.gaussian([0, 10], 1), sj.MST(), rtol=0.002)
    assert_converges_to(result, 10)
    assert result.samples < 2 * math.log(2e6) * 2 / 0.02**2 / 3


@pytest.mark.parametrize("sites", ["square", "motes"])
def test_a_proven_tree_takes_about_the_draws_of_the_usual_rule(sites, request):
    points = sj.existential(np.random.default_rng(0).random((256, 2)), 0.5)
    if sites == "motes":
        points = sj.read(request.getfixturevalue("data") / "mote_locs.txt", coords="2,3", p=0.8)
    values = sj.sample(points, sj.MST(), 20_000, rng=0)
    usual = (1.96 * values.std() / (1e-3 * values.mean())) ** 2
    assert np.median([sj.estimate(points, sj.MST(), rtol=1e-3, rng=seed).samples for seed in range(5)]) <= 1.3 * usual


def test_a_spread_ends_a_run_of_slow_draws_by_itself():
    points = sj.gaussian(np.arange(2000.0) * 50, 4)
    result = sj.estimate(points, sj.MST(), rtol=0.002, confidence=0.999, rng=0)
    assert_converges_to(result, 1999 * 50)
    assert result.samples <= 16


def test_a_spent_budget_ends_the_search_for_a_spread():
    offer = sj.MST().limits(sj.gaussian(np.random.default_rng(0).random((50, 2)), 0.01))
    with library.limited(-1), pytest.raises(library.Stopped):
        offer.build()
