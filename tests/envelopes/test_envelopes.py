"""The bounds that intervals rest on, on every realization of random small instances."""

import numpy as np
import pytest

import stochjax as sj
from stochjax.device.encoding import Precision
from stochjax.device.stage import Stage
from stochjax.envelopes import hierarchy
from stochjax.envelopes.base import TooLarge
from stochjax.envelopes.defined import Defined
from stochjax.envelopes.strata import Level
from stochjax.methods.sampled.proposal import Proposal
from tests.cases.generated import MODELS, SPACES, random_instance
from tests.support import LANES, all_entries, as_batch, assert_follows, precise_stage, tally


def questions(instance):
    radius = float(np.median(instance.distances))
    thresholds = [sj.ClosestPair().at_most(radius), sj.Diameter().at_least(radius)]
    return [
        *instance.objectives,
        *thresholds,
        sj.MST().at_most(radius),
        sj.Clustering(2).at_least(radius or 1),
        sj.NeighborDistance(1, 2).at_least(radius),
        sj.NeighborDistance().at_least(radius),
    ]


def built(recipes):
    for recipe in recipes:
        try:
            yield recipe.build()
        except TooLarge:  # A matrix whose detours are free has no finite stretch.
            continue


def decompositions(question, points):
    try:
        return [question.paper(points, 0.05)]
    except (sj.InputError, TooLarge):
        return []


def heights(envelope, instance, device):
    stage, entries = precise_stage(instance.points, device), all_entries(instance)
    size = entries.shape[1]
    return envelope.factor * np.asarray(envelope.height(stage, as_batch(entries, stage), size))[:size]


def promised_ratio(envelope, question, points):
    """The ρ of docs/guarantees.md."""
    objective, n, m, stretch = question.objective, points.nodes, len(points.space), points.space.stretch
    if question.window is not None:
        return n * n / 2 if envelope.name == "pairs" and question.is_about_any_pair else None
    if envelope.name == "pairs":
        ratios = {sj.Diameter: n * n / 2, sj.Clustering: n**3 / 2, sj.MST: n - 1 if points.is_certain else n * n / 2}
        return ratios[type(objective)] * stretch
    if envelope.name == "neighbors":
        if isinstance(objective, sj.NeighborDistance):
            return n if objective.k == 1 else None
        return stretch * (8 if objective == sj.CycleCover(3) else 2)
    if envelope.name == "hierarchy":
        return stretch * (m - 1) * (objective.k if isinstance(objective, sj.Matching) else 1)
    return stretch**2 * (m - 1) if envelope.name == "parity" else None


@pytest.mark.parametrize("harsh", [False, True], ids=["mild", "harsh"])
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("model", MODELS)
def test_heights_bound_the_objective_and_average_to_the_mass(model, space, harsh, device):
    instance = random_instance(SPACES.index(space), model, space, harsh)
    points, chances, ratios = instance.points, instance.outcomes[1], 0
    for question in questions(instance):
        values = instance.values(question)
        assert values.max() <= question.ceiling(points), question
        papers = [paper.envelope for paper in decompositions(question, points)]
        for envelope in [*built(question.envelopes(points)), *papers]:
            label, found = (question, envelope.name), heights(envelope, instance, device)
            beyond = (values - found * (1 + 1e-12)).clip(min=0)
            assert beyond @ chances <= envelope.missed <= 1e-8 * envelope.mass and (
                envelope.missed or not beyond.any()
            ), label
            assert envelope.mass == pytest.approx(found @ chances, rel=max(envelope.error, 1e-14), abs=0), label
            assert envelope.error < 1e-9
            if envelope not in papers and (ratio := promised_ratio(envelope, question, points)):
                assert (found <= ratio * values * (1 + 1e-12)).all(), label
                ratios += 1
    assert ratios >= 5


@pytest.mark.parametrize("seed", range(3))
def test_skipping_levels_costs_a_factor_of_two(seed, device, monkeypatch):
    monkeypatch.setattr(hierarchy, "ALL_LEVELS", 0)
    instance = random_instance(seed, "existential", "plane")
    for objective in (sj.ClosestPair(2), sj.Clustering(3)):
        envelope = objective.special_envelopes(instance.points)[-1].build()
        values, found = instance.values(objective), heights(envelope, instance, device)
        assert (values <= found).all() and (
            found <= 2 * promised_ratio(envelope, objective, instance.points) * values
        ).all()
        assert envelope.mass == pytest.approx(found @ instance.outcomes[1], rel=1e-9)


