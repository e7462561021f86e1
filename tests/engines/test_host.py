"""The host engine against `cpu_reference`, on shapes that are hard for trees of boxes."""

import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpu_reference
import stochjax as sj
from cpu_reference.solvers.blocks import block_of
from stochjax.device.encoding import Precision, encode
from stochjax.engines import doubts, host, plain, sampler
from stochjax.engines.host import HOST
from stochjax.engines.memory import MEMORY, Memory
from stochjax.methods.seeds import job_key
from stochjax.points import proximity
from tests.cases.generated import MODELS, OBJECTIVES, random_instance
from tests.support import all_entries, assert_follows, references, tally

N = 400
SHAPES = {
    "uniform": lambda rng, d: rng.random((N, d)),
    "clusters": lambda rng, d: rng.normal(size=(N, d)) * 0.01 + rng.random((20, d))[np.arange(N) % 20],
    "lattice": lambda rng, d: rng.integers(0, 12, (N, d)) / 12,
    "crowds": lambda rng, d: rng.random((7, d))[rng.integers(0, 7, N)],
    "rings": lambda rng, d: (
        (x := rng.normal(size=(N, d))) / np.linalg.norm(x, axis=1, keepdims=True) / (1 + np.arange(N) % 2)[:, None]
    ),
    "chain": lambda rng, d: np.outer(0.97 ** np.arange(N), np.ones(d)),
    "one column": lambda rng, d: rng.random((N, d)) * np.eye(d)[-1] + (np.arange(N) == 0)[:, None] * 0.9,
}
SPACES = [("euclidean", 1), ("euclidean", 2), ("euclidean", 3), ("manhattan", 2), ("chebyshev", 3), ("haversine", 2)]


def _on_all_pairs(objective, placed):
    return host.solve(objective, block_of(placed.plain_distances(stored=True)[None], None))[0]


def draw(points, size):
    return sampler.draw(points, encode(points, Precision()).tables.law, job_key(0, 0), size)


@pytest.mark.parametrize(("metric", "axes"), SPACES)
@pytest.mark.parametrize("shape", SHAPES)
def test_searches(shape, metric, axes):
    sites = SHAPES[shape](np.random.default_rng(axes), axes) * ([45, 180] if metric == "haversine" else 1)
    some_move = sj.gaussian(sites, (np.arange(N) % 3 == 0) * 1e-3, 0.9, metric)
    for points in (sj.existential(sites, 0.9, metric), some_move):
        drawn = draw(points, 1)
        for objective in [*(o for o in OBJECTIVES if o.kernel), sj.ClosestPair(500), sj.NeighborDistance(3, 6)]:
            found, wanted = host.measure(objective, drawn), references(objective, drawn)
            if np.isnan(found).any():
                low, high = doubts.bracket(objective, drawn)
                assert low <= high and (low == wanted == high or points is some_move)
                continue
            relative, absolute = HOST.rounding(points, objective, encode(points, Precision()))
            assert abs(found - wanted) <= (relative + 1e-15) * wanted + absolute, objective


@pytest.mark.parametrize(("metric", "axes"), SPACES)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_tightest_nodes_hold_a_matching_and_the_closest_pairs(shape, metric, axes):
    sites = SHAPES[shape](np.random.default_rng(axes), axes)[:160] * ([45, 180] if metric == "haversine" else 1)
    some_move = sj.gaussian(sites, (np.arange(160) % 3 == 0) * 1e-3, 1, metric)
    for points, k in ((sj.existential(sites, 1, metric), 1 + axes), (some_move, 12)):
        drawn = draw(points, 2)
        for objective in (sj.Matching(k), sj.ClosestPair(k)):
            wanted = np.array([_on_all_pairs(objective, one) for _, placed in drawn.by_count(2) for one in placed])
            first, with_a_guess = (host.measure(objective, drawn) for _ in range(2))
            np.testing.assert_array_equal(first, with_a_guess)
            relative, absolute = HOST.rounding(points, objective, encode(points, Precision()))
            np.testing.assert_allclose(first, wanted, relative + 1e-15, absolute)
        placed = next(iter(next(drawn.by_count(2))[1]))
        cheapest = _on_all_pairs(sj.Matching(k), placed)
        assert _on_all_pairs(sj.Matching(k), plain.contenders(sj.Matching(k), placed)) == pytest.approx(
            cheapest, abs=1e-9
        )


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 4))
def test_a_matching_of_few_contenders_is_the_references(seed, axes, k):
    rng = np.random.default_rng(seed)
    sites = (rng.normal(size=(36, axes)) ** 3).round(seed % 3) * 0.1
    drawn = draw(sj.existential(sites, 0.95, rng.choice(["euclidean", "manhattan", "chebyshev"]).item()), 2)
    wanted = references(sj.Matching(k), drawn)
    with mock.patch("stochjax.points.realizations.FEW_NODES", 2):
        assert host.measure(sj.Matching(k), drawn) == pytest.approx(wanted, rel=1e-9, abs=0)
        np.testing.assert_array_equal(doubts.bracket(sj.Matching(k), drawn), [wanted] * 2)


