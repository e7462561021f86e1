"""`stochjax.pure`: its laws, its gradients, and JAX's transformations."""

import math
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import cpu_reference
import stochjax as sj
from stochjax import pure
from stochjax.estimation import kernel as kernels
from stochjax.points.links import component_sizes
from tests.cases import moving
from tests.cases.generated import MODELS, NETWORKS, OBJECTIVES, Instance, random_instance
from tests.support import assert_follows, tally

KEY = jax.random.key(0)
RNG = np.random.default_rng(0)
SITES, CHANCES = RNG.random((6, 2)), RNG.uniform(0.4, 0.9, 6)
TABLE = RNG.dirichlet(np.ones(7), 3)[:, :6]
LENGTHS = [objective for objective in OBJECTIVES if objective.kernel]
FOUR = [
    pure.Existential(SITES, CHANCES),
    pure.Locational(SITES, TABLE),
    pure.Gaussian(SITES, 0.1, CHANCES),
    pure.Uniform(SITES * 50, 300.0, 0.9, "haversine"),
]


@pytest.fixture
def quick_compiling():
    """For tests that spend their time in the compiler."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(params=[False, True], ids=["x32", "x64"])
def either_precision(request):
    with jax.enable_x64(request.param):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


def many(function, first, size):
    return jax.tree.map(
        np.asarray, jax.jit(jax.vmap(function, (None, 0)))(first, jax.random.split(jax.random.key(1), size))
    )


def assert_averages_to(draws, wanted, slack=1e-5):
    """Within six standard errors, which must be small enough to tell."""
    draws, wanted = np.asarray(draws, float), np.asarray(wanted)
    error = draws.std(axis=0) / len(draws) ** 0.5
    assert (np.abs(draws.mean(axis=0) - wanted) <= 6 * error + slack * np.abs(wanted).max()).all(), (
        draws.mean(axis=0),
        wanted,
    )
    assert error.max() < 0.03 * np.abs(wanted).max()


def gradients(model, question, name, size=2000):
    def one(model, key):
        return jax.grad(lambda leaf: pure.mean(replace(model, **{name: leaf}), question, key, size))(
            getattr(model, name)
        )

    return many(one, model, 32)


def differences(function, array, step=1e-6):
    steps = np.eye(array.size).reshape(-1, *array.shape) * step
    return np.reshape([(function(array + one) - function(array - one)) / (2 * step) for one in steps], array.shape)


@pytest.mark.parametrize("kind", MODELS)
def test_draws_follow_the_enumerated_law(kind, either_precision):
    instance = random_instance(1, kind, "plane")
    model = pure.Locational(instance.sites, instance.table)
    model = pure.Existential(instance.sites, np.diag(instance.table)) if kind == "existential" else model
    drawn = many(pure.sample, model, 20_000)
    assert_follows(tally(drawn.sites.T, instance.outcomes[0].T), instance.outcomes[1])
    np.testing.assert_allclose(drawn.positions[drawn.present], instance.sites[drawn.sites[drawn.present]], rtol=1e-6)


def test_errors_follow_their_laws(either_precision):
    factor = np.array([[[2.0, 0], [1, 3]]])
    steps = many(pure.sample, pure.Gaussian([[5, 7]], factor), 20_000).positions[:, 0] - [5, 7]
    ball = many(pure.sample, pure.Uniform([[1, 1, 1]], 2.0), 20_000).positions[:, 0] - 1
    earth = many(pure.sample, pure.Gaussian([[70, 179]], 500.0, metric="haversine"), 20_000).positions[:, 0]
    arcs = cpu_reference.metrics.distance(earth.astype(float), np.array([70, 179]), "haversine")
    normals = np.linalg.solve(factor[0], steps.T)
    for values, law in (
        (normals.ravel(), "norm"),
        (np.hypot(*normals), "rayleigh"),
        (arcs / 500, "rayleigh"),
        ((np.linalg.norm(ball, axis=1) / 2) ** 3, "uniform"),
    ):
        assert stats.kstest(values, law).pvalue > 1e-6


def test_values_out_of_range_do_what_the_manual_says():
    assert many(pure.sample, pure.Existential(SITES[:2], [7, -1]), 99).present.mean(axis=0).tolist() == [1, 0]
    assert many(pure.sample, pure.Gaussian([[0]], -2.0), 5000).positions.std() == pytest.approx(2, 0.1)


@pytest.mark.parametrize("question", [*LENGTHS[2:5], *NETWORKS[2:], sj.MST().at_most(1)], ids=repr)
def test_the_mean_is_the_enumerated_one(question):
    draws = many(lambda model, key: pure.mean(model, question, key, 1001), FOUR[0], 64)
    assert_averages_to(draws, Instance(SITES, np.diag(CHANCES), "euclidean").truth(question))


@pytest.mark.parametrize("objective", LENGTHS, ids=repr)
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev", "haversine"])
@pytest.mark.usefixtures("quick_compiling")
def test_a_kernels_gradient(objective, metric, x64):
    positions, present = np.random.default_rng(2).random((2, 7, 2)) * 40, np.arange(7) != 3

    def reference(moved):
        return objective.reference(cpu_reference.pairwise(moved[present], metric))

    values, found = jax.jit(jax.vmap(jax.value_and_grad(sj.kernel(objective, metric)), (0, None)))(positions, present)
    np.testing.assert_allclose(values, list(map(reference, positions)), rtol=1e-9)
    np.testing.assert_allclose(found, [differences(reference, one) for one in positions], atol=1e-4)


@pytest.mark.parametrize("objective", LENGTHS, ids=repr)
@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.usefixtures("quick_compiling")
def test_ties_coincident_and_absent_nodes_have_finite_gradients(objective, is_wide, monkeypatch):
    monkeypatch.setattr(kernels, "is_wide", lambda: is_wide)
    lattice = np.indices((3, 3)).reshape(2, -1).T * 1.0
    positions = np.stack([lattice, 0 * lattice, np.where(np.arange(9)[:, None] < 5, lattice**2, np.nan), lattice])
    present = np.arange(9) < np.array([9, 9, 5, 1])[:, None]
    values, found = jax.jit(jax.vmap(jax.value_and_grad(sj.kernel(objective))))(positions, present)
    np.testing.assert_allclose(values, sj.evaluate(positions, objective, present), rtol=1e-5)
    assert np.isfinite(found).all() and found[0].any() and not (found[1].any() or found[2, 5:].any() or found[3].any())


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.usefixtures("quick_compiling")
def test_the_edges_of_a_larger_tree_span_it(is_wide, monkeypatch):
    """On a lattice many trees tie, so lengths alone would not show a cycle."""
    monkeypatch.setattr(kernels, "is_wide", lambda: is_wide)
    rng = np.random.default_rng(0)
    positions, present = np.float32([rng.random((40, 2)), *rng.integers(0, 6, (3, 40, 2))]), rng.random((4, 40)) < 0.8
    chosen = np.asarray(jax.jit(partial(kernels._edges, sj.MST(), "euclidean"))(positions, present))
    for places, own, (u, v), wanted in zip(
        positions, present, chosen, sj.evaluate(positions, sj.MST(), present), strict=True
    ):
        assert component_sizes(40, u, v).max() == own.sum() == (u != v).sum() + 1
        assert np.linalg.norm(places[u] - places[v], axis=1).sum() == pytest.approx(wanted, 1e-5)


def test_the_gradient_in_a_matrix(x64):
    found = jax.grad(sj.kernel(sj.MST(), "precomputed"))(cpu_reference.pairwise([[0], [1], [3]]))
    assert (found + found.T).tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize("objective", [sj.MST(), sj.ClosestPair(), sj.Clustering(2)], ids=repr)
def test_the_gradient_in_sites_is_that_of_the_enumerated_mean(objective):
    for model, table in ((FOUR[0], np.diag(CHANCES)), (FOUR[1], TABLE)):
        wanted = differences(lambda sites, table=table: Instance(sites, table, "euclidean").truth(objective), SITES)
        assert_averages_to(gradients(model, objective, "sites"), wanted)


@pytest.mark.parametrize("question", [sj.MST(), sj.Connected(0.5), sj.Diameter().at_least(0.7)], ids=repr)
def test_the_gradient_in_p_is_the_influence_even_at_0_and_1(question):
    chances = np.array([1, 0, *CHANCES[2:]])
    wanted = sj.influence(sj.existential(SITES, chances.clip(min=1e-12)), question).value
    assert_averages_to(gradients(pure.Existential(SITES, chances), question, "p", 8000), wanted)


def test_the_gradient_in_a_table():
    table = np.array([[0.5, 0.3, 0, 0], [0, 0.25, 0.25, 0.5], [0.2, 0, 0, 0.7]])

    def mean_with(node, row):
        return Instance(SITES[:4], np.where(np.arange(3)[:, None] == node, row, table), "euclidean").truth(sj.MST())

    wanted = [[mean_with(node, row) - mean_with(node, np.zeros(4)) for row in np.eye(4)] for node in range(3)]
    assert_averages_to(gradients(pure.Locational(SITES[:4], table), sj.MST(), "table", 8000), wanted)


@pytest.mark.usefixtures("quick_compiling")
def test_gradients_in_errors_have_their_closed_forms(either_precision):
    """The gap is normal with mean 1 and deviation 0.5, so its size is a folded normal."""
    model, density = pure.Gaussian([[0], [1]], [0.3, 0.4]), stats.norm.pdf
    assert_averages_to(gradients(model, sj.MST(), "means"), np.array([[-1], [1]]) * special.erf(2 / 2**0.5))
    assert_averages_to(gradients(model, sj.MST(), "sigma", 8000), 2 * density(2) * np.array([0.6, 0.8]))
    near = sj.ClosestPair().at_most(0.5)  # Its chance is that of a normal between -3 and -1.
    assert_averages_to(gradients(model, near, "means"), np.array([[1], [-1]]) * (density(1) - density(3)) / 0.5)
    wanted = (density(1) - 3 * density(3)) / 0.5 * np.array([0.6, 0.8])
    assert_averages_to(gradients(model, near, "sigma", 10_000), wanted)
    assert_averages_to(gradients(replace(model, sigma=[[[0.3]], [[0.4]]]), near, "sigma", 10_000).squeeze(), wanted)
    ball = pure.Uniform([[30, 40]] * 2, [100, 0], metric="haversine")
    assert_averages_to(gradients(ball, sj.MST(), "radius")[:, 0], 2 / 3, 1e-3)
    assert np.isfinite(gradients(ball, sj.MST(), "centres")).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pure.sample(pure.Existential(SITES, CHANCES[:3]), KEY), r"p has shape \(3,\)"),
        (lambda: pure.sample(pure.Gaussian(SITES[None], 1.0), KEY), "use jax.vmap"),
        (lambda: pure.sample(pure.Gaussian(SITES, np.ones(2)), KEY), "sigma has shape"),
        (lambda: pure.sample(pure.Locational(SITES, TABLE.T), KEY), "table has shape"),
        (lambda: pure.sample(pure.Uniform(SITES, 1.0, metric="cosine"), KEY), "metric is"),
        (lambda: pure.sample(FOUR[0], 0), "one JAX key"),
        (lambda: pure.sample(sj.existential(SITES, 1), KEY), "stochjax.pure.Gaussian"),
        (lambda: pure.mean(FOUR[0], sj.CycleCover(), KEY, 8), "no kernel"),
        (lambda: pure.mean(FOUR[0], sj.MST(), KEY, 0), "size is 0"),
        (lambda: jax.grad(pure.mean)(FOUR[0], sj.Connected(0.5), KEY, 8), "stop_gradient on sites"),
        (lambda: jax.grad(pure.mean)(FOUR[3], sj.NeighborGraph(), KEY, 8), "jumps"),
        (lambda: jax.grad(sj.kernel(sj.MST().at_most(1)))(SITES), "jumps"),
        (lambda: pure.condition(sj.existential(SITES, 0.5), sj.MST()), "must be a threshold"),
        (lambda: pure.condition(sj.existential(SITES, 0.5), sj.MST().at_least(99)), "impossible"),
        (lambda: pure.weighted(FOUR[0], KEY), "pure.condition"),
    ],
)
def test_a_mistake_is_a_clear_error(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()


def far_apart(kind):
    """Nodes 0 and 1 are close, and both are rare. So is the last, which is far away."""
    sites = np.array([[0, 0], [0.01, 0], *(1 + RNG.random((4, 2))), [50, 0]]) * [1, 1]
    table = np.diag([1e-6, 1e-6, 0.5, 0.6, 0.7, 1, 1e-12])
    if kind == "mixed":
        table[2, 3] = 0.2
    return Instance(sites, table, "euclidean")


@pytest.mark.parametrize("kind", ["existential", "mixed"])
@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.usefixtures("quick_compiling")
def test_weights_recover_rare_chances_and_the_means_given_them(kind, is_listed, either_precision, monkeypatch):
    instance = far_apart(kind)
    if not is_listed:
        monkeypatch.setattr("stochjax.pure.conditioning._MOST_CELLS", 100)
    for event in (sj.MST().at_least(40), sj.Diameter().at_least(40), sj.ClosestPair().at_most(0.02)):
        if kind == "mixed" and event.side == "at_most":
            continue
        drawn, logs = many(pure.weighted, pure.condition(instance.points, event), 8000)
        law, weights = instance.values(event) * instance.outcomes[1], np.exp(logs.astype(float))
        assert 1e-13 < law.sum() < 1e-11
        assert_averages_to(weights, law.sum())
        assert_averages_to(
            weights * sj.evaluate(drawn.positions, sj.MST(), drawn.present), law @ instance.values(sj.MST())
        )


def test_nodes_that_are_never_present_keep_their_places():
    given = pure.condition(sj.existential([[0], [5], [1], [9]], [1, 0, 0.5, 1e-9]), sj.Matching(1).at_least(5))
    drawn, log_weight = pure.weighted(given, KEY)
    assert drawn.sites.tolist() == [0, -1, -1, 3] and log_weight == pytest.approx(math.log(5e-10), 1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_weights_recover_rare_collisions(seed, x64):
    points, radius, chance, error = moving.random_collision(seed)
    logs = many(pure.weighted, pure.condition(points, sj.ClosestPair().at_most(radius)), 40_000)[1]
    assert_averages_to(np.exp(logs), chance, error)


def test_weights_of_several_pairs_a_far_pair_and_plain_draws():
    points = sj.gaussian([[0], [6], [-6], [40]], [1, 0, 0, 0], [1, 0.5, 0.25, 1])
    box = sj.uniform([[0], [0]], half_width=[1, 0])
    for given, chance in (
        (pure.condition(points, sj.ClosestPair().at_most(0.1)), 0.75 * np.diff(special.ndtr([-6.1, -5.9]))[0]),
        (pure.condition(sj.gaussian([[0], [1]], [1, 0]), sj.Diameter().at_least(7)), special.ndtr([-6, -8]).sum()),
        (pure.condition(box, sj.Connected(0.3).at_least(1)), 0.3),
    ):
        assert_averages_to(np.exp(many(pure.weighted, given, 40_000)[1].astype(float)), chance, 1e-3)


def summary(model, key):
    drawn = pure.sample(model, key)
    value, gradient = jax.value_and_grad(pure.mean)(model, sj.MST(), key, 200)
    if not isinstance(model, pure.Existential):  # The rest does not depend on the model.
        return drawn, value, jax.tree.leaves(gradient)
    length, pull = jax.value_and_grad(sj.kernel(sj.Clustering(2), model.metric))(drawn.positions, drawn.present)
    counted = pure.mean(model, sj.Components(0.3), key, 20)
    return drawn, length, pull, value, jax.tree.leaves(gradient), counted


def assert_same(found, wanted):
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        np.testing.assert_allclose(
            np.asarray(a, float),
            np.asarray(b, float),
            rtol=2e-4,
            atol=2e-4 * np.abs(np.asarray(b, float)[np.isfinite(b)]).max(initial=0),
        )


def sharded_in_each_way(function, *batches, is_brief=False):
    """By `shard_map` and by the arrays' types; unless brief, also with a mesh that is set, and by the compiler."""
    mesh = jax.make_mesh((2,), ("batch",), (jax.sharding.AxisType.Explicit,), devices=jax.devices("cpu"))
    spec = jax.P("batch")
    spread = jax.device_put(batches, jax.NamedSharding(mesh, spec))
    yield jax.jit(jax.vmap(function))(*spread)
    with jax.set_mesh(mesh):
        yield jax.jit(jax.shard_map(jax.vmap(function), in_specs=spec, out_specs=spec))(*spread)
        if is_brief:
            return
        yield jax.jit(jax.vmap(function))(*spread)
    auto = jax.sharding.Mesh(np.array(jax.devices("cpu")), ("batch",))
    yield jax.jit(jax.vmap(function))(*jax.device_put(batches, jax.NamedSharding(auto, spec)))


