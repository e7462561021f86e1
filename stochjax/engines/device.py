"""The JAX engine: kernels on padded blocks, and the shortcuts that spare them most of their search."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochjax import costs
from stochjax.device.coordinates import Coordinates
from stochjax.device.devices import Device
from stochjax.device.encoding import Encoding, Precision, encode, rows_of
from stochjax.device.programs import pad, row_bucket
from stochjax.device.shortcuts.listed_links import can_list, with_listed_links
from stochjax.device.shortcuts.listed_pairs import with_short_pairs, worth_listing
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.engines.base import Engine, Price, Route, expected_nodes
from stochjax.intervals.sequence import Bias
from stochjax.objectives import ClosestPair, Connected, Custom, Objective
from stochjax.points.extent import Extent
from stochjax.points.instances import Instances
from stochjax.points.model import Points
from stochjax.points.realizations import Realizations
from stochjax.segments import Each


class _Shortcut(NamedTuple):
    build: Callable[[Precision], Encoding]
    price: Price


def reach_of(objective: Objective, unit: Each, margin: Each) -> np.ndarray | None:
    """Return the `reach` of a kernel's cloud, given the length of the cloud's unit and a margin for rounding."""
    if objective.link_range is None:
        return None
    return np.stack([objective.link_range / unit, margin / unit], axis=-1)


def _dense(points: Points, objective: Objective, precision: Precision) -> Encoding:
    """Add what the objective's kernel needs to the tables that all share."""
    encoding = encode(points, precision)
    tables = encoding.tables
    if isinstance(objective, Custom):
        tables = tables._replace(matrix=None, shortcut=Coordinates.of(points))
        return replace(encoding, tables=tables, width=row_bucket(points.nodes))
    if objective.link_range is not None:
        tables = tables._replace(reach=reach_of(objective, tables.scale, encoding.margin(objective.link_range)))
    elif objective.needs_exact_ties and not encoding.is_exact:
        tables = tables._replace(margin=np.array(2 * encoding.margin(Extent.of(points).diameter) / tables.scale))
    return encoding if tables is encoding.tables else replace(encoding, tables=tables)


def _shortcut(points: Points, objective: Objective) -> _Shortcut | None:
    def short_pairs(precision: Precision) -> Encoding:
        double = precision._replace(single=False)  # The listed lengths are float64 at no cost.
        return points.remember(("short pairs", double), lambda: with_short_pairs(points, encode(points, double)))

    if isinstance(points, Instances):
        return None
    if objective == ClosestPair() and worth_listing(points):
        draw = costs.NEAR_PAIRS_NODE * points.nodes * points.is_continuous
        return _Shortcut(short_pairs, Price(costs.LISTED_PAIRS_SETUP_ENTRY * points.entries, draw))
    if isinstance(objective, Connected) and can_list(points):
        flood = costs.FLOOD_STEP_ENTRY * points.entries * math.sqrt(points.nodes)
        return _Shortcut(
            lambda precision: with_listed_links(points, _dense(points, objective, precision), objective.r),
            Price(costs.LISTED_LINKS_SETUP_ENTRY * points.entries, flood),
        )
    return None


def _seconds(points: Points, objective: Objective, dtype: str, shortcut: _Shortcut | None = None) -> Each:
    axes = 2 if points.space.is_matrix else points.space.sites.shape[1]
    per_node = costs.GAUSSIAN_DRAW_NODE * max(1, axes / 2) if points.is_continuous else costs.DISCRETE_DRAW_NODE
    drawing, nodes = costs.DRAW_LANE + per_node * rows_of(points), expected_nodes(points, objective)
    if shortcut:
        return drawing + shortcut.price.draw
    assert objective.kernel is not None
    slowdown = costs.KERNEL_SLOWDOWN[dtype] * max(1, axes / 3) * np.minimum(objective.kernel.slowdown, nodes)
    return drawing + slowdown * costs.KERNEL_SQUARE * nodes**2


class DeviceEngine(Engine):
    name = "jax"

    def serves(self, objective: Objective) -> bool:
        return objective.kernel is not None

    def prices(self, points: Points, objective: Objective, platform: str, single: bool) -> dict[Route, Price]:
        dtype = "int32" if points.space.is_matrix else "float32" if single else "float64"
        start, speed = costs.JAX_START + costs.COMPILATION, 1 if platform == "cpu" else costs.GPU_SPEEDUP
        found = {Route(self): Price(start, _seconds(points, objective, dtype) / speed)}
        if (platform == "cpu" or points.nodes >= costs.GPU_SHORTCUT_NODES) and (quick := _shortcut(points, objective)):
            found[Route(self, True)] = Price(
                start + quick.price.setup, _seconds(points, objective, dtype, quick) / speed
            )
        return found

    def encode(self, points: Points, objective: Objective, precision: Precision, shortcut: bool = False) -> Encoding:
        quick = _shortcut(points, objective) if shortcut else None
        return quick.build(precision) if quick else _dense(points, objective, precision)

    def draw_seconds(self, points: Points, objective: Objective, encoding: Encoding) -> Each:
        quick = _shortcut(points, objective) if encoding.tables.shortcut is not None else None
        return _seconds(points, objective, encoding.tables.places.dtype.name, quick)

    def values(
        self, objective: Objective, drawn: Realizations, encoding: Encoding, lanes: int, device: Device
    ) -> np.ndarray:
        assert objective.kernel is not None
        stage = Stage(drawn.points, encoding, device)
        batch = Batch(pad(drawn.entries.T, stage.rows, lanes, fill=-1, dtype=np.int32))  # type: ignore[arg-type]
        return np.asarray(stage.measure(objective.kernel, batch, len(drawn))[0])[: len(drawn)]

    def length_error(self, points: Points, objective: Objective, encoding: Encoding) -> tuple[Bias, bool]:
        relative, per_edge, _ = encoding.rounding
        return Bias(relative, per_edge * objective.lengths_added(points)), encoding.is_exact


JAX = DeviceEngine()
