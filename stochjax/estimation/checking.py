"""The fast path, compared with `cpu_reference` on the user's own points."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from stochjax.device import devices
from stochjax.device.devices import DeviceChoice
from stochjax.device.programs import bucket
from stochjax.device.stage import Stage
from stochjax.estimation.result import FORMAT_VERSION
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.plain import plain_proposal
from stochjax.methods.seeds import as_seed, job_key
from stochjax.objectives.base import Question, checked_pair
from stochjax.points.model import Points
from stochjax.points.validation import whole_number

_SECONDS = 3.0


@dataclass(frozen=True, repr=False)
class Report:
    """The outcome of `check`.

    Attributes
    ----------
    ok : bool
        Whether no realization failed.
    samples, failures : int
        A realization fails if the two values differ by more than the proven bound on rounding, or pass the cap.
    largest_error : float
        The largest difference, as a share of the larger value.
    objective, device : str
    seed : int
    """

    ok: bool
    samples: int
    failures: int
    largest_error: float
    objective: str
    device: str
    seed: int
    _format_version: int = FORMAT_VERSION

    def __repr__(self) -> str:
        outcome = "ok" if self.ok else f"{self.failures} failed"
        return f"Report({outcome}, {self.samples} realizations, largest relative error {self.largest_error:.1e})"

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, ready for JSON."""
        return {key.lstrip("_"): value for key, value in asdict(self).items()}


def check(
    points: Points, objective: Question, size: int | None = None, *, rng: Any = None, device: DeviceChoice = None
) -> Report:
    """Compute the objective on the same realizations with the fast kernels and with `cpu_reference`, and compare.

    By default `size` is 256, or less where the reference is slow.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.check(sj.existential([[0, 0], [3, 4], [9, 9]], p=0.7), sj.MST()).ok
    True
    """
    question, seed, place = checked_pair(points, objective), as_seed(rng), devices.resolve(device)[0]
    objective, nodes = question.objective, float(points.presence.sum()) if points.nodes else 0.0
    seconds = objective.reference_seconds(nodes)
    size = int(np.clip(_SECONDS / seconds, 1, 256)) if size is None else whole_number("size", size, 1)
    if points.nodes < objective.fewest:
        return Report(True, 0, 0, 0.0, repr(question), place.platform, seed)
    proposal = plain_proposal(points, objective, single=question.window is None)
    stage, span, fast, slow = Stage(points, proposal.encoding, place), min(256, proposal.cost.span), [], []
    for job, start in enumerate(range(0, size, span)):
        key, lanes = job_key(seed, job), min(span, size - start)
        drawn = stage.download(stage.draw(key, bucket(lanes)), lanes)  # The same key gives the same realizations.
        fast += Draws(proposal, key, lanes).values(place).tolist()
        slow += [objective.reference(drawn.distances(lane, stored=objective.kernel is None)) for lane in range(lanes)]
    found, wanted = np.nan_to_num(fast), np.nan_to_num(slow)
    error, (relative, absolute) = np.abs(found - wanted), proposal.bounds.rounding
    failed = (np.isnan(fast) != np.isnan(slow)) | (error > (relative + 1e-14) * wanted + absolute)
    failures = int((failed | (wanted > objective.ceiling(points))).sum())
    largest = float((error[error > 0] / np.maximum(found, wanted)[error > 0]).max(initial=0))
    return Report(not failures, size, failures, largest, repr(question), place.platform, seed)
