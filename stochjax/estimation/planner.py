"""Choosing how to answer: which method, which envelope and which precision.

No choice here can make an interval wrong; a poor one only makes it slow.
"""

import math
from typing import NamedTuple

from stochjax.device.encoding import PRECISE, Precision
from stochjax.envelopes.base import Envelope, Recipe, TooLarge
from stochjax.errors import InputError
from stochjax.estimation.exact import MAX_REALIZATIONS, Enumeration
from stochjax.estimation.proposal import Proposal
from stochjax.estimation.settings import Settings
from stochjax.objectives.base import Question
from stochjax.points.model import Points

ROUNDING_SHARE = 0.1  # Of the tolerance, for each source of bias.
QUICK_SECONDS = 0.3
COMPILE_SECONDS = 2.0
FEW_REALIZATIONS = 4096
MANY_SAMPLES = 30_000
LOOSE = 16  # A bound this many times the mean is worth improving.


class Known(NamedTuple):
    value: float
    error: float


Work = Proposal | Enumeration | Known


class Planner:
    def __init__(self, points: Points, question: Question, settings: Settings) -> None:
        self.points, self.question, self.settings = points, question, settings
        self.enumeration = Enumeration(points, question)
        self.recipes: list[Recipe] | None = None

    def first(self) -> Work:
        points, question, method = self.points, self.question, self.settings.method
        if method == "paper" and points.is_gaussian:
            question.not_in_paper(points)
        if points.chance_of_count(question.objective.fewest)[1] == 0:
            return Known(0.0, 0.0)
        if method == "exact":
            return self._exact_or_refuse()
        if method == "paper":
            return self._paper()
        if method == "auto" and self._exact_is_quick():
            return self._exact()
        name = "envelope:cap" if method == "envelope" else "plain"
        proposal = Proposal.build(name, points, question, Precision(True, True), question.ceiling(points))
        if method == "envelope":
            for envelope in self._build(QUICK_SECONDS * (proposal.mass > 0)):
                proposal = min(proposal, self._with(envelope), key=lambda option: option.unit)
        return self._precise_enough(proposal, proposal.mass)

    def revise(self, proposal: Proposal, value: float, samples: float, samples_left: float) -> Work:
        """Return what to do next, given the `value` so far and the `samples` that `proposal` seems to need yet."""
        method, seconds = self.settings.method, samples * proposal.seconds
        in_reach = samples <= samples_left
        if method == "auto" and seconds + (not in_reach) > QUICK_SECONDS:
            affordable = self.settings.max_seconds / 2
            if self._exact_seconds() < min(seconds if in_reach else math.inf, affordable):
                return self._exact()
        hard = proposal.unit > LOOSE * value and samples > min(MANY_SAMPLES, samples_left / 2, 1 / proposal.seconds)
        if method in ("auto", "envelope") and hard:
            worth = max(QUICK_SECONDS, min(seconds / 4 if in_reach else math.inf, self.settings.max_seconds / 2))
            for envelope in self._build(worth):
                other = self._with(envelope)
                fewer = other.unit / proposal.unit  # Both the range and the variance shrink with the unit.
                other_seconds = fewer * samples * other.seconds
                sooner = other_seconds + COMPILE_SECONDS < seconds
                if sooner or (fewer < 1 / 2 and (other_seconds < COMPILE_SECONDS or samples > samples_left / 2)):
                    proposal, samples, seconds = other, fewer * samples, other_seconds
                if not proposal.unit:
                    break
        return self._precise_enough(proposal, value)

    def _with(self, envelope: Envelope) -> Proposal:
        return Proposal.build(f"envelope:{envelope.name}", self.points, self.question, PRECISE, envelope)

    def _build(self, seconds: float) -> list[Envelope]:
        """Build the envelopes not yet tried whose set-up takes at most `seconds`."""
        if self.recipes is None:
            self.recipes = self.question.envelopes(self.points)
        due = [recipe for recipe in self.recipes if recipe.seconds < seconds]
        self.recipes = [recipe for recipe in self.recipes if recipe.seconds >= seconds]
        built = []
        for recipe in due:
            try:
                built.append(recipe.build())
            except TooLarge:
                continue
        return built

    def _precise_enough(self, proposal: Proposal, value: float) -> Proposal:
        """Give up each economy whose bias would use more than its share of the tolerance."""
        single, short_bits, ties = proposal.precision
        allowed = ROUNDING_SHARE * self.settings.tolerance(value)
        single = single and proposal.rounding.relative * value + proposal.rounding.absolute <= allowed
        precision = Precision(single, short_bits and proposal.law_bias <= allowed, ties)
        if precision == proposal.precision:
            return proposal
        return Proposal.build(proposal.method, self.points, self.question, precision, proposal.mass)

    def _paper(self) -> Proposal:
        try:
            name, envelope, strata = self.question.paper(self.points, self.settings.rtol or 0.01)
        except TooLarge:
            raise InputError(
                "method is 'paper', but its tables would be too large for this input, or it needs the triangle "
                "inequality, which this matrix is not known to obey. Use method='auto'."
            ) from None
        return Proposal.build(f"paper:{name}", self.points, self.question, PRECISE, envelope, strata)

    def _closed_form_seconds(self) -> float:
        form = self.question.objective.closed_form(self.points) if self.question.window is None else None
        return form.seconds if form else math.inf

    def _enumeration_seconds(self) -> float:
        count = self.enumeration.count
        return count * self.enumeration.seconds if count <= MAX_REALIZATIONS else math.inf

    def _exact_seconds(self) -> float:
        return min(self._closed_form_seconds(), self._enumeration_seconds())

    def _exact_is_quick(self) -> bool:
        count = self.enumeration.count
        if count <= FEW_REALIZATIONS and (self._exact_seconds() < QUICK_SECONDS or count * self.settings.rtol <= 2):
            return True  # Sampling takes at least 4 / rtol draws.
        return self._closed_form_seconds() < QUICK_SECONDS / 10

    def _exact(self) -> Work:
        form = self.question.objective.closed_form(self.points)
        if form is None or self._closed_form_seconds() > self._enumeration_seconds() + QUICK_SECONDS:
            return self.enumeration
        value, relative = form.compute()
        return Known(value, relative * value)

    def _exact_or_refuse(self) -> Work:
        seconds, count = self._exact_seconds(), self.enumeration.count
        if seconds < max(8 * self.settings.max_seconds, 60):
            return self._exact()
        if self.points.is_gaussian:
            raise InputError("method is 'exact', but Gaussian nodes cannot be enumerated. Use method='auto'.")
        number = f"{count:.3g}" if count < math.inf else "over 1e+300"
        remedy = "" if seconds == math.inf else f", or raise max_seconds to about {seconds:.0f}"
        raise InputError(f"method is 'exact', but there are {number} realizations. Use method='auto'{remedy}.")
