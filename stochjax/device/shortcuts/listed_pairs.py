"""Lists of short pairs that spare most closest-pair searches. They cost no accuracy: a block in which some lane
could have a closer pair than those listed is searched whole.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers import searches
from stochjax.device.encoding import Encoding
from stochjax.device.programs import bucket, pad
from stochjax.device.tables import Batch
from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import greatest, least, take
from stochjax.lazy import Array, ArrayLike, jnp, lax
from stochjax.points import proximity
from stochjax.points.extent import chi_radius
from stochjax.points.model import Points

# These two make it rare for a block to hold a lane that the list does not settle.
_EXPECTED_HITS = 16
_RESTLESS_LANES = 4e-3  # By a bound that is some 40 times too high.
_MOST_PAIRS = 1 << 23


class ShortPairs(NamedTuple):
    """The closest pairs of entries, shortest first."""

    nodes: ArrayLike  # (2, pairs)
    entries: ArrayLike  # (2, pairs)
    lengths: ArrayLike  # (pairs,)

    def measure(self, batch: Batch, cloud: Callable[[], Cloud], kernel: Callable[[Cloud], Array]) -> Array:
        """Return the first listed pair that is present."""
        nodes, wanted, lengths = (jnp.asarray(part) for part in self)
        ends = [take(batch.entries, nodes[end]) == wanted[end, :, None] for end in (0, 1)]
        first = least(jnp.where(ends[0] & ends[1], jnp.arange(len(lengths), dtype=jnp.int32)[:, None], len(lengths)))
        return lax.cond((first < len(lengths)).all(), lambda: take(lengths, first), lambda: kernel(cloud()))


class NearPairs(NamedTuple):
    """Pairs of Gaussian nodes. While all noise is within `radius`, no other pair is closer than `clearance`."""

    nodes: ArrayLike  # (2, pairs)
    radius: ArrayLike
    clearance: ArrayLike

    def measure(self, batch: Batch, cloud: Callable[[], Cloud], kernel: Callable[[Cloud], Array]) -> Array:
        """Return the closest of the listed pairs."""
        assert batch.noise is not None
        (nodes, radius, clearance), drawn = (jnp.asarray(part) for part in self), cloud()
        first, second = (partial(take, index=end) for end in nodes)
        both = first(drawn.present) & second(drawn.present)
        found = least(jnp.where(both, drawn.keys_from(first, second), jnp.inf))
        calm = greatest(sum(axis * axis for axis in batch.noise)) <= radius * radius  # type: ignore[arg-type]
        settled = calm & (found < jnp.inf) & (drawn.lengths(found) <= clearance)
        return lax.cond(settled.all(), lambda: drawn.lengths(found), lambda: kernel(drawn))


def worth_listing(points: Points) -> bool:
    if points.is_continuous and not points.is_gaussian:
        return False
    return points.presence.sum() >= max(100 if points.is_gaussian else 20, points.entries / 16)


def with_short_pairs(points: Points, encoding: Encoding) -> Encoding:
    """Add the shortest pairs, if few enough of them nearly always hold the closest pair."""
    pairs = (_near_pairs if points.is_continuous else _short_pairs)(points, float(encoding.tables.scale))
    return replace(encoding, tables=encoding.tables._replace(shortcut=pairs))


def _smallest_gaps(points: Points, radii: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `most` pairs of entries with the smallest gaps between balls of `radii`, in order, and the gaps."""
    limit = np.inf
    if proximity.is_searched(points):
        # Each entry's nearest few show about where the `most` smallest gaps end.
        places = points.space.embedding[points.site]
        straight, nearest = searches.nearest(places, points.space.norm, min(8, len(places) - 1))
        gaps = (points.space.lengths(straight) - radii[:, None] - radii[nearest])[
            points.node[:, None] != points.node[nearest]
        ]
        limit = np.sort(gaps)[: 2 * most][-1] if len(gaps) else limit
    elif points.entries**2 > 2 * _MOST_PAIRS:
        return np.zeros((2, 0), int), np.zeros(0)
    try:
        first, second, distances = proximity.close_pairs(points, limit, radii, _MOST_PAIRS)
    except proximity.TooManyPairs:
        return np.zeros((2, 0), int), np.zeros(0)
    gaps = distances - radii[first] - radii[second]
    order = np.argpartition(gaps, most)[:most] if len(gaps) > most else np.arange(len(gaps))
    order = order[np.argsort(gaps[order])]
    return np.stack([first[order], second[order]]), gaps[order]


def _enough(points: Points, pairs: np.ndarray) -> int:
    """Return how many of the first pairs nearly always include a present one."""
    return int(np.searchsorted(points.chance[pairs].prod(axis=0).cumsum(), _EXPECTED_HITS))


def _short_pairs(points: Points, scale: float) -> ShortPairs | None:
    pairs, lengths = _smallest_gaps(points, np.zeros(points.entries), min(8192, int(points.presence.sum() ** 2 / 2)))
    if (needed := _enough(points, pairs)) == len(lengths):
        return None
    size = bucket(needed + 1, least=128)
    pairs, lengths = pairs[:, :size], lengths[:size] / scale
    nodes, entries = pad(points.node[pairs], size, dtype=np.int32), pad(pairs, size, fill=-2, dtype=np.int32)
    return ShortPairs(nodes, entries, pad(lengths, size))


def _near_pairs(points: Points, scale: float) -> NearPairs | None:
    radius = chi_radius(points.space.sites.shape[1], _RESTLESS_LANES / points.nodes)
    pairs, gaps = _smallest_gaps(points, radius * points.sigma, min(points.nodes**2 // 8, 32 * points.nodes))
    # A guess at a distance that the closest pair rarely exceeds. If it is wrong, the search is only slower.
    typical = np.hypot(points.space.distances(*points.site[pairs]), np.hypot(*points.sigma[pairs]))
    order = np.argsort(typical)
    if (hits := _enough(points, pairs[:, order])) == len(gaps):
        return None
    size = bucket(int(gaps.searchsorted(typical[order[hits]])) + 1, least=128)
    if size >= len(gaps):
        return None
    return NearPairs(pad(pairs[:, :size], dtype=np.int32), np.array(radius), np.array(gaps[size] / scale * (1 - 1e-9)))
