"""One set of draws for several questions. Each question takes the first lanes, as many as it planned for."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.programs import pad
from stochjax.device.stage import Stage
from stochjax.engines import host
from stochjax.methods.sampled import programs
from stochjax.methods.sampled.drawing import Draws, Measured
from stochjax.methods.sampled.programs import SHARED_CAPACITY, SHARED_ROWS, SharedRows
from stochjax.methods.sampled.weighing import Outcome
from stochjax.methods.sampled.work import Sampled
from stochjax.objectives.base import Objective


def sharing_key(work: Sampled) -> Hashable | None:
    """Works with equal keys draw from the same tables, and compute the same tree or the same kernel."""
    proposal = work.proposal
    if proposal.envelope or work.regression or work.job_type is not Draws:
        return None
    objective = proposal.question.objective
    kernel = objective.kernel
    family = objective if kernel is None else "tree" if kernel.reads_tree else kernel
    return family, proposal.route, proposal.precision, id(proposal.encoding.tables.shortcut)


class SharedDraws(NamedTuple):
    """A job made of jobs with one key, of which the first is the largest."""

    parts: list[Draws]
    stack_key: None = None

    @property
    def seconds(self) -> float:
        return self.parts[0].seconds

    def run(self, device: Device, stack: object = None) -> list[list[Outcome]]:
        measured, outcomes = self._measure(device), []
        for part in self.parts:
            values, defined, realizations = measured[part.proposal.question.objective]
            outcomes.append(part.weighed(Measured(values[: part.size], defined[: part.size], realizations)))
        return [outcomes]

    def _measure(self, device: Device) -> dict[Objective, Measured]:
        first, by_objective = self.parts[0], {part.proposal.question.objective: part for part in self.parts}
        stage, objectives = Stage(first.proposal.points, first.proposal.encoding, device), list(by_objective)
        if len(objectives) == 1 and (first.proposal.route.on_host or stage.tables.reach is None):
            return {objectives[0]: first.measure(device)}
        if first.proposal.route.on_host:
            drawn = first.for_host()
            values, counts, realizations = host.measure_all(objectives, drawn), drawn.counts, drawn.__getitem__
        else:
            objectives.sort(key=lambda objective: repr(objective.kernel))
            values, counts = self._on_device(stage, [by_objective[objective] for objective in objectives])
            realizations = partial(first.redraw, stage)
        return {o: Measured(row, counts >= o.fewest, realizations) for o, row in zip(objectives, values, strict=False)}

    def _on_device(self, stage: Stage, parts: list[Draws]) -> tuple[np.ndarray, np.ndarray]:
        """`parts` are in the order of their kernels."""
        kernels, first = [part.proposal.question.objective.kernel for part in parts], self.parts[0]
        distinct = tuple(kernel for kernel in dict.fromkeys(kernels) if kernel)
        reaches = (part.proposal.encoding.tables.reach for part in parts)
        table = np.array([np.zeros(2) if reach is None else reach for reach in reaches])
        rows = SharedRows(np.array([*map(kernels.index, distinct), len(parts)], np.int32), pad(table, SHARED_ROWS, 2))
        arguments = stage.tables._replace(reach=None), first.key, np.int32(first.size), rows
        for layout in stage.layouts(distinct[0]):
            starts = programs.first_lanes(layout, first.size)
            calls = [programs.SHARED(stage.device, layout, distinct, *arguments, start) for start in starts]
            values, counts = (
                np.hstack(parts) if layout.wide else np.asarray(parts[0]) for parts in zip(*calls, strict=True)
            )
            if counts.max() <= layout.width:
                break
        return values, counts


def shared_round(works: list[Sampled], keys: Iterator[np.ndarray]) -> Iterator[tuple[list[Sampled], SharedDraws]]:
    """Yield the jobs of one round for works of one `sharing_key`, each with the works that it serves."""
    wanted = {work: work.open_round() for work in works}
    works, start = sorted(works, key=lambda work: -wanted[work]), 0
    cost = works[0].proposal.cost
    for size in cost._replace(span=min(cost.span, SHARED_CAPACITY)).job_sizes(wanted[works[0]], len(works)):
        works, key = [work for work in works if wanted[work] > start], next(keys)
        yield works, SharedDraws([work.job(min(size, wanted[work] - start), key) for work in works])
        start += size
