"""Plain draws that are wanted for their own sake, and not for a mean."""

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.encoding import Precision
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.proposal import Proposal
from stochjax.objectives.base import Question
from stochjax.points.model import Points

VALUE_ERROR = 1e-3  # The most that float32 may be able to change a value, as a share of it.
LAW_ERROR = 1e-4


def plain_proposal(points: Points, question: Question, single: bool = True) -> Proposal:
    """Return the quickest way to draw whose rounding is negligible."""
    proposal = Proposal.build("plain", points, question, Precision(single, short_bits=True), 1.0)
    single = single and proposal.bounds.rounding.relative <= VALUE_ERROR / 2
    precision = Precision(single, short_bits=proposal.encoding.rounding.law <= LAW_ERROR)
    return Proposal.build("plain", points, question, precision, 1.0)


def plain_values(proposal: Proposal, key: np.ndarray, size: int, device: Device) -> np.ndarray:
    values = Draws(proposal, key, size).values(device)
    if proposal.precision.single and (values * VALUE_ERROR < 2 * proposal.bounds.rounding.absolute).any():
        # The key gives the same realizations again.
        return Draws(plain_proposal(proposal.points, proposal.question, single=False), key, size).values(device)
    return values
