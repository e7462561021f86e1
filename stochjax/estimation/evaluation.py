"""An objective on realizations that the user supplies."""

from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpu_reference.metrics import SPHERE_RADIUS, LazyDistances, pairwise
from cpu_reference.solvers.blocks import block_of
from stochjax.choices import METRICS
from stochjax.device.devices import Device, DeviceChoice
from stochjax.device.programs import Program, bucket, pad, row_bucket
from stochjax.device.stage import block_lanes, is_wide
from stochjax.engines import choice, doubts, host, plain
from stochjax.engines.device import reach_of
from stochjax.errors import InputError
from stochjax.execution.workers import Workers
from stochjax.intervals.sequence import Bias
from stochjax.kernels.cloud import Cloud, Kernel
from stochjax.lazy import Array
from stochjax.objectives import PerfectMatching
from stochjax.objectives.base import Objective, Question, as_question
from stochjax.objectives.custom import Custom
from stochjax.points import validation
from stochjax.points.build import one_node_per_site
from stochjax.points.model import FEW_ARCS
from stochjax.points.space import STORED_SITES, Space, row_blocks, unit_vectors
from stochjax.points.units import METRIC_UNITS

_CHORD_MARGIN = 1e-6  # Of a value, or in radians. Near an antipode, a chord keeps only half its arc's digits.


def _measure(kernel: Kernel, norm: str, wide: bool, places: Array, present: Array, fields: dict[str, Array]) -> Array:
    """`places` are (axes, nodes, lanes) coordinates, or (nodes, nodes, lanes) distances."""
    return kernel.function(Cloud.of(places, present, norm, wide, **fields), *kernel.arguments)


MEASURE = Program(_measure, static=3)


def _on_host(question: Question, metric: str, array: np.ndarray, present: np.ndarray, device: Device) -> np.ndarray:
    objective, radius = question.objective, SPHERE_RADIUS.get(metric, 0.0)
    if metric == "precomputed" or (radius and array.shape[1] <= FEW_ARCS):
        block, radius = block_of(pairwise(array, metric) if radius else array, None, present=present), 0.0
    else:
        block = block_of(unit_vectors(array) if radius else array, Space(array[0], metric).norm, radius, present)
    values = host.solve(objective, block, 2.0**-42 * bool(radius))
    if isinstance(objective, PerfectMatching):
        values[present.sum(axis=1) % 2 == 1] = np.inf  # It stands for "undefined" until doubts are settled.
    values = _settled(
        question, metric, array, present, values, not objective.is_length or not (radius or objective.is_sum)
    )
    return np.where(values < np.inf, values, np.nan)


def _on_device(question: Question, metric: str, array: np.ndarray, present: np.ndarray, device: Device) -> np.ndarray:
    objective, kernel, nodes = question.objective, question.objective.kernel, array.shape[1]
    assert kernel is not None
    radius, rows = SPHERE_RADIUS.get(metric, 0.0), row_bucket(nodes)
    # Chords could decide a tie otherwise than arcs do.
    arcs = radius and nodes <= STORED_SITES and (question.window is not None or objective.needs_exact_ties)
    norm = "matrix" if arcs or metric == "precomputed" else "sphere" if radius else metric
    layers = 8 + (rows if norm == "matrix" else array.shape[2]) + min(kernel.depth, rows)
    lanes, wide = block_lanes(device, rows, rows, layers), is_wide(device)
    lanes, unit = min(lanes, bucket(len(array), least=64)) if wide else lanes, radius if norm == "sphere" else 1.0
    values, margin = [], _CHORD_MARGIN * (norm == "sphere" and objective.needs_exact_ties)
    fields = {"margin": np.array(margin) if margin else None, "reach": reach_of(objective, unit, margin * unit)}
    for start in range(0, len(array), lanes):
        part = array[start : start + lanes]
        places = (pairwise(part, metric) if arcs else unit_vectors(part) if radius else part).T
        places = pad(places, rows if norm == "matrix" else len(places), rows, lanes)
        mask = pad(present[start : start + lanes].T, rows, lanes)
        values.append(np.asarray(MEASURE(device, kernel, norm, wide, places, mask, fields))[: len(part)])
    found = np.concatenate(values) * (unit if kernel.is_length else 1.0)
    is_exact = not objective.is_length or (norm != "sphere" and not objective.is_sum)
    return _settled(question, metric, array, present, found, is_exact)


