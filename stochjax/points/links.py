"""Counts in a network: their means at fixed sites in closed form, and the components of listed links."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from stochjax import costs
from stochjax.points import proximity
from stochjax.points.extent import SLACK, Extent
from stochjax.points.instances import Instances, one_by_one
from stochjax.points.model import Points
from stochjax.points.space import row_blocks
from stochjax.segments import Each

_MOST_LINKS = 1 << 22
_GLIMPSE = 32  # Entries whose links are counted, to guess at those of all.


def _near(points: Points, entries: np.ndarray, radius: float) -> np.ndarray:
    distances = points.space.distances(points.site[entries, None], points.site)
    return (distances <= radius) & (points.node[entries, None] != points.node)


def _guess(points: Points, radius: float) -> float:
    some = np.arange(0, points.entries, 1 + points.entries // _GLIMPSE)
    return points.remember(
        ("links", radius), lambda: _near(points, some, radius).sum() / len(some) * points.entries / 2
    )


def listing_seconds(points: Points, radius: float) -> Each:
    is_large = proximity.is_searched(points) and not isinstance(points, Instances)
    if is_large and (count := _guess(points, radius)) < _MOST_LINKS / 2:
        return costs.LINKS_SETUP_LINK * (count + points.entries)
    return costs.PAIRS_PAIR * points.by_entry.sizes**2


def _search(points: Points, radius: float) -> np.ndarray | None:
    try:
        return np.array(proximity.close_pairs(points, radius, np.zeros(points.entries), _MOST_LINKS)[:2])
    except proximity.TooManyPairs:
        return None


def _both_ways(points: Points, radius: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each link from both its ends, in order. All of an entry's come together."""
    is_many = isinstance(points, Instances)
    if (is_many or proximity.is_searched(points)) and (ends := _search(points, radius)) is not None:
        codes = np.sort(np.append(*(first * points.entries + second for first, second in (ends, ends[::-1]))))
        yield np.divmod(codes, points.entries)
    elif is_many:
        for index, first in enumerate(points.by_entry.starts[:-1]):
            yield from ((own + first, other + first) for own, other in _both_ways(points.member(index), radius))
    else:
        for part in row_blocks(points.entries, points.entries):
            rows, columns = np.nonzero(_near(points, part, radius))
            yield part[rows], columns


def expected_pairs(points: Points, radius: float) -> tuple[Each, Each]:
    """Return the mean number of links, and a bound on its relative error."""
    partners = np.zeros(points.entries)
    for own, other in _both_ways(points, radius):
        np.add.at(partners, own, points.chance[other])
    return points.by_entry.sum(points.chance * partners) / 2, 2.0**-51 * (points.by_entry.sizes + 8)


def expected_isolated(points: Points, radius: float) -> tuple[Each, ...]:
    """An entry is isolated if it is present, and each other node is absent or out of range."""
    if isinstance(points, Instances) and not points.is_existential:
        return one_by_one(partial(expected_isolated, radius=radius), points)
    chances = points.chance.copy()
    for own, other in _both_ways(points, radius):
        if points.is_existential:
            np.multiply.at(chances, own, points.absent[other])
            continue
        entries, starts = np.unique(own, return_index=True)
        for entry, near in zip(entries.tolist(), np.split(other, starts[1:]), strict=False):
            away = points.chance.copy()  # Only positive terms are added, so tiny chances keep their digits.
            away[near] = 0
            chances[entry] *= (points.absent + points.per_node(away))[np.unique(points.node[near])].prod()
    return points.by_entry.sum(chances), 2.0**-50 * (points.by_entry.sizes + points.by_node.sizes + 8)


def component_sizes(nodes: int, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the sizes of the components of the graph with edges (u, v)."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not nodes:
        return np.zeros(0, int)
    return np.bincount(connected_components(coo_array((np.ones(len(u)), (u, v)), (nodes, nodes)), directed=False)[1])


def sure_links(points: Points, radius: float) -> np.ndarray:
    """Return the (2, links) nodes that are linked whenever both are present, and within their `Extent.wander`."""
    first, second, distances = proximity.close_pairs(points, radius, np.zeros(points.entries), _MOST_LINKS)
    u, v, wander = points.node[first], points.node[second], Extent.of(points).wander
    is_sure = np.where((moves := wander[u] + wander[v]) > 0, (distances + moves) * SLACK, distances) <= radius
    codes, counts = np.unique((u * points.nodes + v)[is_sure], return_counts=True)
    ends = np.array(np.divmod(codes, points.nodes))
    return ends[:, counts == points.sizes[ends].prod(axis=0)]
