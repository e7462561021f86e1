"""`draw`, `kernel` and `Custom`: what a JAX programmer builds on."""

import pickle
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import cpu_reference
import stochjax as sj
from stochjax.device import disk_cache
from stochjax.planning import conditioning
from tests.cases.generated import Instance, random_instance
from tests.kernels.test_kernels import awkward_batch, reference
from tests.support import assert_converges_to, assert_follows, estimate, line, tally

pytestmark = pytest.mark.usefixtures("on_jax")

SIZE = 6000


def assert_conditioned(instance, given, **options):
    drawn = sj.draw(instance.points, SIZE, given=given, rng=0, **options)
    sites, law = np.asarray(drawn.sites), instance.outcomes[1] * (instance.values(given) if given else 1)
    assert_follows(tally(sites.T, instance.outcomes[0].T), law / law.sum())
    np.testing.assert_array_equal(drawn.present, sites >= 0)
    if instance.metric != "precomputed":
        np.testing.assert_allclose(np.asarray(drawn.positions)[sites >= 0], instance.sites[sites[sites >= 0]], 1e-6)
    return law.sum()


@pytest.mark.parametrize(("model", "space"), [("existential", "plane"), ("mixed", "grid"), ("locational", "matrix")])
def test_plain_draws_and_common_events(model, space):
    instance = random_instance(4, model, space)
    median = float(np.median(instance.values(sj.MST())))
    for given in (None, sj.MST().at_least(median), sj.Components(1.0).at_most(2)):
        assert_conditioned(instance, given)


FAR = Instance(line(0, 1, 2, 3, 50, 60), np.diag([0.5, 0.6, 0.7, 1, 1e-12, 2e-12]), "euclidean")
TWINS = Instance(line(0, 0.1, 0.15, 5, 9), np.diag([1e-6, 1e-6, 2e-6, 0.5, 0.3]), "euclidean")
CHAIN = Instance(line(0, 1, 2, 3, 4), np.diag([1, 1e-4, 1e-4, 1e-4, 1]), "euclidean")


@pytest.mark.parametrize(
    ("instance", "given"),
    [(FAR, sj.MST().at_least(40)), (FAR, sj.Diameter().at_least(49)), (TWINS, sj.ClosestPair().at_most(0.1))],
)
def test_events_of_1e_12_by_an_envelope(instance, given, monkeypatch):
    monkeypatch.setattr(conditioning, "_MOST_LISTED", 0)
    assert assert_conditioned(instance, given) < 1e-11


def test_the_chance_that_a_rare_stray_lengthens_the_tree():
    question = sj.MST().at_least(40)
    assert_converges_to(estimate(FAR.points, question, method="envelope"), FAR.truth(question))


def test_an_event_of_1e_12_with_no_envelope():
    assert assert_conditioned(CHAIN, sj.Connected(1).at_least(1)) < 1e-11


