"""Which engine draws a subject, and how precisely."""

import numpy as np

from stochjax import costs
from stochjax.device.encoding import Precision
from stochjax.engines import choice
from stochjax.engines.base import Price, Route
from stochjax.engines.device import JAX
from stochjax.methods.sampled.proposal import Proposal
from stochjax.planning.briefs import Subject
from stochjax.planning.settings import Settings
from stochjax.segments import Each, pick

ROUNDING_SHARE = 0.1  # Of the tolerance, for each source of bias.


class Routes:
    """One route serves all members, so its set-up is weighed against the draws of all, and of their company."""

    def __init__(self, subject: Subject, settings: Settings, platform: str) -> None:
        objective, self.company, self.settings = subject.question.objective, subject.company, settings
        single = subject.question.window is None and not objective.needs_exact_ties
        self.prices = choice.prices(subject.points, objective, platform, single, settings.engine)

    def _cheapest(self, offered: dict[Route, Price], members: np.ndarray, draws: np.ndarray) -> Route:
        """The company shares in starting JAX, but not in a shortcut's lists."""
        start = self.prices.get(Route(JAX), Price(0.0, 0.0)).setup
        shared = {
            route: min(price.setup, start) * (1 - 1 / self.company) * (not route.on_host)
            for route, price in offered.items()
        }
        own = {route: Price(setup - shared[route], pick(draw, members)) for route, (setup, draw) in offered.items()}
        return choice.cheapest(own, np.minimum(draws, 1e12), len(members) * self.settings.max_seconds / 2)

    def first(self, members: np.ndarray, draws: np.ndarray) -> Route:
        """Small inputs take their shortcut at once, since a second compilation would cost more than its set-up."""
        route, quick = self._cheapest(self.prices, members, draws), Route(JAX, shortcut=True)
        if not route.on_host and quick in self.prices:
            dense = self.prices[Route(JAX)]
            return quick if self.prices[quick].setup < dense.setup + costs.QUICK + draws[0] * dense.draw else route
        return route

    def revised(self, proposal: Proposal, members: np.ndarray, draws: np.ndarray, has_drawn: bool = True) -> Proposal:
        """The route in use has no set-up left to pay."""
        if len(self.prices) < 2 or proposal.route not in self.prices or proposal.envelope:
            return proposal
        paid = 0.0 if has_drawn or proposal.route.on_host else costs.COMPILATION
        offered = self.prices if proposal.route.on_host else choice.once_started(self.prices)
        route = self._cheapest(offered | {proposal.route: Price(paid, proposal.cost.seconds)}, members, draws)
        if route == proposal.route:
            return proposal
        self.prices[proposal.route] = Price(paid, proposal.cost.seconds)
        return proposal.rebuilt(Precision(True, proposal.precision.short_bits), route)


def precise_enough(proposal: Proposal, members: np.ndarray, value: Each, range_: Each, tolerance: Each) -> Proposal:
    """Give up each economy whose bias would use more than its share of some member's tolerance."""
    (single, short_bits, ties), allowed = proposal.precision, ROUNDING_SHARE * tolerance
    relative, absolute, law = (
        pick(part, members) for part in (*proposal.bounds.rounding, proposal.encoding.rounding.law)
    )
    single = single and bool((relative * value + absolute <= allowed).all())
    short_bits = short_bits and bool((law * range_ <= allowed).all())
    if (precision := Precision(single, short_bits, ties)) == proposal.precision:
        return proposal
    return proposal.rebuilt(precision, proposal.route)
