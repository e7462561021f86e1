"""Planning the influence of each node."""

from dataclasses import replace

import numpy as np

from stochjax.device.encoding import Precision
from stochjax.engines import choice
from stochjax.engines.host import has_changes
from stochjax.intervals.tolerance import Tolerance
from stochjax.methods.ledger import Budget
from stochjax.methods.sampled.contrasts import Contrast, swings_of
from stochjax.planning.planner import Planner
from stochjax.planning.routes import ROUNDING_SHARE

_DRAWS_FOR_A_NODE = 1000  # A low guess, to weigh set-ups against.


class ContrastPlanner(Planner):
    """A row for each node. All aim at one tolerance, which may be a share of the largest influence."""

    def plan(self, is_open: np.ndarray) -> list[Planner]:
        rows, ledger, sampled, settings = self.rows, self.ledger, self.sampled, self.settings
        if sampled.source_of[0] < 0:
            self._adopt(self._first(), len(rows))
        contrast, count = sampled.proposal(0), int(is_open.sum()) or len(rows)
        assert isinstance(contrast, Contrast)
        influences = np.where(ledger.samples > 0, ledger.answers(rows).value - contrast.mass / 2, 0)
        # A node whose swing is within the tolerance still needs draws for a value.
        tolerance, scale = settings.tolerance(np.abs(influences).max()) * ledger.samples.any(), contrast.bounds.scale
        is_biased = np.max(scale.absolute + scale.law_error * scale.unit) > ROUNDING_SHARE * tolerance > 0
        if is_biased and contrast.precision.short_bits:
            contrast = contrast.rebuilt(Precision(), contrast.route)
        # Nodes with draws of their own share the time, so a short budget gives all a few before any gets many.
        seconds = settings.max_seconds / (1 if self._adopt(contrast, count).is_shared else count)
        ledger.aim(rows, Tolerance(0.0, tolerance), Budget(settings.max_samples, seconds))
        sampled.retune()
        return [self]

    @property
    def _can_share(self) -> bool:
        return self.settings.engine != "jax" and self.question.window is None and has_changes(self.question.objective)

    def _adopt(self, contrast: Contrast, count: int) -> Contrast:
        """Share the draws while that is quicker for the `count` nodes that are open."""
        is_shared = self._can_share and contrast.draw_seconds(True) < count * contrast.draw_seconds(False)
        if is_shared != contrast.is_shared:
            contrast = replace(contrast, is_shared=is_shared)
        self._sample(contrast)
        return contrast

    def _first(self) -> Contrast:
        """A shortcut's lists are made for the model, and not for a node held present or absent, so none is taken."""
        points, question, platform = self.points, self.question, self.desk.platform
        engine = "host" if self._can_share else self.settings.engine
        prices = choice.prices(points, question.objective, platform, question.is_length, engine)
        route = choice.cheapest(choice.without_shortcuts(prices), _DRAWS_FOR_A_NODE * points.nodes)
        mass = 2 * swings_of(points, question).sizes
        return Contrast.build("plain", points, question, Precision(True, True), mass, None, route, platform)
