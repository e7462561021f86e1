"""The host engine: draws in NumPy, measured by the compiled solvers. It needs neither JAX nor SciPy."""

import math
from typing import Any

import numpy as np

from cpu_reference.solvers import statistics
from cpu_reference.solvers.blocks import Block
from cpu_reference.solvers.statistics import Reach
from stochjax import costs
from stochjax.device.devices import Device
from stochjax.device.encoding import Encoding, Precision, encode
from stochjax.engines.base import Engine, Price, Route, expected_nodes
from stochjax.intervals.sequence import Bias
from stochjax.objectives import MST, Components, Connected, Objective
from stochjax.points.model import Points
from stochjax.points.ragged import Ragged
from stochjax.points.realizations import Realizations, straight_error
from stochjax.segments import Each

_RANGES_FOR_A_TREE = 3


def _reach(objective: Objective, block: Block, error: float) -> Reach:
    reach, radius = objective.link_range or 0.0, block.sites.radius
    reach = 2 * math.sin(min(reach / radius, math.pi) / 2) if radius else reach
    slack = error + 2.0**-40 * reach if error else 0.0
    return Reach(reach - slack, reach + slack)


def solve(objective: Objective, block: Block, error: float = 0.0, guess: float = 0.0, **outputs: Any) -> np.ndarray:
    """Return each lane's value. Straight distances may be off by `error`; with none, they are the reference's."""
    solver = objective.solver
    assert solver is not None
    supplied = {
        "reach": _reach(objective, block, error),
        "margin": 2 * error,
        "guess": guess / (block.sites.radius or 1),
    }
    last = [supplied[solver.takes]] if solver.takes else []
    return solver.function(block, *solver.arguments, *last, **outputs)


def edges(objective: Objective, block: Block) -> list[np.ndarray]:
    """Return the (edges, 2) nodes of each lane's solution, for an objective that adds lengths up."""
    solve(objective, block, ends=(ends := statistics.room_for_edges(block)))
    return [own[own[:, 0] >= 0] for own in np.split(ends, block.offsets[1:-1])]


def _reads_the_reference(points: Points) -> bool:
    return not points.is_continuous and not points.solver_sites.radius


def _straight_error(drawn: Realizations | Ragged) -> float:
    return 0.0 if _reads_the_reference(drawn.points) else straight_error(drawn.points, drawn.block.shifts)


def measure(objective: Objective, drawn: Realizations | Ragged) -> np.ndarray:
    """Return each lane's value: 0 where there are too few nodes, and NaN where rounding could mislead."""
    error = _straight_error(drawn) if objective.needs_exact_ties else 0.0
    last = drawn.points.remember(("last value", objective), lambda: [0.0])  # It changes the time, and never a value.
    values = solve(objective, drawn.block, error, last[0])
    last[0] = float(np.nan_to_num(values[-1:]).sum())
    return values


def measure_all(objectives: list[Objective], drawn: Realizations) -> np.ndarray:
    """Return (objectives, lanes) values. The components at many ranges are those of one tree, less its longer edges."""
    if len(objectives) < _RANGES_FOR_A_TREE or not all(isinstance(one, Components | Connected) for one in objectives):
        return np.array([measure(objective, drawn) for objective in objectives])
    error = _straight_error(drawn)
    counts = statistics.components_at(drawn.block, [_reach(one, drawn.block, error) for one in objectives])
    is_connected = np.array([isinstance(one, Connected) for one in objectives])[:, None]
    return np.where(is_connected & ~np.isnan(counts), counts == 1, counts)


def has_changes(objective: Objective) -> bool:
    return isinstance(objective, MST | Components | Connected)


def changes(objective: Objective, placed: Realizations, present: np.ndarray) -> np.ndarray:
    """Return the (lanes, nodes) values with each node less those without it, or NaN. All nodes are `placed`."""
    reach = None if objective.is_length else _reach(objective, placed.block, _straight_error(placed))
    values, changes = statistics.tree_changes(placed.block, present, reach)
    if not isinstance(objective, Connected):
        return changes
    without = values[:, None] - present * changes
    return np.where(np.isnan(without), np.nan, 1.0 * (without + changes == 1) - (without == 1))


def solver_seconds(points: Points, objective: Objective) -> Each:
    solver, nodes, space = objective.solver, expected_nodes(points, objective), points.space
    assert solver is not None
    axes = 0 if space.is_matrix else space.sites.shape[1]
    if space.is_searchable and solver.effort in costs.SOLVER_NODE_ROOT:
        return costs.SOLVER_NODE_ROOT[solver.effort] * nodes**1.5
    kept = costs.SOLVER_PAIR * max(solver.pairs - 1, 0)
    if space.is_searchable:
        in_vectors = costs.SOLVER_VECTOR_SQUARE * nodes**2 + costs.SOLVER_VECTOR_NODE * nodes
        return (
            np.minimum(costs.SOLVER_NODE[solver.effort] * nodes, in_vectors if solver.has_vectors else math.inf) + kept
        )
    every_pair = nodes**2 * (costs.SOLVER_SQUARE + costs.SOLVER_SQUARE_AXIS * axes)
    if solver.effort in costs.SOLVER_NODE_ROOT:
        return costs.SOLVER_NODE_ROOT[solver.effort] * nodes**1.5 + 3 * every_pair
    return every_pair + costs.SOLVER_NODE["search"] * nodes / 2 + kept


class HostEngine(Engine):
    name = "host"

    def serves(self, objective: Objective) -> bool:
        return objective.solver is not None

    def prices(self, points: Points, objective: Objective, platform: str, single: bool) -> dict[Route, Price]:
        return {Route(self): Price(costs.HOST_START, self.draw_seconds(points, objective))}

    def encode(self, points: Points, objective: Objective, precision: Precision, shortcut: bool = False) -> Encoding:
        return encode(points, precision)

    def draw_seconds(self, points: Points, objective: Objective, encoding: Encoding | None = None) -> Each:
        per_node, space = costs.HOST_DRAW_NODE, points.space
        if points.is_continuous:
            per_node += costs.HOST_NOISE_NODE_AXIS * space.sites.shape[1] + costs.HOST_SPHERE_NODE * bool(space.radius)
        return costs.DRAW_LANE + per_node * points.by_node.sizes + solver_seconds(points, objective)

    def values(
        self, objective: Objective, drawn: Realizations, encoding: Encoding, lanes: int, device: Device
    ) -> np.ndarray:
        return measure(objective, drawn)

    def length_error(self, points: Points, objective: Objective, encoding: Encoding) -> tuple[Bias, bool]:
        relative, per_edge = 2.0**-48, 0.0
        if points.solver_sites.norm is not None:  # Coordinates, whatever an envelope's kernels read.
            relative, per_edge, _ = (encode(points, Precision()) if encoding.norm == "matrix" else encoding).rounding
        if objective.kernel is None:
            relative = relative + statistics.MATCHING_ERROR * points.by_node.sizes
        return Bias(relative, per_edge * objective.lengths_added(points)), _reads_the_reference(points)


HOST = HostEngine()
