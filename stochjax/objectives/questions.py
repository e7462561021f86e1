"""What can be asked: the mean of an objective, or the chance that it meets a threshold."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np

from stochjax import costs
from stochjax.envelopes import paper
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.core import best_strays
from stochjax.envelopes.defined import Defined
from stochjax.envelopes.paper import Decomposition
from stochjax.errors import InputError
from stochjax.intervals.clipping import Limits
from stochjax.objectives import recipes as shared
from stochjax.objectives.offers import Exact, Offer
from stochjax.points import collisions, labelled, validation
from stochjax.points.model import SMALLEST_CHANCE, Points
from stochjax.segments import Each
from stochjax.stored import Stored
from stochjax.tails.swings import Swings

if TYPE_CHECKING:
    from stochjax.objectives.base import Objective


class Question(Stored, ABC):
    """A number X for each realization, whose mean is wanted."""

    objective: "Objective"
    window: tuple[float, float] | None = None  # If set, X is 1 where the objective lies in it, and else 0.

    is_length: ClassVar[bool] = False  # If not, X has no unit, and is computed exactly or given as NaN.

    def on_no_nodes(self) -> float:
        return float(self.answer(np.zeros(1))[0]) * (not self.objective.fewest)

    @abstractmethod
    def ceiling(self, points: Points) -> Each:
        """Return a constant bound on X."""

    @abstractmethod
    def envelopes(self, points: Points) -> list[Recipe]:
        """List the envelopes that apply."""

    def swing(self, points: Points) -> float:
        """Bound how much X changes when a node is added, for points whose nodes may all be absent."""
        return self.ceiling(points)

    def swings(self, points: Points) -> Swings:
        """Bound the same for each node."""
        return Swings(np.full(points.nodes, self.swing(points)))

    def underflow(self, points: Points) -> Each:
        """Bound what a mean loses where products of chances underflow. It counts only if lengths are huge."""
        may_underflow = points.least_log_chance <= math.log(SMALLEST_CHANCE)
        if self.window is not None or not np.any(may_underflow):
            return 0.0
        lost = 2.0**-1022 * points.by_entry.sizes**2 * self.ceiling(points)
        return np.where(may_underflow & (lost > SMALLEST_CHANCE), lost, 0.0)[()]

    def limits(self, points: Points) -> Offer[Limits] | None:
        """Offer proven limits, to which draws can be clipped."""
        return None

    def closed_form(self, points: Points) -> Offer[Exact] | None:
        """Offer the mean. A member that it cannot serve takes infinitely long."""
        return None

    def paper(self, points: Points, epsilon: float) -> Decomposition:
        """Build the paper's decomposition."""
        self.not_in_paper(points)

    def in_unit(self, unit: str, metric: str) -> Self:
        return self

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

    def _when_defined(self, points: Points, fewest: int) -> list[Recipe]:
        """For an X that is 0 with fewer than `fewest` nodes."""
        if points.chance_of_count(fewest)[1] > 1 / 4:
            return []
        return [Recipe(partial(Defined, points, fewest)).times(self.ceiling(points))]


@dataclass(frozen=True, repr=False)
class Threshold(Question):
    """The event that an objective is defined and meets a bound, equality included."""

    objective: "Objective"
    side: str
    bound: float
    unit: str = ""  # Of a bound that was a quantity, until it meets its points.

    @staticmethod
    def of(objective: "Objective", side: str, bound: Any) -> "Threshold":
        number, unit = labelled.unit_of_length(side, bound)
        if unit and not objective.is_length:
            raise InputError(f"{side} is in {unit}, but {objective!r} is not a length.")
        return Threshold(objective, side, number, unit)

    def in_unit(self, unit: str, metric: str) -> "Threshold":
        bound = labelled.in_unit(self.side, self.bound, self.unit, unit, metric)
        if self.objective.is_length:
            validation.threshold(self.side, bound)
        return Threshold(self.objective.in_unit(unit, metric), self.side, bound)

    def __repr__(self) -> str:
        return f"{self.objective!r}.{self.side}({self.bound!r})"

    @property
    def window(self) -> tuple[float, float]:  # type: ignore[override]
        return (-math.inf, self.bound) if self.side == "at_most" else (self.bound, math.inf)

    @property
    def is_about_any_pair(self) -> bool:
        return self.objective.pair_side == self.side and self.objective.fewest == 2

    def ceiling(self, points: Points) -> Each:
        if self.side == "at_most":
            return float(self.bound >= 0)
        is_unbounded = points.is_gaussian and self.objective.is_length and self.bound < math.inf
        return 1.0 * ((self.bound <= self.objective.ceiling(points)) | is_unbounded)

    def closed_form(self, points: Points) -> Offer[Exact] | None:
        """Two Gaussian nodes have one distance."""
        is_pair = points.by_node.sizes == 2
        is_distance = self.objective.pair_side and self.objective.fewest == 2 and 0 < self.bound < math.inf
        if not (is_distance and np.any(is_pair) and collisions.applies(points)):
            return None

        def build() -> Exact:
            if self.side == "at_most":
                return Exact.between(*collisions.expected_pairs(points, self.bound))
            within = Exact.between(*collisions.expected_pairs(points, math.nextafter(self.bound, 0)))
            both = points.by_node.reduce(np.multiply, points.presence)
            return Exact(np.maximum(both - within.value, 0), within.error + 2.0**-50 * both)

        return Offer(build, np.where(is_pair, collisions.seconds(points, self.bound), math.inf))

    def envelopes(self, points: Points) -> list[Recipe]:
        objective, inward = self.objective, self.side == "at_most"
        recipes = self._when_defined(points, objective.fewest)
        recipes += objective.threshold_envelopes(points, self.side, self.bound)
        # No length is below the closest pair, and no single length is above the diameter.
        if objective.is_length and (inward or self.is_about_any_pair or (points.is_gaussian and not objective.is_sum)):
            recipes += shared.pair_count(points, self.bound, inward)
        is_sure = not (points.is_continuous and objective.is_length)  # Whether the mean's envelopes bound every value.
        if not inward and not self.is_about_any_pair and is_sure and self.bound > 0:
            recipes += [recipe.times(1 / self.bound) for recipe in objective.envelopes(points)]  # By Markov.
            if objective.is_length:
                strays = partial(best_strays, points, objective.cap, self.bound)
                recipes.append(Recipe(strays, costs.CORE_ENTRY * points.entries))
        return recipes

    def paper(self, points: Points, epsilon: float) -> Decomposition:
        if not self.is_about_any_pair:
            self.not_in_paper(points)
        return paper.threshold_core(points, *self.window, epsilon)
