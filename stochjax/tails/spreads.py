"""How closely an objective keeps to its mean, from how much one node can change it."""

import math
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers import library, searches
from stochjax.intervals.clipping import Concentration, coin_variances
from stochjax.points.extent import Extent
from stochjax.points.gaps import densest
from stochjax.points.model import SMALLEST_CHANCE, Points
from stochjax.points.proximity import Neighborhoods
from stochjax.points.space import Space

_LONELY_RISK = 1e-7  # That some node has no neighbour within its radius.
_SLACK = 1 + 1e-9


class Pull(NamedTuple):
    """The most that an objective changes when one node moves by one unit."""

    strength: float
    nodes: int | None = None  # How many can pull at a time, if not all.
    is_tree: bool = False  # Whether it is the length of the minimum spanning tree.
    neighbor: int = 0  # The rank of the neighbour whose distance bounds what a new node changes, if any does.

    @property
    def on_adding(self) -> float:
        """The most that a new node changes it, for each unit of that distance."""
        return max(1, self.strength - self.is_tree)


def norm(values: np.ndarray, largest: int | None = None) -> float:
    """The Euclidean norm of the `largest` values."""
    top = float(values.max())
    return top and top * math.sqrt((np.sort(values / top)[-(largest or 0) :] ** 2).sum())


def _pulled(points: Points, pull: Pull, sizes: np.ndarray) -> float:
    """Bound the norm of the nodes' pulls times their `sizes`, in any one realization.

    In a tree, k edges at 60 degrees or more pull by at most the root of k (k + 1) / 2, and the degrees less 1 add up to
    less than the nodes. Any price on a degree turns that budget into a bound.
    """
    plain = pull.strength * norm(sizes, pull.nodes)
    if not (pull.is_tree and points.space.norm == 2 and plain):
        return plain
    squares, extra = (sizes / sizes.max()) ** 2, np.arange(min(math.ceil(1.5 * pull.strength), 64))
    gains = np.append(np.minimum((extra + 1) * (extra + 2) / 2, pull.strength**2)[:-1], pull.strength**2)
    prices = np.quantile(squares, [0.3, 0.5, 0.65, 0.8])[:, None] * [1, 2, 3.5]
    totals, bounds = np.outer(gains, squares), []
    for price in prices.ravel():
        library.check()
        bounds.append(((totals - price * extra[:, None]).max(axis=0) + price).sum())
    return min(plain, sizes.max() * math.sqrt(min(bounds)))


def typical_moves(points: Points) -> np.ndarray:
    """Bound each present node's root mean square distance from its likeliest site."""
    if points.spread is not None:
        return points.sigma * math.sqrt(points.spread.shape[1])
    away = points.space.distances(points.site[points.likeliest][points.node], points.site)
    furthest = points.per_node(away, np.maximum)
    shares = (
        points.chance / points.presence[points.node] * (away / np.where(furthest > 0, furthest, 1)[points.node]) ** 2
    )
    return furthest * np.sqrt(points.per_node(shares + SMALLEST_CHANCE))


def _of_certain_nodes(points: Points, pull: Pull) -> Concentration:
    if points.is_gaussian:
        spread = _pulled(points, pull, points.sigma) * _SLACK
        return Concentration(spread, spread)
    radii = Extent.of(points).balls[1]
    # McDiarmid's inequality; or Hoeffding's lemma, as the value keeps to a range.
    spread = min(norm(radii), np.sort(radii)[-(pull.nodes or 0) :].sum()) * pull.strength * _SLACK
    return Concentration(min(spread, pull.strength * norm(typical_moves(points)) * _SLACK), spread)


def _of_lapsing_nodes(points: Points, pull: Pull, cap: float) -> Concentration:
    """A node pulls when it moves, and when it is added it changes the value by a multiple of a neighbour's distance."""
    near, moves, extent = Neighborhoods.of(points), typical_moves(points), Extent.of(points)
    chances, none = near.first_present(points, rank := pull.neighbor)
    own, others = points.sigma if points.is_gaussian else moves, 0 * moves
    unit = extent.site_diameter + 2 * moves.max() + float(near.distances.max()) or 1.0  # So that no square exceeds 1.
    squares = none * (rank * (extent.site_diameter + moves + moves.max()) / unit) ** 2
    for chance, neighbor, distances in zip(chances, near.neighbors, near.distances, strict=True):
        others = np.maximum(others * (rank > 1), math.sqrt(rank) * moves[neighbor])
        squares += chance * ((distances + moves + others) / unit) ** 2
    variance = points.presence @ ((pull.strength * own / unit) ** 2 + points.absent * pull.on_adding**2 * squares)
    underflow = SMALLEST_CHANCE * points.nodes * pull.strength**2
    deviation = unit * math.sqrt(variance + underflow) * _SLACK  # By Efron and Stein.
    if points.model != "existential" or rank > 1:
        return Concentration(deviation)
    reach = np.minimum(near.reach(points, _LONELY_RISK / points.nodes, moves, itself=False), extent.diameter)
    spread = pull.on_adding * norm(reach * np.sqrt(coin_variances(np.minimum(points.absent, points.presence))))
    return Concentration(deviation, spread * _SLACK, _LONELY_RISK * cap * _SLACK)


def applies(points: Points, pull: Pull | None) -> bool:
    if pull is None or points.space.is_matrix:
        return False
    return points.is_certain or (pull.neighbor > 0 and points.space.is_searchable)


def concentration(points: Points, pull: Pull, cap: float) -> Concentration:
    return _of_certain_nodes(points, pull) if points.is_certain else _of_lapsing_nodes(points, pull, cap)


def most_joined(space: Space) -> float:
    """Bound the number of points within a range of one centre that are all out of range of each other."""
    if space.is_matrix:
        return math.inf
    axes = min(space.sites.shape[1], 32)
    return 6 if axes == 2 and space.norm == 2 else 3**axes


def of_counts(points: Points, swing: float) -> Concentration:
    """For a count that adding a node raises by at most 1, and lowers by at most `swing`."""
    moves = (points.sizes > 1) | (points.sigma > 0)
    coins = coin_variances(np.minimum(points.absent, points.presence))
    spread = math.sqrt(np.where(moves, (swing + 1) ** 2 / 4, swing**2 * coins).sum()) * _SLACK
    return Concentration(spread, spread)


def partners_within(points: Points, radius: float) -> np.ndarray:
    """Count the nodes that each can be linked to, while all keep to their balls."""
    space, (centres, radii) = points.space, Extent.of(points).balls
    places = space.embedding[centres]
    reach = space.straight(radius + radii) * _SLACK + 2.0**-44 * np.abs(places).max()
    return searches.degrees(places, space.norm, reach, radii / (space.radius or 1) * _SLACK) * 1.0


def of_pair_counts(points: Points, radius: float) -> Concentration:
    """Each node changes the number of links by no more than its partners."""
    partners = partners_within(points, radius)
    spread = norm(partners) / 2 * _SLACK
    slack = Extent.of(points).escape * points.nodes**2
    crowd = densest(points, radius).sum() if points.is_gaussian else partners.max()
    return Concentration(spread + math.sqrt(slack) * points.nodes, spread, slack, 2 * (1 + crowd) * _SLACK)