def _settled(
    question: Question, metric: str, array: np.ndarray, present: np.ndarray, values: np.ndarray, is_exact: bool
) -> np.ndarray:
    """Ask the reference wherever rounding could have decided a tie."""
    margins = Bias(_CHORD_MARGIN, array.shape[1] * 2.0**-44 * SPHERE_RADIUS.get(metric, 0))
    window, objective = doubts.Window.of(question, Bias(0.0, 0.0) if is_exact else margins), question.objective
    for lane in np.flatnonzero(window.answers(np, values, present.sum(axis=1) >= objective.fewest)[1]):
        own = array[lane, present[lane]]
        kind = LazyDistances if objective.kernel and len(own) > STORED_SITES else pairwise
        with plain.room_for(objective, 0 if objective.kernel else len(own), metric):
            values[lane] = objective.reference(own[:, present[lane]] if metric == "precomputed" else kind(own, metric))
    return values


def _is_for_host(objective: Objective, metric: str, array: np.ndarray, platform: str, engine: str) -> bool:
    """Weigh the engines as for so many draws of the first realization."""
    points = one_node_per_site(Space(array[0], metric), 1.0)
    offered = choice.prices(points, objective, platform, False, engine)
    return choice.cheapest(choice.without_shortcuts(offered), len(array)).on_host


def _checked(realizations: Any, present: Any, metric: str) -> tuple[np.ndarray, np.ndarray]:
    array = validation.as_array("realizations", realizations)
    if array.ndim != 3 or not array.shape[2]:
        last = "nodes" if metric == "precomputed" else "axes"
        raise InputError(f"realizations has shape {array.shape}, but it must be (batch, nodes, {last}).")
    mask = validation.as_array("present", True if present is None else present)
    if mask.shape not in ((), array.shape[1:2], array.shape[:2]):
        raise InputError(f"present has shape {mask.shape}, but it must be {array.shape[:2]}, as the realizations are.")
    validation.require("present", mask, (mask == 0) | (mask == 1), "it must be True or False.")
    mask = np.broadcast_to(mask == 1, array.shape[:2])
    array[~mask] = 0
    if metric != "precomputed":
        validation.coordinates("realizations", array, metric)
        return array, mask
    if array.shape[1] == array.shape[2]:
        array.swapaxes(1, 2)[~mask] = 0
    return validation.distance_matrix("realizations", array), mask


def evaluate(
    realizations: ArrayLike,
    objective: Question,
    present: ArrayLike | None = None,
    metric: str = "euclidean",
    *,
    device: DeviceChoice = None,
    engine: str = "auto",
) -> np.ndarray:
    """Return the objective on your own realizations, in float64, with NaN where it is undefined.

    Parameters
    ----------
    realizations : (batch, n, d) array
        Coordinates; or with ``metric="precomputed"``, (batch, n, n) distances.
    objective : objective or threshold
        A threshold gives 1 or 0.
    present : (batch, n) array of bool, optional
        The numbers of an absent node are ignored, and may be NaN.
    metric, device, engine
        As for `existential` and `estimate`.

    Examples
    --------
    >>> import stochjax as sj
    >>> sj.evaluate([[[0], [1], [3]]] * 2, sj.MST(), present=[[True, False, True], [False, False, True]])
    array([ 3., nan])
    """
    question = as_question(objective).in_unit(METRIC_UNITS.get(str(metric), ""), metric)
    array, mask = _checked(realizations, present, validation.one_of("metric", metric, METRICS))
    question.objective.check_size(array.shape[1])
    choice.allowed(question.objective, engine)
    if isinstance(custom := question.objective, Custom):
        if metric == "precomputed" or not array.shape[1]:
            raise InputError(f"{custom!r} needs the coordinates of at least one node.")
        custom.trace(*array.shape[1:])
        return question.answer(custom.values(array.T, mask.T))
    values, fewest = np.zeros(len(array)), max(1, question.objective.fewest)
    with Workers(device) as workers:
        parts = list(
            row_blocks(len(array) * (array.shape[1] >= fewest), array.shape[1], cells=max(1 << 16, 64 * array.shape[1]))
        )
        on_host = not parts or _is_for_host(question.objective, metric, array, workers.name, engine)
        measure = _on_host if on_host else _on_device
        jobs: list[Future[Any]] = [workers.submit(measure, question, metric, array[part], mask[part]) for part in parts]
        for part, job in zip(parts, jobs, strict=True):
            values[part] = job.result()[0]
    return question.answer(np.where(mask.sum(axis=1) >= question.objective.fewest, values, np.nan))
