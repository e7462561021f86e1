"""Choosing how to answer: which method, which envelope and which precision.

No choice here can make an interval wrong; a poor one only makes it slow.
"""

import math
from functools import cached_property

from stochjax import costs
from stochjax.device.encoding import PRECISE, Precision
from stochjax.engines import choice
from stochjax.engines.base import Price, Route
from stochjax.engines.device import JAX
from stochjax.envelopes.base import Envelope, Recipe, TooLarge
from stochjax.envelopes.strata import Strata
from stochjax.errors import InputError
from stochjax.intervals.clipping import Limits
from stochjax.methods.base import Ledger, Work
from stochjax.methods.enumerated import MAX_REALIZATIONS, Enumerated, Enumeration
from stochjax.methods.known import Known
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.work import PILOT, Sampled
from stochjax.objectives.base import Question
from stochjax.planning.advice import advise
from stochjax.planning.settings import Settings
from stochjax.points.model import Points

ROUNDING_SHARE = 0.1  # Of the tolerance, for each source of bias.
FEW_REALIZATIONS = 4096
MANY_SAMPLES = 30_000
_LIMITS_PAYBACK = 10  # Limits are worked out if the draws would otherwise take this many times as long.
LOOSE = 16  # A bound this many times the mean is worth improving.


class Planner:
    """Hands out one run's work. Call `next` before each round."""

    def __init__(self, points: Points, question: Question, settings: Settings, ledger: Ledger) -> None:
        self.points, self.question, self.settings, self.ledger = points, question, settings, ledger
        self.recipes: list[Recipe] | None = None
        self.enveloped: list[Proposal] = []  # One that does not pay yet may do so once more draws are needed.
        self.limits: Limits | None = None
        self.prices: dict[Route, Price] = {}
        self.work: Work | None = None
        self.sampling: Sampled | None = None  # The work, while that is sampling.

    @cached_property
    def enumeration(self) -> Enumeration:
        return Enumeration(self.points, self.question, self.settings.engine)

    def next(self) -> Work:
        self.work = self.work or self._first()
        if (sampling := self.sampling) and sampling.moments.count and sampling.is_open:
            self.work = self._revise(sampling)
        return self.work

    def advice(self, value: float) -> str:
        """Say what would help a run that has not converged."""
        return advise(self.points, self.question, self.settings, self.sampling, value)

    def _propose(
        self, name: str, precision: Precision, source: Envelope | float, route: Route, strata: Strata | None = None
    ) -> Proposal:
        return Proposal.build(name, self.points, self.question, precision, source, strata, route, self.ledger.platform)

    def _sample(self, proposal: Proposal) -> Sampled:
        if not (self.sampling and self.sampling.proposal is proposal):
            self.sampling = Sampled(proposal, self.ledger, self.sampling, self.limits)
        return self.sampling

    def _first(self) -> Work:
        points, question, method = self.points, self.question, self.settings.method
        choice.allowed(question.objective, self.settings.engine)
        if method == "paper" and points.is_continuous:
            question.not_in_paper(points)
        if question.objective.is_decided(points):
            return Known(question.on_no_nodes(), 0.0)
        if method == "exact":
            return self._exact_or_refuse()
        if method == "paper":
            return self._sample(self._paper())
        if method == "auto" and self._exact_is_quick():
            return self._exact()
        ceiling = question.ceiling(points)
        route = self._first_route(ceiling)
        name = "envelope:cap" if method == "envelope" else "plain"
        proposal = self._propose(name, Precision(True, True), ceiling, route)
        if route.shortcut and not proposal.has_shortcut:
            proposal = self._rerouted(proposal, PILOT)
        if method == "envelope":
            for envelope in self._build(costs.QUICK * (proposal.mass > 0)):
                proposal = min(proposal, self._with(envelope), key=lambda option: option.unit)
        return self._sample(self._precise_enough(proposal, proposal.mass, proposal.unit))

    def _first_route(self, ceiling: float) -> Route:
        """Choose for the fewest draws that could do. The draws will show if a dearer set-up would pay."""
        settings, objective = self.settings, self.question.objective
        single = self.question.window is None and not objective.needs_exact_ties
        self.prices = choice.prices(self.points, objective, self.ledger.platform, single, settings.engine)
        unclipped = self.ledger.sequence.level * ceiling / (settings.tolerance(ceiling) or math.inf) or math.inf
        draws = min(unclipped, self.ledger.samples_left, 1e12)
        route = self._route(draws)
        self._consider_limits(draws * self.prices[route].draw)
        if self.limits and (concentration := self.limits.concentration) and (gap := settings.tolerance(ceiling / 2)):
            draws = min(draws, self.ledger.sequence.level * concentration.reach(gap / 4) / gap)
        return self._route(draws)

    def _route(self, draws: float) -> Route:
        """Small inputs take their shortcut at once, since a second compilation would cost more than its set-up."""
        route, quick = choice.cheapest(self.prices, draws, self.settings.max_seconds / 2), Route(JAX, shortcut=True)
        if not route.on_host and quick in self.prices:
            dense = self.prices[Route(JAX)]
            return quick if self.prices[quick].setup < dense.setup + costs.QUICK + draws * dense.draw else route
        return route

    def _consider_limits(self, drawing_seconds: float) -> None:
        if self.limits is None and drawing_seconds > _LIMITS_PAYBACK * costs.LIMITS_START:
            offer = self.question.limits(self.points)
            if offer and _LIMITS_PAYBACK * offer.seconds < drawing_seconds:
                self.limits = offer.build()

    def _revise(self, sampling: Sampled) -> Work:
        """Return what to do next, given the value so far and the samples that seem to be needed yet."""
        proposal, value, samples_left = sampling.proposal, sampling.mean, self.ledger.samples_left
        if not proposal.envelope and self.limits is None:
            self._consider_limits(sampling.needed * proposal.cost.seconds)
            sampling.limits = self.limits
        samples, range_ = sampling.needed, sampling.range
        method, seconds = self.settings.method, samples * proposal.cost.seconds
        in_reach = samples <= samples_left
        if method == "auto" and seconds + (not in_reach) > costs.QUICK:
            affordable = self.settings.max_seconds / 2
            if self._exact_seconds() < min(seconds if in_reach else math.inf, affordable):
                return self._exact()
        if method in ("auto", "envelope") and self.settings.engine != "host" and self._is_hard(sampling):
            proposal, samples, range_ = self._enveloped(sampling)
        if proposal is sampling.proposal and not proposal.envelope:
            proposal = self._rerouted(proposal, min(samples, samples_left, 1e12))
        return self._sample(self._precise_enough(proposal, value, range_))

    def _is_hard(self, sampling: Sampled) -> bool:
        """Whether the range is what makes the draws many. Those that pay for an ordinary variance cannot be saved."""
        value, samples, range_ = sampling.mean, sampling.needed, sampling.range
        pays_for_range = 2 * self.ledger.sequence.level * range_ > samples * self.settings.tolerance(value)
        is_loose = range_ > LOOSE * value and (range_ > 4 * LOOSE * value or pays_for_range)
        return is_loose and samples > min(
            MANY_SAMPLES, self.ledger.samples_left / 2, 1 / sampling.proposal.cost.seconds
        )

    def _enveloped(self, sampling: Sampled) -> tuple[Proposal, float, float]:
        """Return the best proposal among the envelopes that are worth building, its samples and its range."""
        proposal, samples, range_ = sampling.proposal, sampling.needed, sampling.range
        seconds, samples_left = samples * proposal.cost.seconds, self.ledger.samples_left
        worth = min(seconds / 4 if samples <= samples_left else math.inf, self.settings.max_seconds / 2)
        self.enveloped += map(self._with, self._build(max(costs.QUICK, worth)))
        for other in self.enveloped:
            fewer = other.unit / range_  # Both the range and the variance shrink with the unit.
            other_seconds = fewer * samples * other.cost.seconds
            start = costs.COMPILATION + costs.JAX_START * (proposal.engine == "host")
            sooner = other_seconds + start < seconds
            is_soon = other_seconds < costs.COMPILATION and proposal.engine != "host"
            if sooner or (fewer < 1 / 2 and (is_soon or samples > samples_left / 2)):
                proposal, samples, seconds, range_ = other, fewer * samples, other_seconds, other.unit
            if not proposal.unit:
                break
        return proposal, samples, range_

    def _rerouted(self, proposal: Proposal, draws: float) -> Proposal:
        """The route in use has no set-up left to pay."""
        if len(self.prices) < 2 or proposal.route not in self.prices:
            return proposal
        paid = 0.0 if self.ledger.jobs or proposal.route.on_host else costs.COMPILATION
        self.prices[proposal.route] = Price(paid, proposal.cost.seconds)
        offered = self.prices if proposal.route.on_host else choice.once_started(self.prices)
        route = choice.cheapest(offered, draws, self.settings.max_seconds / 2)
        if route == proposal.route:
            return proposal
        return proposal.rebuilt(Precision(True, proposal.precision.short_bits), route)

    def _with(self, envelope: Envelope) -> Proposal:
        route = choice.for_conditioned(self.prices)
        return self._propose(f"envelope:{envelope.name}", PRECISE, envelope, route)

    def _build(self, seconds: float) -> list[Envelope]:
        """Build the envelopes not yet tried whose set-up takes at most `seconds`."""
        if self.recipes is None:
            self.recipes = self.question.envelopes(self.points)
        due = [recipe for recipe in self.recipes if recipe.seconds < seconds]
        self.recipes = [recipe for recipe in self.recipes if recipe.seconds >= seconds]
        return [envelope for recipe in due if (envelope := recipe.built())]

    def _precise_enough(self, proposal: Proposal, value: float, range_: float) -> Proposal:
        """Give up each economy whose bias would use more than its share of the tolerance."""
        (single, short_bits, ties), route, rounding = proposal.precision, proposal.route, proposal.bounds.rounding
        allowed = ROUNDING_SHARE * self.settings.tolerance(value)
        single = single and rounding.relative * value + rounding.absolute <= allowed
        short_bits = short_bits and proposal.encoding.rounding.law * range_ <= allowed
        if (precision := Precision(single, short_bits, ties)) == proposal.precision:
            return proposal
        return proposal.rebuilt(precision, route)

    def _paper(self) -> Proposal:
        try:
            name, envelope, strata = self.question.paper(self.points, self.settings.rtol or 0.01)
        except TooLarge:
            raise InputError(
                "method is 'paper', but its tables would be too large for this input, or it needs the triangle "
                "inequality, which this matrix is not known to obey. Use method='auto'."
            ) from None
        return self._propose(f"paper:{name}", PRECISE, envelope, Route(JAX), strata)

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
        if count <= FEW_REALIZATIONS and (self._exact_seconds() < costs.QUICK or count * self.settings.rtol <= 2):
            return True  # Sampling takes at least 4 / rtol draws.
        return self._closed_form_seconds() < costs.QUICK / 10

    def _exact(self) -> Work:
        form, self.sampling = self.question.objective.closed_form(self.points), None
        if form is None or self._closed_form_seconds() > self._enumeration_seconds() + costs.QUICK:
            return Enumerated(self.enumeration, self.ledger)
        value, relative = form.build()
        return Known(value, relative * value + self.question.underflow(self.points))

    def _exact_or_refuse(self) -> Work:
        seconds, count = self._exact_seconds(), self.enumeration.count
        if seconds < max(8 * self.settings.max_seconds, 60):
            return self._exact()
        if self.points.is_continuous:
            raise InputError(
                f"method is 'exact', but {self.points.model} nodes cannot be enumerated. Use method='auto'."
            )
        number = f"{count:.3g}" if count < math.inf else "over 1e+300"
        remedy = "" if seconds == math.inf else f", or raise max_seconds to about {seconds:.0f}"
        raise InputError(f"method is 'exact', but there are {number} realizations. Use method='auto'{remedy}.")
