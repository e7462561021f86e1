"""The front door: `estimate`, `estimate_all` and `estimate_many`."""

import itertools
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any, TypeVar

from stochjax.device.devices import DeviceChoice
from stochjax.errors import BudgetWarning, InputError
from stochjax.estimation.batches import INTERRUPTED, Batch, Named
from stochjax.estimation.result import Estimate, results_of, shortfall
from stochjax.execution import checkpoints
from stochjax.execution.driver import drive
from stochjax.execution.progress import Bar, Watch
from stochjax.execution.run import Run
from stochjax.execution.workers import Broken, Workers
from stochjax.methods.seeds import as_seed
from stochjax.objectives.base import Question, as_question, checked_pair
from stochjax.planning import briefs
from stochjax.planning.settings import Settings
from stochjax.points.model import Points

T = TypeVar("T")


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
    question, seed = checked_pair(points, objective), as_seed(rng)
    if resume is not None:
        _check_fit(resume, points, question, settings)
        seed = resume.seed
    with Workers(device, executor) as workers:
        run = Run(briefs.of_questions(points, [question], settings, seed), workers.name)
        if resume is not None:
            _resume(run, resume)
        result = finished(run, workers, progress, lambda: results_of(run)[0])
    if not result.converged:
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
    progress: bool = False,
) -> list[Estimate]:
    """Estimate one objective on many instances, batched together, and return the results in input order.

    The options are those of `estimate`, and hold for each instance on its own: each has its own interval, budget
    and seed. The keys of a mapping name the instances. A bad instance costs the others nothing: its result has
    a NaN `value` and an `error`, and a warning names it. After Ctrl-C, or if the executor breaks, it warns and returns
    what it has for each instance.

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
    results, bar = list[Estimate](), Bar(progress)
    with Workers(device, executor) as workers:
        batch = Batch(_named(instances), as_question(objective), settings, as_seed(rng), workers, bar)
        try:
            results.extend(result for _, result in batch)
        except KeyboardInterrupt:
            results.extend(result for _, result in batch.rest(len(results), INTERRUPTED))
            warnings.warn(
                f"{INTERRUPTED} Its {len(results):,} results are as far as they got.", BudgetWarning, stacklevel=2
            )
        finally:
            bar.clear()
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
        run = Run(briefs.of_questions(points, questions, settings, seed), workers.name)
        results = finished(run, workers, progress, lambda: results_of(run))
    if short := [result for result in results if not result.converged]:
        message = f"{len(short)} of {len(results)} questions fell short. {shortfall(short[0])}"
        warnings.warn(message, BudgetWarning, stacklevel=2)
    return results


def finished(run: Run, workers: Workers, progress: bool, conclude: Callable[[], T]) -> T:
    """Drive a run that is not a batch to its end. If Ctrl-C ends it, the interrupt carries the `result` so far."""
    bar = Bar(progress)
    try:
        deque(drive(run, workers, Watch(bar)), maxlen=0)
    except Broken as error:
        run.close(str(error))
    except KeyboardInterrupt as interrupt:
        run.close(INTERRUPTED)
        vars(interrupt).update(result=(result := conclude()))
        interrupt.add_note(f"The result so far is {result!r}")
        raise
    finally:
        bar.clear()
    return conclude()


def _named(instances: Iterable[Any]) -> Named:
    def starting_at(start: int) -> Iterator[tuple[Any, Any]]:
        items = itertools.islice(instances, start, None)
        return (
            ((key, instances[key]) for key in items)
            if isinstance(instances, Mapping)
            else ((None, one) for one in items)
        )

    return Named(starting_at, len(instances) if isinstance(instances, Collection) else None)


def _check_fit(earlier: Estimate, points: Points, question: Question, settings: Settings) -> None:
    state = vars(earlier)["_state"] if isinstance(earlier, Estimate) else None
    if state is None:
        raise InputError("resume must be a result of stochjax.estimate.")
    if state.get("format", 1) > checkpoints.STATE_FORMAT:
        raise InputError("resume was stored by a newer stochjax. Upgrade to carry it on.")
    if earlier.objective != repr(question) or not checkpoints.is_about(state, points):
        raise InputError(f"resume is a result for other points, or for another objective: {earlier.objective}.")
    if state.get("function") != getattr(question.objective, "identity", None):
        raise InputError(
            "resume is a result for another Custom. Two functions cannot be compared, so pass the same one."
        )
    if earlier.confidence != settings.confidence:
        raise InputError(f"confidence is {settings.confidence}, but must stay {earlier.confidence} to resume.")


def _resume(run: Run, earlier: Estimate) -> None:
    (subject,), state = run.brief.subjects, vars(earlier)["_state"]
    if doubt := checkpoints.doubt_about(state, subject.points, subject.question):
        message = f"resume is from an earlier stochjax, in which {doubt}. Its interval starts afresh, with new draws."
        warnings.warn(message, UserWarning, stacklevel=3)
        run.ledger.take_up(state["jobs"])
    else:
        checkpoints.restore(run, state, earlier.samples, earlier.history)
