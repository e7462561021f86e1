"""A seeded hunt for intervals that miss, on harsh random instances whose answers are enumerated."""

import warnings
from collections.abc import Iterator

import numpy as np

import stochjax as sj
from stochjax.objectives import Question
from tests.cases.generated import Instance, random_instance

CONFIDENCE = 1 - 1e-9  # So that any miss is a fault.


def _question(instance: Instance, rng: np.random.Generator) -> Question:
    objective = instance.objectives[rng.integers(len(instance.objectives))]
    if rng.random() < 0.7:
        return objective
    # A single length is tied exactly. A sum depends on the order of its terms, so its threshold lies beside it.
    bound = float(rng.choice(instance.values(objective))) * (1 + 1e-7 * objective.is_sum)
    return objective.at_most(bound) if rng.random() < 0.5 else objective.at_least(bound)


def trials(seed: int, device: str | None = None) -> Iterator[tuple[str, str]]:
    """Yield the verdict and a description for each method on one instance and question."""
    instance, rng = random_instance(seed, harsh=True), np.random.default_rng([seed, 1])
    question, rtol = _question(instance, rng), 10 ** rng.uniform(-5, -1)
    truth = instance.truth(question)
    for method in ("exact", "plain", "envelope", "paper", "auto"):
        options = {"method": method, "rtol": rtol, "confidence": CONFIDENCE, "max_samples": 20_000}
        try:
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", sj.BudgetWarning)
                result = sj.estimate(instance.points, question, rng=seed, device=device, **options)
        except Exception as error:
            if not (method == "paper" and isinstance(error, sj.InputError)):
                yield "crashed", f"seed {seed}, {method}, {question!r}: {error!r}"
            continue
        holds = result.low <= truth * (1 + 1e-13) and truth * (1 - 1e-13) <= result.high
        holds &= not result.converged or abs(result.value - truth) <= (rtol + 1e-13) * truth
        verdict = "missed" if not holds else "converged" if result.converged else "valid but wide"
        yield verdict, f"seed {seed}, {instance.points!r}, {question!r} is {truth!r}: {result.low!r}, {result!r}"
