"""How far a proposal's draws can be from ideal ones."""

import math
from typing import NamedTuple

from stochjax.device.encoding import Encoding
from stochjax.envelopes.base import Envelope
from stochjax.intervals.sequence import Bias
from stochjax.objectives.base import Question
from stochjax.points.extent import SLACK, Extent
from stochjax.points.model import Points

SOLVER_ERROR = 2.0**-29  # Relative. The host's solvers keep 30 bits or more.


def value_rounding(points: Points, question: Question, encoding: Encoding) -> Bias:
    if question.window is not None:
        return Bias(0.0, 0.0)
    relative, per_edge, _ = encoding.rounding
    if question.objective.kernel is None:
        relative, per_edge = SOLVER_ERROR, per_edge * points.is_gaussian
    return Bias(relative, per_edge * question.objective.lengths_added(points))


class Bounds(NamedTuple):
    rounding: Bias  # Of one value.
    law_bias: float  # What the draws' own law can shift the mean.
    bias: Bias  # Of the mean, from all causes.
    ceiling: float  # A sure bound on the answer.
    always_bounded: bool  # Whether no value can pass its height, but for rounding. Else the bias covers those that do.

    @staticmethod
    def of(
        points: Points, question: Question, encoding: Encoding, mass: float, unit: float, envelope: Envelope | None
    ) -> "Bounds":
        defined = points.chance_of_count(question.objective.fewest)[1]
        rounding, law_error = value_rounding(points, question, encoding), encoding.rounding.law + 2.0**-44
        tail = 0.0  # The part of the mean that Gaussian nodes carry beyond the heights.
        if question.window is None and points.is_gaussian:
            tail = Extent.of(points).tail * question.objective.lengths_added(points) * defined
        if envelope is None:
            law_bias, relative, mean_height = law_error * unit, rounding.relative, mass * defined
        else:
            law_bias = 2 * (law_error + envelope.error) * unit  # With the control variate, a draw spans two units.
            relative = rounding.relative + (2 * envelope.error + 2.0**-29)
            mean_height = mass * (1 + envelope.error)
        bias = Bias(relative, rounding.absolute * defined + law_bias + tail)
        ceiling = min(mean_height * SLACK + tail, math.inf if question.window is None else 1.0)
        return Bounds(rounding, law_bias, bias, ceiling, not tail and not encoding.risk)
