"""Planning the influence of each node."""

import numpy as np

from stochjax.device.encoding import Precision
from stochjax.engines import choice
from stochjax.intervals.tolerance import Tolerance
from stochjax.methods.ledger import Budget
from stochjax.methods.sampled.contrasts import Contrast
from stochjax.planning.planner import Planner
from stochjax.planning.routes import ROUNDING_SHARE

_DRAWS_FOR_A_NODE = 1000  # A low guess, to weigh set-ups against.


class ContrastPlanner(Planner):
    """A row for each node. All aim at one tolerance, which may be a share of the largest influence."""

    def plan(self, is_open: np.ndarray) -> list[Planner]:
        rows, ledger, sampled, settings = self.rows, self.ledger, self.sampled, self.settings
        if sampled.source_of[0] < 0:
            sampled.adopt(self._first(), rows, rows)
        contrast = sampled.proposal(0)
        influences = np.where(ledger.samples > 0, ledger.answers(rows).value - contrast.mass / 2, 0)
        tolerance, scale = settings.tolerance(np.abs(influences).max()), contrast.bounds.scale
        # The open nodes share the time, so a short budget gives all of them a few draws before any gets many.
        seconds = settings.max_seconds / (is_open.sum() or len(rows))
        ledger.aim(rows, Tolerance(0.0, tolerance), Budget(settings.max_samples, seconds))
        sampled.retune()
        is_biased = scale.absolute + scale.law_error * scale.unit > ROUNDING_SHARE * tolerance > 0
        if is_biased and ledger.samples.any() and contrast.precision.short_bits:
            sampled.adopt(contrast.rebuilt(Precision(), contrast.route), rows, rows)
        return [self]

    def _first(self) -> Contrast:
        """A shortcut's lists are made for the model, and not for a node held present or absent, so none is taken."""
        points, question, platform = self.points, self.question, self.desk.platform
        prices = choice.prices(points, question.objective, platform, question.is_length, self.settings.engine)
        route = choice.cheapest(choice.without_shortcuts(prices), _DRAWS_FOR_A_NODE * points.nodes)
        mass = 2 * question.swing(points)
        return Contrast.build("plain", points, question, Precision(True, True), mass, None, route, platform)
