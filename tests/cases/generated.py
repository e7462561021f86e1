"""Random small instances, whose answers come from `cpu_reference` alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import cpu_reference
import stochjax as sj
from cpu_reference.enumeration import realizations
from stochjax.objectives import Objective, Question

MODELS = ("existential", "locational", "mixed")
SPACES = ("plane", "grid", "line", "manhattan", "chebyshev", "haversine", "angular", "matrix", "non-metric")
OBJECTIVES = (
    sj.ClosestPair(),
    sj.ClosestPair(2),
    sj.Diameter(),
    sj.MST(),
    sj.Clustering(2),
    sj.Clustering(3),
    sj.NeighborDistance(),
    sj.NeighborDistance(2, 2),
    sj.NeighborDistance(1, 2),
    sj.NeighborGraph(),
    sj.PerfectMatching(),
    sj.Matching(2),
    sj.CycleCover(),
    sj.CycleCover(3),
)
KINDS_OF_NETWORK = (sj.Pairs, sj.Isolated, sj.Components, sj.LargestComponent, sj.Connected)
NETWORKS = tuple(kind(0.3) for kind in KINDS_OF_NETWORK)


@dataclass(frozen=True, eq=False)
class Instance:
    sites: np.ndarray
    table: np.ndarray  # (nodes, sites). What a row lacks of 1 is the chance of absence.
    metric: str

    @cached_property
    def points(self) -> sj.Points:
        return sj.locational(self.sites, self.table, self.metric, remainder="absent")

    @cached_property
    def distances(self) -> np.ndarray:
        return self.sites if self.metric == "precomputed" else cpu_reference.pairwise(self.sites, self.metric)

    @cached_property
    def outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """Every realization's (realizations, nodes) sites, with -1 for absence, and its probability."""
        sites, chances = zip(*realizations(self.table), strict=True)
        return np.array(sites), np.array(chances)

    @property
    def objectives(self) -> list[Objective]:
        matchable = self.points.is_certain and len(self.table) % 2 == 0
        return [o for o in OBJECTIVES if o.fewest <= len(self.table) and (matchable or o != sj.PerfectMatching())]

    def networks(self, rng: np.random.Generator) -> list[Objective]:
        """Each has its range exactly on a distance."""
        return [kind(rng.choice(self.distances.ravel())) for kind in KINDS_OF_NETWORK]

    def influences(self, question: Question) -> np.ndarray:
        def mean_given(node: int, row: np.ndarray) -> float:
            table = self.table.copy()
            table[node] = row
            return Instance(self.sites, table, self.metric).truth(question)

        return np.array([mean_given(v, row / row.sum()) - mean_given(v, 0 * row) for v, row in enumerate(self.table)])

    def values(self, question: Question) -> np.ndarray:
        """The question's number on every realization, with 0 where it is undefined."""
        present = (row[row >= 0] for row in self.outcomes[0])
        values = [question.objective.reference(self.distances[np.ix_(sites, sites)]) for sites in present]
        return np.nan_to_num(question.answer(np.array(values)))

    def truth(self, question: Question) -> float:
        return math.fsum(self.values(question) * self.outcomes[1])


def _sites(rng: np.random.Generator, space: str, size: int, harsh: bool) -> tuple[np.ndarray, str]:
    if space in ("haversine", "angular"):
        centre, span = rng.uniform(-1, 1, 2) * [80, 180], 10 ** rng.uniform(-6 * harsh, 2.3)
        return (centre + span * rng.uniform(-1, 1, (size, 2))).clip([-90, -360], [90, 360]), space
    scale = 10 ** rng.uniform(-12, 12) if harsh else 1.0
    if space == "non-metric":
        upper = np.triu(10 ** rng.uniform(0, 6, (size, size)) if harsh else rng.integers(1, 12, (size, size)), 1)
        return scale * (upper + upper.T), "precomputed"
    axes = {"line": 1, "manhattan": 3}.get(space, 2)
    places = rng.random((size, axes)) if space == "plane" else rng.integers(0, 4, (size, axes)).astype(float)
    if harsh:  # Some sites far away, and perhaps all of them far from the origin.
        places *= 10 ** (rng.uniform(0, 10, (size, 1)) * (rng.random((size, 1)) < 0.2))
        places += 10 ** rng.uniform(0, 8) * (rng.random() < 0.3)
    if space == "matrix":
        return cpu_reference.pairwise(scale * places, "manhattan"), "precomputed"
    return scale * places, space if space in ("manhattan", "chebyshev") else "euclidean"


def _chances(rng: np.random.Generator, options: int, harsh: bool) -> np.ndarray:
    """Return chances whose sum is exactly 1."""
    weights = rng.uniform(0.2, 1, options)
    if harsh:
        weights *= 10 ** (rng.uniform(-15, 0, options) * (rng.random(options) < 0.5))
    steps = np.maximum(np.floor(weights / weights.sum() * 2.0**52), 5)
    steps[steps.argmax()] += 2.0**52 - steps.sum()
    return steps / 2.0**52


def random_instance(seed: int, model: str | None = None, space: str | None = None, harsh: bool = False) -> Instance:
    """Return at most a few hundred realizations, often with ties and shared sites.

    A `harsh` instance has scales from 1e-12 to 1e12, and probabilities from 1e-15 to 1 - 1e-15.
    """
    rng = np.random.default_rng(seed)
    model, space = model or str(rng.choice(MODELS)), space or str(rng.choice(SPACES))
    size = int(rng.integers(5, 8))
    sites, metric = _sites(rng, space, size, harsh)
    if model == "existential":
        chances = [1.0 if rng.random() < 0.15 else _chances(rng, 2, harsh)[0] for _ in range(size)]
        return Instance(sites, np.diag(chances), metric)
    table = np.zeros((4, size))
    for row in table:
        choices = int(rng.integers(2, 4))
        row[rng.choice(size, choices, replace=False)] = _chances(rng, choices + (model == "mixed"), harsh)[:choices]
    return Instance(sites, table, metric)
