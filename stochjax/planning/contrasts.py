"""Planning the influence of each node."""

from dataclasses import replace

from stochjax.device.encoding import Precision
from stochjax.engines import choice
from stochjax.methods.base import Work
from stochjax.methods.sampled.contrasts import Contrast, Contrasted
from stochjax.objectives.base import Question
from stochjax.planning.planner import ROUNDING_SHARE, Planner
from stochjax.points.model import Points

_DRAWS_FOR_A_NODE = 1000  # A low guess, to weigh set-ups against.


def first_contrast(points: Points, question: Question, platform: str, engine: str) -> Contrast:
    """A shortcut's lists are made for the model, and not for a node held present or absent, so none is taken."""
    prices = choice.prices(points, question.objective, platform, question.is_length, engine)
    route = choice.cheapest(choice.without_shortcuts(prices), _DRAWS_FOR_A_NODE * points.nodes)
    mass = 2 * question.swing(points)
    return Contrast.build("plain", points, question, Precision(True, True), mass, None, route, platform)


class ContrastPlanner(Planner):
    """Keeps to one contrast, and gives up float32 and short random numbers if their bias could matter."""

    contrast: Contrast

    def next(self) -> Work:
        contrast, tolerance = self.contrast, self.ledger.goal.atol
        scale = contrast.bounds.scale
        is_biased = scale.bias.absolute + scale.law_error * scale.unit > ROUNDING_SHARE * tolerance > 0
        if is_biased and self.ledger.samples and contrast.precision.short_bits:
            self.contrast = replace(contrast.rebuilt(Precision(), contrast.route), node=contrast.node)
        if self.sampling is None or self.sampling.proposal is not self.contrast:
            self.sampling = Contrasted(self.contrast, self.ledger, self.sampling)
        return self.sampling
