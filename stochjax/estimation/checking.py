"""The fast path, compared with `cpu_reference` on the user's own points."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from stochjax.device import devices
from stochjax.device.devices import Device, DeviceChoice
from stochjax.device.programs import guest
from stochjax.engines import choice, plain
from stochjax.estimation.result import FORMAT_VERSION
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.plain import plain_proposal
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.seeds import as_seed, job_key
from stochjax.objectives.base import Question, checked_pair
from stochjax.points.model import Points
from stochjax.points.space import row_blocks
from stochjax.points.validation import whole_number
from stochjax.stored import Stored

_SECONDS = 3.0
_RUN_LENGTHS = 32, 10_000


@dataclass(frozen=True, repr=False)
class Report(Stored):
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
    engine : str
        Those that were tested, such as "jax,host".
    """

    ok: bool
    samples: int
    failures: int
    largest_error: float
    objective: str
    device: str
    seed: int
    _format_version: int = FORMAT_VERSION
    engine: str = ""

    def __repr__(self) -> str:
        outcome = "ok" if self.ok else f"{self.failures} failed"
        return f"Report({outcome}, {self.samples} realizations, largest relative error {self.largest_error:.1e})"

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, ready for JSON."""
        return {key.lstrip("_"): value for key, value in asdict(self).items()}


def check(
    points: Points,
    objective: Question,
    size: int | None = None,
    *,
    rng: Any = None,
    device: DeviceChoice = None,
    engine: str = "auto",
) -> Report:
    """Compute the objective on the same realizations with each engine and with `cpu_reference`, and compare.

    By default `size` is 256, or less where the reference is slow. "auto" tests every engine that serves it.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.check(sj.existential([[0, 0], [3, 4], [9, 9]], p=0.7), sj.MST()).ok
    True
    """
    question, seed, place = checked_pair(points, objective), as_seed(rng), devices.chosen(device)[0]
    objective, nodes = question.objective, float(points.presence.sum()) if points.nodes else 0.0
    platform, seconds = devices.platform_of(place), plain.seconds(objective, nodes)
    engines = [one.name for one in choice.allowed(objective, engine)]
    names = ",".join(engines)
    size = int(np.clip(_SECONDS / seconds, 1, 256)) if size is None else whole_number("size", size, 1)
    if objective.is_decided(points):
        return Report(True, 0, 0, 0.0, repr(question), platform, seed, engine=names)
    # A short run and a long one may take different routes on one engine. They share the realizations between them.
    options = (
        plain_proposal(points, objective, draws, platform, question.window is None, name)
        for name in engines
        for draws in _RUN_LENGTHS
    )
    proposals = list({proposal.route: proposal for proposal in options}.values())
    step, failures, largest, job = min(256, -(-size // len(proposals))), 0, 0.0, 0
    with guest():
        while (done := job * step) < max(size, len(proposals) * step):
            failed, error = _compare(
                proposals[job % len(proposals)], job_key(seed, job), min(step, max(1, size - done)), place
            )
            failures, largest, job = failures + failed, max(largest, error), job + 1
    return Report(
        not failures, max(size, len(proposals)), failures, largest, repr(question), platform, seed, engine=names
    )


def _compare(proposal: Proposal, key: np.ndarray, size: int, device: Device) -> tuple[int, float]:
    """Return the failures and the largest relative error on one job."""
    objective, (relative, absolute) = proposal.question.objective, proposal.bounds.rounding
    failures, largest = 0, 0.0
    if not objective.is_length:  # A count is exact. A user's function may feel the last bit of a position.
        absolute = min(1e-9 * objective.ceiling(proposal.points), 0.1)
    for index, part in enumerate(row_blocks(size, 1, cells=proposal.cost.span)):
        draws = Draws(proposal, key + np.uint32(index), len(part))
        measured = draws.measure(device)
        drawn, wanted = measured.all_realizations(), np.zeros(len(part))
        for lanes, placed in drawn.by_count(objective.fewest):
            wanted[lanes] = [plain.reference(objective, one) for one in placed]
        found, doubtful = draws.settle(measured)
        error = np.abs(found - wanted) * ~doubtful
        failed = (error > (relative + 1e-14) * wanted + absolute) | (wanted > objective.ceiling(drawn.points))
        failures += int((failed | (measured.defined != (drawn.counts >= objective.fewest))).sum())
        largest = max(largest, float((error[error > 0] / np.maximum(found, wanted)[error > 0]).max(initial=0)))
    return failures, largest
