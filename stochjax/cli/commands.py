"""The commands. Each returns its exit status."""

import logging
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from typing import Any

from stochjax.cli import output
from stochjax.cli.task import Answer, Task
from stochjax.cli.terminal import BAD_INPUT, CONVERGED, FELL_SHORT, complain, is_watched, say, say_json
from stochjax.device import disk_cache
from stochjax.errors import GuessWarning, InputError, import_extra
from stochjax.estimation import checking, influences
from stochjax.estimation import distribution as laws
from stochjax.estimation.batches import INTERRUPTED, Batch
from stochjax.estimation.estimate import finished
from stochjax.estimation.result import Estimate, results_of, shortfall
from stochjax.execution.progress import Bar
from stochjax.execution.run import Run
from stochjax.execution.workers import Workers
from stochjax.objectives.base import Question, checked_pair, fitted
from stochjax.planning import briefs
from stochjax.planning.settings import Settings
from stochjax.points import labelled, validation
from stochjax.points.model import Points


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    distributed = import_extra("distributed", "dask")
    try:
        distributed.comm.resolve_address(address)  # A client that fails on a malformed address cannot be closed.
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler is {address!r}, but no Dask scheduler answers there: {error}") from None


@contextmanager
def showing_so_far(show: Callable[[Any], object]) -> Iterator[None]:
    """Show the result that an interrupt carries."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if (result := vars(interrupt).get("result")) is not None:
            show(result)
            complain(f"{INTERRUPTED} The intervals so far are valid.", "warning")
        raise


def _show(task: Task, result: Estimate, question: Question, is_cut_short: bool = False) -> int:
    if result.error:
        complain(result.error)
    if task.args.json:
        say_json(result.to_dict())
    elif not result.error:
        say(*output.estimate_lines(result, question))
    if not (result.converged or result.error or is_cut_short):
        complain(f"{result.name}: {shortfall(result)}", "warning")
    return BAD_INPUT if result.error else CONVERGED if result.converged else FELL_SHORT


def _answered(
    task: Task, settings: Settings, workers: Workers, points: Points, questions: list[Question]
) -> list[Estimate]:
    run = Run(briefs.of_questions(points, questions, settings, task.seed), workers.name)
    return finished(run, workers, is_watched(), lambda: results_of(run))


def _one(task: Task, settings: Settings, workers: Workers) -> int:
    question = checked_pair(points := task.only_instance(), task.questions[0])
    task.introduce(points)
    with showing_so_far(lambda results: _show(task, results[0], question, is_cut_short=True)):
        (result,) = _answered(task, settings, workers, points, [question])
    status = _show(task, result, question)
    task.draw(points, result)
    return status


def _together(task: Task, settings: Settings, workers: Workers, points: Points) -> Answer:
    def answer(results: list[Estimate]) -> Answer:
        items = [result.to_dict() for result in results]
        return Answer(
            output.joint_lines(results, questions), items, all(result.converged for result in results), results
        )

    questions = [checked_pair(points, question) for question in task.questions]
    with showing_so_far(lambda results: task.show(points, answer(results))):
        results = _answered(task, settings, workers, points, questions)
    if short := [result for result in results if not result.converged]:
        complain(
            f"{points.name}: {len(short)} of {len(results)} questions fell short. {shortfall(short[0])}", "warning"
        )
    return answer(results)


def _many(task: Task, settings: Settings, workers: Workers) -> int:
    bar, (question,), statuses = Bar(is_watched()), task.questions, [CONVERGED]
    batch = Batch(task.named(), question, settings, task.seed, workers, bar)

    def show(points: Points, result: Estimate) -> None:
        bar.clear()
        if not result.error:
            task.introduce(points)
        asked = question if result.error or task.args.json else fitted(points, question)
        statuses.append(_show(task, result, asked, is_cut_short=bool(batch.trouble)))

    try:
        for pair in batch:
            show(*pair)
    except KeyboardInterrupt:
        for pair in batch.rest(len(statuses) - 1, INTERRUPTED):
            show(*pair)
        raise
    finally:
        bar.clear()
        if batch.trouble:
            complain(f"{batch.trouble} The intervals so far are valid.", "warning")
    return max(statuses)


def estimate(args: Namespace) -> int:
    task = Task(args)
    settings = Settings.checked(
        args.rtol, args.atol, args.confidence, args.method, args.max_samples, args.max_seconds, args.engine
    )
    with _cluster(args.scheduler) as client, Workers(task.device, client) as workers:
        if len(task.questions) > 1:
            return task.for_each(partial(_together, task, settings, workers))
        return (_many if task.many else _one)(task, settings, workers)


def influence(args: Namespace) -> int:
    task, top = Task(args), validation.whole_number("--top", args.top, 1)
    if len(task.questions) > 1:
        raise InputError("influence takes one objective, with one range and one threshold at most.")
    names = "atol", "rtol", "confidence", "method", "max_samples", "max_seconds", "engine"
    options: dict[str, Any] = {name: getattr(args, name) for name in names}
    options |= {"rng": task.seed, "device": task.device}

    def answer(points: Points) -> Answer:
        question = checked_pair(points, task.questions[0])
        labels = dict(zip(points.node_numbers.tolist(), () if points.labels is None else points.labels, strict=False))

        def of(result: influences.Influence) -> Answer:
            names = {"labels": [labels.get(node) for node in range(len(result.value))] if labels else None}
            lines = output.influence_lines(result, points, question, top)
            return Answer(lines, [result.to_dict() | names], result.converged, result)

        with showing_so_far(lambda result: task.show(points, of(result))):
            return of(influences.influence(points, question, executor=client, progress=is_watched(), **options))

    with _cluster(args.scheduler) as client:
        return task.for_each(answer)


def check(args: Namespace) -> int:
    task = Task(args)

    def answer(points: Points) -> Answer:
        options = {"rng": task.seed, "device": task.device, "engine": args.engine}
        reports = [checking.check(points, question, args.max_samples, **options) for question in task.questions]
        lines = [line for report in reports for line in output.check_lines(report)]
        return Answer(lines, [report.to_dict() for report in reports], all(reports))

    return task.for_each(answer)


def distribution(args: Namespace) -> int:
    task, bounds = Task(args), [labelled.unit_of_length("--cdf", bound) for bound in args.cdf]
    validation.probabilities("--quantiles", args.quantiles)
    if any(unit for _, unit in bounds) and not all(question.is_length for question in task.questions):
        raise InputError(f"--cdf has a unit, but {args.objective} is not a length.")
    validation.whole_number("--samples", args.samples, 1)

    def answer(points: Points) -> Answer:
        options = {"confidence": args.confidence, "rng": task.seed, "device": task.device, "engine": args.engine}
        space = points.distance_unit, points.space.metric
        wanted = args.quantiles, [labelled.in_unit("--cdf", *bound, *space) for bound in bounds]
        found = [laws.distribution(points, question, args.samples, **options) for question in task.questions]
        lines = [line for law in found for line in output.distribution_lines(law, *wanted)]
        return Answer(lines, [output.distribution_dict(law, *wanted) for law in found])

    return task.for_each(answer)


class _Complaints(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if is_watched():
            print("\r\033[K", end="", file=sys.stderr)  # Over the progress bar.
        complain(record.getMessage(), "warning")


def run(args: Namespace) -> int:
    log, handler = logging.getLogger("stochjax"), _Complaints()
    log.addHandler(handler)
    tell_once = cache(partial(complain, kind="warning"))  # Many instances may earn the same warning.
    try:
        with disk_cache.using(None if args.no_cache else disk_cache.usual_folder()), warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning, module="stochjax")
            warnings.simplefilter("always", GuessWarning)
            warnings.showwarning = lambda message, *_, **__: tell_once(str(message))
            commands = {"estimate": estimate, "influence": influence, "distribution": distribution, "check": check}
            return commands[args.command](args)
    finally:
        log.removeHandler(handler)
