"""An objective on realizations that the user supplies."""

from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpu_reference.metrics import SPHERE_RADIUS, LazyDistances, pairwise
from stochjax.choices import METRICS
from stochjax.device.devices import Device, DeviceChoice
from stochjax.device.programs import Program, pad, row_bucket
from stochjax.device.stage import block_lanes
from stochjax.errors import InputError
from stochjax.execution.workers import Workers
from stochjax.kernels.cloud import UNROLLED_AXES, Cloud, Kernel
from stochjax.lazy import Array, jnp
from stochjax.methods.measuring import is_near
from stochjax.objectives.base import Objective, Question, as_question
from stochjax.points import validation
from stochjax.points.space import STORED_SITES, row_blocks, unit_vectors
from stochjax.points.vocabulary import METRIC_UNITS

_CHORD_MARGIN = 1e-6  # Of a value, or in radians. Near an antipode, a chord keeps only half its arc's digits.


def _measure(
    kernel: Kernel, norm: str, wide_rounds: bool, places: Array, present: Array, margin: Array | None
) -> Array:
    """`places` are (axes, nodes, lanes) coordinates, or (nodes, nodes, lanes) distances."""
    if norm == "matrix":
        sites = jnp.broadcast_to(jnp.arange(len(present), dtype=jnp.int32)[:, None], present.shape)
        cloud = Cloud((sites,), present, norm, places, wide_rounds, margin)
    else:
        cloud = Cloud(
            tuple(places) if len(places) <= UNROLLED_AXES else places, present, norm, None, wide_rounds, margin
        )
    return kernel.function(cloud, *kernel.arguments)


MEASURE = Program(_measure, static=3)


def _on_host(objective: Objective, metric: str, array: np.ndarray, present: np.ndarray) -> np.ndarray:
    distances = array if metric == "precomputed" else pairwise(array, metric)
    values, counts = np.zeros(len(array)), present.sum(axis=1)
    for count in np.unique(counts[counts >= objective.fewest]):
        (lanes,) = np.nonzero(counts == count)
        nodes = np.nonzero(present[lanes])[1].reshape(-1, count)
        values[lanes] = objective.solve(distances[lanes[:, None, None], nodes[:, :, None], nodes[:, None]])
    return values


def _values(question: Question, metric: str, array: np.ndarray, present: np.ndarray, device: Device) -> np.ndarray:
    objective, nodes = question.objective, array.shape[1]
    if (kernel := objective.kernel) is None:
        return _settled(question, metric, array, present, _on_host(objective, metric, array, present), is_exact=False)
    radius, rows = SPHERE_RADIUS.get(metric), row_bucket(nodes)
    # Chords could decide a tie otherwise than arcs do.
    arcs = radius and nodes <= STORED_SITES and (question.window is not None or objective.needs_exact_ties)
    norm = "matrix" if arcs or metric == "precomputed" else "sphere" if radius else metric
    layers = 8 + (rows if norm == "matrix" else array.shape[2]) + min(kernel.depth, rows)
    lanes, wide_rounds = block_lanes(device, rows, rows, layers)
    values, margin = [], np.array(_CHORD_MARGIN) if norm == "sphere" and objective.needs_exact_ties else None
    for start in range(0, len(array), lanes):
        part = array[start : start + lanes]
        places = (pairwise(part, metric) if arcs else unit_vectors(part) if radius else part).T
        places = pad(places, rows if norm == "matrix" else len(places), rows, lanes)
        mask = pad(present[start : start + lanes].T, rows, lanes)
        values.append(np.asarray(MEASURE(device, kernel, norm, wide_rounds, places, mask, margin))[: len(part)])
    found = np.concatenate(values) * (radius if norm == "sphere" else 1.0)
    return _settled(question, metric, array, present, found, is_exact=norm != "sphere" and not objective.is_sum)


def _settled(
    question: Question, metric: str, array: np.ndarray, present: np.ndarray, values: np.ndarray, is_exact: bool
) -> np.ndarray:
    """Ask the reference wherever rounding could have decided a tie."""
    doubtful, objective = np.isnan(values), question.objective
    if question.window and not is_exact:
        bound = min(question.window, key=abs)
        margin = _CHORD_MARGIN * min(abs(bound), 1e300) + array.shape[1] * 2.0**-44 * SPHERE_RADIUS.get(metric, 0)
        doubtful |= is_near(values, bound, margin)
    for lane in np.flatnonzero(doubtful & (present.sum(axis=1) >= objective.fewest)):
        own = array[lane, present[lane]]
        kind = LazyDistances if objective.kernel and len(own) > STORED_SITES else pairwise
        values[lane] = objective.reference(own[:, present[lane]] if metric == "precomputed" else kind(own, metric))
    return values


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
    metric, device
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
    values = np.zeros(len(array))
    with Workers(device) as workers:
        size = array.shape[1] * (64 if question.objective.kernel else 16 * array.shape[1])
        parts = list(row_blocks(len(array) * (array.shape[1] >= 2), size, cells=max(1 << 22, 64 * size)))
        jobs: list[Future[Any]] = [workers.submit(_values, question, metric, array[part], mask[part]) for part in parts]
        for part, job in zip(parts, jobs, strict=True):
            values[part] = job.result()[0]
    return question.answer(np.where(mask.sum(axis=1) >= question.objective.fewest, values, np.nan))
