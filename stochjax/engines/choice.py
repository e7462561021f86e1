"""Choosing between the engines, by what each route would cost."""

import math

import numpy as np

from stochjax import costs
from stochjax.choices import ENGINES
from stochjax.engines.base import Engine, Price, Route
from stochjax.engines.device import JAX
from stochjax.engines.host import HOST
from stochjax.errors import InputError
from stochjax.objectives.base import Objective
from stochjax.points.model import Points
from stochjax.points.validation import one_of
from stochjax.segments import Each

_ENGINES: tuple[Engine, ...] = JAX, HOST


def allowed(objective: Objective, choice: str) -> list[Engine]:
    """Return the engines that serve the objective, among those that the user's `choice` allows."""
    one_of("engine", choice, ENGINES)
    if engines := [engine for engine in _ENGINES if choice in ("auto", engine.name) and engine.serves(objective)]:
        return engines
    reason = "is solved on the host, and has no kernel" if choice == "jax" else "is written in JAX"
    raise InputError(f"engine is {choice!r}, but {objective!r} {reason}. Use engine='auto'.")


def prices(
    points: Points, objective: Objective, platform: str, single: bool = True, choice: str = "auto"
) -> dict[Route, Price]:
    offers = (engine.prices(points, objective, platform, single) for engine in allowed(objective, choice))
    return {route: price for offer in offers for route, price in offer.items()}


def without_shortcuts(offered: dict[Route, Price]) -> dict[Route, Price]:
    return {route: price for route, price in offered.items() if not route.shortcut}


def once_started(offered: dict[Route, Price]) -> dict[Route, Price]:
    """Return the prices for a run that has paid for importing JAX."""
    return {
        route: price if route.on_host else price._replace(setup=max(0.0, price.setup - costs.JAX_START))
        for route, price in offered.items()
    }


def cheapest(offered: dict[Route, Price], draws: Each, longest_setup: float = math.inf) -> Route:
    """Draws are reckoned on two cores whatever the machine has, so that a seed repeats."""
    least_setup = min(price.setup for price in offered.values())
    routes = [route for route, price in offered.items() if price.setup <= max(longest_setup, least_setup)]
    return min(routes, key=lambda route: offered[route].setup + np.sum(draws * offered[route].draw) / 2)


def for_conditioned(offered: dict[Route, Price]) -> Route:
    """Choose what measures draws that JAX has made. An envelope's kernels read the tables, so not a shortcut."""
    return cheapest(once_started(without_shortcuts(offered)), costs.CONDITIONED_DRAWS)
