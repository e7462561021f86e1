"""Questions with closed forms, whose errors, radii, thresholds and chances span all that float64 can hold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

import cpu_reference
import stochjax as sj
from cpu_reference.metrics import SPHERE_RADIUS
from tests.cases.generated import KINDS_OF_NETWORK, OBJECTIVES, Instance, random_instance


class Extreme(NamedTuple):
    points: Callable[[], sj.Points]
    question: object
    truth: tuple[float, float]
    is_within_limits: bool = True  # If not, a refusal is right too.
    options: dict | None = None


def _size(dice, least=-100, most=100):
    """Return a size within the limits; or one time in three, between those and the least float64."""
    return 10 ** (dice.uniform(-320, least) if dice.random() < 1 / 3 else dice.uniform(least, most))


def _about(value, error=1e-9):
    return value * (1 - error) - 1e-300, value * (1 + error) + 1e-300


def _chance_within(gap, sigma, radius):
    """That of |gap + sigma z| <= radius."""
    with np.errstate(all="ignore"):
        middle, half = np.float64(gap) / sigma, np.float64(radius) / sigma
        if half * (1 + middle) < 1e-5:
            return float(2 * half * np.exp(-(middle**2) / 2) / math.sqrt(2 * math.pi))
        return float(special.ndtr(np.float64(radius - gap) / sigma) - special.ndtr(np.float64(-radius - gap) / sigma))


def near_miss(dice):
    """A node that moves along one axis past a fixed one. A third, far away, has an ordinary error."""
    sigma, axes, metric = _size(dice, most=95), dice.integers(1, 4), str(dice.choice(["euclidean", "chebyshev"]))
    gap = sigma * dice.choice([0, dice.uniform(0, 6)], p=[0.75, 0.25])
    radius = dice.choice([0, _size(dice, -130, 95), sigma * 10 ** dice.uniform(-40, 1)], p=[0.2, 0.3, 0.5])
    far = max(sigma, radius, 1e-90) * 10 ** dice.uniform(3, 5)
    means, errors = np.zeros((2, 3, axes))
    means[1:, 0], errors[::2, 0] = (gap, far), (sigma, far / 200)
    question = sj.ClosestPair().at_most(radius) if dice.random() < 0.7 else sj.Pairs(radius)
    is_within = sigma >= 1e-100 and not 0 < radius < 1e-130
    draws = 1_000_000 if not gap and 0 < radius < 1e-16 * sigma else 20_000  # Noise rounds to 0 once in 30,000 draws.
    truth = _about(_chance_within(gap, sigma, radius), 1e-8)
    return Extreme(
        lambda: sj.gaussian(means, errors, metric=metric), question, truth, is_within, {"max_samples": draws}
    )


def lost_on_the_sphere(dice):
    """A small error moves a distance by no more than itself. After a huge one, near and far are equally likely."""
    metric, sites = str(dice.choice(list(SPHERE_RADIUS))), dice.uniform(-1, 1, (2, 2)) * [90, 180]
    radius, apart = SPHERE_RADIUS[metric], cpu_reference.pairwise(sites, metric)[0, 1]
    size = _size(dice) if dice.random() < 0.7 else radius * 10 ** dice.uniform(-3, 5)
    truth = (apart * (1 - 1e-12) - 1.3 * size, apart * (1 + 1e-12) + 1.3 * size)
    if size > 500 * radius:
        truth = _about(math.pi / 2 * radius, 0.01)
    build, is_within = (sj.gaussian, sj.uniform)[dice.integers(2)], 1e-100 <= size <= 2000 * math.pi * radius
    return Extreme(lambda: build(sites, [0, size], metric=metric), sj.MST(), truth, is_within)


def in_a_ball(dice):
    """A node is uniform about a fixed one, and may be absent."""
    size, axes, chance = (
        _size(dice),
        int(dice.integers(1, 4)),
        10 ** dice.uniform(-200, 0) if dice.random() < 0.5 else 1,
    )
    share = 10 ** dice.uniform(-30, 0) if dice.random() < 0.5 else dice.random()
    question, mean = [(sj.MST(), size * axes / (axes + 1)), (sj.Pairs(share * size), share**axes)][dice.integers(2)]
    is_within = size >= 1e-100 and share * size >= 1e-130
    return Extreme(
        lambda: sj.uniform(np.zeros((2, axes)), [size, 0], [chance, 1]), question, _about(chance * mean), is_within
    )


def without_variance(dice):
    """All nodes are fixed and certain, so nothing but rounding can move the interval."""
    nodes = 2 * int(dice.integers(5, 60))
    sites = dice.random((nodes, dice.integers(1, 3))) ** 3 * 10 ** dice.uniform(-90, 90)
    distances = cpu_reference.pairwise(sites)
    counts = [kind(float(np.quantile(distances, 1.5 / nodes))) for kind in (*KINDS_OF_NETWORK, *[sj.Components] * 3)]
    objective = dice.choice(counts if dice.random() < 0.6 else [o for o in OBJECTIVES if o.kernel])
    truth = _about(objective.reference(distances), 1e-15 * objective.is_length)
    options = {"method": "plain", "rtol": 0.0, "max_samples": int(dice.integers(500, 30_000))}
    return Extreme(lambda: sj.existential(sites, 1), objective, truth, options=options)


def faint(dice):
    """Chances reach down to the least float64, and lengths up to their limit."""
    small = random_instance(int(dice.integers(1 << 30)), "existential", "plane")
    chances = 10 ** (dice.uniform(-320, 0, len(small.sites)) * (dice.random(len(small.sites)) < 0.7) * dice.random())
    instance = Instance(small.sites * 10 ** dice.uniform(-99, 100), np.diag(chances), small.metric)
    objective = dice.choice(instance.objectives)
    question = objective if dice.random() < 0.6 else objective.at_least(float(dice.choice(instance.distances[0, 1:])))
    logs = np.log(np.where(instance.outcomes[0] >= 0, chances, 1 - chances)).sum(axis=1)
    values = instance.values(question)
    mean = math.fsum(np.exp(logs[values > 0] + np.log(values[values > 0])))
    return Extreme(lambda: instance.points, question, _about(mean))


KINDS = (*[near_miss] * 3, lost_on_the_sphere, *[without_variance] * 2, in_a_ball, faint)
