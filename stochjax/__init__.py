"""Expected spanning trees, closest pairs and matchings of uncertain points, with proven intervals."""

import importlib
from typing import TYPE_CHECKING

from stochjax.stored import restore  # noqa: F401 - pickles name it

if TYPE_CHECKING:
    from stochjax import pure as pure
    from stochjax.errors import BudgetWarning, GuessWarning, InputError
    from stochjax.estimation.checking import Report, check
    from stochjax.estimation.distribution import Distribution, distribution
    from stochjax.estimation.draws import Drawn, draw
    from stochjax.estimation.estimate import estimate, estimate_all, estimate_many
    from stochjax.estimation.evaluation import evaluate
    from stochjax.estimation.influences import Influence, influence
    from stochjax.estimation.kernel import kernel
    from stochjax.estimation.result import Estimate, Term
    from stochjax.estimation.sampling import sample
    from stochjax.io.read import read
    from stochjax.objectives import (
        MST,
        ClosestPair,
        Clustering,
        Components,
        Connected,
        Custom,
        CycleCover,
        Diameter,
        Isolated,
        LargestComponent,
        Matching,
        NeighborDistance,
        NeighborGraph,
        Pairs,
        PerfectMatching,
    )
    from stochjax.plotting.figure import plot
    from stochjax.points.build import existential, gaussian, locational, uniform
    from stochjax.points.model import Points

__version__ = "0.1.0"

__all__ = [
    "MST",
    "BudgetWarning",
    "ClosestPair",
    "Clustering",
    "Components",
    "Connected",
    "Custom",
    "CycleCover",
    "Diameter",
    "Distribution",
    "Drawn",
    "Estimate",
    "GuessWarning",
    "Influence",
    "InputError",
    "Isolated",
    "LargestComponent",
    "Matching",
    "NeighborDistance",
    "NeighborGraph",
    "Pairs",
    "PerfectMatching",
    "Points",
    "Report",
    "Term",
    "check",
    "distribution",
    "draw",
    "estimate",
    "estimate_all",
    "estimate_many",
    "evaluate",
    "existential",
    "gaussian",
    "influence",
    "kernel",
    "locational",
    "plot",
    "read",
    "sample",
    "uniform",
]

# Each name is loaded when it is first used, from the first of these modules that has it.
_HOMES = (
    "errors",
    "points.build",
    "objectives",
    "io.read",
    "estimation.estimate",
    "estimation.result",
    "estimation.sampling",
    "estimation.distribution",
    "estimation.evaluation",
    "estimation.checking",
    "estimation.kernel",
    "estimation.influences",
    "estimation.draws",
    "plotting.figure",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "pure":  # It imports JAX, so `import *` leaves it out.
            return importlib.import_module("stochjax.pure")
        for home in _HOMES if name in __all__ else ():
            if hasattr(module := importlib.import_module(f"stochjax.{home}"), name):
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'stochjax' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
