"""What a run is asked. Its rows are one question, several about one instance, or one about each of many."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stochjax.errors import InputError
from stochjax.methods.seeds import derive_many
from stochjax.objectives import Custom, ties
from stochjax.objectives.base import Question, check_points, fitted
from stochjax.planning.settings import Settings
from stochjax.points.instances import Instances, kind_of, size_class
from stochjax.points.model import Points


class Subject(NamedTuple):
    """What one planner answers."""

    points: Points
    question: Question  # In their unit, as `atol` is.
    atol: float
    rows: np.ndarray  # Of its members.
    company: float = 1.0  # How many like it share the import of JAX and their compilations.


class Label(NamedTuple):
    """What a row's result says of where it came from."""

    name: str
    seed: int
    objective: str
    unit: str = ""
    function: str | None = None  # The identity of a `Custom`.
    fingerprint: str = ""


def _labels(names: list[str], seeds: list[int], points: Points, question: Question) -> list[Label]:
    shared = repr(question), points.unit * question.is_length, getattr(question.objective, "identity", None)
    return [
        Label(name, seed, *shared, mark) for name, seed, mark in zip(names, seeds, points.fingerprints, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Brief:
    """In a batch, each row has its own chance to miss, budget of time and errors. Else the rows share all three."""

    settings: Settings
    subjects: list[Subject]
    seeds: list[int]
    labels: list[Label] = field(default_factory=list)
    errors: dict[int, InputError] = field(default_factory=dict)
    is_batch: bool = False


def _subject(points: Points, question: Question, settings: Settings, rows: Any, company: float = 1.0) -> Subject:
    return Subject(points, question, settings.in_unit(points, question).atol, np.array(rows), company)


def of_questions(points: Points, questions: list[Question], settings: Settings, seed: int) -> Brief:
    """The questions have been checked against the points.

    Each result shows the seed that repeats them all. Of several, none draws from that seed, so each can resume from it.
    """
    seeds = [seed] if len(questions) == 1 else derive_many(seed, "question", 0, len(questions))
    subjects = [_subject(points, question, settings, [row]) for row, question in enumerate(questions)]
    labels = [label for question in questions for label in _labels([points.name], [seed], points, question)]
    return Brief(settings, subjects, seeds, labels)


def _alike(instances: Sequence[Any], question: Question, errors: dict[int, InputError]) -> list[list[int]]:
    """Return the rows of each kind. An instance of no kind is alone."""
    kinds: dict[Hashable, list[int]] = defaultdict(list)
    can_join = not isinstance(question.objective, Custom)
    for row, points in enumerate(instances):
        try:
            if isinstance(points, InputError):
                raise points
            check_points(points)
            kinds[(can_join and kind_of(points)) or row].append(row)
        except InputError as error:
            errors[row] = error
    return list(kinds.values())


def of_instances(
    names: list[str], instances: Sequence[Any], question: Question, settings: Settings, seeds: list[int], shards: float
) -> Brief:
    """An instance may be an error, or turn out to be one. The whole batch is about `shards` times as long."""
    errors, subjects, labels = dict[int, InputError](), list[Subject](), dict[int, Label]()
    for rows in _alike(instances, question, errors):
        try:
            asked = fitted(instances[rows[0]], question)
            settings.in_unit(instances[rows[0]], asked)
        except InputError as error:
            errors.update(dict.fromkeys(rows, error))
            continue
        for row in rows:
            try:
                asked.objective.check(instances[row])
            except InputError as error:
                errors[row] = error
        if rows := [row for row in rows if row not in errors]:
            points = Instances.joined([instances[row] for row in rows]) if len(rows) > 1 else instances[rows[0]]
            ties.tell(points, asked)
            subjects.append(_subject(points, asked, settings, rows))
            own = _labels([names[row] for row in rows], [seeds[row] for row in rows], points, asked)
            labels.update(zip(rows, own, strict=True))
    classes = [size_class(int(np.max(subject.points.by_node.sizes))) for subject in subjects]
    counts = Counter(classes)
    subjects = [one._replace(company=shards * counts[size]) for one, size in zip(subjects, classes, strict=True)]
    labels |= {row: Label(names[row], seeds[row], repr(question)) for row in errors}
    return Brief(settings, subjects, seeds, [labels[row] for row in range(len(names))], errors, is_batch=True)
