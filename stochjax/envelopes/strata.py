"""Disjoint strata of the realizations, by which the paper's methods report their terms."""

from abc import ABC, abstractmethod

import numpy as np

from stochjax.device.programs import Program, pad
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.hierarchy import Hierarchy
from stochjax.envelopes.neighbors import FirstAndFurthest, Neighbors
from stochjax.kernels import pairs
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import Array, jnp
from stochjax.points.counts import count_law
from stochjax.points.model import Points
from stochjax.points.space import row_blocks

MAX_STRATA = 64
TOO_FEW = "too few nodes"


class Strata(ABC):
    names: list[str]
    probabilities: np.ndarray | None = None  # If they are known exactly.

    @abstractmethod
    def classify(self, stage: Stage, batch: Batch, size: int) -> Array:
        """Return each lane's stratum."""


def _by_score(entries: Array, scores: Array, strata: Array) -> Array:
    return strata.at[scores[entries].sum(axis=0)].get(mode="clip")


def _by_first(entries: Array, fewest: Array) -> Array:
    present = entries >= 0
    return jnp.minimum(present.argmax(axis=0) + 1, MAX_STRATA - 1) * (present.sum(axis=0) >= fewest)


def _by_band(values: Array, counts: Array, bounds: Array, fewest: Array) -> Array:
    return (1 + (values > bounds[:, None]).sum(axis=0)) * (counts >= fewest)


def _by_level(levels: Array) -> Array:
    return jnp.minimum(levels, MAX_STRATA - 1)


BY_SCORE, BY_FIRST, BY_BAND, BY_LEVEL = Program(_by_score), Program(_by_first), Program(_by_band), Program(_by_level)


class Strays(Strata):
    """By the nodes outside a core. Each entry has a score, and the last name takes every larger sum of them."""

    def __init__(self, points: Points, scores: np.ndarray, names: dict[int, str]) -> None:
        self.scores, self.names, top = scores, list(names.values()), max(names)
        self.of_sum = np.searchsorted(list(names), np.arange(top + 1))
        laws = np.zeros((points.nodes, top + 1))
        laws[:, 0] = points.absent
        np.add.at(laws, (points.node, scores), points.chance)
        self.probabilities = count_law(laws, top)[list(names)]

    def classify(self, stage: Stage, batch: Batch, size: int) -> Array:
        return BY_SCORE(stage.device, batch.entries, conditions.entry_table(stage, self.scores), self.of_sum)


class FirstNode(Strata):
    def __init__(self, envelope: FirstAndFurthest) -> None:
        points = envelope.points
        parts = row_blocks(points.entries, points.entries)
        chances = np.concatenate([envelope.chances(part, envelope.distances(part)).sum(axis=1) for part in parts])
        self.probabilities = np.bincount(np.minimum(points.node + 1, MAX_STRATA - 1), chances)
        self.probabilities[0] = points.chance_of_count(2)[0]
        labels = np.arange(points.nodes) if points.labels is None else points.labels
        self.names = [TOO_FEW, *(f"node {label} is the first present" for label in labels[: MAX_STRATA - 1])]
        if points.nodes >= MAX_STRATA:
            self.names[-1] = "a later node is the first present"

    def classify(self, stage: Stage, batch: Batch, size: int) -> Array:
        return BY_FIRST(stage.device, batch.entries, np.int64(2))


class LongestEdge(Strata):
    """By the longest edge to a neighbour, in bands that double. As in the paper, their chances are estimated."""

    def __init__(self, envelope: Neighbors) -> None:
        self.neighbor, shortest, longest = envelope.rank + 1, np.inf, 0.0
        for part in row_blocks(envelope.points.entries, envelope.points.entries):
            distances = envelope.distances(part)
            shortest, longest = distances[distances > 0].min(initial=shortest), distances.max(initial=longest)
        bounds = longest / 2.0 ** np.arange(MAX_STRATA - 2, -1, -1)
        self.bounds = np.append(bounds[:-1][bounds[:-1] >= shortest], longest)
        self.names = [TOO_FEW, *(f"longest edge up to {bound:.4g}" for bound in self.bounds)]

    def classify(self, stage: Stage, batch: Batch, size: int) -> Array:
        values, counts = stage.measure(Kernel(pairs.neighbor_distance, (1, self.neighbor)), batch, size)
        bounds = pad(self.bounds[:-1], MAX_STRATA, fill=np.inf)
        return BY_BAND(stage.device, values, counts, bounds, np.int64(self.neighbor + 1))


class Level(Strata):
    """By the first level of the hierarchy at which the condition fails. Each chance is a difference of two events'."""

    def __init__(self, envelope: Hierarchy) -> None:
        self.envelope = envelope
        self.names = [TOO_FEW, *(f"level {i}, of width {width:.4g}" for i, width in enumerate(envelope.widths))]
        if len(self.names) > MAX_STRATA:
            self.names[MAX_STRATA - 1 :] = ["higher levels"]
        if envelope.exact:
            reached = np.exp(envelope.log_chances[: MAX_STRATA - 1])
            self.probabilities = np.append(envelope.too_few, -np.diff(reached, append=0.0)).clip(0, 1)

    def classify(self, stage: Stage, batch: Batch, size: int) -> Array:
        return BY_LEVEL(stage.device, self.envelope.level(stage, batch)[0])
