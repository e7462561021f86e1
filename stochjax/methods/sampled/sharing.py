"""One set of draws for several questions. Each question's piece takes the first lanes, as many as it planned for."""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.programs import pad
from stochjax.device.stage import Stage
from stochjax.engines import host
from stochjax.engines.doubts import Measured
from stochjax.methods.jobs import Job
from stochjax.methods.sampled import fused, programs, sums
from stochjax.methods.sampled.contrasts import Contrast
from stochjax.methods.sampled.drawing import Draws
from stochjax.methods.sampled.programs import SHARED_ROWS, SharedRows
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import Outcome


def _key(proposal: Proposal) -> Hashable:
    """Plain proposals with equal keys draw from the same tables, and compute the same tree or the same kernel."""
    objective = proposal.question.objective
    kernel = objective.kernel
    family = objective if kernel is None else "tree" if kernel.reads_tree else kernel
    return family, proposal.route, proposal.precision, id(proposal.encoding.tables.shortcut)


def sharers(proposals: list[Proposal], has_control: np.ndarray) -> list[list[int]]:
    """Return the places of proposals that can share their draws."""
    if isinstance(first := proposals[0], Contrast):
        return [list(range(len(proposals)))] if first.is_shared else []
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for place, proposal in enumerate(proposals):
        if not (proposal.envelope or has_control[place]):
            groups[_key(proposal)].append(place)
    parts = (own[start : start + SHARED_ROWS] for own in groups.values() for start in range(0, len(own), SHARED_ROWS))
    return [part for part in parts if len(part) > 1]


def of_shared_draws(job: Job, device: Device) -> Outcome:
    pieces, by_objective = job.pieces, {proposal.question.objective: proposal for proposal in job.sources}
    objectives = sorted(by_objective, key=lambda objective: repr(objective.kernel))
    rows = np.array([objectives.index(proposal.question.objective) for proposal in job.sources], np.int32)
    draws = Draws(job.sources[0], pieces.keys[0], int(pieces.sizes.max()))
    if draws.proposal.route.on_host:
        drawn = draws.for_host()
        values, counts, realizations = host.measure_all(objectives, drawn), drawn.counts, drawn.alone
    else:
        calls = _calls(draws, stage := draws.stage(device), [by_objective[objective] for objective in objectives])
        if stage.is_wide and (tally := fused.weighed(pieces, device, pad(rows, SHARED_ROWS), calls)):
            return Outcome(tally)
        values, counts, _ = (np.hstack(parts) for parts in zip(*calls, strict=True))
        realizations = partial(draws.redraw, stage)
    settled = []
    for proposal, row, size in zip(job.sources, rows, pieces.sizes, strict=True):
        measured = Measured(values[row, :size], counts[:size] >= proposal.question.objective.fewest, realizations)
        settled.append(draws._replace(proposal=proposal).settle(measured))
    return sums.weighed(job, *map(np.concatenate, zip(*settled, strict=True)))


def _calls(draws: Draws, stage: Stage, proposals: list[Proposal]) -> list[tuple[Any, ...]]:
    """Return each call's values, counts and first lane. `proposals` are in the order of their kernels."""
    kernels = [proposal.question.objective.kernel for proposal in proposals]
    distinct = tuple(kernel for kernel in dict.fromkeys(kernels) if kernel)
    reaches = (proposal.encoding.tables.reach for proposal in proposals)
    table = np.array([np.zeros(2) if reach is None else reach for reach in reaches])
    rows = SharedRows(np.array([*map(kernels.index, distinct), len(kernels)], np.int32), pad(table, SHARED_ROWS, 2))
    arguments = stage.tables._replace(reach=None), draws.key, np.int32(draws.size), rows
    for layout in stage.layouts(distinct[0]):
        firsts = programs.first_lanes(layout, draws.size)
        calls = [(*programs.SHARED(stage.device, layout, distinct, *arguments, first), first) for first in firsts]
        if layout.width == stage.rows or max(np.max(np.asarray(counts)) for _, counts, _ in calls) <= layout.width:
            break
    return calls
