"""Expected spanning trees, closest pairs and matchings of uncertain points, with proven intervals."""

from stochjax.errors import BudgetWarning, InputError
from stochjax.estimation.checking import Report, check
from stochjax.estimation.distribution import Distribution, distribution
from stochjax.estimation.estimate import estimate, estimate_many
from stochjax.estimation.evaluation import evaluate
from stochjax.estimation.result import Estimate, Term
from stochjax.estimation.sampling import sample
from stochjax.io.read import read
from stochjax.objectives import (
    MST,
    ClosestPair,
    Clustering,
    CycleCover,
    Diameter,
    Matching,
    NeighborDistance,
    NeighborGraph,
    PerfectMatching,
)
from stochjax.plotting.figure import plot
from stochjax.points.build import existential, gaussian, locational
from stochjax.points.model import Points

__version__ = "0.1.0"

__all__ = [
    "MST",
    "BudgetWarning",
    "ClosestPair",
    "Clustering",
    "CycleCover",
    "Diameter",
    "Distribution",
    "Estimate",
    "InputError",
    "Matching",
    "NeighborDistance",
    "NeighborGraph",
    "PerfectMatching",
    "Points",
    "Report",
    "Term",
    "check",
    "distribution",
    "estimate",
    "estimate_many",
    "evaluate",
    "existential",
    "gaussian",
    "locational",
    "plot",
    "read",
    "sample",
]
