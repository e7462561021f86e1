"""Plain draws of an objective."""

from collections import deque
from concurrent.futures import Future
from typing import Any

import numpy as np

from stochjax.device.devices import Device, DeviceChoice
from stochjax.device.encoding import Precision
from stochjax.estimation.proposal import Proposal
from stochjax.estimation.settings import as_seed, checked_pair, job_key
from stochjax.estimation.workers import Workers
from stochjax.objectives.base import Question
from stochjax.points.model import Points
from stochjax.points.validation import whole_number

VALUE_ERROR = 1e-3  # The most that float32 may be able to change a value, as a share of it.
LAW_ERROR = 1e-4


def plain_proposal(points: Points, question: Question, single: bool = True) -> Proposal:
    """Return the quickest way to draw whose rounding is negligible."""
    proposal = Proposal.build("plain", points, question, Precision(single, short_bits=True), 1.0)
    single = single and proposal.rounding.relative <= VALUE_ERROR / 2
    precision = Precision(single, short_bits=proposal.encoding.rounding.law <= LAW_ERROR)
    return Proposal.build("plain", points, question, precision, 1.0)


def _draw(proposal: Proposal, key: np.ndarray, size: int, device: Device) -> np.ndarray:
    values = proposal.values(key, size, device)
    if proposal.precision.single and (values * VALUE_ERROR < 2 * proposal.rounding.absolute).any():
        # The key gives the same realizations again.
        return plain_proposal(proposal.points, proposal.question, single=False).values(key, size, device)
    return values


def draw_values(proposal: Proposal, size: int, seed: int, device: DeviceChoice) -> np.ndarray:
    values, filled = np.empty(size), 0
    flight: deque[Future[Any]] = deque()
    with Workers(device) as workers:
        sizes = proposal.job_sizes(size, workers.name)
        for index, part in enumerate(sizes):
            flight.append(workers.submit(_draw, proposal, job_key(seed, index), part))
            while flight and (len(flight) > workers.depth or index == len(sizes) - 1):
                drawn = flight.popleft().result()[0]
                values[filled : filled + len(drawn)], filled = drawn, filled + len(drawn)
    return values


def sample(
    points: Points, objective: Question, size: int = 10_000, *, rng: Any = None, device: DeviceChoice = None
) -> np.ndarray:
    """Return the objective on `size` plain realizations, with NaN where it is undefined.

    A threshold gives 1 or 0. Lengths may be computed in float32: their error is then usually below 1e-4 of the
    value, and never above 1e-3. Plain draws miss rare events, so use `estimate` for a mean.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.sample(sj.existential([[0], [2]], p=1), sj.MST(), size=3, rng=0)
    array([2., 2., 2.])
    """
    question, size, seed = checked_pair(points, objective), whole_number("size", size, 0), as_seed(rng)
    if not size or points.nodes < question.objective.fewest:
        with Workers(device):  # A device that is not there is still an error.
            return np.full(size, np.nan)
    return question.answer(draw_values(plain_proposal(points, question), size, seed, device))
