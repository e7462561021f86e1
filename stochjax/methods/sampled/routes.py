"""Where a proposal's values are computed, and what each choice would cost."""

import math
from typing import NamedTuple

from stochjax import costs
from stochjax.objectives.base import Objective
from stochjax.objectives.offers import Shortcut
from stochjax.points.model import Points
from stochjax.points.realizations import FEW_NODES

_MOST_HOST_NODES = 4096  # Where the host would hold all their distances.


class Route(NamedTuple):
    on_host: bool = False
    shortcut: bool = False


class Price(NamedTuple):
    """In one core's seconds."""

    setup: float
    draw: float


def expected_nodes(points: Points, objective: Objective) -> float:
    return max(float(points.presence.sum()), objective.fewest)


def device_seconds(points: Points, objective: Objective, dtype: str, shortcut: Shortcut | None = None) -> float:
    axes = 2 if points.space.is_matrix else points.space.sites.shape[1]
    per_node = costs.GAUSSIAN_DRAW_NODE * max(1, axes / 2) if points.is_continuous else costs.DISCRETE_DRAW_NODE
    drawing = costs.DRAW_LANE + per_node * points.nodes
    if shortcut:
        return drawing + shortcut.draw_seconds
    slowdown = costs.KERNEL_SLOWDOWN[dtype] * max(1, axes / 3)
    return drawing + slowdown * objective.seconds(expected_nodes(points, objective))


def host_seconds(points: Points, objective: Objective, shortcut: Shortcut | None = None) -> float:
    space, nodes = points.space, expected_nodes(points, objective)
    per_node, is_searched = costs.HOST_DRAW_NODE, space.is_searchable and nodes > FEW_NODES
    if points.is_continuous:
        per_node += costs.HOST_NOISE_NODE_AXIS * space.sites.shape[1] + costs.HOST_SPHERE_NODE * bool(space.radius)
    if shortcut:
        measuring = shortcut.draw_seconds
    elif objective.kernel is None:
        measuring = min(objective.seconds(nodes), objective.search_seconds(nodes) if is_searched else math.inf)
    elif is_searched:
        measuring = objective.search_seconds(nodes)
    elif nodes > _MOST_HOST_NODES or objective.needs_exact_ties:
        measuring = math.inf
    else:
        measuring = nodes**2 * (
            costs.HOST_SQUARE + costs.HOST_SQUARE_AXIS * space.sites.shape[1] * (not space.is_matrix)
        )
    return costs.DRAW_LANE + per_node * points.nodes + measuring


def prices(points: Points, objective: Objective, platform: str, single: bool = True) -> dict[Route, Price]:
    """List the routes that are worth considering."""
    host = {Route(on_host=True): Price(costs.SCIPY_START, host_seconds(points, objective))}
    if objective.kernel is None:
        return host
    dtype = "int32" if points.space.is_matrix else "float32" if single else "float64"
    start, speed = costs.JAX_START + costs.COMPILATION, 1 if platform == "cpu" else costs.GPU_SPEEDUP
    found = {Route(): Price(start, device_seconds(points, objective, dtype) / speed)}
    if (platform == "cpu" or points.nodes >= costs.GPU_SHORTCUT_NODES) and (quick := objective.device_shortcut(points)):
        seconds = device_seconds(points, objective, dtype, quick) / speed
        found[Route(shortcut=True)] = Price(start + quick.setup_seconds, seconds)
    dense = device_seconds(points, objective, "float64" if points.is_continuous else dtype)
    if platform != "cpu" or dense < costs.HOST_WORTHY:
        return found
    if shortcut := objective.host_shortcut(points):
        host[Route(True, True)] = Price(
            costs.SCIPY_START + shortcut.setup_seconds, host_seconds(points, objective, shortcut)
        )
    return found | {route: price for route, price in host.items() if price.draw < math.inf}


def once_started(offered: dict[Route, Price]) -> dict[Route, Price]:
    """Return the prices for a run that has paid for importing JAX."""
    return {
        route: price if route.on_host else price._replace(setup=max(0.0, price.setup - costs.JAX_START))
        for route, price in offered.items()
    }


def cheapest(offered: dict[Route, Price], draws: float, longest_setup: float = math.inf) -> Route:
    """Draws are reckoned on two cores whatever the machine has, so that a seed repeats."""
    least_setup = min(price.setup for price in offered.values())
    routes = [route for route, price in offered.items() if price.setup <= max(longest_setup, least_setup)]
    return min(routes, key=lambda route: offered[route].setup + draws * offered[route].draw / 2)
