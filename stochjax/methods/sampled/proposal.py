"""A way to draw values whose mean is the answer: from the model alone, or from its mixture with an envelope."""

from dataclasses import dataclass
from functools import cached_property

from stochjax.device.encoding import Encoding, Precision
from stochjax.envelopes.base import Envelope
from stochjax.envelopes.strata import Strata
from stochjax.methods.sampled.bounds import Bounds
from stochjax.methods.sampled.cost import Cost
from stochjax.methods.sampled.weighing import TILTED_SHARE
from stochjax.objectives.base import Objective, Question
from stochjax.points.model import Points


@dataclass(frozen=True, eq=False)
class Proposal:
    """Its draws lie between 0 and `unit`. It holds all that a worker needs."""

    method: str
    points: Points
    question: Question
    precision: Precision
    encoding: Encoding
    mass: float  # Of the envelope, or else the cap.
    envelope: Envelope | None = None
    strata: Strata | None = None

    @staticmethod
    def build(
        method: str,
        points: Points,
        question: Question,
        precision: Precision,
        source: Envelope | float,
        strata: Strata | None = None,
    ) -> "Proposal":
        objective = question.objective
        ties = precision.exact_ties or question.window is not None or objective.needs_exact_ties
        precision = Precision(
            precision.single and not ties and objective.kernel is not None, precision.short_bits, ties
        )
        if isinstance(source, Envelope):  # Its own kernels read the same tables, so these get no shortcuts.
            encoding = Objective.encode(objective, points, precision)
            return Proposal(method, points, question, precision, encoding, source.mass, source, strata)
        return Proposal(method, points, question, precision, objective.encode(points, precision), source)

    @property
    def share(self) -> float:
        return TILTED_SHARE if self.envelope else 0.0

    @property
    def unit(self) -> float:
        return self.mass / TILTED_SHARE if self.envelope else self.mass

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds.of(self.points, self.question, self.encoding, self.mass, self.unit, self.envelope)

    @cached_property
    def cost(self) -> Cost:
        return Cost.of(self.points, self.question.objective, self.encoding, self.envelope)
