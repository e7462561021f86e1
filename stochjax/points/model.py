"""One representation for all models: independent nodes, each with a short list of places."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from stochjax.points.counts import count_law
from stochjax.points.space import Space

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """Uncertain points. Make them with `existential`, `locational`, `gaussian` or `read`.

    Attributes
    ----------
    name : str
        The file and group that they were read from, if any.
    description : str
        How that file was understood.
    """

    # An *entry* is one node at one site, with a chance above 0. Entries are sorted by node, and every node and
    # every site of `space` has one.
    space: Space
    node: np.ndarray
    site: np.ndarray
    chance: np.ndarray
    absent: np.ndarray  # (nodes,)
    spread: np.ndarray | None = None  # (nodes, d, d). A Gaussian node is at its site plus spread @ normal.
    labels: np.ndarray | None = None  # (nodes,)
    never_present: int = 0  # Nodes that were given, but have no entry.
    name: str = ""
    description: str = ""
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        nodes = self.nodes + self.never_present
        return f"Points({self.model}, {nodes:,} nodes, {len(self.space):,} sites, {self.space.metric})"

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"_memo": {}, "_format_version": 1}

    def remember(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return what `build` gave the first time that `key` was asked for."""
        if key not in self._memo:
            self._memo[key] = build()
        return self._memo[key]

    @property
    def nodes(self) -> int:
        return len(self.absent)

    @property
    def entries(self) -> int:
        return len(self.site)

    @property
    def is_gaussian(self) -> bool:
        return self.spread is not None

    @property
    def is_existential(self) -> bool:
        """Whether each node has one site, or one mean."""
        return self.entries == self.nodes

    @property
    def is_certain(self) -> bool:
        """Whether every node is always present."""
        return not self.absent.any()

    @property
    def model(self) -> str:
        if self.is_gaussian:
            return "Gaussian"
        return "existential" if self.is_existential else "locational" if self.is_certain else "mixed"

    @cached_property
    def start(self) -> np.ndarray:
        """Node v owns the entries from start[v] up to start[v + 1]."""
        return np.searchsorted(self.node, np.arange(self.nodes + 1))

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.start)

    def per_node(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """Combine (..., entries) values over each node's entries."""
        return combine.reduceat(values, self.start[:-1], axis=-1)

    @cached_property
    def presence(self) -> np.ndarray:
        return self.per_node(self.chance)

    @cached_property
    def likeliest(self) -> np.ndarray:
        """Each node's likeliest entry."""
        return np.lexsort((-self.chance, self.node))[self.start[:-1]]

    @cached_property
    def sigma(self) -> np.ndarray:
        """For each node, the furthest that a unit of noise can move it."""
        if self.spread is None:
            return np.zeros(self.nodes)
        manhattan = np.sqrt(self.spread.shape[1]) if self.space.metric == "manhattan" else 1.0
        return manhattan * np.linalg.norm(self.spread, 2, axis=(1, 2))

    def chance_of_count(self, fewest: int) -> tuple[float, float]:
        """Return the chances that fewer than `fewest` nodes are present, and that at least that many are."""
        return self.remember(("count", fewest), lambda: self._chance_of_count(fewest))

    def _chance_of_count(self, fewest: int) -> tuple[float, float]:
        if fewest > self.nodes:
            return 1.0, 0.0
        if np.count_nonzero(self.absent == 0) >= fewest:
            return 0.0, 1.0
        law = count_law(np.array([self.absent, self.presence]).T, fewest)
        return min(1.0, float(law[:-1].sum())), min(1.0, float(law[-1]))

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.blake2b(self.space.metric.encode(), digest_size=12)
        for array in (self.space.sites, self.node, self.site, self.chance, self.absent, self.spread):
            if array is not None:
                digest.update(np.ascontiguousarray(array, dtype="<f8").data)
        return digest.hexdigest()
