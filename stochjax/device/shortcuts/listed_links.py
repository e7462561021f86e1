"""Each entry's nearest others, at the reference's distances. Within their range they hold every link, with no doubt."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers import searches
from stochjax.device.encoding import Encoding
from stochjax.device.programs import pad, row_bucket
from stochjax.device.stage import floor_power
from stochjax.device.tables import Batch
from stochjax.kernels.cloud import Cloud, Links
from stochjax.kernels.reductions import take
from stochjax.lazy import Array, ArrayLike, jnp
from stochjax.points import proximity
from stochjax.points.model import Points
from stochjax.points.space import STORED_SITES

LISTED = 48
_BLOCK_CELLS = 1 << 18


class ListedLinks(NamedTuple):
    nodes: ArrayLike | None  # (entries,), or None if entry v is node v's only one
    neighbors: ArrayLike  # (LISTED, entries)
    lengths: ArrayLike  # (LISTED, entries), infinite where there is no link

    def measure(self, batch: Batch, cloud: Callable[[], Cloud], kernel: Callable[[Cloud], Array]) -> Array:
        neighbors, lengths = jnp.asarray(self.neighbors), jnp.asarray(self.lengths)
        entries = batch.entries if self.nodes is None else take(batch.entries, jnp.asarray(self.nodes))
        taken = entries == jnp.arange(len(entries), dtype=jnp.int32)[:, None]
        return kernel(replace(cloud(), links=Links(taken, neighbors, lengths)))


def can_list(points: Points) -> bool:
    return not points.is_continuous and (points.entries <= STORED_SITES or points.space.is_searchable)


def listed_links(points: Points) -> tuple[ListedLinks, float]:
    """Return the lists, and the length of the shortest link that they may lack."""
    return points.remember("listed links", lambda: _listed_links(points))


def _listed_links(points: Points) -> tuple[ListedLinks, float]:
    space, entries, limit = points.space, np.arange(points.entries), np.inf
    if proximity.is_searched(points) and points.entries > LISTED + 1:
        places = space.embedding[points.site]
        straight, others = searches.nearest(places, space.norm, LISTED)
        limit = space.lengths(straight[:, -1].min() * (1 - 1e-9) - 2.0**-44 * np.abs(places).max())
    else:
        others = np.broadcast_to(entries, (len(entries),) * 2)
    lengths = space.distances(points.site[:, None], points.site[others])
    lengths[points.node[:, None] == points.node[others]] = np.inf
    order = np.argsort(lengths, axis=1)[:, : LISTED + 1]
    others, lengths = (np.take_along_axis(array, order, axis=1).T for array in (others, lengths))
    size = row_bucket(points.entries)
    nodes = None if points.is_existential else pad(points.node, size, dtype=np.int32)
    lists = pad(others[:LISTED], LISTED, size, dtype=np.int32), pad(lengths[:LISTED], LISTED, size, fill=np.inf)
    return ListedLinks(nodes, *lists), float(lengths[LISTED:].min(initial=limit))


def with_listed_links(points: Points, encoding: Encoding, radius: float) -> Encoding:
    """Add the lists if they reach far enough. They are in the points' own unit."""
    lists, limit = listed_links(points)
    if radius >= limit:
        return encoding
    tables = encoding.tables._replace(shortcut=lists, reach=np.array([radius, 0.0]))
    lanes = int(np.clip(floor_power(_BLOCK_CELLS / points.entries), 256, 1024))
    return replace(encoding, tables=tables, width=row_bucket(points.nodes), lanes=lanes)