def test_a_gaussian_collision():
    """Given that two nodes nearly meet, they are nearly uniform in their gap, and their middle is still Gaussian."""
    with jax.enable_x64(True):
        drawn = sj.draw(sj.gaussian([[0, 0], [8, 0], [99, 0]], 1.0), SIZE, given=sj.ClosestPair().at_most(0.001), rng=0)
    positions = np.asarray(drawn.positions)
    gaps = np.linalg.norm(positions[:, 0] - positions[:, 1], axis=1) / 0.001
    assert drawn.sites is None and positions.dtype == np.float64 and gaps.max() <= 1
    for values, law in [
        (gaps**2, stats.uniform),
        (positions[:, 0, 0], stats.norm(4, 0.5**0.5)),
        (positions[:, 2, 0], stats.norm(99)),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 1e-6


def test_positions_on_the_sphere_and_nodes_that_are_never_present():
    means, sigma = np.array([[5, 5], [89.9, 179.9], [10, 350], [0, 0]]), [[1, 1], [90, 90], [50, 1], [0, 0]]
    with jax.enable_x64(True):
        positions, present, _ = map(
            np.asarray, sj.draw(sj.gaussian(means, sigma, [0, 1, 1, 1], "haversine"), SIZE, rng=0)
        )
    moved = cpu_reference.metrics.distance(positions, means, "haversine")
    assert (present == [0, 1, 1, 1]).all() and not moved[:, 3].any() and np.abs(positions[:, 1, 1]).max() <= 180
    assert stats.kstest(moved[:, 1], stats.rayleigh(scale=90).cdf).pvalue > 1e-6
    assert positions[:, 2].std(axis=0) == pytest.approx([50 / 111.2, 1 / 109.5], rel=0.06)
    assert sj.draw(sj.locational(line(7, 8, 9), [[0, 0, 1], [1, 0, 0]]), 1).sites.tolist() == [[2, 0]]


def test_a_seed_repeats_and_any_size_works(device):
    given = sj.MST().at_least(2)
    first, second = (sj.draw(FAR.points, 2500, given=given, rng=jax.random.key(3)) for _ in range(2))
    assert isinstance(first.positions, jax.Array) and first.positions.devices() == {device}
    assert (first.sites == second.sites).all() and first.positions.dtype == jnp.float32
    assert sj.draw(FAR.points, 0, given=given).positions.shape == (0, 6, 1)


@pytest.mark.parametrize(
    ("points", "given", "cause"),
    [
        (FAR.points, sj.MST(), "must be an event"),
        (FAR.points, sj.Diameter().at_least(61), "impossible"),
        (FAR.points, sj.ClosestPair().at_most(0.5), "impossible"),
        (FAR.points, sj.Pairs(1).at_least(4), "impossible"),
        (sj.existential(np.arange(60), 0.5), sj.Connected(0.5).at_most(-1), "impossible"),
        (sj.existential(np.arange(60), 0.5), sj.LargestComponent(1).at_least(59), "out of reach"),
    ],
)
def test_events_that_cannot_be_drawn(points, given, cause):
    start = time.perf_counter()
    with pytest.raises(sj.InputError, match=cause):
        sj.draw(points, 10**6, given=given)
    assert time.perf_counter() - start < 100  # It gives up long before its budget.


def test_limits_and_float32():
    with pytest.raises(sj.InputError, match="in parts"):
        sj.draw(FAR.points, 10**9)
    with pytest.warns(UserWarning, match="enable_x64"):
        sj.draw(sj.gaussian([[1e7, 0], [1e7, 5]], 0.1), 1)


@pytest.mark.parametrize(
    ("objective", "metric"),
    [
        (sj.MST(), "euclidean"),
        (sj.MST(), "precomputed"),
        (sj.Clustering(3), "haversine"),
        (sj.ClosestPair(2).at_most(1), "manhattan"),
        (sj.NeighborGraph(), "chebyshev"),
        (sj.LargestComponent(2), "euclidean"),
        (sj.Pairs(2000), "haversine"),
    ],
    ids=repr,
)
def test_kernels_under_jit_and_vmap(objective, metric):
    places, present = awkward_batch(13, size=140)
    distances = cpu_reference.pairwise(places, "euclidean" if metric == "precomputed" else metric)
    given = distances if metric == "precomputed" else np.where(present[..., None], places, np.nan)
    with jax.numpy_rank_promotion("raise"):
        found = jax.jit(jax.vmap(sj.kernel(objective, metric)))(given, present)
    wanted = objective.answer(np.array(reference(objective.objective, distances, present)))
    np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=0.01 * (metric == "haversine"))


def test_a_kernel_alone_nested_and_in_float64():
    length, places = sj.kernel(sj.Diameter()), np.arange(24).reshape(2, 2, 3, 2)
    assert length([[0, 0], [3, 4]]) == 5 and jax.vmap(jax.vmap(length))(places).shape == (2, 2)
    with jax.enable_x64(True):
        assert length(np.array([[1e9], [1e9 + 0.25]])) == 0.25


