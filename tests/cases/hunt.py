"""A seeded hunt for intervals that miss, on harsh random instances, down every branch and through every function."""

import math
import pickle
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import cpu_reference
import stochjax as sj
from tests.cases import extremes, moving
from tests.cases.branches import BRANCHES, forced
from tests.cases.generated import KINDS_OF_NETWORK, MODELS, OBJECTIVES, SPACES, Instance, random_instance

CONFIDENCE = 1 - 1e-9  # So that any miss is a fault.
METHODS = ("exact", "plain", "envelope", "paper", "auto")
Check = Callable[[], str]  # Returns a verdict, and then its details.


class Law(NamedTuple):
    """The objective's values, with NaN where it is undefined, and their chances."""

    values: np.ndarray
    chances: np.ndarray
    is_simulated: bool = False

    def mean(self, question) -> tuple[float, float]:
        """Bound the question's mean."""
        x = np.nan_to_num(question.answer(self.values))
        mean = math.fsum(x * self.chances)
        slack = 1e-13 * mean
        if self.is_simulated:  # As in Bernstein's inequality, with the range that was seen.
            slack += 7 * x.std() / len(x) ** 0.5 + 40 * max(x.max(), question.window is not None) / len(x)
        return mean - slack, mean + slack


def _ask(points, question, **options) -> sj.Estimate:
    return sj.estimate(points, question, **{"confidence": CONFIDENCE, "max_samples": 20_000} | options)


def _judge(result: sj.Estimate, truth: tuple[float, float], rtol: float, ceiling: float = math.inf) -> str:
    holds = result.low <= truth[1] and truth[0] <= result.high <= ceiling * (1 + 1e-6)
    holds &= not result.converged or truth[0] * (1 - rtol) <= result.value <= truth[1] * (1 + rtol)
    verdict = "missed" if not holds else "converged" if result.converged else "valid but wide"
    return f"{verdict}: {truth!r} against [{result.low!r}, {result.high!r}], {result!r}"


def _estimates(points, question, truth, dice, methods, ceiling=math.inf, **options) -> Iterator[tuple[str, Check]]:
    rtol = 10 ** dice.uniform(-5, -1)
    ask, judge = (
        partial(_ask, points, question, rtol=rtol, **options),
        partial(_judge, truth=truth, rtol=rtol, ceiling=ceiling),
    )
    for method in methods:
        yield method, lambda method=method: judge(ask(method=method))
    yield "one draw", lambda: judge(ask(method="plain", max_samples=1))
    yield (
        "resume",
        lambda: judge(ask(resume=pickle.loads(pickle.dumps(ask(rtol=0.2, method="plain", max_samples=500))))),
    )
    if dice.random() < 0.2:
        many = partial(sj.estimate_many, [points] * 2, question, method="plain", max_samples=5000, **options)
        yield "stack", lambda: judge(many(rtol=rtol, confidence=CONFIDENCE)[1])


def _draws(points, question, law: Law, **options) -> Iterator[tuple[str, Check]]:
    def distribution() -> str:
        found, objective = (
            sj.distribution(points, question.objective, 1000, confidence=CONFIDENCE, **options),
            question.objective,
        )
        bounds = np.quantile(np.nan_to_num(law.values), [0.1, 0.5, 0.9, 1], method="lower")
        for bound, low, high in zip(bounds, *found.cdf(bounds)[1:], strict=True):
            least, most = law.mean(objective.at_most(bound))
            if most < low or high < least:
                return f"missed: the CDF at {bound!r} is {least!r}, against [{low!r}, {high!r}]"
        return "held:"

    def sample() -> str:
        drawn = sj.sample(points, question, 1000, **options)
        possible = question.answer(law.values)
        if question.window is not None:
            (least, most), share = law.mean(question), np.nan_to_num(drawn).mean()
            return "held:" if least - 0.11 < share < most + 0.11 else f"missed: a share of {share}"
        known = np.isclose(drawn[:, None], np.unique(possible), 1e-3, 0, equal_nan=True).any(axis=1)
        return "held:" if known.all() else f"missed: drew {drawn[~known][0]!r}"

    yield from (("distribution", distribution), ("sample", sample))


