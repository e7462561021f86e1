"""Plain draws of an objective."""

from collections import deque
from concurrent.futures import Future
from typing import Any

import numpy as np

from stochjax.device.devices import DeviceChoice
from stochjax.execution.workers import Workers
from stochjax.methods.sampled.plain import plain_proposal, plain_values
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.seeds import as_seed, job_key
from stochjax.objectives.base import Question, checked_pair
from stochjax.points.model import Points
from stochjax.points.validation import whole_number


def draw_values(proposal: Proposal, size: int, seed: int, device: DeviceChoice) -> np.ndarray:
    values, filled = np.empty(size), 0
    flight: deque[Future[Any]] = deque()
    with Workers(device) as workers:
        sizes = proposal.cost.job_sizes(size, workers.name)
        for index, part in enumerate(sizes):
            flight.append(workers.submit(plain_values, proposal, job_key(seed, index), part))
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
