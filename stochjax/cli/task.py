"""What all commands share: the questions, the instances, saying how those were read, and the picture."""

import secrets
import shutil
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from stochjax.cli import meanings, output
from stochjax.cli.terminal import BAD_INPUT, CONVERGED, FELL_SHORT, complain, printable, say, say_json
from stochjax.device import devices
from stochjax.errors import InputError, import_extra
from stochjax.estimation.batches import Named
from stochjax.io.read import instances
from stochjax.methods.seeds import as_seed
from stochjax.plotting.figure import panel_count, panels, plot
from stochjax.points.model import Points

Instance = tuple[str, Points | InputError]


class Answer(NamedTuple):
    lines: list[str]
    items: list[dict[str, Any]]  # For JSON.
    is_complete: bool = True
    result: Any = None  # To plot.


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yield a place to write, which replaces the file only once it is complete."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(4)}{path.suffix}")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


class Task:
    def __init__(self, args: Namespace) -> None:
        self.args, self.questions, self.options = args, meanings.questions(args), meanings.file_options(args)
        self.seed, self.device = as_seed(args.seed), meanings.device(args)
        self.many, self.last_description = len(args.files) > 1 or args.group is not None, ""
        if args.plot is not None:  # Find out now, and not after a long run.
            import_extra("matplotlib", "plot")
            if len(self.questions) > 1 and args.command != "estimate":
                raise InputError(f"--plot draws several questions only for estimate, and not for {args.command}.")
            if self.many:
                raise InputError("--plot draws one instance, so it takes one file and no --group.")
            if Path(args.plot).suffix.lower() not in (".png", ".svg", ".pdf") or not Path(args.plot).parent.is_dir():
                raise InputError(f"--plot is {args.plot!r}, but it must be a .png, .svg or .pdf in an existing folder.")

    def instances(self) -> Iterator[Instance]:
        for file in self.args.files:
            yield from ((name, points) for name, _, points in instances(file, self.options))

    def named(self) -> Named:
        """The groups of one file are all read at once. Several files are read as their turns come."""
        if len(self.args.files) > 1:
            return Named(lambda _: self.instances(), None, len(self.args.files))
        read = list(self.instances())
        return Named(lambda start: iter(read[start:]), len(read))

    def only_instance(self) -> Points:
        ((_, points),) = self.instances()
        if isinstance(points, InputError):
            raise points
        return points

    def introduce(self, points: Points) -> None:
        repeated = points.description == self.last_description
        if not (repeated and self.args.json):
            say(*output.reading(points, repeated), aside=self.args.json)
        self.last_description = points.description

    def draw(self, points: Points, result: Any = None) -> None:
        if self.args.plot is None:
            return
        figure = import_extra("matplotlib.figure", "plot").Figure()
        figure.suptitle(printable(Path(points.name).name), parse_math=False)
        device = None if getattr(self.args, "scheduler", None) else self.device
        asked = self.questions if isinstance(result, list) else self.questions[0]
        plot(points, asked, result, ax=panels(figure, panel_count(asked, result)), rng=self.seed, device=device)
        try:
            with _replacing(Path(self.args.plot)) as draft:
                figure.savefig(draft, dpi=110)
        except OSError as error:
            raise InputError(f"--plot {self.args.plot} cannot be written: {error.strerror}.") from None

    def for_each(self, answer: Callable[[Points], Answer]) -> int:
        """Print an answer for each instance in turn. A bad one costs the others nothing."""
        if not getattr(self.args, "scheduler", None):
            devices.chosen(self.device)
        status = CONVERGED
        for name, points in self.instances():
            try:
                if isinstance(points, InputError):
                    raise points
                found = answer(points)
            except InputError as error:
                complain(error if points is error or not self.many else f"{name}: {error}")
                status = BAD_INPUT
                continue
            self.show(points, found)
            self.draw(points, found.result)
            status = max(status, CONVERGED if found.is_complete else FELL_SHORT)
        return status

    def show(self, points: Points, answer: Answer) -> None:
        self.introduce(points)
        for item in answer.items * self.args.json:
            say_json({"name": points.name} | item)
        if not self.args.json:
            say(*answer.lines)