def _question(objective, law: Law, dice: np.random.Generator):
    """Half are thresholds, exactly on a value that the objective takes."""
    defined = law.values[~np.isnan(law.values)]
    if dice.random() < 0.5 or not len(defined):
        return objective
    return (objective.at_most if dice.random() < 0.5 else objective.at_least)(float(dice.choice(defined)))


def _discrete(instance: Instance, objectives, dice, methods, **options) -> Iterator[tuple[str, Check]]:
    objective, sites = objectives[dice.integers(len(objectives))], instance.outcomes[0]
    values = np.where((sites >= 0).sum(axis=1) >= objective.fewest, instance.values(objective), np.nan)
    law = Law(values, instance.outcomes[1])
    question = _question(objective, law, dice)

    def evaluate() -> str:
        rows = sites[:40]
        given = (
            instance.distances[rows[:, :, None], rows[:, None]]
            if instance.metric == "precomputed"
            else instance.sites[rows]
        )
        found, wanted = sj.evaluate(given, question, rows >= 0, instance.metric), question.answer(values[:40])
        slack = 1e-14 * rows.shape[1] * cpu_reference.metrics.SPHERE_RADIUS.get(instance.metric, 0)
        return "held:" if np.allclose(found, wanted, 1e-7, slack, equal_nan=True) else f"missed: {found} for {wanted}"

    checks = [
        *_estimates(instance.points, question, law.mean(question), dice, methods, **options),
        ("evaluate", evaluate),
    ]
    checks += _draws(instance.points, question, law, **options)
    yield from ((f"{instance.points!r}, {question!r}, {name}", check) for name, check in checks)


