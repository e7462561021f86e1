"""An objective on realizations: quickly, and then exactly wherever rounding could change the answer."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochjax.device.encoding import Encoding, Precision, encode
from stochjax.intervals.sequence import Bias
from stochjax.objectives.base import Objective, Question
from stochjax.objectives.offers import HostTables
from stochjax.points.model import SMALLEST_CHANCE, Points
from stochjax.points.realizations import FEW_NODES, Bracket, Placed, Realizations

SOLVER_ERROR = 2.0**-29  # Relative. The solvers for matchings and covers keep 30 bits or more.
LISTED_NODES = 9  # Up to this many, they lose nothing but the rounding of a sum.


def _is_searched(points: Points, objective: Objective) -> bool:
    return points.space.is_searchable and points.nodes > FEW_NODES and objective.search_seconds(1) < math.inf


def value_rounding(points: Points, objective: Objective, encoding: Encoding, on_host: bool = False) -> Bias:
    """Bound the error of one quickly computed value."""
    if not objective.is_length:
        return Bias(0.0, 0.0)
    if on_host and _is_searched(points, objective):  # A search reads coordinates, whatever a kernel would read.
        encoding = encode(points, Precision())
    relative, per_edge, _ = encoding.rounding
    if objective.kernel is None:  # At fixed sites, a solver gets the reference's own distances.
        relative, per_edge = (relative, per_edge) if points.is_continuous else (2.0**-48, 0.0)
        relative += SOLVER_ERROR * (points.nodes > LISTED_NODES)
    return Bias(relative, per_edge * objective.lengths_added(points))


def margins(points: Points, objective: Objective, encoding: Encoding, on_host: bool = False) -> Bias:
    """Bound how far a value can be from the reference's. A search need not round as the reference does."""
    if encoding.is_exact:
        is_whole = points.space.has_whole_lengths and (objective.kernel is not None or points.nodes <= 16)
        if is_whole or not (objective.is_sum or (on_host and _is_searched(points, objective))):
            return Bias(0.0, 0.0)
    relative, absolute = value_rounding(points, objective, encoding, on_host)
    return Bias(2 * relative, 2 * absolute)


def underflow(points: Points, question: Question) -> float:
    """Bound what a mean loses where products of chances underflow. It counts only if lengths are huge."""
    if question.window is not None or points.least_log_chance > math.log(SMALLEST_CHANCE):
        return 0.0
    lost = 2.0**-1022 * points.entries**2 * question.ceiling(points)
    return lost * (lost > SMALLEST_CHANCE)


def margin_at(window: tuple[float, float], margins: Bias) -> float:
    """Return how close to a threshold a value must be, for rounding to leave its side in doubt."""
    return margins.relative * min(abs(window[0]), abs(window[1]), 1e300) + margins.absolute


def is_near(values: Any, bound: Any, margin: Any) -> Any:
    return (bound - margin < values) & (values < bound + margin) | ((values == bound) & (margin > 0))


def on_host(objectives: Sequence[Objective], drawn: Realizations) -> np.ndarray:
    """Return (objectives, lanes) values, with NaN where rounding could mislead, and 0 where there are too few nodes."""
    values = np.zeros((len(objectives), len(drawn)))
    searchable = all(objective.search_seconds(1) < math.inf for objective in objectives)
    for lanes, placed in drawn.by_count(min(objective.fewest for objective in objectives), searchable):
        for row, objective in zip(values, objectives, strict=True):
            if placed.count >= objective.fewest:
                row[lanes] = objective.on_host(placed)
    return values


def by_tables(objective: Objective, drawn: Realizations, tables: HostTables | None) -> np.ndarray:
    """Like `on_host`, but first ask a shortcut's tables."""
    if tables is None:
        return on_host([objective], drawn)[0]
    values = np.array([tables.measure(present) for present in drawn.entries >= 0], float)
    (rest,) = np.nonzero(np.isnan(values))
    values[rest] = on_host([objective], drawn[rest])[0]
    return values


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
        if (
            window
            and placed.is_searched
            and None not in (decided := [_decided_by_links(question, one) for one in placed])
        ):
            ends[:, lanes] = np.transpose(np.array(decided))
            continue
        low, high = question.objective.bracket(placed)
        if window:
            low, high = (window[0] <= low) & (high <= window[1]), (window[0] <= high) & (low <= window[1])
        ends[:, lanes] = low, high
    return ends[0, which], ends[1, which]
