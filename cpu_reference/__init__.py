"""Plain float64 versions of everything that stochjax computes on a device.

Each objective takes the (n, n) distances between the present nodes, and returns NaN where it is undefined.
"""

from cpu_reference.covers import cycle_cover
from cpu_reference.enumeration import expectation
from cpu_reference.matchings import matching, perfect_matching
from cpu_reference.metrics import pairwise
from cpu_reference.networks import components, connected, isolated, largest_component, pairs
from cpu_reference.permanents import permanent
from cpu_reference.statistics import closest_pair, clustering, diameter, mst, neighbor_distance, neighbor_graph

__all__ = [
    "closest_pair",
    "clustering",
    "components",
    "connected",
    "cycle_cover",
    "diameter",
    "expectation",
    "isolated",
    "largest_component",
    "matching",
    "mst",
    "neighbor_distance",
    "neighbor_graph",
    "pairs",
    "pairwise",
    "perfect_matching",
    "permanent",
]
