"""An objective declares its meaning, and names its kernel, its solver and its bounds."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from stochjax import costs
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.core import best_core
from stochjax.errors import InputError
from stochjax.intervals.clipping import Limits, Tail
from stochjax.kernels.cloud import Kernel
from stochjax.objectives import ties
from stochjax.objectives.offers import Offer, Solver
from stochjax.objectives.questions import Question, Threshold  # Format 1 looks for Threshold here.
from stochjax.points import validation
from stochjax.points.extent import SLACK, Extent
from stochjax.points.model import Points
from stochjax.points.proximity import listed_neighbors
from stochjax.segments import Each
from stochjax.tails import spreads
from stochjax.tails.spreads import Pull
from stochjax.tails.swings import Swings, by_neighbors


@dataclass(frozen=True)
class Objective(Question):
    """A number that depends on the present nodes."""

    noun: ClassVar[str] = "length"  # What an axis calls it.
    is_length = True
    is_sum: ClassVar[bool] = False  # Whether it adds up to one length for each node, or picks a single one.
    needs_exact_ties: ClassVar[bool] = False  # Whether a tie decided otherwise could change it by much.
    pair_side: ClassVar[str] = ""  # The threshold, if any, that it meets just when some pair's distance does.

    def at_most(self, r: float) -> "Threshold":
        """Ask for the probability that the objective is defined and at most `r`."""
        return Threshold.of(self, "at_most", r)

    def at_least(self, r: float) -> "Threshold":
        """Ask for the probability that the objective is defined and at least `r`."""
        return Threshold.of(self, "at_least", r)

    @property
    def objective(self) -> "Objective":  # type: ignore[override]
        return self

    @property
    def fewest(self) -> int:
        """The number of present nodes from which it is defined."""
        return 2

    @property
    def kernel(self) -> Kernel | None:
        """What the JAX engine runs."""
        return None

    @property
    def solver(self) -> Solver | None:
        """What the host engine runs."""
        return None

    @property
    def link_range(self) -> float | None:
        """The distance up to which nodes are linked, if it is a count in that network."""
        return None

    @abstractmethod
    def reference(self, distances: Any) -> float:
        """Return the plain float64 value."""

    @abstractmethod
    def cap(self, extent: Extent) -> Each:
        """Bound it. A length takes one feasible solution, which grows by at most twice the distance that nodes move."""

    def is_within(self, nodes: int, u: np.ndarray, v: np.ndarray) -> bool | None:
        """Return whether it is at most a radius, given all pairs (u, v) within that; None if they do not tell."""
        return None

    def pull(self, points: Points) -> Pull | None:
        return None

    def swing(self, points: Points) -> float:
        pull = self.pull(points)
        if pull is None or not pull.neighbor or points.space.is_matrix:
            return self.ceiling(points)
        return min(self.ceiling(points), max(pull.on_adding, pull.neighbor) * Extent.of(points).diameter * SLACK)

    def swings(self, points: Points) -> Swings:
        pull = self.pull(points)
        if pull is None or not pull.neighbor or not points.space.is_searchable or points.nodes < 2:
            return super().swings(points)
        return by_neighbors(points, pull, self.swing(points))

    def likely_cap(self, points: Points) -> Callable[[float], Tail] | None:
        """Return the way from its sure cap to a bound on its upper tail."""
        return None

    def limits(self, points: Points) -> Offer[Limits] | None:
        pull = self.pull(points)
        pull = pull if spreads.applies(points, pull) else None
        likely_cap = self.likely_cap(points) if points.space.is_searchable and points.nodes > self.fewest else None

        def build() -> Limits:
            cap = self.ceiling(points)
            concentration = spreads.concentration(points, pull, cap) if pull else None
            return Limits(concentration, likely_cap(cap) if likely_cap and cap else None)

        if not (pull or likely_cap):
            return None
        listed = listed_neighbors(points) if likely_cap or not points.is_certain else 1
        return Offer(build, costs.LIMITS_START + costs.LIMITS_NEIGHBOR * listed * points.nodes)

    def threshold_envelopes(self, points: Points, side: str, bound: float) -> list[Recipe]:
        """List the envelopes of its own for a threshold."""
        return []

    def check(self, points: Points) -> None:
        """Refuse points that it cannot be asked of."""
        self.check_size(points.nodes + points.never_present)

    def is_decided(self, points: Points) -> Each:
        """Whether there are so few nodes that every realization gives what no nodes would."""
        return points.by_node.sizes < max(self.fewest, 1)

    def check_size(self, nodes: int) -> None:
        if self.fewest > max(nodes, 2):
            raise InputError(f"{self!r} needs {self.fewest} nodes, but there are only {nodes}. Use a smaller argument.")

    def lengths_added(self, points: Points) -> Each:
        return points.by_node.sizes if self.is_sum else 1

    def ceiling(self, points: Points) -> Each:
        return self.cap(Extent.of(points)) * SLACK

    def envelopes(self, points: Points) -> list[Recipe]:
        core = Recipe(partial(best_core, points, self.cap), costs.CORE_ENTRY * points.entries)
        return [core, *self._when_defined(points, self.fewest), *self.special_envelopes(points)]

    def special_envelopes(self, points: Points) -> list[Recipe]:
        """List the envelopes that come within a known factor of it."""
        return []

    def _store_whole(self, name: str, least: int) -> None:
        object.__setattr__(self, name, validation.whole_number(name, getattr(self, name), least))


class Length(Objective):
    """An objective that is one of the distances, chosen by its rank."""

    def pull(self, points: Points) -> Pull:
        return Pull(1, nodes=2)


def as_question(objective: Any) -> Question:
    if isinstance(objective, Question):
        return objective
    call = f"{objective.__name__}()" if isinstance(objective, type) and issubclass(objective, Objective) else "MST()"
    raise InputError(f"objective is {objective!r}, but it must be an objective such as stochjax.{call}.")


def check_points(points: Any) -> None:
    if not isinstance(points, Points):
        raise InputError(
            f"points is of type {type(points).__name__}, but it must come from stochjax.existential, locational, "
            "gaussian or read."
        )


def fitted(points: Points, question: Question) -> Question:
    """Return the question in the points' unit, if their space allows it."""
    question = question.in_unit(points.distance_unit, points.space.metric)
    if points.space.is_listed and question.objective.link_range is None:
        raise InputError(
            f"{question.objective!r} needs all distances, but with --listed-edges only the listed edges have one. "
            "That flag is for pairs, isolated, components, largest-component and connected."
        )
    return question


def checked_pair(points: Any, objective: Any) -> Question:
    """Return the question, if it can be asked of the points."""
    check_points(points)
    question = fitted(points, as_question(objective))
    question.objective.check(points)
    ties.tell(points, question)
    return question
