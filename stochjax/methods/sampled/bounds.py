"""How far a proposal's draws can be from ideal ones."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochjax.intervals.sequence import Bias
from stochjax.intervals.tuning import Scale
from stochjax.points.extent import SLACK, Extent
from stochjax.segments import Each, pick

if TYPE_CHECKING:
    from stochjax.methods.sampled.proposal import Proposal

_ARITHMETIC = 2.0**-38  # Of the sums over a piece's draws, as a share of their range, in whatever order they are added.


class Bounds(NamedTuple):
    rounding: Bias  # Of the question's number on one realization.
    margins: Bias  # How far the objective's value can be from the reference's.
    scale: Scale
    ceiling: Each  # A sure bound on the answer.
    always_bounded: Each  # Whether no value can pass its height, but for rounding. Else the bias covers those that do.

    @staticmethod
    def of(proposal: "Proposal") -> "Bounds":
        points, question, encoding, envelope = proposal.points, proposal.question, proposal.encoding, proposal.envelope
        objective, is_mean = question.objective, question.window is None
        defined = points.chance_of_count(objective.fewest)[1]
        engine = proposal.route.engine
        rounding = engine.rounding(points, objective, encoding) if is_mean else Bias(0.0, 0.0)
        margins = engine.margins(points, objective, encoding)
        # The part of the mean that lies beyond the heights.
        beyond = envelope.missed + question.underflow(points) if envelope else 0.0
        if question.is_length and points.is_gaussian:
            beyond += Extent.of(points).tail * objective.lengths_added(points) * defined
        law_error, relative = encoding.rounding.law + _ARITHMETIC, rounding.relative
        mean_height = proposal.mass * defined
        if envelope:
            law_error, relative = law_error + envelope.error, relative + 2 * envelope.error + 2.0**-29
            mean_height = proposal.mass * (1 + envelope.error)
        scale = Scale(proposal.unit, proposal.share, relative, rounding.absolute * defined + beyond, law_error)
        ceiling = np.minimum(mean_height * SLACK + beyond, math.inf if question.is_length else question.ceiling(points))
        return Bounds(rounding, margins, scale, ceiling, np.equal(beyond, 0))

    def for_doubts(self, members: np.ndarray) -> tuple[Bias, Bias]:
        """Return margins and a rounding that leave in doubt all that those of any of some members would."""
        margins, rounding = ([pick(part, members) for part in bias] for bias in (self.margins, self.rounding))
        return Bias(*map(np.max, margins)), Bias(*map(np.min, rounding))
