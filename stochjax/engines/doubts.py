"""Settling the realizations on which an engine's rounding could have changed the answer."""

import math
from typing import Any

import numpy as np

from cpu_reference.solvers.blocks import block_of
from stochjax.engines import host, neighbor_graph, plain
from stochjax.intervals.sequence import Bias
from stochjax.objectives import Custom, NeighborGraph, Objective, Question
from stochjax.objectives.networks import Network
from stochjax.points.realizations import FEW_NODES, Bracket, Placed, Realizations


def margin_at(window: tuple[float, float], margins: Bias) -> float:
    """Return how close to a threshold a value must be, for rounding to leave its side in doubt."""
    return margins.relative * min(abs(window[0]), abs(window[1]), 1e300) + margins.absolute


def is_near(values: Any, bound: Any, margin: Any) -> Any:
    return (bound - margin < values) & (values < bound + margin) | ((values == bound) & (margin > 0))


def in_doubt(question: Question, values: np.ndarray, margins: Bias) -> np.ndarray:
    """Return which of an objective's values do not settle the question."""
    if question.window is None:
        return np.isnan(values)
    return np.isnan(values) | is_near(values, min(question.window, key=abs), margin_at(question.window, margins))


def of_distances(objective: Objective, distances: np.ndarray) -> np.ndarray:
    """Return the reference's values, bit for bit, on (lanes, n, n) distances."""
    if objective.kernel is None:
        return np.array([objective.reference(matrix) for matrix in distances])
    if not distances.size:
        return np.zeros(len(distances))
    block = block_of(distances, None)
    if not objective.is_sum:
        return host.solve(objective, block)
    return np.array(
        [math.fsum(matrix[*ends.T]) for matrix, ends in zip(distances, host.edges(objective, block), strict=True)]
    )


def _between_all_pairs(objective: Objective, placed: Placed) -> Bracket:
    with plain.room_for(objective, placed.count, placed.points.space.metric):
        low, high = placed.all_between()
        if low is high:
            return (values := of_distances(objective, low)), values
        # A sum could swallow a moved length's error, which would then pass for exact.
        slack = (
            (low < high) * high.max(axis=(1, 2), keepdims=True, initial=0) * objective.is_sum * placed.count * 2.0**-50
        )
        return of_distances(objective, np.maximum(low - slack, 0)), of_distances(objective, high + slack)


def _of_one(objective: Objective, placed: Placed) -> tuple[float, float]:
    """Bound a large realization's value, without storing all its distances unless its reference must."""
    if isinstance(objective, Network):
        low, high = (objective.of_links(placed.count, *links) for links in placed.links(objective.r))
        return low, high
    if objective.kernel is None:
        (low,), (high,) = _between_all_pairs(objective, plain.contenders(objective, placed))
        return low, high
    least = objective.reference(placed.rows(0))
    return least, least if placed.shifts is None else objective.reference(placed.rows(1))


def _bounds(objective: Objective, placed: Placed) -> Bracket:
    """Bound each lane's true value. All but the neighbour graph and `Custom` move one way as any distance grows."""
    if isinstance(objective, Custom):
        return (values := objective.of_placed(placed)), values
    if isinstance(objective, NeighborGraph):
        ends = np.transpose([neighbor_graph.bracket(one) for one in placed])
    elif placed.count > FEW_NODES:
        ends = np.transpose([_of_one(objective, one) for one in placed])
    else:
        ends = np.array(_between_all_pairs(objective, placed))
    return ends.min(axis=0), ends.max(axis=0)


def _decided_by_links(question: Question, placed: Placed) -> tuple[bool, bool] | None:
    """Return whether one large realization surely, and perhaps, meets a threshold, if its short pairs tell."""
    assert question.window is not None
    inward, none = question.window[0] == -math.inf, np.zeros(0, int)
    if question.objective.is_within(2, none, none) is None:
        return None
    radius = question.window[1] if inward else math.nextafter(question.window[0], -math.inf)
    surely, perhaps = (question.objective.is_within(placed.count, *links) for links in placed.links(radius))
    return (bool(surely), bool(perhaps)) if inward else (not perhaps, not surely)


def bracket(question: Question, drawn: Realizations) -> Bracket:
    """Bound the question's number on each realization. At fixed sites both bounds are the reference's."""
    which: np.ndarray | slice = slice(None)
    if drawn.noise is None and len(drawn) > 1:
        entries, which = np.unique(drawn.entries, axis=0, return_inverse=True)
        drawn, which = Realizations(drawn.points, entries), np.ravel(which)
    ends, window = np.zeros((2, len(drawn))), question.window
    for lanes, placed in drawn.by_count(question.objective.fewest):
        decided = [_decided_by_links(question, one) for one in placed] if window and placed.is_searched else [None]
        if None not in decided:
            ends[:, lanes] = np.transpose(np.array(decided))
            continue
        low, high = _bounds(question.objective, placed)
        if window:
            low, high = (window[0] <= low) & (high <= window[1]), (window[0] <= high) & (low <= window[1])
        ends[:, lanes] = low, high
    return ends[0, which], ends[1, which]
