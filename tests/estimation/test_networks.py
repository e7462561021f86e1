"""The network objectives, in every model and down every route."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import cpu_reference
import stochjax as sj
from stochjax.device.encoding import PRECISE
from stochjax.engines.device import JAX
from stochjax.tails import spreads
from tests.cases.branches import forced
from tests.cases.generated import KINDS_OF_NETWORK, Instance, random_instance
from tests.support import assert_converges_to, estimate, ties_on_purpose

pytestmark = pytest.mark.usefixtures("on_each_engine")

each_kind = pytest.mark.parametrize("kind", KINDS_OF_NETWORK)


def test_the_references_by_eye():
    distances = cpu_reference.pairwise([[0], [0], [1], [3], [4], [9]])
    assert [kind(1).reference(distances) for kind in KINDS_OF_NETWORK] == [4, 1, 3, 3, 0]
    assert [kind(1).reference(distances[:1, :1]) for kind in KINDS_OF_NETWORK] == [0, 1, 1, 1, 1]
    assert [kind(1).reference(distances[:0, :0]) for kind in KINDS_OF_NETWORK] == [0] * 5


@ties_on_purpose
@given(st.integers(0, 10**6), st.booleans())
@settings(max_examples=25)
def test_exact_answers_agree_with_enumeration(seed, harsh):
    instance = random_instance(seed, harsh=harsh)
    for objective in instance.networks(np.random.default_rng(seed)):
        for question in (objective, objective.at_most(1), objective.at_least(2)):
            assert_converges_to(estimate(instance.points, question), instance.truth(question), slack=1e-13)


@pytest.mark.parametrize(
    ("branch", "model"),
    [("usual", "existential"), ("dense links", "existential"), ("short lists", "mixed"), ("searches", "existential")],
)
@given(st.integers(0, 10**6))
@settings(max_examples=5)
def test_sampled_answers_agree_with_enumeration(branch, model, seed):
    instance = random_instance(seed, model, "grid")
    with forced(branch):
        for objective in instance.networks(np.random.default_rng(seed)):
            result = estimate(instance.points, objective, method="plain", atol=0.2)
            assert_converges_to(result, instance.truth(objective))


@each_kind
def test_no_node_and_one_node(kind):
    assert sj.estimate(nobody := sj.existential([0, 1], 0), kind(1)).value == 0
    assert sj.estimate(nobody, kind(1).at_most(0)).value == 1 and not sj.sample(nobody, kind(1), 2).any()
    alone = kind(1).reference(np.zeros((1, 1)))
    assert_converges_to(estimate(sj.gaussian([[0, 0]], 1, 0.5), kind(1), atol=0.05), alone / 2)
    assert sj.evaluate([[[0]], [[0]]], kind(1), [[True], [False]]).tolist() == [alone, 0]


@each_kind
def test_two_gaussian_nodes(kind):
    near = float(np.diff(special.ndtr([-2.0, 0.0]))[0])
    linked, apart = (kind(1).reference(cpu_reference.pairwise([[0], [gap]])) for gap in (0, 9))
    result = estimate(sj.gaussian([0, 1], [1, 0]), kind(1))
    assert_converges_to(result, near * linked + (1 - near) * apart)


def large_inputs():
    rng, grid = np.random.default_rng(0), np.indices((40, 40)).reshape(2, -1).T
    yield sj.existential(grid / 10, 0.7), 0.1  # Rounding decides which neighbours are linked.
    yield (
        sj.existential(grid / 10, 0.97, "haversine"),
        float(cpu_reference.pairwise([[0, 0], [0.1, 0]], "haversine")[0, 1]),
    )
    yield sj.gaussian(grid, rng.choice([0, 0.1], 1600), 0.8), 1.0
    yield sj.uniform(rng.random((1200, 3)), 0.01, metric="manhattan"), 0.1


@each_kind
@pytest.mark.parametrize(("points", "radius"), list(large_inputs()), ids=repr)
@ties_on_purpose
def test_large_inputs_against_the_reference(kind, points, radius):
    assert sj.check(points, kind(radius), 2, rng=0, engine="host").ok


def test_the_shortcut_of_a_long_run():
    points = sj.existential(np.random.default_rng(0).random((2000, 2)), 0.8)
    assert JAX.encode(points, sj.Connected(0.045), PRECISE, shortcut=True).tables.shortcut is not None
    assert sj.check(points, sj.Connected(0.045), 16, rng=0, engine="jax").ok


@pytest.mark.parametrize("kind", [sj.Pairs, sj.Isolated])
@pytest.mark.parametrize("model", ["existential", "mixed"])
def test_closed_forms_by_a_search(kind, model):
    instance = random_instance(2, model, "grid")
    with forced("searches"):
        mean, error = kind(1).closed_form(instance.points).build()
    assert mean == pytest.approx(instance.truth(kind(1)), rel=0, abs=error)


def test_rare_links_and_rare_isolation():
    chance = float(np.diff(special.ndtr([-7.1, -6.9]))[0])
    for question in (sj.Pairs(0.1), sj.Pairs(0.1).at_least(1), sj.LargestComponent(0.1).at_least(2)):
        assert_converges_to(estimate(sj.gaussian([0, 7], [1, 0]), question), chance)
    instance = Instance(np.arange(7.0)[:, None], np.diag([1 - 1e-9] * 7), "euclidean")
    question = sj.Isolated(1).at_least(1)
    assert_converges_to(estimate(instance.points, question, method="envelope"), instance.truth(question), slack=1e-6)


@given(st.integers(0, 10**6))
@settings(max_examples=40)
def test_spreads_and_swings_hold(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(seed, space=str(rng.choice(["plane", "grid", "line", "manhattan", "haversine"])))
    points, chances = instance.points, instance.outcomes[1]
    for objective in instance.networks(rng)[:3]:
        swing = spreads.most_joined(points.space)
        bound = spreads.of_counts(points, swing) if objective.is_local else spreads.of_pair_counts(points, objective.r)
        away = instance.values(objective) - instance.truth(objective)
        for bet in (-2, -0.3, 0.3, 2):
            assert math.log(chances @ np.exp(bet * away)) <= (bet * bound.spread) ** 2 / 2 + 1e-9


@given(st.integers(0, 10**6), st.sampled_from(["euclidean", "manhattan", "chebyshev", "haversine"]))
@settings(max_examples=200)
def test_two_sites_out_of_range_never_share_a_cell(seed, metric):
    rng = np.random.default_rng(seed)
    axes, scale = (
        (2, 10 ** rng.uniform(-12, 1.9)) if metric == "haversine" else (seed % 5 + 1, 10 ** rng.uniform(-9, 9))
    )
    corner = rng.choice([0, 1]) * rng.uniform(-10, 10, axes)  # Cells meet at the origin.
    step = scale * (np.ones(axes) if rng.random() < 0.5 else rng.random(axes))
    points = sj.existential([corner, corner + step], 1, metric=metric)
    if distance := points.space.matrix[0, 1]:
        assert sj.Components(math.nextafter(distance, 0)).ceiling(points) == 2


def test_a_crowd_has_few_components():
    points = sj.existential(np.random.default_rng(0).random((500, 2)), 0.02)
    for objective in (sj.Components(0.3), sj.Isolated(0.3)):
        assert sj.sample(points, objective, 200, rng=0).max() <= objective.ceiling(points) == 25
    assert sj.Components(0.3).ceiling(sj.gaussian(points.space.sites, 0.1)) == 500


def test_a_node_can_join_as_many_as_the_bound_allows():
    turns = np.arange(5) * 2 * np.pi / 5
    star = np.vstack([[0, 0], 0.99 * np.stack([np.cos(turns), np.sin(turns)], axis=1)])
    change = sj.influence(points := sj.existential(star, 1), sj.Isolated(1)).value[0]
    assert change == -5 and abs(change) <= spreads.most_joined(points.space)


@pytest.mark.parametrize(
    ("side", "truth", "rtol"), [(4, 11506 / 2**16, 0.01), (6, 1732082741 / 2**36, 0.01), (10, 2.243e-4, 0.2)]
)
def test_connected_grids_as_in_oeis_a059525(side, truth, rtol):
    points = sj.existential(np.indices((side, side)).reshape(2, -1).T, 0.5)
    assert_converges_to(
        estimate(points, sj.Connected(1), rtol=rtol, max_samples=None, max_seconds=None, confidence=0.9999),
        truth,
        3e-4 * (side == 10),
    )


@pytest.mark.parametrize(
    ("nodes", "axes", "objective", "truth", "slack"),
    [
        (2, 2, sj.Diameter(), (2 + 2**0.5 + 5 * math.asinh(1)) / 15, 0),
        (10, 1, sj.ClosestPair(), 1 / 99, 0),
        (128, 2, sj.MST(), 7.62, 1e-3),
    ],
)
def test_uniform_points(nodes, axes, objective, truth, slack):
    assert_converges_to(
        estimate(sj.uniform(np.zeros((nodes, axes)), half_width=0.5), objective, rtol=0.01), truth, slack
    )


@pytest.mark.parametrize("radius", [-1, math.nan, math.inf, "far", [1, 2]])
def test_a_bad_range(radius):
    with pytest.raises(sj.InputError, match=r"^r "):
        sj.Connected(radius)


def test_a_range_with_a_unit_and_a_count_without_one():
    from astropy import units

    result = sj.estimate(sj.existential([[0], [900], [2000]] * units.m, 1), sj.Components(1 * units.km))
    assert (result.value, result.unit, result.objective) == (2, "", "Components(r=1000.0)")
    with pytest.raises(sj.InputError, match="not a length"):
        sj.Components(1).at_most(1 * units.km)
