"""The front door: `estimate`, `estimate_all` and `estimate_many`."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

from stochjax.device.devices import DeviceChoice
from stochjax.errors import BudgetWarning, InputError
from stochjax.estimation.result import Estimate, result_of
from stochjax.execution import checkpoints
from stochjax.execution.driver import Driver
from stochjax.execution.joint import Joint
from stochjax.execution.progress import ProgressBar
from stochjax.execution.run import Run
from stochjax.execution.workers import Workers
from stochjax.intervals.printing import with_interval
from stochjax.methods.sampled.drawing import STACK
from stochjax.methods.seeds import as_seed, derive
from stochjax.objectives.base import Question, as_question, checked_pair
from stochjax.planning.settings import Settings
from stochjax.points.model import Points


def estimate(
    points: Points,
    objective: Question,
    *,
    rtol: float = 0.01,
    atol: float = 0.0,
    confidence: float = 0.95,
    method: str = "auto",
    rng: Any = None,
    device: DeviceChoice = None,
    engine: str = "auto",
    max_samples: int | None = None,
    max_seconds: float | None = 120,
    executor: Executor | None = None,
    resume: Estimate | None = None,
    progress: bool = False,
) -> Estimate:
    """Estimate the mean of an objective, or the chance that it meets a threshold.

    With probability at least `confidence`, the truth lies between the result's `low` and `high`, however the run
    ended. A run that uses up its budget warns with `BudgetWarning`, and returns its wider interval.

    Parameters
    ----------
    points : Points
    objective : objective or threshold
        Such as ``MST()`` or ``ClosestPair().at_most(1.0)``.
    rtol, atol : float
        Stop once the value is within ``max(atol, rtol * t)`` of every t in the interval.
    confidence : float
    method : {"auto", "exact", "plain", "envelope", "paper"}
        "auto" takes whichever of "exact", "plain" and "envelope" it expects to finish first.
    rng : None, int, NumPy generator or seed sequence, or JAX key
    device : "cpu", "gpu", a JAX device or a list of them, optional
        By default, JAX's own default. A device that is not there is an error.
    engine : {"auto", "jax", "host"}
        What makes the draws: JAX on the device, or NumPy and the compiled solvers. "auto" weighs the two.
    max_samples, max_seconds : number or None
        The budget. The time covers set-up too. A compilation can overrun it.
    executor : concurrent.futures.Executor or Dask client, optional
        Spreads the draws over its workers. The result is the same without it.
    resume : Estimate, optional
        An earlier result for the same points and objective, whose draws and seed are kept.
    progress : bool
        Show a progress bar on standard error.

    Examples
    --------
    >>> import stochjax as sj
    >>> points = sj.existential([[0], [1], [3]], p=0.5)
    >>> sj.estimate(points, sj.ClosestPair())
    Estimate(0.875, exact)
    >>> result = sj.estimate(points, sj.MST(), method="plain", rng=1)
    >>> result.low <= 1.125 <= result.high
    True
    """
    settings = Settings.checked(rtol, atol, confidence, method, max_samples, max_seconds, engine)
    question = checked_pair(points, objective)
    with Workers(device, executor) as workers:
        run = Run(points, question, settings, as_seed(rng), workers.name)
        if resume is not None:
            _resume(run, resume)
        finish(run, workers, progress)
    if not (result := result_of(run)).converged:
        warnings.warn(shortfall(result), BudgetWarning, stacklevel=2)
    return result


def estimate_many(
    instances: Iterable[Points] | Mapping[Any, Points],
    objective: Question,
    *,
    rtol: float = 0.01,
    atol: float = 0.0,
    confidence: float = 0.95,
    method: str = "auto",
    rng: Any = None,
    device: DeviceChoice = None,
    engine: str = "auto",
    max_samples: int | None = None,
    max_seconds: float | None = 120,
    executor: Executor | None = None,
) -> list[Estimate]:
    """Estimate one objective on many instances, batched together, and return the results in input order.

    The options are those of `estimate`, and hold for each instance on its own: each has its own interval, budget
    and seed. The keys of a mapping name the instances. A bad instance costs the others nothing: its result has
    a NaN `value` and an `error`, and a warning names it.

    Examples
    --------
    >>> import stochjax as sj
    >>> lines = [sj.existential([[0], [length]], p=0.5) for length in (4, 8)]
    >>> [result.value for result in sj.estimate_many(lines, sj.MST())]
    [1.0, 2.0]
    """
    settings = Settings.checked(rtol, atol, confidence, method, max_samples, max_seconds, engine)
    if not isinstance(instances, Iterable) or isinstance(instances, str):
        raise InputError(f"instances is {instances!r}, but it must be a list of points. For one, use estimate.")
    named = instances.items() if isinstance(instances, Mapping) else ((None, points) for points in instances)
    with Workers(device, executor) as workers:
        runs = many_runs(named, as_question(objective), settings, as_seed(rng), workers.name)
        results = [result_of(run) for run in Driver[Run](workers, many=True).drive(runs)]
    for result in results:
        if result.error:
            warnings.warn(result.error, UserWarning, stacklevel=2)
    if short := [result for result in results if not result.converged and not result.error]:
        message = f"{len(short)} of {len(results)} instances fell short. The first is {short[0].name}."
        warnings.warn(f"{message} {shortfall(short[0])}", BudgetWarning, stacklevel=2)
    return results


def estimate_all(
    points: Points,
    objectives: Iterable[Question],
    *,
    rtol: float = 0.01,
    atol: float = 0.0,
    confidence: float = 0.95,
    method: str = "auto",
    rng: Any = None,
    device: DeviceChoice = None,
    engine: str = "auto",
    max_samples: int | None = None,
    max_seconds: float | None = 120,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Estimate]:
    """Answer several questions about the same points, in order.

    With probability at least `confidence`, all the intervals hold at once. Questions share their draws where they can:
    one spanning tree serves every range, and one value every threshold. The options are those of `estimate`.
    `max_seconds` is for all questions together, and `max_samples` for each.

    Examples
    --------
    >>> import stochjax as sj
    >>> points = sj.existential([[0], [1], [3]], p=[1, 0.5, 1])
    >>> [result.value for result in sj.estimate_all(points, [sj.Connected(r) for r in (1, 2, 3)])]
    [0.0, 0.5, 1.0]
    """
    settings = Settings.checked(rtol, atol, confidence, method, max_samples, max_seconds, engine)
    if not isinstance(objectives, Iterable) or isinstance(objectives, str):
        raise InputError(f"objectives is {objectives!r}, but it must be a list of them. For one, use estimate.")
    questions, seed = [checked_pair(points, objective) for objective in objectives], as_seed(rng)
    with Workers(device, executor) as workers:
        joint = Joint(member_runs(points, questions, settings, seed, workers.name), settings, seed)
        finish(joint, workers, progress)
    results = joint_results(joint, seed)
    if short := [result for result in results if not result.converged]:
        message = f"{len(short)} of {len(results)} questions fell short. {shortfall(short[0])}"
        warnings.warn(message, BudgetWarning, stacklevel=2)
    return results


def finish(run: Run | Joint, workers: Workers, progress: bool) -> None:
    bar = ProgressBar()
    try:
        deque(Driver[Any](workers, many=False, watch=bar if progress else None).drive([run]))
    finally:
        bar.clear()


def member_runs(points: Points, questions: list[Question], settings: Settings, seed: int, device: str) -> list[Run]:
    return [Run(points, one, settings, derive(seed, "question", i), device) for i, one in enumerate(questions)]


def joint_results(joint: Joint, seed: int) -> list[Estimate]:
    """Each result shows the seed that repeats them all. No job has used it, so a result can resume from it."""
    for run in joint.runs:
        run.ended, run.ledger.seed = joint.ended, seed
    return [result_of(run) for run in joint.runs]


def many_runs(
    named: Iterable[tuple[Any, Points | InputError]], question: Question, settings: Settings, seed: int, device: str
) -> Iterator[Run]:
    """Yield a run for each instance, with a seed of its own."""
    for index, (key, points) in enumerate(named):
        name = str(key) if key is not None else (isinstance(points, Points) and points.name) or f"instance {index}"
        own_seed = derive(seed, "instance", index) >> 11
        try:
            if isinstance(points, InputError):
                raise points
            run = Run(points, checked_pair(points, question), settings, own_seed, device, name)
        except InputError as error:
            run = Run(error, question, settings, own_seed, device, name)
        run.ledger.company = STACK
        yield run


def _resume(run: Run, earlier: Estimate) -> None:
    state = vars(earlier)["_state"] if isinstance(earlier, Estimate) else None
    if state is None:
        raise InputError("resume must be a result of stochjax.estimate.")
    if earlier.objective != repr(run.question) or not checkpoints.is_about(state, run.points):
        raise InputError(f"resume is a result for other points, or for another objective: {earlier.objective}.")
    if state.get("function") != getattr(run.question.objective, "identity", None):
        raise InputError(
            "resume is a result for another Custom. Two functions cannot be compared, so pass the same one."
        )
    if earlier.confidence != run.settings.confidence:
        raise InputError(f"confidence is {run.settings.confidence}, but must stay {earlier.confidence} to resume.")
    if doubt := checkpoints.doubt_about(state, run.points, run.question):
        message = f"resume is from an earlier stochjax, in which {doubt}. Its interval starts afresh, with new draws."
        warnings.warn(message, UserWarning, stacklevel=3)
        run.ledger.seed, run.ledger.jobs = earlier.seed, state["jobs"]
    else:
        checkpoints.restore(run, state, earlier.seed, earlier.samples, earlier.history)


def shortfall(result: Estimate) -> str:
    _, low, high = with_interval(result.value, result.low, result.high)
    return (
        f"{result.objective} has not converged after {result.samples:,} samples and {result.seconds:.1f} s. "
        f"The interval [{low}, {high}] is valid, but wider than asked. {vars(result)['_advice']}"
    )
