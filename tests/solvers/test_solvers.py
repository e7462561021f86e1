"""The compiled solvers against the plain definitions. CI runs this file under the sanitizers too, so it has no JAX."""

import math
import threading
import time

import numpy as np
import pytest

import cpu_reference
from cpu_reference.solvers import fans, searches, statistics
from cpu_reference.solvers.blocks import Block, Sites, block_of
from cpu_reference.solvers.library import Stopped, Switch, limited
from cpu_reference.solvers.statistics import Reach

NORMS = {"euclidean": 2, "manhattan": 1, "chebyshev": math.inf}
SHAPES = {
    "uniform": lambda rng, n, d: rng.random((n, d)),
    "lattice": lambda rng, n, d: rng.integers(0, math.ceil(n ** (1 / d)) + 1, (n, d)) * 0.1,
    "crowds": lambda rng, n, d: rng.random((5, d))[rng.integers(0, 5, n)],
    "one spot": lambda rng, n, d: np.ones((n, d)),
    "line": lambda rng, n, d: rng.random((n, 1)) * np.ones(d),
    "clusters": lambda rng, n, d: rng.random((9, d))[rng.integers(0, 9, n)] + 0.003 * rng.normal(size=(n, d)),
    "scales": lambda rng, n, d: rng.normal(size=(n, d)) * 10 ** rng.uniform(-99, 99, (n, 1)),
    "far twins": lambda rng, n, d: (rng.random((n, d)) * 1e9)[np.arange(n) // 2] + 1e-6 * rng.random((n, d)),
    "near ties": lambda rng, n, d: (
        rng.integers(0, math.ceil(n ** (1 / d)) + 1, (n, d)) + 1e-15 * rng.normal(size=(n, d))
    ),
}
SPACES = (*NORMS, "euclidean", "matrix", "non-metric", "sphere")


def cloud(seed, shape, nodes):
    """Return a block of one lane, with some absent nodes, and the distances between the others."""
    rng, space = np.random.default_rng(seed), SPACES[seed % len(SPACES)]
    places = SHAPES[shape](rng, nodes + 3, 2 if space == "sphere" else rng.choice([1, 2, 2, 3, 4, 7]))
    present = rng.permutation(nodes + 3) < nodes
    distances = cpu_reference.pairwise(places, space if space in NORMS else "euclidean")
    if space == "non-metric":
        distances = np.triu(rng.permuted(distances), 1)
        distances += distances.T
    if space == "sphere":
        lat, lon = (places.T * 3) % 6
        places = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
        distances = 14 * np.vectorize(math.asin)(np.minimum(cpu_reference.pairwise(places) / 2, 1))
    given = distances if space in ("matrix", "non-metric") else places
    norm = None if given is distances else NORMS.get(space, 2)
    return block_of(given[None], norm, 7.0 * (space == "sphere"), present[None]), distances[present][:, present]


def lengths_of(block, distances, ends):
    ranks = np.cumsum(block.rows >= 0) - 1
    return distances[*ranks[ends[ends[:, 0] >= 0]].T]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("nodes", [2, 3, 9, 17, 60, 450])
def test_searches_and_trees_equal_the_reference(shape, nodes):
    for seed in range(14):
        block, distances = cloud(seed, shape, nodes)
        k, j = 1 + seed % min(nodes - 1, 5), 1 + seed // 3 % (nodes - 1)
        spacing = cpu_reference.clustering(distances, k + 1)
        assert statistics.closest_pair(block, k) == cpu_reference.closest_pair(distances, k)
        assert statistics.diameter(block) == cpu_reference.diameter(distances)
        assert statistics.neighbor_distance(block, k, j) == cpu_reference.neighbor_distance(distances, k, j)
        assert [statistics.clustering(block, k + 1, spacing * off)[0] for off in (0, 0.1, 1, 9)] == [spacing] * 4
        for name in ("mst", "neighbor_graph"):
            ends, wanted = statistics.room_for_edges(block), getattr(cpu_reference, name)(distances)
            found = getattr(statistics, name)(block, ends=ends)[0]
            if name == "mst" or not block.sites.radius:  # Two chords may have one arc.
                assert math.fsum(lengths_of(block, distances, ends)) == wanted == pytest.approx(found, rel=4e-16, abs=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("nodes", [1, 5, 40, 300])
def test_counts_equal_the_reference_or_are_in_doubt(shape, nodes):
    for seed in (seed for seed in range(13) if SPACES[seed % len(SPACES)] != "sphere"):
        block, distances = cloud(seed, shape, nodes)
        inner, outer = np.quantile(distances, np.array([1, 1.02]) * min(0.98, 1.5**seed / nodes), method="lower")
        for name in ("pairs", "isolated", "components", "largest_component", "connected"):
            solve, ends = (
                getattr(statistics, name),
                [getattr(cpu_reference, name)(distances, r) for r in (inner, outer)],
            )
            assert solve(block, Reach(inner, inner)) == ends[0]
            (blurred,) = solve(block, Reach(inner, outer))
            assert blurred == ends[0] == ends[1] or np.isnan(blurred)
            assert name in ("largest_component", "connected") or np.isnan(blurred) == (ends[0] != ends[1])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("nodes", [4, 6, 12, 14, 34, 90])
def test_matchings_and_covers_equal_the_reference(shape, nodes):
    for seed in range(14):
        block, distances = cloud(seed, shape, nodes)
        k = 1 + seed % (nodes // 2)
        questions = [("perfect_matching", (), 1), ("matching", (k,), 1), ("cycle_cover", (2,), 2)]
        questions += [("matching", (nodes // 2 - 1,), 1)] + [("cycle_cover", (3,), 2)] * (nodes < 40)
        for name, arguments, degree in questions:
            ends, wanted = statistics.room_for_edges(block), getattr(cpu_reference, name)(distances, *arguments)
            (found,) = getattr(statistics, name)(block, *arguments, ends=ends)
            assert found == pytest.approx(wanted, rel=nodes * statistics.MATCHING_ERROR, abs=0), (seed, name, arguments)
            assert found == pytest.approx(lengths_of(block, distances, ends).sum(), rel=1e-14, abs=0)
            degrees = np.bincount(ends[ends >= 0])
            assert set(degrees[degrees > 0]) == {degree}
            assert degrees.sum() == (2 * arguments[0] if name == "matching" else degree * nodes)


@pytest.mark.parametrize("shape", ["uniform", "clusters", "lattice", "line"])
def test_large_matchings_and_covers(shape):
    """The plain cover by long cycles is too slow here, so it is held to the answer for a matrix."""
    block, distances = cloud(0, shape, 300)
    assert statistics.perfect_matching(block) == pytest.approx(cpu_reference.perfect_matching(distances), rel=1e-11)
    assert statistics.cycle_cover(block) == pytest.approx(cpu_reference.cycle_cover(distances), rel=1e-11)
    assert statistics.cycle_cover(block, 3) == pytest.approx(
        statistics.cycle_cover(block_of(distances[None], None), 3), rel=1e-11
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_a_neighbour_graph_that_is_not_in_doubt_survives_its_margin(shape):
    rng, sure = np.random.default_rng(0), 0
    for _ in range(60):
        places = SHAPES[shape](rng, 12, 2)
        (found,) = statistics.neighbor_graph(block_of(places[None]), 0.004)
        moved = cpu_reference.neighbor_graph(cpu_reference.pairwise(places + rng.uniform(-7e-4, 7e-4, places.shape)))
        assert np.isnan(found) or found == pytest.approx(moved, abs=12 * 0.002)
        sure += not np.isnan(found)
    assert sure or shape in ("near ties", "clusters", "lattice")


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("metric", "axes"), [("euclidean", 2), ("euclidean", 6), ("manhattan", 3), ("chebyshev", 1)])
def test_the_searches_of_a_set_up(shape, metric, axes):
    rng, norm = np.random.default_rng(1), NORMS[metric]
    places = SHAPES[shape](rng, 150, axes)
    distances, rows = cpu_reference.pairwise(places, metric), np.arange(150)[:, None]
    found = searches.nearest(places, norm, 7)
    assert (found.distances == np.sort(distances)[:, 1:8]).all() and (found.nodes != rows).all()
    assert (distances[rows, found.nodes] == found.distances).all()
    assert (
        searches.nearest(places[:100], norm, 2, places[100:]).distances == np.sort(distances[100:, :100])[:, :2]
    ).all()
    reaches, labels = found.distances[:, 3], rng.integers(0, 4, 150)
    assert (searches.degrees(places, norm, reaches) == (distances <= reaches[:, None]).sum(axis=1) - 1).all()
    partners = (distances <= reaches[:, None] + reaches[::-1]).sum(axis=1) - 1
    assert (searches.degrees(places, norm, reaches, reaches[::-1]) == partners).all()
    low, high = np.quantile(distances, [0.02, 0.1], method="lower")
    wanted = (low <= distances) & (distances <= high + (reaches[:, None] + reaches)) & (labels[:, None] != labels)
    pairs = searches.pairs_within(places, norm, high, wanted.sum() // 2, beyond=low, radii=reaches, labels=labels)
    assert sorted(pairs.T.tolist()) == np.argwhere(np.triu(wanted)).tolist()
    with pytest.raises(searches.TooManyPairs):
        searches.pairs_within(places, norm, high, wanted.sum() // 2 - 1, beyond=low, radii=reaches, labels=labels)
    assert math.fsum(distances[*searches.spanning_tree(places, norm)]) == cpu_reference.mst(distances)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("metric", "axes"), [("euclidean", 2), ("euclidean", 3), ("chebyshev", 1), ("manhattan", 4)])
def test_later_lanes_find_their_closest_pairs_in_a_grid(shape, metric, axes):
    """Some lanes are far larger or smaller than the guess that the earlier ones leave."""
    rng, norm = np.random.default_rng(axes), NORMS[metric]
    lanes = np.array([(SHAPES[shape](rng, 200, axes) - 0.5) * scale for scale in (1, 1, 1, 1, 0.1, 0.1, 3, 3)])
    block, distances = block_of(lanes, norm), cpu_reference.pairwise(lanes, metric)
    for k in (1, 2, 30):
        assert statistics.closest_pair(block, k).tolist() == [cpu_reference.closest_pair(one, k) for one in distances]
    alone = [statistics.matching(block_of(one[None], norm), 3)[0] for one in lanes]
    assert statistics.matching(block, 3) == pytest.approx(alone, rel=1e-11, abs=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("nodes", [0, 1, 2, 9, 40, 220])
def test_what_each_node_changes_in_a_tree(shape, nodes):
    for seed in range(7 if nodes < 100 else 2):
        rng, block = np.random.default_rng(seed), cloud(seed, shape, nodes)[0]
        present, rows, sites = block.rows >= 0, np.arange(nodes + 3), block.sites
        others = np.where(present ^ np.eye(nodes + 3, dtype=bool), rows, -1)
        toggled, whole = (
            Block(sites, others.ravel(), np.arange(nodes + 4) * (nodes + 3)),
            Block(sites, rows, block.offsets),
        )
        reach = float(statistics.clustering(whole, int(rng.integers(2, nodes + 4)))[0]) / (sites.radius or 1)
        for solve, last in ((statistics.mst, ()), (statistics.components, (Reach(reach, reach),))):
            (value,), changes = statistics.tree_changes(whole, present, *last)
            (before,), after = solve(block, *last), solve(toggled, *last)
            assert value == pytest.approx(before, rel=1e-13, abs=0)
            assert (np.abs(changes - np.where(present, -1, 1) * (after - before)) <= 1e-13 * (after + before)).all()
        blurred = statistics.tree_changes(whole, present, Reach(0.9 * reach, 1.1 * reach))[1]
        assert (np.isnan(blurred) | (blurred == changes)).all()


def test_the_changes_of_a_star():
    """Without its hub, all pairs of its arms may join them."""
    distances = np.triu(2 + np.random.default_rng(0).random((60, 60)), 1)
    distances[0, 1:] = 1
    distances += distances.T
    changes = statistics.tree_changes(block_of(distances[None], None), np.ones(60, bool))[1]
    assert changes == pytest.approx([59 - cpu_reference.mst(distances[1:, 1:]), *[1] * 59])


@pytest.mark.parametrize("seed", range(40))
def test_a_network_has_a_fan_for_each_further_component(seed):
    rng = np.random.default_rng(seed)
    size, absent = int(rng.integers(2, 40)), 10 ** rng.uniform(-4, 0, 40) * (rng.random(40) < 0.95)
    distances = cpu_reference.pairwise(rng.random((size, 2)) if seed % 2 else rng.integers(0, 2, (size, 6)))
    radius = np.quantile(distances, rng.uniform(0.1, 0.8))
    links = np.argwhere(np.triu(distances <= radius, 1)).T
    events, factors, vertices = cells = fans.splits(links, absent[:size], 10.0 ** -rng.integers(1, 30), 1 << 16)
    assert len({*zip(events, np.maximum(vertices, ~vertices), strict=True)}) == len(events)
    assert not len(events) or fans.splits(links, absent[:size], 1.0, 0) is None
    for share in rng.random(30):
        present = (rng.random(size) < share) | (absent[:size] == 0)
        holds = np.where(vertices < 0, present[~vertices], ~present[vertices])
        met = {*events} - {*events[~np.isin(factors, factors[holds])]}
        assert len(met) >= cpu_reference.components(distances[present][:, present], radius) - 1, cells


@pytest.mark.parametrize("axes", [2, 5])
def test_ragged_lanes_with_shifts(axes):
    rng, sizes = np.random.default_rng(2), [3, 0, 400, 1, 20]
    sites, rows = Sites(rng.random((50, axes))), [rng.integers(-1, 50, size) for size in sizes]
    shifts = [rng.normal(size=(axes, size)) for size in sizes]
    block = Block(sites, np.concatenate(rows), np.cumsum([0, *sizes]), np.concatenate(shifts, axis=None))
    clouds = [(sites.table[row] + shift.T)[row >= 0] for row, shift in zip(rows, shifts, strict=True)]
    for name in ("mst", "diameter", "cycle_cover"):
        wanted = [getattr(cpu_reference, name)(cpu_reference.pairwise(places)) for places in clouds]
        assert getattr(statistics, name)(block) == pytest.approx(np.nan_to_num(wanted), rel=1e-11)


@pytest.mark.parametrize("angle", [0, 1e-90, 1e-9, 0.099, 0.101, 3, 5000])
def test_steps_along_the_sphere(angle):
    tangents, noise = np.array([[[0], [0]], [[angle], [0]], [[0], [angle]]]), np.array([[[0.6], [0.8]]])
    wanted = [-2 * math.sin(angle / 2) ** 2, 0.6 * math.sin(angle), 0.8 * math.sin(angle)]
    found = searches.sphere_shifts(np.eye(3, 1), tangents, noise).ravel()
    assert found == pytest.approx(wanted, rel=1e-15 * (1 + 20 * angle), abs=0)


ONE = Sites(np.eye(3))


@pytest.mark.parametrize(
    "call",
    [
        lambda: Sites(np.array([[np.nan]])),
        lambda: Sites(np.array([[1e200]])),
        lambda: Sites(-np.ones((2, 2)), None),
        lambda: Sites(np.zeros((0, 2))),
        lambda: Sites(np.eye(2), 3),
        lambda: ONE.block(np.array([[3]])),
        lambda: ONE.block(np.array([[-2]])),
        lambda: ONE.block(shifts=np.zeros(8)),
        lambda: ONE.block(shifts=np.full(9, np.inf)),
        lambda: Block(ONE, np.arange(3), np.array([0, 4, 3])),
        lambda: statistics.clustering(ONE.block(), 1),
        lambda: statistics.matching(ONE.block(), 0),
        lambda: statistics.cycle_cover(ONE.block(), 4),
        lambda: statistics.pairs(ONE.block(), Reach(np.nan, 1)),
        lambda: statistics.mst(ONE.block(), np.zeros((2, 2), np.int32)),
        lambda: searches.nearest(np.eye(3), 2, 3),
        lambda: searches.sphere_shifts(np.eye(3), np.eye(3), np.zeros((1, 2, 3))),
    ],
)
def test_bad_input_never_reaches_the_library(call):
    with pytest.raises(ValueError):
        call()


SLOW = {
    "mst": (),
    "closest_pair": (),
    "diameter": (),
    "neighbor_distance": (1, 9000),
    "neighbor_graph": (),
    "perfect_matching": (),
    "cycle_cover": (3,),
    "components": (Reach(0, 0),),
    "pairs": (Reach(0, 0),),
}


@pytest.mark.parametrize(("name", "arguments"), SLOW.items())
def test_a_solver_can_be_stopped(name, arguments):
    """Each would take hours."""
    block, switch = Sites(np.random.default_rng(0).random((1_000_000, 5))).block(), Switch()
    with pytest.raises(Stopped), limited(0.02):
        getattr(statistics, name)(block, *arguments)
    (thread := threading.Thread(target=lambda: (time.sleep(0.02), switch.stop()))).start()
    with pytest.raises(Stopped), limited(math.inf, switch):
        getattr(statistics, name)(block, *arguments)
    thread.join()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("nodes", "lanes"), [(3, 11), (20, 11), (130, 5), (900, 4)])
def test_lanes_of_unequal_sizes_that_share_registers_equal_those_solved_alone(shape, nodes, lanes):
    """Alone and with its ends, a lane takes the ways that are tested against the reference above."""
    for seed, norm in enumerate((*NORMS.values(), 2)):
        rng = np.random.default_rng(seed)
        places = np.array([SHAPES[shape](rng, nodes, 1 + seed) for _ in range(lanes)])
        present = rng.random((lanes, nodes)) < rng.uniform(0.3, 1.2, (lanes, 1))
        block, metric = block_of(places, norm, present=present), [*NORMS, "euclidean"][seed]
        trees = statistics.mst(block, statistics.room_for_edges(block))
        assert statistics.mst(block) == pytest.approx(trees, rel=4e-16, abs=0)
        for lane in range(lanes * (nodes < 900)):
            distances = cpu_reference.pairwise(places[lane, present[lane]], metric)
            if len(distances) >= 3:
                radius = cpu_reference.clustering(distances, 3)
                assert statistics.clustering(block, 3)[lane] == radius
                for name in ("components", "largest_component"):
                    found = getattr(statistics, name)(block, Reach(radius, radius))[lane]
                    assert found == getattr(cpu_reference, name)(distances, radius)
                assert not radius or np.isnan(statistics.components(block, Reach(0, radius))[lane])
