"""The mean length of the nearest-neighbour graph of many nodes at fixed sites, from each node's nearest others.

That is the sum of all nodes' edges, less the edges that both ends choose.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers import library, searches
from stochjax import costs
from stochjax.points import proximity
from stochjax.points.extent import SLACK, Extent
from stochjax.points.instances import Instances
from stochjax.points.model import Points

_FIRST_LISTED, _MOST_CELLS = 32, 1 << 23
_NEGLIGIBLE = 1e-13  # The chance that a node's nearest is left off its list.


class _Choices(NamedTuple):
    """Edges that a node may choose. Each node's stand together, in the order that it prefers them."""

    own: np.ndarray
    other: np.ndarray
    ranks: np.ndarray
    lengths: np.ndarray
    chances: np.ndarray


def applies(points: Points) -> bool:
    return points.model == "existential" and not isinstance(points, Instances) and proximity.is_searched(points)


def seconds(points: Points) -> float:
    listed = max(_FIRST_LISTED, -np.log(_NEGLIGIBLE) / proximity.absence_weights(points).clip(1e-9, 4).mean())
    each = costs.LISTED_NEIGHBOR * listed + costs.LISTED_NEIGHBOR_SQUARE * listed**2
    return points.nodes * each if points.nodes * listed < _MOST_CELLS / 4 else np.inf


def _lists(points: Points) -> Iterator[tuple[_Choices, float]]:
    """Yield the choices of some nodes, and the mean number of those that choose an edge which is left out."""
    space, due, listed = points.space, np.arange(points.nodes), _FIRST_LISTED
    places = space.embedding[points.site]
    while len(due):
        straight, others = searches.nearest(places, space.norm, listed := min(listed, points.nodes), places[due])
        lengths = space.distances(points.site[due, None], points.site[others])
        lengths[others == due[:, None]] = np.inf
        order = np.lexsort([others, lengths])
        others, lengths = np.take_along_axis(others, order, 1), np.take_along_axis(lengths, order, 1)
        # A node that is not listed may tie with the last that is, or even beat it by rounding.
        unlisted = space.lengths(np.maximum(straight[:, -1:] * (1 - 1e-9) - 2.0**-44 * bool(space.radius), 0))
        is_used = lengths < (np.inf if listed == points.nodes else unlisted * (1 - 1e-7))
        vacant = np.cumprod(np.column_stack([np.ones(len(due)), points.absent[others]]), axis=1)
        is_used &= vacant[:, :-1] > _NEGLIGIBLE
        rest = vacant[np.arange(len(due)), counts := is_used.sum(axis=1)] * (counts < points.nodes - 1)
        is_done = rest <= _NEGLIGIBLE
        is_done |= 4 * listed * np.count_nonzero(~is_done) > _MOST_CELLS
        rows, ranks = cells = np.nonzero(is_used & is_done[:, None])
        chances = points.chance[due[rows]] * vacant[cells] * points.chance[others[cells]]
        yield _Choices(due[rows], others[cells], ranks, lengths[cells], chances), points.chance[due] @ (rest * is_done)
        due, listed = due[~is_done], 4 * listed


def _mutual(points: Points, choices: _Choices) -> float:
    """Both ends choose an edge if one does, and the nodes that only the other would prefer are absent too."""
    own, other, ranks, lengths, chances = choices
    order = np.argsort(codes := own * points.nodes + other)
    codes, order = np.append(codes[order], points.nodes**2), np.append(order, len(order))

    def place_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Beyond all choices, if it is not one."""
        found = codes.searchsorted(wanted := first * points.nodes + second)
        return order[np.where(codes[found] == wanted, found, -1)]

    mirrors, total = place_of(other, own), 0.0
    (edges,) = np.nonzero((own < other) & (mirrors < len(own)))
    mirrors, terms = mirrors[edges], (chances * lengths)[edges]
    while len(edges):
        is_open = ranks[mirrors] > 0
        total += terms[~is_open].sum()
        edges, mirrors, terms = edges[is_open], mirrors[is_open] - 1, terms[is_open]
        rivals = other[mirrors]
        terms *= np.where(place_of(own[edges], rivals) < edges, 1, points.absent[rivals])
        library.check()
    return total


def expected_graph(points: Points) -> tuple[float, float]:
    """Return bounds on the mean. An edge that a list leaves out can only add its length, or spare as much."""
    parts, rests = zip(*_lists(points), strict=True)
    choices = _Choices(*map(np.concatenate, zip(*parts, strict=True)))
    mean = (chosen := float((choices.chances * choices.lengths).sum())) - _mutual(points, choices)
    error = sum(rests) * Extent.of(points).diameter * SLACK + 2.0**-48 * (choices.ranks.max(initial=0) + 64) * chosen
    return max(mean - error, 0.0), mean + error
