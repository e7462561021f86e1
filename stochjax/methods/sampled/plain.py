"""Plain draws that are wanted for their own sake, and not for a mean."""

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.encoding import Precision
from stochjax.engines import choice, doubts
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.proposal import Proposal
from stochjax.objectives.base import Question
from stochjax.points.model import Points
from stochjax.points.realizations import FEW_NODES

VALUE_ERROR = 1e-3  # The most that rounding may be able to change a value, as a share of it.
LAW_ERROR = 1e-4


def plain_proposal(
    points: Points, question: Question, size: float, platform: str, single: bool = True, engine: str = "auto"
) -> Proposal:
    """Return the quickest way to make `size` draws whose rounding is negligible."""
    single = single and question.window is None
    route = choice.cheapest(choice.prices(points, question.objective, platform, single, engine), size)
    proposal = Proposal.build("plain", points, question, Precision(single, short_bits=True), 1.0, None, route, platform)
    single = single and proposal.bounds.rounding.relative <= VALUE_ERROR / 2
    return proposal.rebuilt(Precision(single, short_bits=proposal.encoding.rounding.law <= LAW_ERROR), route)


def plain_values(proposal: Proposal, key: np.ndarray, size: int, device: Device) -> np.ndarray:
    """Return the question's number on one job of draws, with NaN where it is undefined."""
    draws = Draws(proposal, key, size)
    measured = draws.measure(device)
    blurred = measured.defined & (measured.values * VALUE_ERROR < 2 * proposal.bounds.rounding.absolute)
    if proposal.precision.single and blurred.any():  # The key gives the same realizations again.
        return plain_values(
            proposal.rebuilt(proposal.precision._replace(single=False), proposal.route), key, size, device
        )
    blurred &= (measured.values > 0) | proposal.points.is_continuous  # Sites that coincide are common, and exact.
    measured = measured._replace(values=np.where(blurred, np.nan, measured.values))
    return np.where(measured.defined, draws.settle(measured)[0], np.nan)


def value_brackets(proposal: Proposal, key: np.ndarray, size: int, device: Device) -> np.ndarray:
    """Return (draws, 2) bounds on the objective, on the draws where it is defined.

    A value that repeats is a jump in the CDF, so where that is affordable, the host works it out exactly.
    """
    objective, measured = proposal.question.objective, Draws(proposal, key, size).measure(device)
    (lanes,), (relative, absolute) = np.nonzero(measured.defined), proposal.bounds.margins
    lanes = lanes[np.argsort(measured.values[lanes])]
    values = measured.values[lanes]
    low, high = np.maximum(values * (1 - relative) - absolute, 0), values * (1 + relative) + absolute
    overlaps = (high[:-1] >= low[1:]) & (low[1:] < high[1:])
    repeats = (np.append(overlaps, False) | np.append(False, overlaps))[: len(lanes)]
    if proposal.points.nodes > FEW_NODES:
        repeats[:] = False
    if len(unsure := np.flatnonzero(repeats | np.isnan(values))):
        unsure = unsure[np.argsort(lanes[unsure])]
        low[unsure], high[unsure] = np.hstack(
            [doubts.bracket(objective, one) for one in measured.realizations(lanes[unsure])]
        )
    return np.stack([low, high], axis=1)
