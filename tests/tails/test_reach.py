"""The bounds that let counts, covers, close pairs and the neighbour graph converge on large inputs."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpu_reference
import stochjax as sj
from stochjax.methods.sampled.contrasts import loosened
from stochjax.points import neighbor_lists
from stochjax.points.extent import Extent
from stochjax.points.gaps import densest
from stochjax.tails import close_pairs, swings
from tests.cases import moving
from tests.cases.generated import MODELS, Instance, random_instance
from tests.support import assert_converges_to, estimate
from tests.tails.test_limits import COORDINATES, assert_limits_hold

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from(MODELS), st.sampled_from(COORDINATES))
@settings(max_examples=30)
def test_the_limits_of_counts_hold(seed, model, space):
    instance = random_instance(seed, model, space, harsh=seed % 2)
    radius = float(np.random.default_rng(seed).choice(instance.distances.ravel()))
    for objective in (sj.Pairs(radius), sj.LargestComponent(radius)):
        limits = objective.limits(instance.points).build()
        assert_limits_hold(limits, instance.values(objective), instance.outcomes[1])
    assert instance.truth(objective) <= limits.tail.mean * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_limits_hold_on_gaussian_nodes(seed):
    instance = moving.random_moving(seed)
    radius = float(np.nanmedian(instance.values(sj.Diameter())))
    for objective in (sj.Pairs(radius), sj.LargestComponent(radius), sj.NeighborGraph(), sj.CycleCover()):
        if offer := objective.limits(instance.points):
            values = np.nan_to_num(instance.values(objective))
            assert_limits_hold(offer.build(), values, np.full(len(values), 1 / len(values)), slack=0.15)


@given(seeds, st.sampled_from(["euclidean", "manhattan", "chebyshev"]))
@settings(max_examples=20)
def test_no_place_draws_more_nodes_than_the_densest(seed, metric):
    rng = np.random.default_rng(seed)
    spread, radius = rng.normal(size=(2, 2)), 10 ** rng.uniform(-1, 0.5)
    points = sj.gaussian([[0, 0]], cov=[spread @ spread.T], p=0.5, metric=metric)
    moves = cpu_reference.metrics.distance(rng.normal(size=(20_000, 2)) @ spread.T, np.zeros(2), metric)
    assert (moves <= radius).mean() / 2 <= densest(points, radius)[0] + 0.005


def test_a_crowd_of_pairs_varies_by_a_multiple_of_its_mean():
    points = sj.gaussian(np.zeros((400, 2)), 1)
    values, limits = sj.sample(points, sj.Pairs(0.1), 200, rng=0), sj.Pairs(0.1).limits(points).build()
    assert values.std() < limits.concentration.below(values.mean()).deviation < 5 * values.std()


@pytest.mark.parametrize(("axes", "metric"), [(1, "euclidean"), (2, "manhattan"), (3, "chebyshev")])
def test_runs_hold_no_fewer_close_pairs_than_their_bound(axes, metric):
    rng = np.random.default_rng(axes)
    means, sigma = rng.random((8, axes)), 10 ** rng.uniform(-0.5, 0, (8, axes))
    points = sj.gaussian(means, sigma, rng.uniform(0.7, 1, 8), metric=metric)
    closest, hits = sj.sample(points, sj.ClosestPair(), 20_000, rng=0), close_pairs._in_crowds(points, 8)
    for share in (0.02, 0.1, 0.5, 0.9):
        assert hits(np.nanquantile(closest, share)) < share
    assert hits(np.nanquantile(closest, 0.02)) > 0.001


@pytest.mark.parametrize("objective", [sj.ClosestPair(), sj.Matching(3)], ids=repr)
def test_the_likely_cap_of_a_dense_crowd(objective):
    points = sj.gaussian(np.zeros((4096, 2)), 1)
    values, tail = sj.sample(points, objective, 100, rng=0), objective.limits(points).build().tail
    assert values.max() <= tail.cap(1e-3 * values.mean()) <= 80 * values.mean()


@given(seeds, st.integers(1, 4), st.sampled_from(["euclidean", "manhattan", "chebyshev"]))
@settings(max_examples=30)
def test_a_path_by_strips_outlasts_the_tree_of_a_full_box(seed, axes, metric):
    rng = np.random.default_rng(seed)
    halves, count = 10 ** rng.uniform(-2 * (seed % 2), 0, axes), int(400 ** (1 / axes))
    spaced = (np.indices([count] * axes).reshape(axes, -1).T / (count - 1) * 2 - 1) * halves
    points = sj.uniform(0 * spaced, half_width=np.tile(halves, (len(spaced), 1)), metric=metric)
    extent = Extent.of(points)
    assert cpu_reference.mst(cpu_reference.pairwise(spaced, metric)) <= extent.path
    assert axes > 2 or extent.path < 0.1 * len(spaced) * extent.diameter


def test_the_neighbour_graph_keeps_near_the_path_of_its_sites():
    points = sj.gaussian(np.random.default_rng(0).random((2000, 2)), 0.002)
    values, tail = sj.sample(points, sj.NeighborGraph(), 20, rng=0), sj.NeighborGraph().limits(points).build().tail
    assert values.max() <= tail.cap(1e-4 * values.mean()) <= 4 * values.mean() < sj.NeighborGraph().ceiling(points)


@given(seeds, st.sampled_from([2, 3]))
@settings(max_examples=60)
def test_a_node_changes_a_cover_by_twice_the_distance_of_a_neighbour(seed, length):
    rng = np.random.default_rng(seed)
    places = rng.normal(size=(int(rng.integers(length + 1, 8)), 2)) * 10.0 ** rng.integers(-1, 2, (1, 1))
    places[:length] += 50 * (seed % 2)  # Without node 0, the others of its cycle are stranded.
    distances, cover = cpu_reference.pairwise(places), sj.CycleCover(length)
    change = cover.reference(distances) - cover.reference(distances[1:, 1:])
    assert abs(change) <= 2 * np.sort(distances[0])[length] * (1 + 1e-9)


@given(seeds, st.sampled_from(MODELS), st.sampled_from([0.3, 1e-7]))
@settings(max_examples=25)
def test_each_node_keeps_to_its_swing(seed, model, risk):
    instance, rng = random_instance(seed, model, "plane"), np.random.default_rng(seed)
    node, (sites, chances) = rng.integers(len(instance.table)), instance.outcomes
    is_present = sites[:, node] >= 0
    without = np.where(np.arange(sites.shape[1]) == node, -1, sites[is_present])
    for objective in (sj.MST(), sj.CycleCover(), sj.CycleCover(3), sj.Pairs(0.4)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(swings, "_RISK", risk)
            sizes, slack = objective.swings(loosened(instance.points))
        others = [objective.reference(instance.distances[np.ix_(row[row >= 0], row[row >= 0])]) for row in without]
        changes, law = instance.values(objective)[is_present] - np.nan_to_num(others), chances[is_present]
        assert (np.abs(changes) - sizes[node]).clip(0) @ law / law.sum() <= slack
        assert abs(changes @ law / law.sum()) <= sizes[node]


@pytest.mark.parametrize(("space", "harsh"), list(itertools.product(COORDINATES, (False, True))))
def test_the_neighbour_graph_from_lists(space, harsh, monkeypatch):
    monkeypatch.setattr(neighbor_lists, "_FIRST_LISTED", 2)
    for seed in range(3):
        instance = random_instance(seed, "existential", space, harsh)
        truth, (low, high) = instance.truth(sj.NeighborGraph()), neighbor_lists.expected_graph(instance.points)
        assert low <= truth <= high <= low + 1e-11 * instance.distances.max()
        with monkeypatch.context() as patch:
            patch.setattr(neighbor_lists, "_MOST_CELLS", 0)
            low, high = neighbor_lists.expected_graph(instance.points)
        assert low <= truth <= high


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_a_large_neighbour_graph_full_of_ties_is_exact(metric):
    sites, chances = np.indices((40, 40)).reshape(2, -1).T[np.arange(1650) % 1600] / 8, np.ones(1650)
    chances[[7, 820, 1607]] = 0.3, 0.5, 0.9
    instance = Instance(sites, np.diag(chances), metric)
    low, high = neighbor_lists.expected_graph(instance.points)
    assert neighbor_lists.applies(instance.points) and low <= instance.truth(sj.NeighborGraph()) <= high < low * (
        1 + 1e-9
    )


def test_rare_nodes_keep_the_quadratic_form_of_the_neighbour_graph():
    """Their lists would be too long, which must not put method='exact' out of reach."""
    points = sj.existential(np.random.default_rng(0).random((1500, 2)), 0.01)
    assert neighbor_lists.applies(points) and sj.NeighborGraph().closed_form(points).seconds < 120


def test_draws_that_are_all_0_end_with_an_atol_that_would_do(monkeypatch):
    monkeypatch.setattr("stochjax.costs.SEARCH", 0.01)
    points = sj.existential(np.random.default_rng(0).random((1000, 2))[np.arange(1100) % 1000], 0.8)
    with pytest.warns(sj.BudgetWarning, match="almost surely 0") as caught:
        result = sj.estimate(points, sj.ClosestPair(2), rng=0, engine="host")
    assert result.samples < 2000 and result.value == 0 < result.high
    atol = float(str(caught[0].message).split("atol=")[1].split()[0])
    assert sj.estimate(points, sj.ClosestPair(2), atol=atol, rng=1, engine="host").converged
    assert estimate(points, sj.ClosestPair(2), engine="host", max_samples=3000).samples == 3000


@pytest.mark.parametrize("crowd", [2, 1000])
def test_a_mean_below_all_floats_is_0(crowd):
    points = sj.existential(np.random.default_rng(0).random((4000 // crowd, 2)).repeat(crowd, axis=0), 0.9)
    assert_converges_to(estimate(points, sj.Matching(3), engine="host"), 0)
