"""The two kinds of question: the mean of an objective, and the chance that it meets a threshold."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NoReturn

import numpy as np

from cpu_reference.metrics import Edges
from stochjax import costs
from stochjax.device.encoding import Encoding, Precision, encode
from stochjax.envelopes import collisions, paper
from stochjax.envelopes.base import Recipe, quadratic_seconds
from stochjax.envelopes.core import best_core
from stochjax.envelopes.defined import Defined
from stochjax.envelopes.pairs import PairCount
from stochjax.envelopes.paper import Decomposition
from stochjax.errors import InputError
from stochjax.kernels.cloud import Kernel
from stochjax.points import validation
from stochjax.points.extent import SLACK, Extent
from stochjax.points.model import Points


class Question(ABC):
    """A number X for each realization, whose mean is wanted."""

    objective: "Objective"
    window: tuple[float, float] | None = None  # If set, X is 1 where the objective lies in it, and else 0.

    @abstractmethod
    def ceiling(self, points: Points) -> float:
        """Return a constant bound on X."""

    @abstractmethod
    def envelopes(self, points: Points) -> list[Recipe]:
        """List the envelopes that apply."""

    def paper(self, points: Points, epsilon: float) -> Decomposition:
        """Build the paper's decomposition."""
        self.not_in_paper(points)

    def not_in_paper(self, points: Points, method: str = "envelope") -> NoReturn:
        raise InputError(
            f"method is 'paper', but the paper has no algorithm for {self!r} in the {points.model} model. "
            f"Use method='{method}' or 'auto'."
        )

    def answer(self, values: np.ndarray) -> np.ndarray:
        """Turn values of the objective into values of X. NaN stays NaN."""
        if self.window is None:
            return values
        return np.where(np.isnan(values), np.nan, (self.window[0] <= values) & (values <= self.window[1]))

    def _when_defined(self, points: Points) -> list[Recipe]:
        if points.chance_of_count(self.objective.fewest)[1] > 1 / 4:
            return []
        return [Recipe(partial(Defined, points, self.objective.fewest)).times(self.ceiling(points))]


@dataclass(frozen=True)
class Objective(Question):
    """A length that depends on the present nodes."""

    is_sum: ClassVar[bool] = False  # Whether it adds up to one length for each node, or picks a single one.
    needs_exact_ties: ClassVar[bool] = False  # Whether a tie decided otherwise could change it by much.
    pair_side: ClassVar[str] = ""  # The threshold, if any, that it meets just when some pair's distance does.

    def at_most(self, r: float) -> "Threshold":
        """Ask for the probability that the objective is defined and at most `r`."""
        return Threshold(self, "at_most", validation.real_number("at_most", r))

    def at_least(self, r: float) -> "Threshold":
        """Ask for the probability that the objective is defined and at least `r`."""
        return Threshold(self, "at_least", validation.real_number("at_least", r))

    @property
    def objective(self) -> "Objective":  # type: ignore[override]
        return self

    @property
    def fewest(self) -> int:
        """The number of present nodes from which it is defined."""
        return 2

    @property
    def kernel(self) -> Kernel | None:
        """The device kernel. Without one, `solve` runs on the host."""
        return None

    @abstractmethod
    def reference(self, distances: Any) -> float:
        """Return the plain float64 value."""

    @abstractmethod
    def cap(self, extent: Extent) -> float:
        """Bound it through one feasible solution, which grows by at most twice the distance that nodes move."""

    def solve(self, distances: np.ndarray) -> np.ndarray:
        """Return the values of (batch, n, n) distances, for n of at least `fewest`."""
        return np.array([self.reference(matrix) for matrix in distances])

    def solution(self, distances: Any) -> Edges:
        """Return the edges whose lengths it adds up, to draw them."""
        return []

    def seconds(self, nodes: float) -> float:
        """Guess one core's time for a realization. Plans rest on guesses, not clocks, so that seeds repeat."""
        return costs.KERNEL_SQUARE * nodes**2

    def reference_seconds(self, nodes: float) -> float:
        """Guess the time that `reference` or `solution` takes."""
        return costs.reference(nodes) + (0 if self.kernel else costs.REFERENCE_SOLVER_SLOWDOWN * self.seconds(nodes))

    def closed_form(self, points: Points) -> "ClosedForm | None":
        return None

    def encode(self, points: Points, precision: Precision) -> Encoding:
        """Return the tables that its kernel reads."""
        return encode(points, precision)

    def check(self, points: Points) -> None:
        """Refuse points that it cannot be asked of."""
        self.check_size(points.nodes + points.never_present)

    def check_size(self, nodes: int) -> None:
        if self.fewest > max(nodes, 2):
            raise InputError(f"{self!r} needs {self.fewest} nodes, but there are only {nodes}. Use a smaller argument.")

    def lengths_added(self, points: Points) -> int:
        return points.nodes if self.is_sum else 1

    def ceiling(self, points: Points) -> float:
        return self.cap(Extent.of(points)) * SLACK

    def envelopes(self, points: Points) -> list[Recipe]:
        core = Recipe(partial(best_core, points, self.cap), costs.CORE_ENTRY * points.entries)
        return [core, *self._when_defined(points), *self.special_envelopes(points)]

    def special_envelopes(self, points: Points) -> list[Recipe]:
        """List the envelopes that come within a known factor of it."""
        return []

    def _store_whole(self, name: str, least: int) -> None:
        object.__setattr__(self, name, validation.whole_number(name, getattr(self, name), least))