def test_a_matching_looks_past_tight_nodes_that_share_their_nearest():
    """The twelve corners of an icosahedron are 1 from its centre, and 1.05 from each other."""
    corners = np.array([np.roll([0, a, b * (1 + 5**0.5) / 2], i) for a in (1, -1) for b in (1, -1) for i in range(3)])
    star = np.vstack([[0, 0, 0], corners / np.linalg.norm(corners[0])])
    others = np.outer(np.append(20 + 5 * np.arange(150), 21.02), [1, 0, 0])
    points = sj.existential(np.vstack([star, star - 9, others]), 1)
    assert sj.sample(points, sj.Matching(3), 1)[0] == pytest.approx(3.02)


def test_a_matching_of_many_nodes_stores_no_matrix(monkeypatch):
    monkeypatch.setattr(MEMORY, "total", 1e7)
    sites = np.random.default_rng(0).random((3000, 2))
    points = sj.existential(sites, 0.9)
    assert sj.check(points, sj.Matching(3), 2).ok and sj.sample(points, sj.Matching(3), 2).all()
    assert sj.estimate(points, sj.CycleCover(), rtol=0.05).converged and sj.evaluate([sites], sj.PerfectMatching()) > 0
    with pytest.raises(sj.InputError, match=r"stores all distances between .* this machine allows"):
        sj.check(points, sj.CycleCover())


def test_threads_take_turns_where_their_matrices_do_not_fit_together():
    memory = Memory(100)

    def taken(size):
        with memory.reserved(size, "a test"):
            time.sleep(0.01)
            return memory.taken

    with ThreadPoolExecutor(6) as pool:
        assert max(pool.map(taken, [20] * 12)) <= 40 and set(pool.map(taken, [90] * 6)) == {90}
    assert memory.taken == 0


@pytest.mark.parametrize(
    "objective", [sj.ClosestPair(9), sj.Clustering(2), sj.NeighborDistance(), sj.MST(), sj.Matching(3)], ids=repr
)
def test_thresholds_on_a_large_lattice_are_the_references(objective):
    points = sj.existential(np.indices((16, 16)).reshape(2, -1).T * 0.1 + 20, 0.8, "haversine")
    drawn = draw(points, 4)
    values = references(objective, drawn)
    for question in (objective.at_most(values[0]), objective.at_least(values[1])):
        np.testing.assert_array_equal(doubts.bracket(question, drawn), [question.answer(values)] * 2)


@pytest.mark.parametrize("model", MODELS)
def test_host_draws_follow_the_enumerated_law(model):
    instance = random_instance(1, model, "plane")
    assert_follows(tally(draw(instance.points, 20_000).entries.T, all_entries(instance)), instance.outcomes[1])


def test_host_draws_on_long_supports():
    table = np.random.default_rng(0).dirichlet(np.ones(41))[None, :40]
    drawn = draw(sj.locational(range(40), table, remainder="absent"), 20_000).entries.T
    assert_follows(tally(drawn, np.array([[*range(40), -1]])), np.append(table, 1 - table.sum()))


@pytest.mark.parametrize("nodes", [5, 1200])
@pytest.mark.parametrize("metric", ["manhattan", "haversine"])
def test_close_and_far_pairs_are_all_found(metric, nodes):
    rng = np.random.default_rng(0)
    sites, radii = rng.integers(0, 60, (1200, 2)), rng.random(1200) ** 8 * (nodes > 5)
    points = sj.locational(sites, np.arange(1200) * nodes // 1200 == np.arange(nodes)[:, None], metric, "normalize")
    distances, unit = cpu_reference.pairwise(sites, metric), 111 if metric == "haversine" else 1
    radii, other = radii * unit, np.triu(points.node[:, None] != points.node)
    reach = float(np.sort(distances[0])[5])
    for search, bound, wanted in (
        (proximity.close_pairs, reach, distances <= reach + radii[:, None] + radii),
        (proximity.far_pairs, 70 * unit, distances + radii[:, None] + radii >= 70 * unit),
    ):
        first, second, _ = search(points, bound, radii, 10**6)
        assert (
            sorted(map(sorted, zip(first.tolist(), second.tolist(), strict=True)))
            == np.argwhere(wanted & other).tolist()
        )
