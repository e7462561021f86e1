"""When an exact answer is worth its time, and which kind to take."""

import math
from functools import cached_property

import numpy as np

from stochjax import costs
from stochjax.errors import InputError
from stochjax.methods.enumerated import Enumerated
from stochjax.methods.enumeration import MAX_REALIZATIONS, Enumeration
from stochjax.methods.ledger import Ledger
from stochjax.objectives.base import Question
from stochjax.planning.settings import Settings
from stochjax.points.instances import Instances
from stochjax.points.model import SMALLEST_CHANCE, Points
from stochjax.segments import pick

FEW_REALIZATIONS = 4096
_ONLY_ROUNDING = 1e-6  # A relative error that no draws would improve on.


class ExactOptions:
    """Its arrays have a number for each member of the points."""

    def __init__(self, points: Points, question: Question, settings: Settings) -> None:
        self.points, self.question, self.settings = points, question, settings
        self.enumeration, self._all = Enumeration(points, question, settings.engine), np.arange(len(points.by_node))

    @cached_property
    def _closed_form_seconds(self) -> np.ndarray:
        form = self.question.closed_form(self.points)
        return pick(form.seconds if form else math.inf, self._all).astype(float)

    @cached_property
    def _enumeration_seconds(self) -> np.ndarray:
        count = pick(self.enumeration.count, self._all)
        if not (count <= MAX_REALIZATIONS).any():
            return np.full(len(count), math.inf)
        return np.where(count <= MAX_REALIZATIONS, count, math.inf) * self.enumeration.seconds

    @property
    def seconds(self) -> np.ndarray:
        return np.minimum(self._closed_form_seconds, self._enumeration_seconds)

    @property
    def is_quick(self) -> np.ndarray:
        """Whether no draw is worth trying first. Sampling takes at least 4 / rtol of them."""
        count = np.minimum(self.enumeration.count, MAX_REALIZATIONS)
        is_few = (count <= FEW_REALIZATIONS) & ((self.seconds < costs.QUICK) | (count * self.settings.rtol <= 2))
        return is_few | (self._closed_form_seconds < costs.QUICK / 10)

    @property
    def is_in_reach(self) -> np.ndarray:
        return self.seconds < max(8 * self.settings.max_seconds, 60)

    def refusal(self, member: int) -> InputError:
        seconds, count = self.seconds[member], pick(self.enumeration.count, self._all)[member]
        if self.points.is_continuous:
            return InputError(
                f"method is 'exact', but {self.points.model} nodes cannot be enumerated. Use method='auto'."
            )
        number = f"{count:.3g}" if count < math.inf else "over 1e+300"
        remedy = "" if seconds == math.inf else f", or raise max_seconds to about {seconds:.0f}"
        return InputError(f"method is 'exact', but there are {number} realizations. Use method='auto'{remedy}.")

    def take(self, rows: np.ndarray, members: np.ndarray, enumerated: Enumerated) -> np.ndarray:
        """Settle each member by a closed form, or else hand it to `enumerated`. Return those that need nothing more."""
        by_form = self._closed_form_seconds[members] < self._enumeration_seconds[members] + costs.QUICK
        if not by_form.all():
            enumerated.adopt(self.enumeration, rows[~by_form], members[~by_form])
        is_taken = ~by_form
        if by_form.any():
            is_taken[by_form] = self._settle(rows[by_form], members[by_form], enumerated.ledger)
        return members[is_taken]

    def _settle(self, rows: np.ndarray, members: np.ndarray, ledger: Ledger) -> np.ndarray:
        """Return which rows are settled. Where a form leaves too wide a bracket, draws may narrow it."""
        points, question = self.points, self.question
        if len(members) < len(self._all):
            points = Instances.joined([points.member(member) for member in members.tolist()])
        form = question.closed_form(points)
        assert form is not None
        value, error = (pick(part, np.arange(len(rows))) for part in form.build())
        error = error + question.underflow(points)
        is_met = ledger.goal(rows).met(value, np.maximum(value - error, 0), value + error)
        is_final = is_met | (error <= _ONLY_ROUNDING * value + SMALLEST_CHANCE) | (self.settings.method == "exact")
        self._closed_form_seconds[members] = math.inf
        ledger.bound(rows, value - error, value + error)
        ledger.name(rows[is_final], "exact", "")
        ledger.settle(rows[is_final], value[is_final], error[is_final], math.inf if question.window is None else 1.0)
        return is_final