@dataclass(frozen=True)
class ClosedForm:
    compute: "partial[tuple[float, float]]"  # Returns the mean, and a bound on its relative error.
    seconds: float


@dataclass(frozen=True, repr=False)
class Threshold(Question):
    """The event that an objective is defined and meets a bound, equality included."""

    objective: Objective
    side: str
    bound: float

    def __repr__(self) -> str:
        return f"{self.objective!r}.{self.side}({self.bound!r})"

    @property
    def window(self) -> tuple[float, float]:  # type: ignore[override]
        return (-math.inf, self.bound) if self.side == "at_most" else (self.bound, math.inf)

    @property
    def is_about_any_pair(self) -> bool:
        return self.objective.pair_side == self.side and self.objective.fewest == 2

    def ceiling(self, points: Points) -> float:
        if self.side == "at_most":
            return float(self.bound >= 0)
        return float(self.bound <= self.objective.ceiling(points) or (points.is_gaussian and self.bound < math.inf))

    def envelopes(self, points: Points) -> list[Recipe]:
        recipes = self._when_defined(points)
        # No objective is below the closest pair, so each meets `at_most` only if some pair does.
        some_pair = self.side == "at_most" or self.is_about_any_pair
        if points.is_gaussian:
            if self.side == "at_most" and collisions.applies(points):
                build = partial(collisions.Collisions, points, self.bound)
                recipes.append(Recipe(build, quadratic_seconds(points, costs.COLLISIONS_PAIR)))
        elif some_pair:
            recipes.append(
                Recipe(partial(PairCount, points, *self.window), quadratic_seconds(points, costs.PAIRS_PAIR))
            )
        elif self.bound > 0:  # Markov's inequality.
            recipes += [recipe.times(1 / self.bound) for recipe in self.objective.envelopes(points)]
        return recipes

    def paper(self, points: Points, epsilon: float) -> Decomposition:
        if not self.is_about_any_pair:
            self.not_in_paper(points)
        return paper.threshold_core(points, *self.window, epsilon)


def as_question(objective: Any) -> Question:
    if isinstance(objective, Question):
        return objective
    call = f"{objective.__name__}()" if isinstance(objective, type) and issubclass(objective, Objective) else "MST()"
    raise InputError(f"objective is {objective!r}, but it must be an objective such as stochjax.{call}.")


def checked_pair(points: Any, objective: Any) -> Question:
    """Return the question, if it can be asked of the points."""
    if not isinstance(points, Points):
        raise InputError(
            f"points is of type {type(points).__name__}, but it must come from stochjax.existential, locational, "
            "gaussian or read."
        )
    question = as_question(objective)
    question.objective.check(points)
    return question
