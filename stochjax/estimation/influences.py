"""Which nodes matter most."""

import math
import time
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochjax import costs
from stochjax.device.devices import Device, DeviceChoice
from stochjax.device.programs import guest
from stochjax.errors import BudgetWarning, InputError
from stochjax.estimation.estimate import finished
from stochjax.estimation.result import FORMAT_VERSION
from stochjax.execution.run import Run
from stochjax.execution.workers import Workers
from stochjax.intervals.printing import percent
from stochjax.methods.enumeration import Enumeration
from stochjax.methods.sampled.contrasts import loosened, swings_of
from stochjax.methods.seeds import as_seed, derive_many
from stochjax.objectives import PerfectMatching
from stochjax.objectives.base import Question, checked_pair
from stochjax.planning.briefs import Brief, Subject
from stochjax.planning.contrasts import ContrastPlanner
from stochjax.planning.settings import Settings
from stochjax.points.model import Points
from stochjax.points.validation import one_of
from stochjax.stored import Stored

MOST_NODES = 5000  # Each draw of all their changes takes quadratic time, or more.
USUAL_RTOL = 0.05
_MOST_REALIZATIONS = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class Influence(Stored):
    """For each node, the mean with it present less the mean with it absent.

    With probability at least `confidence`, all the intervals hold at once.

    Attributes
    ----------
    value, low, high : (n,) arrays
        In the order that the nodes were given. A node that is never present has NaN. So has the `value` of one that
        got no draws before the run ended.
    confidence : float
    converged : bool
        Whether every interval is within the tolerance of its value.
    samples : int
        The pairs of realizations drawn, for all nodes together.
    method : str
        "exact" or "plain".
    device, objective, name, unit, engine : str
    seconds : float
    seed : int
    """

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    confidence: float
    converged: bool
    samples: int
    method: str
    device: str
    seconds: float
    seed: int
    objective: str
    name: str = ""
    unit: str = ""
    engine: str = ""

    def __repr__(self) -> str:
        band = "exact" if self.method == "exact" else f"{percent(self.confidence)} band ±{self._half_width:.2g}"
        state = "" if self.converged else ", not converged"
        return f"Influence({self.objective}, {len(self.value):,} nodes, {band}{state})"

    @property
    def _half_width(self) -> float:
        value = np.nan_to_num(self.value)
        return float(np.nanmax([self.high - value, value - self.low]))

    @property
    def ranking(self) -> np.ndarray:
        """The nodes' numbers, from the largest absolute influence."""
        return np.argsort(-np.abs(self.value), kind="stable")

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, ready for JSON: a number that is not finite becomes None."""
        ends = {key: getattr(self, key).tolist() for key in ("value", "low", "high")}
        lists = {key: [x if math.isfinite(x) else None for x in numbers] for key, numbers in ends.items()}
        return vars(self) | lists | {"format_version": FORMAT_VERSION}


def _drawn(run: Run) -> np.ndarray:
    """Return the values, the lows and the highs. A node with no draws has no value."""
    (subject,), ledger = run.brief.subjects, run.ledger
    table = np.array(ledger.answers(subject.rows)) - swings_of(subject.points, subject.question).sizes
    table[0, ledger.samples == 0] = np.nan
    table[1, table[2] == math.inf] = -math.inf  # It ended before it had a bound.
    return table


def _enumerated(points: Points, enumeration: Enumeration, device: Device) -> np.ndarray:
    """Return the values, the lows and the highs. In the `enumeration`, each node's last option is its absence."""
    answers, ends = enumeration.table(device)[0], np.zeros((2, points.nodes))
    laws = list(map(np.append, np.split(points.chance, points.start[1:-1]), points.absent))
    before = np.ones(1)  # The law of the earlier nodes, which are the lower digits.
    tails = [answers]  # Averaged over ever more of the later nodes.
    for law in laws[:0:-1]:
        tails.append((tails[-1].reshape(len(law), -1) * law[:, None]).sum(axis=0))
    for node, (law, tail) in enumerate(zip(laws, tails[::-1], strict=True)):
        by_option = (tail.reshape(len(law), -1) * before).sum(axis=1)
        ends[:, node] = by_option[:-1] @ (law[:-1] / points.presence[node]), by_option[-1]
        before = np.outer(law, before).ravel()
    error = enumeration.error(ends.sum(axis=0), 2.0, np.zeros(1, int)) + 2.0**-50 * points.entries * ends.sum(axis=0)
    return ends[0] - ends[1] + np.outer([0, -1, 1], error)


def _is_enumerated(enumeration: Enumeration, settings: Settings) -> bool:
    seconds = enumeration.count * enumeration.seconds if enumeration.count <= _MOST_REALIZATIONS else math.inf
    if settings.method == "exact" and seconds == math.inf:
        raise InputError("method is 'exact', but there are too many realizations. Use method='auto'.")
    return settings.method == "exact" or (
        settings.method == "auto" and seconds < min(costs.COMPILATION, settings.max_seconds)
    )