@pytest.mark.parametrize(
    ("model", "is_fine"), list(zip(FOUR, [False, True, True, False], strict=True)), ids=lambda one: type(one).__name__
)
@pytest.mark.usefixtures("quick_compiling")
def test_a_sharded_or_scanned_batch_gives_the_plain_result(model, is_fine):
    with jax.enable_x64(is_fine):
        models = jax.tree.map(lambda leaf: jnp.stack([leaf * share for share in (1, 0.9, 0.8, 0.7)]), model)
        keys = jax.random.split(jax.random.key(0), 4)
        plain = jax.jit(jax.vmap(summary)).lower(models, keys)
        assert "callback" not in plain.as_text()
        wanted = plain.compile()(models, keys)
        if model is FOUR[0]:
            assert_same(jax.lax.map(lambda both: summary(*both), (models, keys)), wanted)
        for found in sharded_in_each_way(summary, models, keys, is_brief=model is not FOUR[0]):
            assert_same(found, wanted)


@pytest.mark.parametrize("objective", [*LENGTHS, *NETWORKS], ids=repr)
@pytest.mark.usefixtures("quick_compiling")
def test_each_kernel_is_sharded(objective):
    positions, present = jnp.asarray(RNG.random((4, 120, 2))), jnp.asarray(RNG.random((4, 120)) < 0.9)
    for found in sharded_in_each_way(sj.kernel(objective), positions, present, is_brief=True):
        np.testing.assert_allclose(found, sj.evaluate(positions, objective, present), rtol=1e-4)


@pytest.mark.usefixtures("quick_compiling")
def test_weighted_draws_are_sharded_and_draw_runs_under_a_mesh():
    points, keys = sj.gaussian(SITES, 0.02, 0.9), jax.random.split(KEY, 4)
    one = partial(pure.weighted, pure.condition(points, sj.ClosestPair().at_most(0.01)))
    wanted = jax.vmap(one)(keys), sj.draw(points, 5, rng=0)
    for found in sharded_in_each_way(one, keys):
        assert_same((found, jax.tree.map(jnp.copy, sj.draw(points, 5, rng=0))), wanted)


def test_a_users_strict_settings_are_no_trouble():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert np.isfinite(jax.grad(pure.mean)(FOUR[2], sj.MST(), KEY, 9).sigma)
