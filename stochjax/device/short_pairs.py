"""The list of short pairs that spares most closest-pair searches."""

from dataclasses import replace

import numpy as np

from stochjax.device.encoding import Encoding
from stochjax.device.programs import bucket, pad
from stochjax.kernels.pairs import ShortPairs
from stochjax.points.model import Points
from stochjax.points.space import row_blocks

_EXPECTED_HITS = 16  # So that few blocks hold a lane without a listed pair.


def worth_listing(points: Points) -> bool:
    return not points.is_gaussian and points.presence.sum() >= max(20, points.entries / 16)


def with_short_pairs(points: Points, encoding: Encoding) -> Encoding:
    """Add the shortest pairs of entries, if few enough of them nearly always hold the closest pair."""
    most = min(8192, int(points.presence.sum() ** 2 / 2))
    pairs, lengths, limit = np.empty((2, 0), int), np.empty(0), np.inf
    for part in row_blocks(points.entries, points.entries):
        distances = points.space.distances(points.site[part, None], points.site[: part[-1]])
        rows, columns = np.nonzero((distances < limit) & (points.node[part, None] > points.node[: part[-1]]))
        pairs, lengths = np.hstack([pairs, [part[rows], columns]]), np.append(lengths, distances[rows, columns])
        if len(lengths) > most:
            kept = np.argpartition(lengths, most)[:most]
            pairs, lengths, limit = pairs[:, kept], lengths[kept], lengths[kept].max()
    order = np.argsort(lengths)
    needed = int(np.searchsorted(points.chance[pairs[:, order]].prod(axis=0).cumsum(), _EXPECTED_HITS))
    if needed == len(order):
        return encoding
    size = bucket(needed + 1, least=128)
    pairs, lengths = pairs[:, order[:size]], lengths[order[:size]] / encoding.tables.scale
    listed = ShortPairs(
        pad(points.node[pairs], size, dtype=np.int32), pad(pairs, size, fill=-2, dtype=np.int32), pad(lengths, size)
    )
    return replace(encoding, tables=encoding.tables._replace(pairs=listed))