def assert_tilted(envelope, instance, device):
    stage, rng, kept = precise_stage(instance.points, device), np.random.default_rng(0), []
    for _ in range(8):
        batch, accepted = envelope.draw(stage, rng, LANES)
        kept.append(np.asarray(batch.entries)[: instance.points.nodes, slice(None) if accepted is None else accepted])
    counts = tally(np.hstack(kept), all_entries(instance))
    law = heights(envelope, instance, device) * instance.outcomes[1] / envelope.mass
    rejected = max(0.0, 1 - law.sum())
    assert_follows(np.append(counts, 8 * LANES - counts.sum()), np.append(law, rejected))
    return rejected


@pytest.mark.parametrize(("space", "harsh"), [("grid", False), ("plane", True)])
@pytest.mark.parametrize("model", MODELS)
def test_draws_come_in_proportion_to_height_times_probability(model, space, harsh, device):
    instance = random_instance(11, model, space, harsh)
    points, envelopes = instance.points, [Defined(instance.points, 3)]
    for question in questions(instance):
        envelopes += [
            *built(question.envelopes(points)),
            *(paper.envelope for paper in decompositions(question, points)),
        ]
    for envelope in envelopes:
        if envelope.mass:
            assert assert_tilted(envelope, instance, device) < 1e-9
    assert {"core", "count", "hierarchy", "lonely", "neighbors", "pairs"} <= {envelope.name for envelope in envelopes}


@pytest.mark.parametrize("model", MODELS[1:])
def test_rejections_make_up_for_a_bound_in_place_of_a_permanent(model, device, monkeypatch):
    monkeypatch.setattr(hierarchy.placements.Placement.__init__, "__defaults__", (0,))
    instance = random_instance(2, model, "plane")
    assert assert_tilted(hierarchy.PermanentHierarchy(instance.points), instance, device) > 1e-3


@pytest.mark.parametrize("harsh", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_the_strata_have_their_enumerated_probabilities(model, harsh, device):
    instance = random_instance(4, model, "plane", harsh)
    stage, entries, checked = precise_stage(instance.points, device), all_entries(instance), 0
    for question in questions(instance):
        for _, _, strata in decompositions(question, instance.points):
            found = np.asarray(strata.classify(stage, as_batch(entries, stage), entries.shape[1]))[: entries.shape[1]]
            assert found.max() < len(strata.names)
            if strata.probabilities is not None:
                wanted = np.bincount(found, instance.outcomes[1], len(strata.probabilities))
                stated = strata.probabilities
                if isinstance(strata, Level):  # Its events are to reach a level or any above it.
                    stated, wanted = (np.append(law[0], law[:0:-1].cumsum()) for law in (stated, wanted))
                np.testing.assert_allclose(stated, wanted, rtol=1e-9, err_msg=repr(question))
                checked += 1
    assert checked >= 5


@pytest.mark.parametrize("seed", range(12))
def test_the_closed_form_of_the_neighbor_graph(seed):
    instance = random_instance(seed, harsh=seed % 2)
    value, error = sj.NeighborGraph().closed_form(instance.points).build()
    assert abs(value - instance.truth(sj.NeighborGraph())) <= error <= 1e-10 * value


@pytest.mark.parametrize("space", ["plane", "haversine", "non-metric"])
def test_the_stated_rounding_covers_float32(space, device):
    for seed in range(30):
        instance = random_instance(seed, "locational", space, harsh=True)
        proposal = Proposal.build("plain", instance.points, sj.MST(), Precision(single=True), 1.0)
        stage = Stage(instance.points, proposal.encoding, device)
        wanted, (relative, absolute) = instance.values(sj.MST()), proposal.bounds.rounding
        found = stage.measure(sj.MST().kernel, as_batch(all_entries(instance), stage), len(wanted))[0]
        assert (np.abs(np.asarray(found)[: len(wanted)] - wanted) <= relative * wanted + absolute).all()
        assert absolute < 1e-5 * max(instance.distances.max(), stage.tables.scale)
