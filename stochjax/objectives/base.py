"""What an objective provides, and what it gets by default."""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS, Edges
from stochjax import costs
from stochjax.device.encoding import Encoding, Precision, encode
from stochjax.envelopes.base import Recipe
from stochjax.envelopes.core import best_core
from stochjax.errors import InputError
from stochjax.host.memory import MEMORY
from stochjax.intervals.clipping import Limits, Tail
from stochjax.kernels.cloud import Kernel
from stochjax.objectives.offers import Offer, Shortcut
from stochjax.objectives.questions import Question, Threshold  # Format 1 looks for Threshold here.
from stochjax.points import validation
from stochjax.points.extent import SLACK, Extent
from stochjax.points.model import Points
from stochjax.points.proximity import listed_neighbors
from stochjax.points.realizations import FEW_NODES, Bracket, Placed
from stochjax.tails import spreads
from stochjax.tails.spreads import Pull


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
        """The device kernel. Without one, `solve` runs on the host."""
        return None

    @abstractmethod
    def reference(self, distances: Any) -> float:
        """Return the plain float64 value."""

    def reference_of(self, placed: Placed) -> float:
        """Return the plain value of one realization."""
        with self.room_for(0 if self.kernel else placed.count, placed.points.space.metric):
            return self.reference(placed.plain_distances(stored=self.kernel is None))

    @abstractmethod
    def cap(self, extent: Extent) -> float:
        """Bound it. A length takes one feasible solution, which grows by at most twice the distance that nodes move."""

    def on_host(self, placed: Placed) -> np.ndarray:
        """Return each lane's value, or NaN if rounding could mislead."""
        if placed.is_searched and self.search_seconds(1) < math.inf:
            return self.search_all(placed)
        if self.needs_exact_ties and placed.shifts is not None:
            return np.full(len(placed.sites), np.nan)
        return self._solved(placed)

    def _solved(self, placed: Placed) -> np.ndarray:
        with self.room_for(placed.count, placed.points.space.metric):
            return self.solve(placed.distances())

    def room_for(self, nodes: int, metric: str) -> AbstractContextManager[None]:
        """Reserve the memory for all distances between so many nodes, and for a solver's copies."""
        size = (56 if metric in SPHERE_RADIUS else 32) * nodes**2
        return MEMORY.reserved(size, f"{self!r} stores all distances between {nodes:,} present nodes")

    def solve(self, distances: np.ndarray) -> np.ndarray:
        """Return the values of (batch, n, n) distances, for n of at least `fewest`.

        If there is a kernel, they equal the reference's bit for bit.
        """
        return np.array([self.reference(matrix) for matrix in distances])

    def search(self, placed: Placed) -> float:
        """Return the value of one large realization without visiting all pairs, or NaN if rounding could mislead."""
        raise NotImplementedError

    def search_all(self, placed: Placed) -> np.ndarray:
        return np.array([self.search(one) for one in placed])

    def search_seconds(self, nodes: float) -> float:
        """Guess the time of `search`: infinite if there is none."""
        return math.inf

    def bracket(self, placed: Placed) -> Bracket:
        """Bound each lane's true value. This holds for any objective that never falls when a distance grows."""
        if self.kernel and placed.count > FEW_NODES:
            sides = (0,) if placed.shifts is None else (0, 1)
            ends = [np.array([self.reference(one.rows(side)) for one in placed]) for side in sides]
            return ends[0], ends[-1]
        solve = self.solve if self.kernel else partial(Objective.solve, self)
        low, high = placed.all_between()
        if low is high:
            return (values := solve(low)), values
        # A sum could swallow a moved length's error, which would then pass for exact.
        slack = (low < high) * high.max(axis=(1, 2), keepdims=True) * self.is_sum * placed.count * 2.0**-50
        return solve(np.maximum(low - slack, 0)), solve(high + slack)

    def is_within(self, nodes: int, u: np.ndarray, v: np.ndarray) -> bool | None:
        """Return whether it is at most a radius, given all pairs (u, v) within that; None if they do not tell."""
        return None

    def pull(self, points: Points) -> Pull | None:
        return None

    def swing(self, points: Points) -> float:
        pull = self.pull(points)
        if pull is None or not pull.is_tree or points.space.is_matrix:
            return self.ceiling(points)
        return min(self.ceiling(points), pull.on_adding * Extent.of(points).diameter * SLACK)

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

    def edges(self, placed: Placed) -> Edges:
        """Return the `solution` of one realization, by a search if there is one."""
        return self.solution(placed.plain_distances(stored=self.kernel is None))

    def solution(self, distances: Any) -> Edges:
        """Return the edges whose lengths it adds up, to draw them."""
        return []

    def seconds(self, nodes: float) -> float:
        """Guess one core's time for a realization. Plans rest on guesses, not clocks, so that seeds repeat."""
        return costs.KERNEL_SQUARE * nodes**2

    def reference_seconds(self, nodes: float) -> float:
        """Guess the time that `reference` or `solution` takes."""
        return costs.reference(nodes) + (0 if self.kernel else costs.REFERENCE_SOLVER_SLOWDOWN * self.seconds(nodes))

    def closed_form(self, points: Points) -> Offer[tuple[float, float]] | None:
        """Offer the mean, with a bound on its relative error."""
        return None

    def encode(self, points: Points, precision: Precision) -> Encoding:
        """Return the tables that its kernel reads."""
        return self.fitted(points, encode(points, precision))

    def fitted(self, points: Points, encoding: Encoding) -> Encoding:
        """Add what its own kernel needs to the tables that all share."""
        if encoding.is_exact or not self.needs_exact_ties:
            return encoding
        margin = 2 * encoding.margin(Extent.of(points).diameter) / encoding.tables.scale
        return replace(encoding, tables=encoding.tables._replace(margin=np.array(margin)))

    def reach(self, unit: float, margin: float) -> np.ndarray | None:
        """Return the `reach` of its kernel's cloud, given the length of the cloud's unit and a margin for rounding."""
        return None

    def device_shortcut(self, points: Points) -> Shortcut | None:
        return None

    def host_shortcut(self, points: Points) -> Shortcut | None:
        return None

    def threshold_envelopes(self, points: Points, side: str, bound: float) -> list[Recipe]:
        """List the envelopes of its own for a threshold."""
        return []

    def check(self, points: Points) -> None:
        """Refuse points that it cannot be asked of."""
        self.check_size(points.nodes + points.never_present)

    def is_decided(self, points: Points) -> bool:
        """Whether there are so few nodes that every realization gives what no nodes would."""
        return points.nodes < max(self.fewest, 1)

    def check_size(self, nodes: int) -> None:
        if self.fewest > max(nodes, 2):
            raise InputError(f"{self!r} needs {self.fewest} nodes, but there are only {nodes}. Use a smaller argument.")

    def lengths_added(self, points: Points) -> int:
        return points.nodes if self.is_sum else 1

    def ceiling(self, points: Points) -> float:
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


def checked_pair(points: Any, objective: Any) -> Question:
    """Return the question, if it can be asked of the points."""
    if not isinstance(points, Points):
        raise InputError(
            f"points is of type {type(points).__name__}, but it must come from stochjax.existential, locational, "
            "gaussian or read."
        )
    question = as_question(objective).in_unit(points.distance_unit, points.space.metric)
    if points.space.is_listed and not hasattr(question.objective, "r"):
        raise InputError(
            f"{question.objective!r} needs all distances, but with --listed-edges only the listed edges have one. "
            "That flag is for pairs, isolated, components, largest-component and connected."
        )
    question.objective.check(points)
    return question
