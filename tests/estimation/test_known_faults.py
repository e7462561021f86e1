"""Faults that this kind of software is known for, and published values."""

import io

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import cpu_reference
import stochjax as sj
from tests.support import assert_converges_to, estimate, line, peak_megabytes

pytestmark = pytest.mark.usefixtures("on_each_engine")

CERTAIN = {
    "a zero distance is an edge": (line(0, 0, 5), "euclidean", sj.MST(), 5),
    "ties close no cycle": ([[0, 0], [0, 1], [1, 0], [1, 1]], "euclidean", sj.MST(), 3),
    "no node is its own neighbour": (line(2, 2, 2, 9), "euclidean", sj.NeighborGraph(), 7),
    "duplicates are neighbours": (line(2, 2, 2, 9), "euclidean", sj.NeighborDistance(k=2), 0),
    "large offsets": ([[500000, 7200000], [500000.03, 7200000.04]], "euclidean", sj.ClosestPair(), 0.05),
    "latitude comes first": ([[60, 0], [60, 90]], "haversine", sj.MST(), 4604.5),
    "antipodes": ([[8, 0], [-8, 180]], "haversine", sj.MST(), 20015.1),
    "fractional weights": (line(0, 0.1, 0.8, 0.9), "euclidean", sj.PerfectMatching(), 0.2),
    "tiny weights": (line(0, 0.1, 0.8, 0.9) * 1e-17, "euclidean", sj.PerfectMatching(), 0.2e-17),
}


@pytest.mark.parametrize("kind", CERTAIN)
def test_certain_points(kind):
    sites, metric, objective, value = CERTAIN[kind]
    points, wanted = sj.existential(sites, 1, metric), pytest.approx(value, rel=2e-5, abs=0)
    assert sj.estimate(points, objective).value == wanted
    assert sj.sample(points, objective, 1)[0] == wanted
    assert sj.evaluate([sites], objective, metric=metric)[0] == wanted
    assert objective.reference(cpu_reference.pairwise(sites, metric)) == wanted


def test_nan_names_its_row():
    with pytest.raises(sj.InputError, match=r"sites\[41, 0\] is nan"):
        sj.existential(np.where(np.arange(100) == 41, np.nan, 1.0), 1)


def test_a_latitude_of_120_suggests_the_swap():
    with pytest.raises(sj.InputError, match="swapped"):
        sj.existential([[120, 30]], 1, "haversine")


def test_no_alternating_sum_loses_a_permanent():
    assert cpu_reference.permanent(np.eye(4) + np.triu(np.full((4, 4), 1e6), 1)) == 1


@pytest.mark.parametrize("method", ["exact", "plain", "envelope", "paper"])
def test_too_few_nodes(method):
    result = estimate(sj.existential(line(0, 1, 3), 0.5), sj.ClosestPair(), method=method)
    assert_converges_to(result, 0.875)
    assert result.undefined_probability == 0.5
    for p in (0, [1, 0, 0]):
        nothing = sj.estimate(sj.existential(line(0, 1, 3), p), sj.MST(), method=method)
        assert (nothing.value, nothing.high, nothing.undefined_probability, nothing.converged) == (0, 0, 1, True)


@pytest.mark.parametrize("method", ["auto", "envelope", "paper"])
def test_a_rare_event_is_neither_missed_nor_overdrawn(method):
    points = sj.existential(line(0, 1e12), [1, 1e-12])
    assert_converges_to(estimate(points, sj.Diameter(), method=method, max_samples=10_000), 1)
    assert np.isnan(sj.sample(points, sj.Diameter(), 100_000)).all()


def test_a_site_of_probability_zero_is_never_drawn():
    points = sj.locational(line(1e9, 0, 1e9, 1, 1e9), [[0, 1, 0, 0, 0], [0, 0.5, 0, 0.5, 0]])
    assert set(sj.sample(points, sj.Diameter(), 100_000)) == {0, 1}


def test_rows_are_not_rescaled_in_silence():
    with pytest.raises(sj.InputError, match=r"row 0 .* 0\.4.*absent.*normalize"):
        sj.locational(line(0, 1), [[0.2, 0.2]])


def test_high_bits_of_a_seed_count():
    points = sj.existential(line(*range(10)), 0.5)
    draws = {sj.sample(points, sj.Diameter(), 50, rng=seed).tobytes() for seed in (7, 7, 2**32 + 7, 2**64 + 7)}
    assert len(draws) == 3


def test_of_parallel_edges_the_shortest_counts():
    assert sj.estimate(sj.read(io.StringIO("from,to,length\na,b,4\nb,a,3\na,b,4\n")), sj.MST()).value == 3


def test_the_default_dtype_is_unchanged():
    before = jnp.zeros(1).dtype
    estimate(sj.existential(line(0, 1, 3), 0.5), sj.MST(), method="envelope")
    assert jnp.zeros(1).dtype == before


def test_memory_does_not_grow_as_batch_times_nodes_squared():
    draws = "sj.sample(sj.existential(range(1000), 1), sj.MST(), 4096)"
    code = f"import stochjax as sj; assert abs({draws} - 999).max() < 0.1"
    assert peak_megabytes(code) < 1000


@pytest.mark.parametrize(("n", "published"), [(2, 1.12838), (5, 2.32593), (10, 3.07751)])
def test_the_control_chart_constant_d2(n, published):
    assert_converges_to(estimate(sj.gaussian(np.zeros(n), 1), sj.Diameter(), rtol=0.01), published, slack=1e-5)


def test_birthdays():
    days = np.arange(365)
    shared = sj.locational(days, np.full((23, 365), 1 / 365))
    assert_converges_to(estimate(shared, sj.ClosestPair().at_most(0), rtol=0.01), 0.5072972)
    apart = np.abs(days[:, None] - days)
    circle = sj.locational(np.minimum(apart, 365 - apart), np.full((14, 365), 1 / 365), "precomputed")
    assert_converges_to(estimate(circle, sj.ClosestPair().at_most(1), rtol=0.01), 0.5375, slack=1e-4)


def test_real_birthdays_collide_a_little_more_often(data):
    births = pd.read_csv(data / "US_births_1994-2003_CDC_NCHS.csv").groupby(["month", "date_of_month"]).births.sum()
    people = sj.locational(range(len(births)), [births] * 23, remainder="normalize")
    symmetric = np.poly(-births / births.sum())[23]
    truth = 1 - symmetric * np.prod(np.arange(1.0, 24))
    assert_converges_to(estimate(people, sj.ClosestPair().at_most(0), rtol=0.01), truth)


@pytest.mark.parametrize(("name", "published"), [("pcb442", 221440), ("gr666", 423710), ("att532", 309636)])
def test_tsplib_tour_lengths(name, published, data):
    matrix = sj.read(data / "tsplib" / f"{name}.tsp").space.matrix
    assert np.roll(matrix, 1, axis=1).trace() == published
