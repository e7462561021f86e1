"""`cpu_reference` against brute force and published values."""

import itertools
import math

import numpy as np
import pytest

import cpu_reference as reference
from cpu_reference.solvers import placements, statistics
from cpu_reference.solvers.blocks import block_of
from tests.support import assert_follows, tally


def random_distances(seed, nodes):
    """In turn: the plane, a grid with ties, a matrix that is no metric, and clusters of very different scales."""
    rng = np.random.default_rng(seed)
    if seed % 4 == 2:
        upper = np.triu(rng.integers(0, 20, (nodes, nodes)), 1).astype(float)
        return upper + upper.T
    places = rng.integers(0, 4, (nodes, 2)) if seed % 4 == 1 else rng.random((nodes, 2))
    return reference.pairwise(places + (seed % 4 == 3) * 1e9 * (np.arange(nodes) // 6)[:, None])


def cycle_lengths(successors):
    for start in range(len(successors)):
        node, steps = successors[start], 1
        while node != start:
            node, steps = successors[node], steps + 1
        yield steps


@pytest.mark.parametrize("seed", range(8))
def test_objectives_against_brute_force(seed):
    d, nodes = random_distances(seed, 6), range(6)
    orders, pairs = list(itertools.permutations(nodes)), list(itertools.combinations(nodes, 2))
    for k in (1, 2, 3):
        cheapest = min(sum(d[order[2 * i], order[2 * i + 1]] for i in range(k)) for order in orders)
        assert reference.matching(d, k) == pytest.approx(cheapest)
        assert reference.closest_pair(d, k) == sorted(d[pair] for pair in pairs)[k - 1]
        third = sorted(sorted(d[u, v] for v in nodes if v != u)[2] for u in nodes)
        assert reference.neighbor_distance(d, k, 3) == third[-k]
    for k in (2, 3):
        cycles = (order for order in orders if min(cycle_lengths(order)) >= k)
        assert reference.cycle_cover(d, k) == pytest.approx(min(d[nodes, order].sum() for order in cycles))
        labelings = (labels for labels in itertools.product(range(k), repeat=6) if len(set(labels)) == k)
        spacing = max(min(d[u, v] for u, v in pairs if labels[u] != labels[v]) for labels in labelings)
        assert reference.clustering(d, k) == spacing
    grown = min(sum(d[order[i], list(order[:i])].min() for i in range(1, 6)) for order in orders)
    assert reference.mst(d) == pytest.approx(grown)


@pytest.mark.parametrize("nodes", [4, 8, 12, 18, 30, 48])
def test_batch_solvers_match_the_plain_ones(nodes):
    batch = np.array([random_distances(seed, nodes) for seed in range(24)])
    for k in {1, 2, nodes // 2 - 1, nodes // 2}:
        np.testing.assert_allclose(
            statistics.matching(block_of(batch, None), k), [reference.matching(d, k) for d in batch], 2.0**-29
        )
    for least in (2, 3) if nodes < 20 else (2,):
        wanted = [reference.cycle_cover(d, least) for d in batch]
        np.testing.assert_allclose(statistics.cycle_cover(block_of(batch, None), least), wanted, 2.0**-29)


@pytest.mark.parametrize(
    ("n", "zeros", "published"),
    [(10, 1, 1334961), (20, 1, 895014631192902121), (10, 2, 439792), (20, 2, 312400218671253762)],
)
def test_derangement_and_menage_numbers(n, zeros, published):
    """OEIS A000166 and A000179."""
    matrix = 1 - sum(np.roll(np.eye(n), shift, axis=1) for shift in range(zeros))
    assert reference.permanent(matrix) == pytest.approx(published, rel=1e-13)


@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (5, 3), (6, 6)])
def test_rectangular_permanents(shape):
    rng = np.random.default_rng(0)
    matrix = rng.random(shape) * (rng.random(shape) < 0.7)
    wide = matrix if shape[0] <= shape[1] else matrix.T
    choices = itertools.permutations(range(wide.shape[1]), len(wide))
    assert reference.permanent(matrix) == pytest.approx(sum(wide[range(len(wide)), pick].prod() for pick in choices))


def test_permanents_split_into_blocks_and_refuse_what_is_too_large():
    assert reference.permanent(np.kron(np.eye(30), np.ones((3, 3)))) == pytest.approx(6.0**30)
    with pytest.raises(ValueError, match="block of 27"):
        reference.permanent(np.ones((27, 27)))


@pytest.mark.parametrize("seed", range(6))
def test_huber_law_accepts_each_placement_in_proportion_to_its_weight(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random((4, 4 + seed % 3)) ** (1 + seed)
    sampler, outcomes = placements.HuberLaw(matrix), np.array(list(itertools.permutations(range(matrix.shape[1]), 4)))
    law = matrix[range(4), outcomes].prod(axis=1) / math.exp(sampler.log_bound)
    assert 0.1 < law.sum() <= 1
    columns, accepted = sampler.draw(40_000, rng)
    assert_follows(np.append(tally(columns[:, accepted], outcomes.T), (~accepted).sum()), np.append(law, 1 - law.sum()))
