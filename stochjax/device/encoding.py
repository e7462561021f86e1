"""Points as padded tables for a device, with bounds on what that rounding can change."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpu_reference.metrics import distance
from stochjax.device.programs import bucket, pad, row_bucket
from stochjax.device.tables import Tables
from stochjax.kernels.cloud import UNROLLED_AXES
from stochjax.kernels.reductions import index_bits
from stochjax.points.extent import Extent
from stochjax.points.instances import Instances, size_class
from stochjax.points.model import Points
from stochjax.points.space import STORED_SITES
from stochjax.samplers.bits import LARGEST_NORMAL
from stochjax.samplers.plain import Law
from stochjax.segments import Each

FEW_CHOICES = 8
FEW_SITES = 64
_MOST_RELATIVE = 1 / 4  # Users of a relative bound may take 1 / (1 - r) to be at most 1 + 2r.
_DTYPE, _ULP = {False: np.float64, True: np.float32}, {False: 2.0**-53, True: 2.0**-24}  # By `Precision.single`.


class Precision(NamedTuple):
    single: bool = False  # Lengths in float32.
    short_bits: bool = False  # Draws from 31 random bits, not 63.
    exact_ties: bool = False  # Lengths equal the host's, bit for bit, where that is affordable.


PRECISE = Precision(exact_ties=True)


class Rounding(NamedTuple):
    """A computed sum of lengths is off by at most `relative` of itself, plus `per_edge` for each length.

    The law of the draws differs from the model's by at most `law`, in total variation.
    """

    relative: Each
    per_edge: Each
    law: Each


@dataclass(frozen=True, eq=False)
class Encoding:
    """For `Instances`, each table has a first axis of members."""

    tables: Tables
    norm: str
    width: int  # Rows that a kernel gets. Fewer than the nodes if that many are nearly never present at once.
    rounding: Rounding
    is_exact: bool  # Whether each length equals the reference's, bit for bit.
    lanes: int | None = None  # In a CPU's block, if its shortcut wants more than usual.

    def margin(self, length: Each) -> Each:
        """Return a distance from `length` beyond which a computed length is on the same side as the true one."""
        return 0.0 if self.is_exact else 2 * (self.rounding.relative * abs(length) + self.rounding.per_edge)


def encode(points: Points, precision: Precision) -> Encoding:
    return points.remember(precision, lambda: _encode(points, precision))


def rows_of(points: Points) -> int:
    """Return the nodes that its tables are padded to."""
    return size_class(int(points.by_node.sizes.max())) if isinstance(points, Instances) else row_bucket(points.nodes)


def _encode(points: Points, precision: Precision) -> Encoding:
    space, rows, is_many = points.space, rows_of(points), isinstance(points, Instances)
    law, law_error = _law(points, rows, precision.short_bits)
    # Sums take 16 rows at a time. In float32, a spanning tree also rounds its keys.
    relative = (32 + rows / 16) * _ULP[precision.single] + precision.single * 2.0 ** (index_bits(rows) - 23)
    if relative > _MOST_RELATIVE / 2:
        return _encode(points, precision._replace(single=False))
    # A matrix is slower than coordinates, but exact on the sphere, and lets all tiny inputs share one program.
    is_stored = len(space) <= (STORED_SITES if space.radius else FEW_SITES * (rows == 16))
    is_stored &= precision.exact_ties and not points.is_continuous and not is_many
    build = _of_matrix if space.is_matrix or is_stored else _of_coordinates
    width = rows if is_many else _likely_width(points, rows)
    return build(points, law, precision.single, width, Rounding(relative, 0.0, law_error))


def _of_matrix(points: Points, law: Law, single: bool, width: int, rounding: Rounding) -> Encoding:
    space, side = points.space, max(FEW_SITES, row_bucket(len(points.space)))
    scale = _power_of_two(space.matrix.max()) if single else 1.0
    matrix = pad(space.matrix / scale if single else space.matrix, side, side, dtype=_DTYPE[single])
    tables = Tables(law, pad(points.site[None], np.size(law.thresholds), dtype=np.int32), np.array(scale), matrix)
    return Encoding(tables, "matrix", width, rounding._replace(per_edge=single * scale * 2.0**-126), not single)


def _of_coordinates(points: Points, law: Law, single: bool, width: int, rounding: Rounding) -> Encoding:
    space, (relative, _, law_error), axes = points.space, rounding, points.space.embedding.shape[1]
    by_site, nodes, sigma = points.by_site, points.by_node.sizes, points.by_node.max(points.sigma)
    exact, scale = space.embedding, np.full(np.shape(nodes), space.radius or 1.0)
    longest_step = LARGEST_NORMAL * math.sqrt(axes) * sigma
    if (single or points.is_continuous) and not space.radius:
        exact = points.centred
        if single:
            scale = _power_of_two(by_site.max(np.abs(exact).max(axis=1)) + longest_step)
            exact /= by_site.spread(scale[..., None])
    places, relative = exact.astype(_DTYPE[single]), relative + axes * _ULP[single]

    # Each end of an edge moves by its rounding, and tiny squares are flushed to 0.
    metric = "euclidean" if space.radius else space.metric
    moved = by_site.max(distance(places.astype(float), exact, metric)) if single else 0.0
    if exact is not space.sites:
        moved += 2.0**-50 * by_site.max(np.abs(exact).sum(axis=1))
    has_tiny = single or bool((np.abs(places[places != 0]) < 1e-130).any())
    per_edge, spread = 2 * moved + has_tiny * math.sqrt(np.finfo(places.dtype).tiny) * axes, None
    if points.spread is not None:
        spread = _spread_table(points, np.shape(law.first)[-1], np.ones_like(scale) if space.radius else scale)
        law_error = law_error + 2.0**-50 * nodes * axes  # Noise comes from 53 bits.
        per_edge += 2.0**-44 * nodes * axes * sigma / scale + (longest_step < 1e-130) * 2.0**-511 * axes
        if single:  # A place is rounded again.
            per_edge += 2 * _ULP[True] * (math.sqrt(axes) * 1.01 if space.radius else axes)
    if space.radius:
        # An arc of up to 90 degrees moves 1.5 times as far as its chord. A longer one, by up to 2.3 square roots.
        long_arcs = Extent.of(points).diameter > math.pi / 2 * space.radius
        relative, per_edge = 1.5 * (relative + long_arcs * np.sqrt(2 * relative + per_edge)), 1.5 * per_edge
        is_small = relative <= _MOST_RELATIVE  # If not, all that is left to say is that both lengths are arcs.
        relative, per_edge = np.where(is_small, relative, 0.0)[()], np.where(is_small, per_edge, math.pi)
    entries = math.prod(np.shape(law.thresholds)[np.ndim(nodes) :])
    tables = Tables(law, points.by_entry.padded(places[points.site].T, entries), np.asarray(scale), spread=spread)
    norm = "sphere" if space.radius else space.metric
    return Encoding(tables, norm, width, Rounding(relative, per_edge * scale, law_error), not np.any(per_edge))


def _spread_table(points: Points, rows: int, scale: np.ndarray) -> np.ndarray:
    by_node = points.by_node
    if points.diagonals is not None and len(points.diagonals) > UNROLLED_AXES:
        return by_node.padded(points.diagonals / by_node.spread(scale), rows)
    spread = points.embedded_spread / by_node.spread(scale)
    return by_node.padded(spread, rows if spread.shape[2] == points.nodes else 1)


def _power_of_two(value: Each) -> Each:
    return np.ldexp(1.0, np.frexp(value)[1])


def _law(points: Points, rows: int, short_bits: bool) -> tuple[Law, Each]:
    """Return integer thresholds, and the total variation between their law and the model's."""
    top, dtype = (2.0**31, np.uint32) if short_bits else (2.0**63, np.uint64)
    most, by_node, by_entry = int(points.sizes.max()), points.by_node, points.by_entry
    if most <= FEW_CHOICES:
        chances = np.zeros((1 if most == 1 else FEW_CHOICES, points.nodes))
        cells = np.arange(points.entries) - points.start[points.node], points.node
        chances[cells] = points.chance
        cumulative = chances.cumsum(axis=0)[cells]
    else:
        cumulative = np.concatenate([row.cumsum() for row in np.split(points.chance, points.start[1:-1])])
    cumulative[points.start[1:] - 1] = 1 - points.absent
    steps = np.rint(np.minimum(cumulative, (1 - points.absent)[points.node]) * top)
    drawn = np.diff(steps, prepend=0.0)
    drawn[points.start[:-1]] = steps[points.start[:-1]]
    error = by_entry.sum(np.abs(drawn / top - points.chance)) + by_entry.sizes * 2.0**-52
    if most <= FEW_CHOICES:
        chances[:], chances[cells] = top, steps
        thresholds = by_node.padded(chances, rows, top, dtype)
    else:
        thresholds = by_entry.padded(steps, bucket(int(np.max(by_entry.sizes))), dtype=dtype)
    first = points.start[:-1] - by_node.spread(by_entry.starts[:-1])
    first, sizes = (by_node.padded(part, rows, dtype=np.int32) for part in (first, points.sizes))
    return Law(first, sizes, thresholds), error


def _likely_width(points: Points, rows: int) -> int:
    """Return rows for about six standard deviations above the mean count, if compacting to that pays."""
    if rows <= 64 or points.is_continuous:
        return rows
    variance = float(points.presence @ points.absent)
    width = row_bucket(math.ceil(points.presence.sum() + max(5.9 * math.sqrt(variance), 12)))
    return width if width <= 0.8 * rows else rows
