"""Whole realizations come up as often as their enumerated law says."""

import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import stochjax as sj
from stochjax.device.encoding import Precision, encode
from stochjax.device.stage import Stage
from stochjax.envelopes import conditions
from stochjax.envelopes.conditions import FORBIDDEN, MARKED, NEUTRAL
from stochjax.envelopes.hierarchy import LOOK_AHEAD
from stochjax.methods.seeds import job_key
from stochjax.samplers import bits
from tests.cases.generated import MODELS, random_instance
from tests.support import LANES, all_entries, assert_follows, line, precise_stage, tally


def test_threefry_is_that_of_jax():
    key, a, b = np.array([7, 2**31 + 5], np.uint32), np.arange(8, dtype=np.uint32), np.full(8, 99, np.uint32)
    np.testing.assert_array_equal(
        np.concatenate(jax.jit(bits.threefry)(key, a, b)), threefry_2x32(key, np.append(a, b))
    )


def many(draw, nodes, jobs=24):
    return np.hstack([np.asarray(draw(job).entries)[:nodes] for job in range(jobs)])


@pytest.mark.parametrize("short_bits", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_plain_draws(model, short_bits, device):
    instance = random_instance(1, model, "plane")
    stage = Stage(instance.points, encode(instance.points, Precision(short_bits=short_bits)), device)
    drawn = many(lambda job: stage.draw(job_key(0, job), LANES), instance.points.nodes)
    assert_follows(tally(drawn, all_entries(instance)), instance.outcomes[1])


def test_long_ragged_supports(device):
    table = np.zeros((2, 40))
    table[0], table[1, :3] = np.random.default_rng(0).dirichlet(np.ones(40)), 0.2
    points = sj.locational(line(*range(40)), table, remainder="absent")
    stage = precise_stage(points, device)
    drawn = many(lambda job: stage.draw(job_key(0, job), LANES), 2)
    outcomes = np.array([(first, second) for first in range(40) for second in (40, 41, 42, -1)]).T
    assert_follows(tally(drawn, outcomes), np.outer(table[0], [0.2, 0.2, 0.2, 0.4]).ravel())


@pytest.mark.parametrize("short_bits", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_stated_error_covers_the_rounded_thresholds(seed, short_bits):
    points = random_instance(seed, "mixed", "plane", harsh=True).points
    encoding, top = encode(points, Precision(short_bits=short_bits)), 2 ** (31 if short_bits else 63)
    error = 0.0
    for node in range(points.nodes):
        steps = [0, *encoding.tables.law.thresholds[: points.sizes[node], node].tolist(), top]
        wanted = [*points.chance[points.node == node], points.absent[node]]
        error += sum(abs((b - a) / top - chance) for a, b, chance in zip(steps, steps[1:], wanted, strict=False)) / 2
    assert error <= encoding.rounding.law < (1e-8 if short_bits else 1e-14)


RULES = {
    "exactly": (conditions.exactly(2), lambda count: count == 2),
    "at least": (conditions.at_least(2), lambda count: count >= 2),
    "odd": (conditions.odd(), lambda count: count % 2 == 1),
}


@pytest.mark.parametrize("halved", [False, True])
@pytest.mark.parametrize("harsh", [False, True])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rule", RULES)
def test_counts_pins_and_forbidden_regions_with_a_condition_for_each_lane(
    rule, model, harsh, halved, device, monkeypatch
):
    monkeypatch.setattr(conditions, "is_halved", lambda *_: halved)
    instance, rng, (automaton, accepts) = (
        random_instance(7, model, "plane", harsh),
        np.random.default_rng(0),
        RULES[rule],
    )
    points, outcomes = instance.points, all_entries(instance)
    menu, stage = conditions.Menu(points), precise_stage(points, device)
    marks = np.full((points.entries, 2), NEUTRAL)
    marks[points.start[:-1][points.chance[points.start[:-1]] < 1]] = MARKED
    marks[np.flatnonzero(points.chance < 1)[-1], 0] = FORBIDDEN
    symbols = menu.spell(marks)
    menu.pin(symbols[:, 1:], np.array([0]), np.array([0]))  # Even lanes have a forbidden entry, and odd ones a pin.
    marks[0, 1] = NEUTRAL

    log_chances = np.asarray(LOOK_AHEAD(device, menu.options, automaton, np.tile(symbols, 8))[0])
    drawn = many(lambda _: menu.draw(stage, automaton, np.tile(symbols, LANES // 2), rng), points.nodes)
    for side in (0, 1):
        spelled = np.where(outcomes >= 0, marks[outcomes, side], NEUTRAL)
        meets = accepts((spelled == MARKED).sum(axis=0)) & (spelled != FORBIDDEN).all(axis=0)
        law = instance.outcomes[1] * meets * (outcomes[0] == 0 if side else 1)
        assert np.exp(log_chances[side]) == pytest.approx(law.sum(), rel=1e-9, abs=0) and law.sum() > 0
        assert_follows(tally(drawn[:, side::2], outcomes), law / law.sum())


def test_halving_with_nodes_out_of_order_that_fill_their_rows_and_chances_that_underflow(device, monkeypatch):
    monkeypatch.setattr(conditions, "is_halved", lambda *_: True)
    rng = np.random.default_rng(0)
    points = sj.existential(np.arange(48), 1 - rng.uniform(1, 3, 48) * 1e-12)
    menu, stage = conditions.Menu(points, rng.permutation(48)), precise_stage(points, device)
    symbols = menu.spell(np.full((48, LANES), MARKED))
    drawn = many(lambda _: menu.draw(stage, conditions.exactly(1), symbols, rng), 48, jobs=8)
    odds = points.chance / points.absent
    assert_follows(tally(drawn, np.where(np.eye(48), np.arange(48), -1)), odds / odds.sum())


def test_gaussian_noise_is_standard_normal(device):
    noise = np.asarray(precise_stage(sj.gaussian(np.eye(3), 1.0), device).draw(job_key(0, 0), LANES).noise)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-6
    assert np.abs(np.corrcoef(noise.reshape(-1, LANES)) - np.eye(48)).max() < 6.5 / LANES**0.5
