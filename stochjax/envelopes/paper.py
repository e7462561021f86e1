"""Huang and Li's decompositions.

The paper samples given each stratum. With a cap for each stratum as the height, an envelope does just that: it
picks a stratum in proportion to cap times probability, and draws given it.
"""

import bisect
from typing import NamedTuple

import numpy as np

from stochjax.device.programs import Program
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions, core, strata
from stochjax.envelopes.base import Envelope
from stochjax.envelopes.hierarchy import Hierarchy
from stochjax.envelopes.neighbors import FirstAndFurthest, Neighbors
from stochjax.envelopes.pairs import PairCount, count_pairs
from stochjax.lazy import Array, jnp
from stochjax.points.model import Points
from stochjax.points.orders import spanning_tree
from stochjax.points.space import Space, row_blocks

NONE_OUTSIDE = "no node outside the core"
DROPPED = "more nodes outside (the paper drops these)"


class Decomposition(NamedTuple):
    name: str
    envelope: Envelope
    strata: strata.Strata


def _keep(entries: Array, wanted: Array) -> Array:
    return jnp.where(wanted[entries], entries, -1)


KEEP = Program(_keep)


class StrayPairs(PairCount):
    """When no pair inside the core meets the threshold, only these can: a stray with a partner there, or two strays.

    H counts them. It is constant once the strays are known, and 0 on just the strata that the paper skips.
    """

    def __init__(self, points: Points, low: float, high: float, outside: np.ndarray, partnered: np.ndarray) -> None:
        self.outside, self.partnered = outside, partnered
        super().__init__(points, low, high)

    def rows(self, first: np.ndarray) -> np.ndarray:
        rows = super().rows(first) * (self.outside[first, None] & self.outside)
        rows[np.arange(len(first)), first] = self.partnered[first] * self.points.chance[first]
        return rows

    def height(self, stage: Stage, batch: Batch, size: int) -> np.ndarray:
        strays = KEEP(stage.device, batch.entries, conditions.entry_table(stage, self.outside))
        counts = count_pairs(stage, Batch(strays), size, self.low, self.high)
        return counts + np.asarray(
            core.CHARGES(stage.device, strays, conditions.entry_table(stage, self.partnered * 1.0), np.float64(0))
        )


def threshold_core(points: Points, low: float, high: float, epsilon: float) -> Decomposition:
    """For the chance that some pair's distance lies in [low, high]. The core is the likely entries."""
    size = points.entries if points.is_existential else points.entries * points.nodes
    outside, partnered = points.chance < epsilon / size**2, np.zeros(points.entries, bool)
    for part in row_blocks(points.entries, points.entries):
        distances = points.space.distances(points.site[part, None], points.site)
        meets = (low <= distances) & (distances <= high) & (points.node[part, None] != points.node)
        partnered[part] = (meets & ~outside).any(axis=1)
    if (partnered & ~outside).any():
        envelope: Envelope = core.Core(points, 1.0, np.zeros(points.entries))
    else:
        envelope = StrayPairs(points, low, high, outside, partnered)
    names = {0: NONE_OUTSIDE, 1: "one node outside", 2: "two nodes outside", 3: DROPPED}
    return Decomposition("threshold-core", envelope, strata.Strays(points, outside.astype(int), names))


def _furthest_pair(space: Space, sites: np.ndarray) -> tuple[int, float]:
    """Return one end of the longest distance among `sites`, and that distance."""
    parts = row_blocks(len(sites), len(sites))
    reach = np.concatenate([space.distances(sites[part, None], sites).max(axis=1) for part in parts])
    return int(sites[reach.argmax()]), float(reach.max())


def _near_or_far(points: Points, outside: np.ndarray, far: np.ndarray) -> strata.Strays:
    names = {0: NONE_OUTSIDE, 2: "one node outside, near", 3: "one node outside, far", 4: DROPPED}
    return strata.Strays(points, outside * (2 + far), names)


def ball_core(points: Points, cap: core.Cap, epsilon: float) -> Decomposition:
    """For the locational spanning tree. The core is a ball around one of the two furthest likely sites."""
    space = points.space
    centre, radius = _furthest_pair(space, np.unique(points.site[points.chance >= epsilon / (16 * points.entries)]))
    inside = space.distances(centre, np.arange(len(space))) <= radius
    envelope = core.around(points, inside, cap)
    far = envelope.charges / 2 >= points.nodes / epsilon * _furthest_pair(space, np.flatnonzero(inside))[1]
    return Decomposition("ball-core", envelope, _near_or_far(points, ~inside[points.site], far))


def even_clusters(points: Points, epsilon: float) -> Decomposition:
    """For the perfect matching. Clusters grow until each nearly always keeps its own, even, set of nodes."""
    space, tree = points.space, spanning_tree(points.space)

    def settled(threshold: float) -> bool:
        clusters = tree.components(threshold)[points.site]
        homes = clusters[points.likeliest]
        away = points.per_node(points.chance * (clusters != homes[points.node]))
        return away.max() <= epsilon / (points.nodes * points.entries**3) and not (np.bincount(homes) % 2).any()

    thresholds = np.unique(tree.lengths)
    threshold = thresholds[bisect.bisect_left(thresholds, True, key=settled)]
    clusters = tree.components(threshold)
    homes = clusters[points.site[points.likeliest]][points.node]
    outside, charges, widest = clusters[points.site] != homes, np.zeros(points.entries), 0.0
    for home in np.unique(homes):
        members, strays = np.flatnonzero(clusters == home), outside & (homes == home)
        charges[strays] = space.distances(points.site[strays], core.nearby(space, points.site[strays], members))
        widest = max(widest, _furthest_pair(space, members)[1])
    # An even number of nodes on a tree can be matched along paths that share no edge.
    base = tree.lengths[(tree.lengths <= threshold) & np.isin(clusters[tree.order], homes)].sum()
    envelope = core.Core(points, float(base), charges).times(space.stretch)
    far = charges >= 4 * points.nodes * widest / epsilon
    return Decomposition("even-clusters", envelope, _near_or_far(points, outside, far))


def first_and_furthest(points: Points, factor: float) -> Decomposition:
    envelope = FirstAndFurthest(points)
    return Decomposition("first-and-furthest", envelope.times(factor), strata.FirstNode(envelope))


def longest_neighbor_edge(points: Points, neighbor: int, factor: float) -> Decomposition:
    envelope = Neighbors(points, neighbor)
    return Decomposition("longest-edge", envelope.times(factor), strata.LongestEdge(envelope))


def partition_family(envelope: Hierarchy) -> Decomposition:
    return Decomposition("partition-family", envelope, strata.Level(envelope))
