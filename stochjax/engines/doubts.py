"""Settling the realizations on which an engine's rounding could have changed the answer."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from cpu_reference.solvers.blocks import block_of
from stochjax.engines import host, neighbor_graph, plain
from stochjax.intervals.sequence import Bias
from stochjax.objectives import Custom, NeighborGraph, Objective, Question
from stochjax.objectives.networks import Network
from stochjax.points.realizations import FEW_NODES, Bracket, Placed, Realizations

_NONE = Bias(0.0, 0.0)


class Window(NamedTuple):
    """A question's threshold as numbers, which may differ from lane to lane."""

    is_threshold: Any = 0.0
    low: Any = 0.0
    high: Any = 0.0
    margin: Any = 0.0  # Rounding leaves the side of a value in doubt if it is closer than this to an end.

    @staticmethod
    def of(question: Question, margins: Bias) -> "Window":
        if question.window is None:
            return Window()
        return Window(
            1.0, *question.window, margins.relative * min(*map(abs, question.window), 1e300) + margins.absolute
        )

    def answers(self, xp: Any, values: Any, defined: Any) -> tuple[Any, Any]:
        """Return the question's number for each value, and whether rounding leaves that in doubt."""
        unknown = xp.isnan(values)
        if xp is np and not self.is_threshold:
            return np.where(defined & ~unknown, values, 0.0), defined & unknown
        near = self._is_near(values, self.low) | self._is_near(values, self.high)
        x = xp.where(self.is_threshold > 0, (self.low <= values) & (values <= self.high), values)
        return xp.where(defined & ~unknown, x, 0.0), defined & (unknown | near)

    def _is_near(self, values: Any, end: Any) -> Any:
        return (end - self.margin < values) & (values < end + self.margin) | ((values == end) & (self.margin > 0))


class Measured(NamedTuple):
    """Quickly computed values, and the way back to their realizations."""

    values: np.ndarray  # NaN where rounding could mislead.
    defined: Any
    realizations: Callable[[np.ndarray], Iterable[Realizations]]  # Of some lanes in rising order, instance by instance.

    def all_realizations(self) -> Realizations:
        """Of one instance."""
        first, *_ = parts = list(self.realizations(np.arange(len(self.values))))
        noise = None if first.noise is None else np.concatenate([part.noise for part in parts])
        return Realizations(first.points, np.concatenate([part.entries for part in parts]), noise)

    def settled(self, question: Question, margins: Bias, rounding: Bias = _NONE) -> tuple[np.ndarray, np.ndarray]:
        """Return the question's number on each lane, and whether it is still in doubt by more than `rounding`."""
        x, doubtful = Window.of(question, margins).answers(np, self.values, self.defined)
        if len(lanes := np.flatnonzero(doubtful)):
            low, high = np.hstack([bracket(question, drawn) for drawn in self.realizations(lanes)])
            x[lanes], doubtful[lanes] = (low + high) / 2, (high - low) / 2 > rounding.relative * low + rounding.absolute
        return x, doubtful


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
