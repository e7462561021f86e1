"""Every kernel against `cpu_reference`, in its narrow form."""

from dataclasses import replace

import numpy as np
import pytest

import cpu_reference
import stochjax as sj
from stochjax.device.encoding import Precision
from stochjax.device.stage import Stage
from stochjax.engines.base import Route
from stochjax.engines.device import JAX
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.plain import plain_proposal
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.seeds import job_key
from tests.cases.generated import KINDS_OF_NETWORK, OBJECTIVES
from tests.support import references

pytestmark = pytest.mark.usefixtures("on_jax")


def awkward_batch(nodes, axes=2, size=60):
    """Half the lanes lie on a small grid, for ties and duplicates. The first have 0, 1, 2 and 3 present nodes."""
    rng = np.random.default_rng(nodes)
    places = np.concatenate(
        [rng.integers(0, 4, (size // 2, nodes, axes)), rng.uniform(0, 80, (size // 2, nodes, axes))]
    )
    present = rng.random((size, nodes)) < rng.uniform(0.3, 1.2, (size, 1))
    present[:4] = rng.permuted(np.arange(nodes) < np.arange(4)[:, None], axis=1)
    return places, present


def reference(objective, distances, present):
    return [objective.reference(matrix[np.ix_(mask, mask)]) for matrix, mask in zip(distances, present, strict=True)]


def compare(objective, metric, nodes=13, axes=2):
    places, present = awkward_batch(nodes, axes)
    distances = cpu_reference.pairwise(places, "euclidean" if metric == "precomputed" else metric)
    found = sj.evaluate(distances if metric == "precomputed" else places, objective, present, metric)
    np.testing.assert_allclose(found, reference(objective, distances, present), rtol=1e-9)


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
@pytest.mark.parametrize("objective", [*OBJECTIVES, *(kind(2) for kind in KINDS_OF_NETWORK)], ids=repr)
def test_objectives(objective, metric):
    compare(objective, metric)


@pytest.mark.parametrize(("metric", "axes"), [("manhattan", 3), ("chebyshev", 1), ("haversine", 2), ("euclidean", 9)])
@pytest.mark.parametrize("objective", [sj.MST(), sj.NeighborGraph()], ids=repr)
def test_metrics(objective, metric, axes):
    compare(objective, metric, axes=axes)


def test_angular_is_haversine_in_degrees():
    assert sj.evaluate([[[0, 0], [0, 30], [40, 30]]], sj.MST(), metric="angular") == pytest.approx(70)


def grid_points(nodes, p, side=9):
    return sj.existential(np.random.default_rng(nodes).integers(0, side, (nodes, 2)) / 7, p)


def test_prim_that_compacts_and_sheds_nodes():
    points = grid_points(500, 0.5, side=40)
    assert plain_proposal(points, sj.MST(), 24, "cpu").encoding.width < 500
    report = sj.check(points, sj.MST(), 24, rng=0)
    assert report.ok and report.largest_error < 1e-4


def test_a_realization_that_overflows_its_width_is_still_measured(device):
    points = grid_points(80, 0.35)
    roomy, key = plain_proposal(points, sj.Diameter(), 64, "cpu"), job_key(0, 0)
    vars(cramped := replace(roomy)).update(encoding=replace(roomy.encoding, width=16))
    stage = Stage(points, cramped.encoding, device)
    drawn = stage.download(batch := stage.draw(key, 64), slice(64))
    wanted = references(sj.Diameter(), drawn)
    np.testing.assert_allclose(Draws(cramped, key, 64).measure(device).values, wanted, rtol=1e-5)
    np.testing.assert_allclose(stage.measure(sj.Diameter().kernel, batch, 64)[0], wanted, rtol=1e-5)


@pytest.mark.parametrize("complete", [True, False])
def test_listed_pairs_and_their_dense_fallback(complete, device):
    points = sj.existential(np.random.default_rng(0).random((48, 2)), 0.6)
    proposal = Proposal.build("plain", points, sj.ClosestPair(), Precision(), 1.0, route=Route(JAX, shortcut=True))
    tables = proposal.encoding.tables
    if not complete:  # Keep the shortest pair alone, so that most lanes find none.
        entries = np.where(np.arange(len(tables.shortcut.lengths)) < 1, tables.shortcut.entries, -2).astype(np.int32)
        tables = tables._replace(shortcut=tables.shortcut._replace(entries=entries))
    stage = Stage(points, replace(proposal.encoding, tables=tables), device)
    drawn = stage.download(batch := stage.draw(job_key(0, 0), 128), slice(128))
    wanted = references(sj.ClosestPair(), drawn)
    np.testing.assert_allclose(stage.measure(sj.ClosestPair().kernel, batch, 128)[0], wanted, rtol=1e-12)


@pytest.mark.parametrize("change", [{}, {"radius": np.array(2.0)}, {"clearance": np.array(0.0)}], ids=str)
def test_near_gaussian_pairs_and_their_dense_fallback(change, device):
    rng = np.random.default_rng(0)
    points = sj.gaussian(rng.random((160, 2)) * 20, rng.random((160, 2)) * 9, 0.8, "haversine")
    encoding = JAX.encode(points, sj.ClosestPair(), Precision(), shortcut=True)
    pairs = encoding.tables.shortcut._replace(**change)
    if change:  # Only the fallback can now be right.
        pairs = pairs._replace(nodes=np.tile(pairs.nodes[:, :1], pairs.nodes.shape[1]))
    stage = Stage(points, replace(encoding, tables=encoding.tables._replace(shortcut=pairs)), device)
    drawn = stage.download(batch := stage.draw(job_key(0, 0), 64), slice(64))
    wanted = references(sj.ClosestPair(), drawn)
    np.testing.assert_allclose(stage.measure(sj.ClosestPair().kernel, batch, 64)[0], wanted, rtol=1e-9)

    gaps = points.space.matrix - encoding.tables.shortcut.radius * np.add.outer(points.sigma, points.sigma)
    gaps[*encoding.tables.shortcut.nodes] = gaps[*encoding.tables.shortcut.nodes[::-1]] = np.inf
    assert gaps[np.tril_indices(160, -1)].min() >= encoding.tables.shortcut.clearance * encoding.tables.scale > 0


@pytest.mark.parametrize(("part", "engine", "other"), [("kernel", "jax", "host"), ("solver", "host", "jax")])
def test_check_reports_a_wrong_engine(part, engine, other):
    points, misread = grid_points(12, 0.9), type("Misread", (sj.Diameter,), {part: getattr(sj.ClosestPair(), part)})()
    report = sj.check(points, misread, rng=0, engine=engine)
    assert not report.ok and report.failures > 200
    assert not sj.check(points, misread, rng=0) and sj.check(points, misread, rng=0, engine=other)
