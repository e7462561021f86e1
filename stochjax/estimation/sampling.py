"""Plain draws of an objective."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from stochjax.device.devices import DeviceChoice
from stochjax.engines import choice
from stochjax.execution.workers import Workers
from stochjax.methods.sampled.plain import plain_proposal, plain_values
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.seeds import as_seed, job_key
from stochjax.objectives.base import Question, checked_pair
from stochjax.points.model import Points
from stochjax.points.validation import whole_number

_REPEATS = 4  # Tables stay with the points, and calls tend to repeat, so a set-up is weighed against this many.


def in_jobs(work: Callable[..., np.ndarray], proposal: Proposal, size: int, seed: int, workers: Workers) -> np.ndarray:
    """Join the results of `work(proposal, key, size, device)` over jobs that make `size` draws."""
    flight, done = deque[Future[Any]](), []
    longest = int(proposal.cost.piece_size(size))
    for index, start in enumerate(range(0, size, longest)):
        flight.append(workers.submit(work, proposal, job_key(seed, index), min(longest, size - start)))
        if len(flight) > workers.depth:
            done.append(flight.popleft().result()[0])
    return np.concatenate(done + [future.result()[0] for future in flight])


def sample(
    points: Points,
    objective: Question,
    size: int = 10_000,
    *,
    rng: Any = None,
    device: DeviceChoice = None,
    engine: str = "auto",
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
    choice.allowed(question.objective, engine)
    with Workers(device) as workers:
        if not size or question.objective.is_decided(points):
            return np.full(size, np.nan if question.objective.fewest else question.on_no_nodes())
        return in_jobs(
            plain_values,
            plain_proposal(points, question, _REPEATS * size, workers.name, engine=engine),
            size,
            seed,
            workers,
        )
