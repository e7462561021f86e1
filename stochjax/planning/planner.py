"""Choosing how to answer each member of a subject: exactly, by plain draws, or with an envelope.

No choice here can make an interval wrong; a poor one only makes it slow.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochjax import costs
from stochjax.device.encoding import PRECISE, Precision
from stochjax.engines import choice
from stochjax.engines.base import Route
from stochjax.engines.device import JAX
from stochjax.envelopes.base import Envelope, Recipe, TooLarge
from stochjax.envelopes.strata import Strata
from stochjax.errors import InputError
from stochjax.intervals.rows import quietly
from stochjax.methods.enumerated import Enumerated
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.rounds import PILOT
from stochjax.methods.sampled.work import Sampled
from stochjax.planning.briefs import Subject
from stochjax.planning.exact import ExactOptions
from stochjax.planning.routes import Routes, precise_enough
from stochjax.planning.settings import Settings
from stochjax.planning.zeros import is_hopeless
from stochjax.points.extent import SLACK
from stochjax.points.instances import Instances
from stochjax.segments import Each, pick

MANY_SAMPLES = 30_000
_LIMITS_PAYBACK = 10  # Limits are worked out if the draws would otherwise take this many times as long.
LOOSE = 16  # A bound this many times the mean is worth improving.


class Desk(NamedTuple):
    """What the planners of a run share."""

    settings: Settings
    platform: str
    sampled: Sampled
    enumerated: Enumerated


class Planner:
    """Hands the members of a subject to work. One that needs more than plain draws gets a planner of its own."""

    def __init__(self, subject: Subject, desk: Desk, inherited: Proposal | None = None) -> None:
        self.subject, self.desk, self.inherited = subject, desk, inherited
        self.points, self.question, self.rows = subject.points, subject.question, subject.rows
        self.settings, self.sampled, self.ledger = desk.settings, desk.sampled, desk.sampled.ledger
        self.members = np.arange(len(self.rows))  # Those that it still samples.
        self._earlier_samples = np.zeros(len(self.rows))  # Of a run that it resumes.
        self.proposal: Proposal | None = None
        self.followers: list[Planner] = []
        self.recipes: list[Recipe] | None = None
        self.enveloped: list[Proposal] = []  # One that does not pay yet may do so once more draws are needed.

    @cached_property
    def exact(self) -> ExactOptions:
        return ExactOptions(self.points, self.question, self.settings)

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.subject, self.settings, self.desk.platform)

    @property
    def own_rows(self) -> np.ndarray:
        return self.rows[self.members]

    def plan(self, is_open: np.ndarray) -> list["Planner"]:
        """Prepare the next round, given which rows need more draws. Return the planners that carry on after it."""
        if self.proposal is None:
            self._earlier_samples = self.ledger.samples[self.rows]
            self._start()
            if self.ledger.keys_used[self.own_rows].any():  # It was resumed or inherited, so it is revised at once.
                is_open = np.isin(np.arange(len(is_open)), self.sampled.open_rows())
        self._drop(self.members[~is_open[self.own_rows] & (self.ledger.keys_used[self.own_rows] > 0)])
        self._revise(self.members[is_open[self.own_rows] & (self.sampled.moments.count[self.own_rows] > 0)])
        followers, self.followers = self.followers, []
        return [self] * bool(len(self.members)) + followers

    def _drop(self, members: np.ndarray) -> None:
        if len(members):
            self.members = np.setdiff1d(self.members, members, assume_unique=True)

    def _start(self) -> None:
        points, question, method = self.points, self.question, self.settings.method
        if earlier := self.inherited:
            return self._sample(self._propose("plain", earlier.precision, question.ceiling(points), earlier.route))
        choice.allowed(question.objective, self.settings.engine)
        if method == "paper" and points.is_continuous:
            question.not_in_paper(points)
        (decided,) = pick(question.objective.is_decided(points), self.members).nonzero()
        self.ledger.settle(self.rows[decided], question.on_no_nodes(), 0.0)
        self._drop(decided)
        if len(self.members) and method == "exact":
            self._answer_exactly(self.members[self.exact.is_in_reach[self.members]])
            for member in self.members.tolist():
                self.ledger.end(self.rows[[member]], self.exact.refusal(member))
            self._drop(self.members)
        elif len(self.members) and method == "auto":
            self._answer_exactly(self.members[self.exact.is_quick[self.members]])
        elif isinstance(points, Instances) and method != "plain":
            self._send_alone(self.members, len(self.members) * self.subject.company)
        if len(self.members):
            self._sample(self._paper() if method == "paper" else self._first_proposal())

    def _answer_exactly(self, members: np.ndarray) -> None:
        if len(members):
            members = self.exact.take(self.rows[members], members, self.desk.enumerated)
            self.sampled.release(self.rows[members])
            self._drop(members)

    def _send_alone(self, members: np.ndarray, company: float) -> None:
        for member in members.tolist():
            own = self.subject._replace(points=self.points.member(member), rows=self.rows[[member]], company=company)
            self.followers.append(Planner(own, self.desk, self.proposal))
        self._drop(members)

    def _propose(
        self, name: str, precision: Precision, source: Envelope | Each, route: Route, strata: Strata | None = None
    ) -> Proposal:
        return Proposal.build(name, self.points, self.question, precision, source, strata, route, self.desk.platform)

    def _sample(self, proposal: Proposal) -> None:
        if proposal is not self.proposal:
            self.proposal = proposal
            self.sampled.adopt(proposal, self.own_rows, self.members)

    def _first_proposal(self) -> Proposal:
        members = self.members
        ceiling = self.question.ceiling(self.points)
        is_enveloped = self.settings.method == "envelope"
        route = self._first_route(pick(ceiling, members))
        proposal = self._propose("envelope:cap" if is_enveloped else "plain", Precision(True, True), ceiling, route)
        if route.shortcut and not proposal.has_shortcut:
            proposal = self.routes.revised(proposal, members, np.array([PILOT]), has_drawn=False)
        for envelope in self._build(costs.QUICK * (proposal.mass > 0)) if is_enveloped else ():
            proposal = min(proposal, self._with(envelope), key=lambda option: option.unit)
        mass, unit = pick(proposal.mass, members), pick(proposal.unit, members)
        return precise_enough(proposal, members, mass, unit, self.ledger.goal(self.own_rows).tolerance(mass))

    def _first_route(self, ceiling: np.ndarray) -> Route:
        """Choose for the fewest draws that could do. The draws will show if a dearer set-up would pay."""
        members, rows = self.members, self.own_rows
        goal, level = self.ledger.goal(rows), self.ledger.sequence.level[rows]
        with quietly():
            draws = np.fmin(
                np.nan_to_num(level * ceiling / goal.tolerance(ceiling)), self.ledger.samples_left(rows)
            ).clip(0, 1e12)
        self._consider_limits(
            members, draws * pick(self.routes.prices[self.routes.first(members, draws)].draw, members)
        )
        if self.sampled.clips.is_known[rows].any():
            gap = goal.tolerance(ceiling / 2)
            with quietly():
                draws = np.fmin(draws, level * self.sampled.clips[rows].concentration.reach(gap / 4) / gap)
        return self.routes.first(members, draws)

    def _consider_limits(self, members: np.ndarray, seconds: np.ndarray) -> None:
        may_pay = (seconds > _LIMITS_PAYBACK * costs.LIMITS_START) & ~self.sampled.clips.is_known[self.rows[members]]
        for member, drawing in zip(members[may_pay].tolist(), seconds[may_pay].tolist(), strict=True):
            offer = self.question.limits(self.points.member(member))
            if offer and _LIMITS_PAYBACK * offer.seconds < drawing:
                self.sampled.limit(self.rows[member], limits := offer.build())
                if limits.tail and not self.points.is_gaussian:
                    self.ledger.bound(self.rows[[member]], 0.0, limits.tail.mean * SLACK)

    def _seconds_needed(self, members: np.ndarray) -> np.ndarray:
        """Infinite if the budget of samples would not do."""
        rows = self.rows[members]
        needed = self.sampled.needed(rows)
        return np.where(needed <= self.ledger.samples_left(rows), needed * self.sampled.cost.seconds[rows], math.inf)

    def _revise(self, members: np.ndarray) -> None:
        """Take each step that the values so far, and the samples that seem to be needed yet, show to pay."""
        if not len(members) or (proposal := self.proposal) is None:
            return
        sampled, rows = self.sampled, self.rows[members]
        if self._seconds_needed(members).sum() < costs.SHORTEST_JOB:  # Planning would take as long.
            return
        if not proposal.envelope:
            self._consider_limits(members, sampled.needed(rows) * sampled.cost.seconds[rows])
        if self.settings.method == "auto":
            worth = np.minimum(self._seconds_needed(members), self.settings.max_seconds / 2)
            self._answer_exactly(members[self.exact.seconds[members] < worth])
        if isinstance(self.points, Instances):
            self._send_dear_ones_alone(np.intersect1d(members, self.members))
        if len(members := np.intersect1d(members, self.members)):
            self._sample(self._best_proposal(proposal, members))
            rows = self.rows[members]
            self.ledger.end(rows[is_hopeless(sampled, rows, self._earlier_samples[members], self.settings)])

    def _best_proposal(self, proposal: Proposal, members: np.ndarray) -> Proposal:
        sampled, rows = self.sampled, self.rows[members]
        value = sampled.mean(rows)
        range_: Each = sampled.range(rows)
        if not isinstance(self.points, Instances) and self._is_hard(members).all():
            proposal, range_ = self._enveloped(proposal)
        proposal = self.routes.revised(
            proposal, members, np.minimum(sampled.needed(rows), self.ledger.samples_left(rows))
        )
        return precise_enough(proposal, members, value, range_, self.ledger.goal(rows).tolerance(value))

    def _send_dear_ones_alone(self, members: np.ndarray) -> None:
        """An envelope and a shortcut each serve one instance. Those that want one share the start of JAX."""
        rows, is_hard = self.rows[members], self._is_hard(members)
        company = max(1.0, is_hard.sum() * self.subject.company)
        self._send_alone(members[is_hard & (self._seconds_needed(members) > _start(company))], company)
        is_dear = ~is_hard & (self.sampled.needed(rows) * self.sampled.cost.seconds[rows] > _start(1.0))
        self._send_alone(members[is_dear], 1.0)

    def _is_hard(self, members: np.ndarray) -> np.ndarray:
        """Whether an envelope is allowed, and the range is what makes the draws many. An ordinary variance stays."""
        if self.settings.method not in ("auto", "envelope") or self.settings.engine == "host":
            return np.zeros(len(members), bool)
        rows, sampled, ledger = self.rows[members], self.sampled, self.ledger
        value, samples, range_ = sampled.mean(rows), sampled.needed(rows), sampled.range(rows)
        with quietly():
            pays_for_range = 2 * ledger.sequence.level[rows] * range_ > samples * ledger.goal(rows).tolerance(value)
        is_loose = (range_ > LOOSE * value) & ((range_ > 4 * LOOSE * value) | pays_for_range)
        few = np.minimum(ledger.samples_left(rows) / 2, 1 / sampled.cost.seconds[rows]).clip(0, MANY_SAMPLES)
        return is_loose & (samples > few)

    def _enveloped(self, proposal: Proposal) -> tuple[Proposal, float]:
        """Return the best proposal among the envelopes that are worth building, and its range."""
        known = self.sampled.needed(self.rows), self.sampled.range(self.rows), self.ledger.samples_left(self.rows)
        samples, range_, samples_left = (float(part[0]) for part in known)
        seconds = samples * float(proposal.cost.seconds)
        worth = min(self._seconds_needed(self.members)[0] / 4, self.settings.max_seconds / 2)
        self.enveloped += map(self._with, self._build(max(costs.QUICK, worth)))
        for other in self.enveloped:
            fewer = float(other.unit) / range_  # Both the range and the variance shrink with the unit.
            other_seconds = fewer * samples * float(other.cost.seconds)
            sooner = other_seconds + _start(self.subject.company, proposal.engine == "host") < seconds
            is_soon = other_seconds < costs.COMPILATION and proposal.engine != "host"
            if sooner or (fewer < 1 / 2 and (is_soon or samples > samples_left / 2)):
                proposal, samples, seconds, range_ = other, fewer * samples, other_seconds, float(other.unit)
            if not proposal.unit:
                break
        return proposal, range_

    def _with(self, envelope: Envelope) -> Proposal:
        return self._propose(f"envelope:{envelope.name}", PRECISE, envelope, choice.for_conditioned(self.routes.prices))

    def _build(self, seconds: float) -> list[Envelope]:
        """Build the envelopes not yet tried whose set-up takes at most `seconds`."""
        if self.recipes is None:
            self.recipes = self.question.envelopes(self.points)
        due = [recipe for recipe in self.recipes if recipe.seconds < seconds]
        self.recipes = [recipe for recipe in self.recipes if recipe.seconds >= seconds]
        return [envelope for recipe in due if (envelope := recipe.built())]

    def _paper(self) -> Proposal:
        try:
            name, envelope, strata = self.question.paper(self.points, self.settings.rtol or 0.01)
        except TooLarge:
            raise InputError(
                "method is 'paper', but its tables would be too large for this input, or it needs the triangle "
                "inequality, which this matrix is not known to obey. Use method='auto'."
            ) from None
        return self._propose(f"paper:{name}", PRECISE, envelope, Route(JAX), strata)


def _start(company: float, imports: bool = True) -> float:
    """Return one instance's share of new programs. Its own set-up is never less than `QUICK`."""
    return max(costs.QUICK, (costs.COMPILATION + costs.JAX_START * imports) / company)
