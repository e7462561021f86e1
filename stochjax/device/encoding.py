"""Points as padded tables for a device, with bounds on what that rounding can change."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpu_reference.metrics import distance
from stochjax.device.programs import bucket, pad, row_bucket
from stochjax.device.tables import Tables
from stochjax.kernels.trees import index_bits
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.points.space import STORED_SITES
from stochjax.samplers.plain import Law

FEW_CHOICES = 8
FEW_SITES = 64


class Precision(NamedTuple):
    single: bool = False  # Lengths in float32.
    short_bits: bool = False  # Draws from 31 random bits, not 63.
    exact_ties: bool = False  # Lengths equal the host's, bit for bit, where that is affordable.


PRECISE = Precision(exact_ties=True)


class Rounding(NamedTuple):
    """A computed sum of lengths is off by at most `relative` of itself, plus `per_edge` for each length.

    The law of the draws differs from the model's by at most `law`, in total variation.
    """

    relative: float
    per_edge: float
    law: float


@dataclass(frozen=True, eq=False)
class Encoding:
    tables: Tables
    norm: str
    width: int  # Rows that a kernel gets. Fewer than the nodes if that many are nearly never present at once.
    rounding: Rounding
    origin: np.ndarray | float = 0.0  # What was subtracted from the coordinates.
    risk: float = 0.0  # The chance that its shortcut gives a wrong value. It is part of `rounding.law`.


def encode(points: Points, precision: Precision) -> Encoding:
    return points.remember(precision, lambda: _encode(points, precision))


def _encode(points: Points, precision: Precision) -> Encoding:
    space, rows = points.space, row_bucket(points.nodes)
    law, law_error = _law(points, rows, precision.short_bits)
    slots, width = law.thresholds.size, _likely_width(points, rows)  # type: ignore[union-attr]
    single = precision.single and not points.is_gaussian
    dtype, ulp = (np.float32, 2.0**-24) if single else (np.float64, 2.0**-53)
    # Sums take 16 rows at a time. In float32, Prim's algorithm also rounds its keys.
    relative = (32 + rows / 16) * ulp + single * 2.0 ** (index_bits(rows) - 23)

    stored = FEW_SITES if not space.radius else STORED_SITES
    if space.is_matrix or (precision.exact_ties and not points.is_gaussian and len(space) <= stored):
        scale = _power_of_two(space.matrix.max()) if single else 1.0
        side = max(FEW_SITES, row_bucket(len(space)))
        matrix = pad(space.matrix / scale if single else space.matrix, side, side, dtype=dtype)
        tables = Tables(law, pad(points.site[None], slots, dtype=np.int32), np.array(scale), matrix)
        return Encoding(tables, "matrix", width, Rounding(relative, single * scale * 2.0**-126, law_error))

    exact, origin, scale = space.embedding, np.zeros(space.embedding.shape[1]), space.radius or 1.0
    if (single or points.is_gaussian) and not space.radius:
        origin = (exact.min(axis=0) + exact.max(axis=0)) / 2
        scale = _power_of_two(np.abs(exact - origin).max()) if single else 1.0
        exact = (exact - origin) / scale
    places = exact.astype(dtype)
    flat_metric = "euclidean" if space.radius else space.metric
    relative += places.shape[1] * ulp

    # Each end of an edge moves by its rounding, and tiny squares are flushed to 0.
    moved = distance(places.astype(float), exact, flat_metric).max() if single else 0.0
    if exact is not space.sites:
        moved += 2.0**-50 * np.abs(exact).sum(axis=1).max()
    tiny = math.sqrt(np.finfo(dtype).tiny) * places.shape[1]
    per_edge = 2 * moved + tiny * (single or bool((np.abs(places[places != 0]) < 1e-130).any()))
    spread = None
    if points.spread is not None:
        spread = pad(np.moveaxis(_embedded_spread(points, points.spread), 0, -1), rows)
        per_edge += 2.0**-44 * points.nodes * points.sigma.max() / scale
    if space.radius:
        # An arc of up to 90 degrees moves 1.5 times as far as its chord. A longer one, by up to 2.3 square roots.
        long_arcs = Extent.of(points).diameter > math.pi / 2 * space.radius
        relative, per_edge = 1.5 * (relative + long_arcs * math.sqrt(2 * relative + per_edge)), 1.5 * per_edge
    tables = Tables(law, pad(places[points.site].T, slots), np.array(scale), spread=spread)
    norm = "sphere" if space.radius else space.metric
    return Encoding(tables, norm, width, Rounding(relative, float(per_edge * scale), law_error), origin)


def _power_of_two(value: float) -> float:
    return math.ldexp(1.0, math.frexp(value)[1])


def _law(points: Points, rows: int, short_bits: bool) -> tuple[Law, float]:
    """Return integer thresholds, and the total variation between their law and the model's."""
    top, dtype = (2.0**31, np.uint32) if short_bits else (2.0**63, np.uint64)
    most = int(points.sizes.max())
    if most <= FEW_CHOICES:
        chances = np.zeros((1 if most == 1 else FEW_CHOICES, rows))
        cells = np.arange(points.entries) - points.start[points.node], points.node
        chances[cells] = points.chance
        cumulative = chances.cumsum(axis=0)[cells]
    else:
        cumulative = np.concatenate([row.cumsum() for row in np.split(points.chance, points.start[1:-1])])
    cumulative[points.start[1:] - 1] = 1 - points.absent
    steps = np.rint(np.minimum(cumulative, (1 - points.absent)[points.node]) * top)
    drawn = np.diff(steps, prepend=0.0)
    drawn[points.start[:-1]] = steps[points.start[:-1]]
    error = float(np.abs(drawn / top - points.chance).sum()) + points.entries * 2.0**-52
    if most <= FEW_CHOICES:
        thresholds = np.full(chances.shape, top, dtype)
        thresholds[cells] = steps
    else:
        thresholds = pad(steps, bucket(points.entries), dtype=dtype)
    first, sizes = pad(points.start[:-1], rows, dtype=np.int32), pad(points.sizes, rows, dtype=np.int32)
    return Law(first, sizes, thresholds), error


def _likely_width(points: Points, rows: int) -> int:
    """Return rows for about six standard deviations above the mean count, if compacting to that pays."""
    if rows <= 64 or points.is_gaussian:
        return rows
    variance = float(points.presence @ points.absent)
    width = row_bucket(math.ceil(points.presence.sum() + max(5.9 * math.sqrt(variance), 12)))
    return width if width <= 0.8 * rows else rows


def _embedded_spread(points: Points, spread: np.ndarray) -> np.ndarray:
    """On the sphere, turn steps north and east into steps in space."""
    if not points.space.radius:
        return spread
    lat, lon = np.radians(points.space.sites[points.site]).T
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=1)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=1)
    return np.stack([north, east], axis=2) @ spread / points.space.radius
