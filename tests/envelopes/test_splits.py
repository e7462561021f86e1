"""Reliable networks that rarely split."""

import io

import numpy as np
import pytest

import stochjax as sj
from stochjax.envelopes.splits import Splits
from tests.cases.generated import MODELS, random_instance
from tests.envelopes.test_envelopes import assert_tilted, heights
from tests.support import assert_converges_to, estimate

GRID = np.indices((6, 6)).reshape(2, -1).T


@pytest.mark.parametrize("space", ["plane", "grid", "haversine", "non-metric"])
@pytest.mark.parametrize("model", MODELS)
def test_heights_bound_the_splits_and_average_to_the_mass(model, space, device):
    for seed in range(4):
        instance = random_instance(seed, model, space, harsh=seed % 2)
        radius = float(np.quantile(instance.distances, 0.35 + 0.15 * seed, method="lower"))
        components = instance.values(sj.Components(radius))
        for counts_empty in (False, True):
            envelope = Splits(instance.points, radius, counts_empty)
            found = heights(envelope, instance, device)
            assert (found >= np.maximum(components - 1, counts_empty * (components == 0))).all()
            assert envelope.mass == pytest.approx(found @ instance.outcomes[1], rel=envelope.error, abs=0)
        assert not envelope.mass or assert_tilted(envelope, instance, device) < 1e-9


@pytest.mark.parametrize(
    "question", [sj.Components(1).at_least(2), sj.Connected(1).at_most(0), sj.Clustering(2).at_least(1.2)], ids=repr
)
def test_a_grid_splits_when_it_loses_a_corner(question):
    result = estimate(sj.existential(GRID, 0.9999), question, max_samples=100_000)
    assert result.method == "envelope:splits"
    assert_converges_to(result, 4e-8, slack=2e-3)


def test_draws_show_those_failures():
    absent = ~np.asarray(sj.draw(sj.existential(GRID, 0.9999), 400, given=sj.Connected(1).at_most(0), rng=0).present)
    corners = np.array([absent[:, pair].all(axis=1) for pair in ([1, 6], [4, 11], [24, 31], [29, 34])])
    assert (corners.sum(axis=1) > 60).all() and corners.sum() > 390 and absent.sum() < 810


def test_a_ring_of_listed_edges():
    """Any two absent vertices that are not neighbours split it, and the second way round is a long one."""
    lines = "".join(f"{v},{(v + 1) % 30},1\n" for v in range(30))
    ring = sj.read(io.StringIO("source,target,length\n" + lines), p=1 - 1e-7, listed_edges=True)
    result = estimate(ring, sj.Components(1).at_least(2), max_samples=100_000)
    assert_converges_to(result, 30 * 27 / 2 * 1e-14, slack=1e-4)


def test_a_path_that_blocks_the_others_is_rerouted():
    """Each node of a triangular lattice has three ways to the rest, though the shortest may cut off the other two."""
    rows, columns = np.indices((12, 12)).reshape(2, -1)
    sites = np.stack([columns + rows / 2, rows * 0.75**0.5], axis=1)[(rows + columns > 1) & (rows + columns < 21)]
    assert 1e-12 < Splits(sj.existential(sites, 0.9999), 1.01).mass < 1e-10


def test_links_that_errors_cannot_break():
    sites = np.arange(4.0)
    for points in (sj.gaussian(sites, 0.01, 1 - 1e-5), sj.uniform(sites, 0.1, p=1 - 1e-5)):
        assert Splits(points, 1.5).mass == pytest.approx(2e-5, rel=1e-3)
        assert Splits(points, 1.05).mass > 1


def test_a_network_that_cannot_split():
    result = estimate(sj.existential(GRID, 0.5), sj.Components(9).at_least(2), method="envelope")
    assert result.converged and result.high == 0
