"""What each objective means: its reference, its kernel or solver, its cap and its envelopes."""

from stochjax.objectives.base import Objective, Question, Threshold
from stochjax.objectives.components import Components, Connected, LargestComponent
from stochjax.objectives.covers import CycleCover
from stochjax.objectives.custom import Custom
from stochjax.objectives.matchings import Matching, PerfectMatching
from stochjax.objectives.neighbors import NeighborDistance, NeighborGraph
from stochjax.objectives.networks import Isolated, Pairs
from stochjax.objectives.pairs import ClosestPair, Diameter
from stochjax.objectives.trees import MST, Clustering

BY_COMMAND: dict[str, type[Objective]] = {
    "closest-pair": ClosestPair,
    "diameter": Diameter,
    "mst": MST,
    "clustering": Clustering,
    "neighbor-distance": NeighborDistance,
    "neighbor-graph": NeighborGraph,
    "perfect-matching": PerfectMatching,
    "matching": Matching,
    "cycle-cover": CycleCover,
    "pairs": Pairs,
    "isolated": Isolated,
    "components": Components,
    "largest-component": LargestComponent,
    "connected": Connected,
}

__all__ = [
    "BY_COMMAND",
    "MST",
    "ClosestPair",
    "Clustering",
    "Components",
    "Connected",
    "Custom",
    "CycleCover",
    "Diameter",
    "Isolated",
    "LargestComponent",
    "Matching",
    "NeighborDistance",
    "NeighborGraph",
    "Objective",
    "Pairs",
    "PerfectMatching",
    "Question",
    "Threshold",
]