def influence(
    points: Points,
    objective: Question,
    *,
    atol: float = 0.0,
    rtol: float | None = None,
    confidence: float = 0.95,
    method: str = "auto",
    rng: Any = None,
    device: DeviceChoice = None,
    engine: str = "auto",
    max_samples: int | None = None,
    max_seconds: float | None = 120,
    executor: Executor | None = None,
    progress: bool = False,
) -> Influence:
    """Estimate E[X | v is present] - E[X | v is absent] for each node v.

    For a probability, that is Birnbaum's importance. A node that is always present is compared with its removal.
    With probability at least `confidence`, all the intervals hold at once, however the run ended.

    Parameters
    ----------
    atol, rtol : float
        Stop once each value is within ``max(atol, rtol * m)`` of all its interval, where m is the largest absolute
        value. If neither is given, `rtol` is 0.05.
    method : {"auto", "exact", "plain"}
    max_samples : int, optional
        For each node. The other options are those of `estimate`.

    Examples
    --------
    >>> import stochjax as sj
    >>> chain = sj.existential([[0], [1], [2]], p=[1, 0.75, 1])
    >>> sj.influence(chain, sj.Connected(1)).value.tolist()
    [-0.25, 1.0, -0.25]
    """
    rtol = (0.0 if atol else USUAL_RTOL) if rtol is None else rtol
    method = one_of("method", method, ("auto", "exact", "plain"))
    settings = Settings.checked(rtol, atol, confidence, method, max_samples, max_seconds, engine)
    question, seed = checked_pair(points, objective), as_seed(rng)
    settings = settings.in_unit(points, question)
    if isinstance(question.objective, PerfectMatching):
        raise InputError("PerfectMatching() is undefined without a node, so no node has an influence. Use Matching(k).")
    if not 0 < points.nodes <= MOST_NODES:
        raise InputError(f"influence takes from 1 to {MOST_NODES:,} nodes that can be present, not {points.nodes:,}.")
    started, enumeration = time.perf_counter(), Enumeration(loosened(points), question, engine)
    swing, nodes = question.swing(enumeration.points), np.arange(points.nodes)

    def tolerance_of(values: np.ndarray) -> float:
        return float(settings.tolerance(np.nanmax(np.abs(values), initial=0)) + 1e-14 * swing)

    def conclude(found: np.ndarray, drawer: str, run: Run | None = None) -> Influence:
        table = np.full((3, points.nodes + points.never_present), np.nan)
        table[:, points.node_numbers] = found
        converged = run is None or bool((np.abs(found[1:] - found[0]) <= tolerance_of(found[0])).all())
        work = (0, "exact") if run is None else (int(run.ledger.samples.sum()), "plain")
        is_here = drawer == "host" or (run is None and workers.remote)  # An enumeration is not sent to an executor.
        how = "cpu" if is_here else workers.name, time.perf_counter() - started, seed
        asked = repr(question), points.name, points.unit * question.is_length, drawer
        return Influence(*table, settings.confidence, converged, *work, *how, *asked)  # type: ignore[call-arg]

    with Workers(device, executor) as workers:
        advice = "Raise max_seconds or max_samples, or set a larger atol."
        if question.objective.is_decided(points) or not swing:
            result = conclude(np.zeros((3, points.nodes)), enumeration.engine.name)
        elif _is_enumerated(enumeration, settings):
            with guest():
                found = _enumerated(points, enumeration, "cpu" if workers.remote else next(workers.places))
            result = conclude(found, enumeration.engine.name)
        else:
            subject = Subject(enumeration.points, question, settings.atol, nodes)
            run = Run(
                Brief(settings, [subject], derive_many(seed, "node", 0, points.nodes)),
                workers.name,
                ContrastPlanner,
            )
            result = finished(
                run, workers, progress, lambda: conclude(_drawn(run), run.ledger.engine[0] or "host", run)
            )
            advice = run.trouble or advice
    if points.never_present:
        message = (
            f"{points.never_present:,} nodes have probability 0, so their influence is NaN. Give them a small one."
        )
        warnings.warn(message, stacklevel=2)
    if not result.converged:
        undrawn = int(np.isnan(result.value).sum()) - points.never_present
        warnings.warn(
            f"The influences on {question!r} have not converged after {result.samples:,} samples and "
            f"{result.seconds:.1f} s. The intervals are valid, but up to {result._half_width:.2g} from their values, "
            f"where {tolerance_of(result.value):.2g} was asked. "
            f"{f'{undrawn:,} nodes got no draws, and have no value. ' * (undrawn > 0)}{advice}",
            BudgetWarning,
            stacklevel=2,
        )
    return result