def test_what_a_kernel_refuses():
    length = sj.kernel(sj.Diameter())
    for call, cause in [
        (lambda: sj.kernel(sj.Matching(2)), "no kernel"),
        (lambda: sj.kernel(sj.MST(), "cosine"), "metric"),
        (lambda: length(np.zeros((2, 3, 2))), "jax.vmap"),
        (lambda: length(np.zeros((3, 2)), [True]), "present has shape"),
        (lambda: jax.grad(sj.kernel(sj.Connected(1)))(jnp.eye(3)), "no gradient"),
    ]:
        with pytest.raises(sj.InputError, match=cause):
            call()


def weighted(positions, present):
    """It depends on the order of the nodes, and is not 0 without any."""
    return 1 + (jnp.arange(len(present)) * present * positions[:, 0]).sum()


@pytest.mark.parametrize("model", ["existential", "mixed"])
def test_custom_against_enumeration(model):
    instance = random_instance(5, model, "plane")
    instance = Instance(instance.sites + 3, np.vstack([0 * instance.table[0], instance.table]), "euclidean")
    (sites, chances), own = instance.outcomes, sj.Custom(weighted, cap=120)
    values = 1 + ((sites >= 0) * instance.sites[sites, 0]) @ np.arange(sites.shape[1])
    for method in ("exact", "plain"):
        assert_converges_to(estimate(instance.points, own, method=method), chances @ values)
    bound = float(np.median(values)) + 1e-6
    assert_converges_to(estimate(instance.points, own.at_most(bound), method="plain"), chances @ (values <= bound))
    np.testing.assert_allclose(sj.evaluate(instance.sites[sites], own, sites >= 0), values)
    assert sj.check(instance.points, own, rng=0).ok


def test_custom_on_moving_nodes_with_draw_and_influence():
    points, east = (
        sj.uniform([[1e6, 0], [0, 0]], half_width=1, p=[1, 0.5]),
        sj.Custom(lambda x, on: on[0] * (x[0, 0] - 1e6 + 1), 2),
    )
    assert_converges_to(estimate(points, east), 1)
    with jax.enable_x64(True):
        assert (
            np.asarray(sj.draw(points, 99, given=east.at_least(1.9), rng=0).positions)[:, 0, 0].min()
            >= 1e6 + 0.9 - 1e-9
        )
    found = sj.influence(points, east, atol=0.1, confidence=1 - 1e-6, rng=0)
    assert (found.low <= [1, 0]).all() and (found.high >= [1, 0]).all()


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, on: x[on].sum(), "cannot be traced"),
        (lambda x, on: float(np.sum(x)), "cannot be traced"),
        (lambda x: 0, "cannot be traced"),
        (lambda x, on: x[0], "one real number"),
        (lambda x, on: on.sum() / 20, "gave 1.0[5-9]|gave 1.[1-9]"),
        (lambda x, on: jnp.sqrt(on.sum() - 12.0) / 9, "gave nan"),
    ],
)
def test_a_bad_custom_function(function, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.estimate(sj.existential(np.arange(32), 0.5), sj.Custom(function, 1), rng=0)


def test_two_functions_are_never_taken_for_one(tmp_path):
    points = sj.gaussian([0, 1], 1)
    with disk_cache.using(tmp_path):
        low, high = (sj.Custom(lambda x, on, value=value: value, 1) for value in (0.25, 0.75))
        first, second = (estimate(points, own) for own in (low, high))
    assert (first.value, second.value) == (0.25, 0.75) and not list(tmp_path.iterdir())
    with pytest.raises(sj.InputError, match="another Custom"):
        estimate(points, high, resume=first)
    own = sj.Custom(weighted, 9)
    assert pickle.loads(pickle.dumps(own)) == own != sj.Custom(weighted, 9)
    for arguments in [(3, 1), (weighted, 0), (weighted, np.inf)]:
        with pytest.raises(sj.InputError):
            sj.Custom(*arguments)
    with pytest.raises(sj.InputError, match="coordinates"):
        sj.estimate(sj.existential([[0, 1], [1, 0]], 0.5, "precomputed"), own)
