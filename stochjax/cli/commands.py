"""The commands. Each returns its exit status."""

import logging
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from stochjax.cli import meanings, output
from stochjax.cli.terminal import BAD_INPUT, CONVERGED, FELL_SHORT, complain, printable, say, say_json
from stochjax.device import devices, disk_cache
from stochjax.errors import GuessWarning, InputError, import_extra
from stochjax.estimation import checking
from stochjax.estimation import distribution as laws
from stochjax.estimation.estimate import many_runs, shortfall
from stochjax.estimation.result import Estimate, result_of
from stochjax.execution.driver import Driver
from stochjax.execution.progress import ProgressBar
from stochjax.execution.run import Run
from stochjax.execution.workers import Workers
from stochjax.io.read import instances
from stochjax.methods.seeds import as_seed
from stochjax.objectives.base import checked_pair
from stochjax.planning.settings import Settings
from stochjax.plotting.figure import panels, plot
from stochjax.points import validation
from stochjax.points.model import Points

Instance = tuple[str, Points | InputError]


class Task:
    """What all commands share: the question, the instances, and saying how those were read."""

    def __init__(self, args: Namespace) -> None:
        self.args, self.question, self.options = args, meanings.question(args), meanings.file_options(args)
        self.seed, self.device = as_seed(args.seed), meanings.device(args)
        self.many, self.last_description = len(args.files) > 1 or args.group is not None, ""
        if args.plot is not None:  # Find out now, and not after a long run.
            import_extra("matplotlib", "plot")
            if self.many:
                raise InputError("--plot draws one instance, so it takes one file and no --group.")
            if Path(args.plot).suffix.lower() not in (".png", ".svg", ".pdf") or not Path(args.plot).parent.is_dir():
                raise InputError(f"--plot is {args.plot!r}, but it must be a .png, .svg or .pdf in an existing folder.")

    def instances(self) -> Iterator[Instance]:
        for file in self.args.files:
            yield from ((name, points) for name, _, points in instances(file, self.options))

    def only_instance(self) -> Points:
        ((_, points),) = self.instances()
        if isinstance(points, InputError):
            raise points
        checked_pair(points, self.question)
        return points

    def introduce(self, points: Points) -> None:
        repeated = points.description == self.last_description
        if not (repeated and self.args.json):
            say(*output.reading(points, repeated), aside=self.args.json)
        self.last_description = points.description

    def draw(self, points: Points, result: Estimate | None = None) -> None:
        if self.args.plot is None:
            return
        figure = import_extra("matplotlib.figure", "plot").Figure()
        figure.suptitle(printable(Path(points.name).name), parse_math=False)
        device = None if getattr(self.args, "scheduler", None) else self.device
        plot(points, self.question, result, ax=panels(figure, 3 if result else 2), rng=self.seed, device=device)
        try:
            figure.savefig(self.args.plot, dpi=110)
        except OSError as error:
            raise InputError(f"--plot {self.args.plot} cannot be written: {error.strerror}.") from None

    def for_each(self, answer: Callable[[Points], tuple[list[str], dict[str, Any]]]) -> int:
        """Print an answer for each instance in turn. A bad one costs the others nothing."""
        devices.chosen(self.device)
        status = CONVERGED
        for name, points in self.instances():
            try:
                if isinstance(points, InputError):
                    raise points
                lines, item = answer(points)
            except InputError as error:
                complain(error if points is error or not self.many else f"{name}: {error}")
                status = BAD_INPUT
                continue
            self.introduce(points)
            say_json({"name": points.name} | item) if self.args.json else say(*lines)
            self.draw(points)
            status = max(status, CONVERGED if item.get("ok", True) else FELL_SHORT)
        return status


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    distributed = import_extra("distributed", "dask")
    try:
        distributed.comm.resolve_address(address)  # A client that fails on a malformed address cannot be closed.
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler is {address!r}, but no Dask scheduler answers there: {error}") from None


def _show(task: Task, run: Run, interrupted: bool = False) -> int:
    result = result_of(run)
    if result.error:
        complain(result.error)
    elif task.many:
        task.introduce(run.points)
    if task.args.json:
        say_json(result.to_dict())
    elif not result.error:
        say(*output.estimate_lines(result, task.question))
    if not (result.converged or result.error or interrupted):
        complain(f"{result.name}: {shortfall(result)}", "warning")
    return BAD_INPUT if result.error else CONVERGED if result.converged else FELL_SHORT


def estimate(args: Namespace) -> int:
    task, bar = Task(args), ProgressBar()
    settings = Settings.checked(args.rtol, args.atol, args.confidence, args.method, args.max_samples, args.max_seconds)
    with _cluster(args.scheduler) as client, Workers(task.device, client) as workers:
        if task.many:
            runs = many_runs(task.instances(), task.question, settings, task.seed, workers.name)
        else:
            points = task.only_instance()
            task.introduce(points)
            runs = iter([Run(points, task.question, settings, task.seed, workers.name)])
        driver, status = Driver(workers, task.many, watch=bar if sys.stderr.isatty() else None), CONVERGED
        try:
            for run in driver.drive(runs):
                bar.clear()
                status = max(status, _show(task, run))
        except KeyboardInterrupt:
            bar.clear()
            for run in driver.queue:
                _show(task, run, interrupted=True)
            complain("interrupted. The intervals so far are valid.", "warning")
            raise
    if not task.many:
        task.draw(points, result_of(run))
    return status


def check(args: Namespace) -> int:
    task = Task(args)

    def answer(points: Points) -> tuple[list[str], dict[str, Any]]:
        report = checking.check(points, task.question, args.max_samples, rng=task.seed, device=task.device)
        return output.check_lines(report), report.to_dict()

    return task.for_each(answer)


def distribution(args: Namespace) -> int:
    task, wanted = Task(args), (args.quantiles, args.cdf)
    validation.probabilities("--quantiles", args.quantiles)
    validation.whole_number("--samples", args.samples, 1)

    def answer(points: Points) -> tuple[list[str], dict[str, Any]]:
        law = laws.distribution(
            points, task.question, args.samples, confidence=args.confidence, rng=task.seed, device=task.device
        )
        return output.distribution_lines(law, *wanted), output.distribution_dict(law, *wanted)

    return task.for_each(answer)


class _Complaints(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print("\r\033[K" * sys.stderr.isatty(), end="", file=sys.stderr)  # Over the progress bar.
        complain(record.getMessage(), "warning")


def run(args: Namespace) -> int:
    log, handler = logging.getLogger("stochjax"), _Complaints()
    log.addHandler(handler)
    try:
        with disk_cache.using(None if args.no_cache else disk_cache.usual_folder()), warnings.catch_warnings():
            warnings.simplefilter("always", GuessWarning)
            warnings.showwarning = lambda message, *_, **__: complain(message, "warning")
            return {"estimate": estimate, "distribution": distribution, "check": check}[args.command](args)
    finally:
        log.removeHandler(handler)
