"""Lengths that tie with a threshold on paper, but lose to it in float64."""

import math
from contextlib import suppress

import numpy as np

from cpu_reference.solvers import searches
from cpu_reference.solvers.blocks import Block
from stochjax.errors import guess
from stochjax.objectives.questions import Question
from stochjax.points import proximity
from stochjax.points.model import Points

_FEW_BITS = 2.0**-50
_MOST_SITES = 20_000  # Beyond this many, only the first are looked at.
_MOST_NODES_OF_A_SUM = 512


def _errors(points: Points, sites: np.ndarray) -> np.ndarray:
    """Return how far writing each site in binary may have moved it."""
    space = points.space
    if space.is_matrix:
        return np.zeros(len(sites))
    return (
        _FEW_BITS
        * np.abs(space.sites[sites]).max(axis=1, initial=0)
        * (math.radians(space.radius) if space.radius else 0.5)
    )


def _pairs_near(points: Points, length: float, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Return distances between fixed nodes, among which are all that lose narrowly, and their errors."""
    space, (entries,) = points.space, np.nonzero(points.sigma[points.node] == 0)
    entries = entries[points.by_entry.among(entries).ranks < _MOST_SITES]
    if space.is_matrix:
        return space.sites[((over := sign * (space.sites - length)) > 0) & (over <= 4 * _FEW_BITS * length)], np.zeros(
            1
        )
    if len(entries) > 1:
        width = 2 * _errors(points, points.site[entries]).max() + 4 * _FEW_BITS * length
        low, high = sorted(map(space.straight, (math.nextafter(length, sign * math.inf), length + sign * width)))
        slack = 2.0**-48 * bool(space.radius)
        with suppress(searches.TooManyPairs):
            u, v = points.site[proximity.pairs_within(points, entries, high + slack, 1 << 22, beyond=low - slack)]
            return space.distances(u, v), _errors(points, u) + _errors(points, v)
    return np.zeros(0), np.zeros(0)


def _likeliest_sum(points: Points, question: Question) -> tuple[np.ndarray, np.ndarray]:
    """Return the objective with all nodes present at their likeliest sites, and its error."""
    solver, sites, by_node = question.objective.solver, points.site[points.likeliest], points.by_node
    if solver is None or points.is_continuous or np.max(by_node.sizes) > _MOST_NODES_OF_A_SUM:
        return np.zeros(0), np.zeros(0)
    values = solver.function(Block(points.solver_sites, sites, by_node.starts), *solver.arguments)
    return values, 2 * by_node.sum(_errors(points, sites))


def _losers(points: Points, question: Question, length: float, sign: int) -> np.ndarray:
    is_sum = question.objective.is_sum
    values, errors = _likeliest_sum(points, question) if is_sum else _pairs_near(points, length, sign)
    over = sign * (values - length)
    is_exact = points.space.has_whole_lengths and float(length).is_integer()
    return values[(over > 0) & (over <= errors + 4 * _FEW_BITS * length) & (not is_exact)]


def tell(points: Points, question: Question) -> None:
    """Warn of them, and name a threshold that takes them in."""
    objective, window = question.objective, question.window
    if objective.link_range is not None:
        name, length, sign = "the range", objective.link_range, 1
    elif window and objective.is_length:
        name, length, sign = "the threshold", min(window, key=abs), 1 if window[0] == -math.inf else -1
    else:
        return
    if not 0 <= length < 1e99 or points.nodes < 2:
        return
    key = "ties", length, sign, objective.is_sum and objective
    if len(losers := points.remember(key, lambda: _losers(points, question, length, sign))):
        furthest = float(losers[np.argmax(sign * losers)])
        step = 10.0 ** math.ceil(math.log10(max(2 * abs(furthest - length), 1e-13 * length, 1e-130)))
        guess(
            f"A length of {furthest!r} misses {name} {length!r} only by float64 rounding, and does not count. "
            f"To count such lengths, use {max(length + sign * step, 0):.15g}."
        )