def _small(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    instance = random_instance(seed, harsh=dice.random() < 0.7)
    return _discrete(instance, instance.objectives, dice, METHODS, **options)


def _lattice(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    """Many sites full of ties, of which two are uncertain. Some are large enough to need no switch."""
    side, metric = (
        int(dice.choice([4, 5, 15, 46], p=[0.4, 0.3, 0.2, 0.1])),
        str(dice.choice(["euclidean", "haversine"])),
    )
    sites = np.indices((side, side)).reshape(2, -1).T * dice.choice([0.1, 1.0]) + [20, 0]
    chances = np.ones(len(sites))
    chances[dice.choice(len(sites), 1 if side > 15 else 2, replace=False)] = dice.uniform(0.2, 0.8)
    objectives = [o for o in OBJECTIVES if o.kernel or (side <= 5 and o != sj.PerfectMatching())]
    if side == 15:
        objectives += [sj.Matching(2), sj.ClosestPair(5)]
    if side > 15:
        objectives = [sj.NeighborGraph(), sj.Clustering(2), sj.ClosestPair()]
    instance = Instance(sites, np.diag(chances), metric)
    if side <= 5:
        return _discrete(instance, objectives, dice, ("exact", "plain"), **options)
    objective = objectives[dice.integers(len(objectives))]
    law = Law(instance.values(objective), instance.outcomes[1])
    question = _question(objective, law, dice)
    ask = partial(_ask, instance.points, question, method="plain", max_samples=64, **options)
    return iter([(f"{instance.points!r}, {question!r}, plain", lambda: _judge(ask(), law.mean(question), 0.01))])


def _gaussian(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    instance = moving.random_moving(seed)
    nodes, even = len(instance.p), instance.p.min() == 1 and len(instance.p) % 2 == 0
    objectives = [o for o in OBJECTIVES if o.fewest <= nodes and (even or o != sj.PerfectMatching())]
    objective = objectives[dice.integers(len(objectives))] if dice.random() < 0.7 else sj.ClosestPair()
    law = Law(instance.values(objective), np.full(moving.DRAWS, 1 / moving.DRAWS), is_simulated=True)
    question = _question(objective, law, dice)
    ceiling = math.pi * cpu_reference.metrics.SPHERE_RADIUS.get(instance.metric, math.inf)
    ceiling = math.inf if objective.is_sum or question.window else ceiling
    checks = [
        *_estimates(instance.points, question, law.mean(question), dice, ("plain", "envelope"), ceiling, **options)
    ]
    checks += [next(_draws(instance.points, question, law, **options))]
    yield from ((f"{instance.points!r}, {question!r}, {name}", check) for name, check in checks)


def _collision(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    points, radius, chance, error = moving.random_collision(seed)
    question, truth = sj.ClosestPair().at_most(radius), (chance * (1 - error), chance * (1 + error))
    for method in ("envelope", "auto"):
        ask = partial(_ask, points, question, method=method, rtol=0.05, **options)
        yield f"{points!r}, {question!r}, {method}", lambda ask=ask: _judge(ask(), truth, 0.05)


def _on_a_line(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    """Two nodes, fixed or not, whose gap has a closed form; and a third far away, which only moves the centre."""
    scale, is_fixed = 10 ** dice.uniform(-9, 9), dice.random() < 0.5
    means = scale * np.array([0, 0.3 * dice.integers(1, 4), 10 ** dice.uniform(2, 16.5)])
    points, radius = sj.gaussian(means, scale * np.array([not is_fixed, 0, 1])), means[1] * (1 if is_fixed else 0.2)
    chance = 1.0 if is_fixed else float(np.diff(special.ndtr((means[1] + [-radius, radius]) / scale))[0])
    question, truth = sj.ClosestPair().at_most(radius), (chance * (1 - 1e-9), chance * (1 + 1e-9))
    for name, check in _estimates(points, question, truth, dice, ("plain", "envelope"), **options):
        yield f"{points!r}, {'fixed' if is_fixed else 'moving'}, {question!r}, {name}", check


def _all_rare(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    instance = random_instance(seed, "existential", harsh=True)
    instance = Instance(instance.sites, np.diag(10 ** dice.uniform(-14, -7, len(instance.table))), instance.metric)
    return _discrete(instance, instance.objectives, dice, METHODS, **options)


def _networks(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    instance = random_instance(seed, harsh=dice.random() < 0.6)
    return _discrete(instance, instance.networks(dice), dice, METHODS, **options)


def _moving_networks(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    """The range is a typical distance, or exactly that of two fixed nodes."""
    instance = moving.random_moving(seed)
    lengths = instance.values(sj.Clustering(2) if dice.random() < 0.5 else sj.ClosestPair())
    objective = KINDS_OF_NETWORK[dice.integers(5)](float(dice.choice(np.nan_to_num(lengths))))
    law = Law(instance.values(objective), np.full(moving.DRAWS, 1 / moving.DRAWS), is_simulated=True)
    question = _question(objective, law, dice)
    for name, check in _estimates(
        instance.points, question, law.mean(question), dice, ("plain", "envelope"), **options
    ):
        yield f"{instance.points!r}, {question!r}, {name}", check


def _uniform(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    """A node in a ball or a box about a fixed one: the distance's law is the ratio of two volumes."""
    scale, axes, shape = (
        10 ** dice.uniform(-9, 4),
        int(dice.integers(1, 4)),
        str(dice.choice(["ball", "box", "sphere"])),
    )
    metric, axes = {"ball": ("euclidean", axes), "box": ("chebyshev", axes), "sphere": ("haversine", 2)}[shape]
    centre = dice.uniform(-80, 80, axes) * (1 if shape == "sphere" else scale * 10 ** dice.uniform(0, 6))
    sizes = {"half_width" if shape == "box" else "radius": [scale, 0]}
    points, share = sj.uniform([centre] * 2, metric=metric, **sizes), dice.uniform(0.2, 0.9)
    question, mean = [(sj.MST(), scale * axes / (axes + 1)), (sj.Connected(share * scale), share**axes)][seed % 2]
    for name, check in _estimates(
        points, question, (mean * (1 - 1e-12), mean * (1 + 1e-12)), dice, ("auto",), **options
    ):
        yield f"{points!r}, {question!r}, {name}", check


def _together(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    """`estimate_all`, `influence`, `draw` and `Custom`."""
    instance = random_instance(seed, harsh=dice.random() < 0.6)
    points, (sites, chances), networks = instance.points, instance.outcomes, instance.networks(dice)
    objectives = [o for o in (*instance.objectives, *networks, *instance.networks(dice)) if o != sj.PerfectMatching()]
    questions = [_question(o, Law(instance.values(o), chances), dice) for o in dice.choice(objectives, 5)]
    budget = {"confidence": CONFIDENCE, "max_samples": 5000} | options

    def truth(values: np.ndarray) -> tuple[float, float]:
        return (mean := math.fsum(values * chances)) * (1 - 1e-13), mean * (1 + 1e-13)

    def estimate_all() -> str:
        results = sj.estimate_all(points, questions, method=str(dice.choice(["plain", "envelope"])), **budget)
        verdicts = [_judge(r, truth(instance.values(q)), 0.01) for q, r in zip(questions, results, strict=True)]
        return next((verdict for verdict in verdicts if verdict.startswith("missed")), "held:")

    def influence(method: str) -> str:
        found, wanted = sj.influence(points, questions[0], method=method, **budget), instance.influences(questions[0])
        slack = 1e-13 * (instance.values(questions[0]).max() + np.abs(wanted))
        holds = (found.low - slack <= wanted).all() and (wanted <= found.high + slack).all()
        return "held:" if holds else f"missed: {wanted} against {found.low}, {found.high}"

    def draw() -> str:
        objective = questions[1].objective
        event = (objective.at_least, objective.at_most)[seed % 2](float(dice.choice(instance.values(objective))))
        law = instance.values(event) * chances
        try:
            with warnings.catch_warnings(action="ignore"):  # Of positions in float32.
                drawn = np.asarray(sj.draw(points, 2000, given=event, **options).sites)
        except sj.InputError as error:
            return "held:" if not law.any() and "impossible" in str(error) else f"missed: {event!r}, {error}"
        counts, law = (drawn[:, None] == sites).all(axis=2).sum(axis=0), np.minimum(law / law.sum(), 1)
        tails = np.minimum(stats.binom.cdf(counts, 2000, law), stats.binom.sf(counts - 1, 2000, law))
        return "held:" if counts.sum() == 2000 and tails.min() > 1e-12 else f"missed: {event!r}, tails {tails.min()}"

    def custom() -> str:
        weights, middle = dice.random(len(instance.table)), np.median(instance.sites[:, 0])
        own = sj.Custom(lambda positions, present: (present & (positions[:, 0] >= middle)) @ weights, 8)
        values = ((sites >= 0) & (instance.sites[sites, 0] >= middle)) @ weights
        return _judge(sj.estimate(points, own, method="plain", **budget), truth(values), 0.01)

    checks = [("estimate_all", estimate_all), ("draw", draw), *[("custom", custom)] * (not points.space.is_matrix)]
    checks += [(f"influence, {method}", partial(influence, method)) for method in ("exact", "plain")]
    yield from ((f"{points!r}, {questions!r}, {name}", check) for name, check in checks)


def _batch(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    """Harsh instances of one kind, so that they are joined: each must keep its own scale, bounds and ties."""
    model, space = str(dice.choice(MODELS)), str(dice.choice(SPACES))
    instances = [random_instance(seed + 1000 * index, model, space, harsh=index > 0) for index in range(5)]
    objective = dice.choice(
        [o for o in (*instances[0].objectives, *instances[0].networks(dice)) if o != sj.PerfectMatching()]
    )
    question = _question(objective, Law(instances[0].values(objective), instances[0].outcomes[1]), dice)

    def check(method: str) -> str:
        budget = {"confidence": CONFIDENCE, "max_samples": 5000, "method": method} | options
        results = sj.estimate_many([one.points for one in instances], question, **budget)
        truths = [one.truth(question) for one in instances]
        verdicts = [_judge(r, (t * (1 - 1e-13), t * (1 + 1e-13)), 0.01) for r, t in zip(results, truths, strict=True)]
        return next((verdict for verdict in verdicts if verdict.startswith("missed")), "held:")

    for method in ("plain", "auto"):
        yield f"a batch, {model}, {space}, {question!r}, {method}", partial(check, method)


def _extreme(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    kind = extremes.KINDS[dice.integers(len(extremes.KINDS))]
    case = kind(dice)

    def check(method: str) -> str:
        asked = {"method": method, "rtol": 0.05} | options | (case.options or {})
        try:
            return _judge(_ask(case.points(), case.question, **asked), case.truth, asked["rtol"] or 1e-9)
        except sj.InputError as error:
            return f"{'missed' if case.is_within_limits else 'refused'}: {error}"

    for method in ("plain", "auto" if seed % 2 else "envelope"):
        yield f"{kind.__name__}, {case.question!r}, {method}", partial(check, method)


def _reliable(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    """Networks that rarely split: sparse graphs with waists and leaves, or sites with the range on a distance."""
    size = int(dice.integers(4, 10))
    lengths = np.triu(dice.integers(1, 4, (size, size)), 1) * 1.0
    sites, metric = (
        (lengths + lengths.T, "precomputed") if seed % 2 else (dice.integers(0, 3, (size, 2)) / 10, "euclidean")
    )
    instance = Instance(sites, np.diag(1 - 10 ** dice.uniform(-9, -0.1, size) * (dice.random(size) < 0.9)), metric)
    radius = float(dice.choice(instance.distances[instance.distances > 0]))
    for question in (
        sj.Components(radius).at_least(int(dice.integers(2, 4))),
        sj.Connected(radius).at_most(0),
        sj.Clustering(2).at_least(radius),
    ):
        truth = instance.truth(question) * np.array([1 - 1e-13, 1 + 1e-13])
        ask = partial(_ask, instance.points, question, method="envelope", rtol=0.05, **options)
        yield f"{instance.points!r}, {question!r}, envelope", lambda ask=ask, truth=truth: _judge(ask(), truth, 0.05)


def _cover_or_count(seed: int, dice, **options) -> Iterator[tuple[str, Check]]:
    """The likely caps of sums and counts, and the closed forms of Gaussian pairs, against plain draws."""
    instance = moving.random_moving(seed)
    radius = float(dice.choice(np.nan_to_num(instance.values(sj.Diameter()))))
    objectives = [sj.NeighborGraph(), sj.CycleCover(), sj.Pairs(radius), sj.LargestComponent(radius), sj.Diameter()]
    objective = objectives[dice.integers(len(objectives))]
    law = Law(instance.values(objective), np.full(moving.DRAWS, 1 / moving.DRAWS), is_simulated=True)
    question = objective.at_least(np.nanquantile(law.values, 0.98)) if objective == sj.Diameter() else objective
    for name, check in _estimates(
        instance.points, question, law.mean(question), dice, METHODS[1:3] + METHODS[4:], **options
    ):
        yield f"{instance.points!r}, {question!r}, {name}", check


FAMILIES = (_small, _gaussian, _small, _collision, _gaussian, _on_a_line, _lattice, _small, _all_rare)
FAMILIES += (_networks, _together, _moving_networks, _uniform, _networks, _together, *[_extreme] * 14, *[_batch] * 4)
FAMILIES += (_reliable, _cover_or_count) * 2


def trials(seed: int, device: str | None = None) -> Iterator[tuple[str, str]]:
    """Yield the verdict and a description for each check on one instance and question."""
    dice = np.random.default_rng([seed, 1])
    family, branch = FAMILIES[seed % len(FAMILIES)], str(dice.choice(list(BRANCHES)))
    for label, check in family(seed, dice, device=device, rng=seed):
        with forced(branch), warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", sj.BudgetWarning)
            warnings.filterwarnings("ignore", ".*float64 rounding", sj.GuessWarning)  # Ties are put there on purpose.
            try:
                verdict, _, details = check().partition(":")
            except Exception as error:
                if label.endswith("paper") and isinstance(error, sj.InputError):
                    continue
                verdict, details = "crashed", repr(error)
        yield verdict, f"seed {seed}, {branch}, {label}: {details}"
