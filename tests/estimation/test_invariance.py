"""Changes to the input that must leave the answer as it should be."""

import numpy as np
import pytest

import stochjax as sj
from tests.cases.generated import MODELS, Instance, random_instance
from tests.support import assert_converges_to, estimate, ties_on_purpose

pytestmark = pytest.mark.usefixtures("on_each_engine")


def changed(instance):
    """Yield each change's name, the new instance, and the factor on its lengths."""
    sites, table, metric, rng = instance.sites, instance.table, instance.metric, np.random.default_rng(0)
    order = rng.permutation(len(sites))
    yield "nodes reordered", Instance(sites, table[::-1], metric), 1
    yield "sites reordered", Instance(sites[order], table[:, order], metric), 1
    yield "translated", Instance(sites + 1e6, table, metric), 1
    yield "shrunk", Instance(sites * 1e-30, table, metric), 1e-30
    yield "grown", Instance(sites * 3e30, table, metric), 3e30
    yield "idle site", Instance(np.vstack([[1e15, 0], sites]), np.pad(table, [(0, 0), (1, 0)]), metric), 1
    yield "as a matrix", Instance(instance.distances, table, "precomputed"), 1


@pytest.mark.parametrize("method", ["exact", "plain", "envelope"])
@pytest.mark.parametrize("model", MODELS)
def test_changes(model, method):
    instance = random_instance(3, model, "plane")
    for objective in instance.objectives:
        truth = instance.truth(objective)
        for name, other, factor in changed(instance):
            result = estimate(other.points, objective, method=method, rtol=0.1)
            assert_converges_to(result, factor * truth, slack=1e-8 if name == "translated" else 1e-12)


def test_an_idle_site_changes_no_draw():
    plain = sj.existential([[0, 0], [1, 0], [0, 2]], 0.7)
    padded = sj.existential([[0, 0], [9e9, 0], [1, 0], [0, 2]], [0.7, 0, 0.7, 0.7])
    assert estimate(plain, sj.MST(), method="plain") == estimate(padded, sj.MST(), method="plain")


@pytest.mark.parametrize("method", ["exact", "plain", "envelope"])
@pytest.mark.parametrize("space", ["plane", "haversine", "matrix"])
@ties_on_purpose
def test_thresholds_include_equality_as_float64_decides_it(space, method):
    instance = random_instance(8, "existential", space)
    values, chances = instance.values(sj.Diameter()), instance.outcomes[1]
    radius = float(np.unique(values)[-2])
    assert chances[values == radius].sum() > 0.01
    for bound in (radius, np.nextafter(radius, 0), np.nextafter(radius, np.inf)):
        for question in (sj.Diameter().at_most(bound), sj.Diameter().at_least(bound)):
            result = estimate(instance.points, question, method=method, rtol=0, atol=0.003)
            assert_converges_to(result, instance.truth(question))
