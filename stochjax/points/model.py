"""One representation for all models: independent nodes, each with a short list of places."""

import hashlib
import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from cpu_reference.solvers.blocks import Sites
from stochjax.errors import InputError, guess
from stochjax.points.counts import count_law
from stochjax.points.space import Space, tangents
from stochjax.points.units import METRIC_UNITS
from stochjax.segments import Each, Segments, Whole
from stochjax.stored import Stored

T = TypeVar("T")
FEW_ARCS = 128  # Up to this many sites, looking up all arcs beats a search by chords.
SMALLEST_CHANCE = 1e-300  # Below this a product of chances may have underflowed, so this stands in as a bound.


@dataclass(frozen=True, eq=False, repr=False)
class Points(Stored):
    """Uncertain points. Make them with `existential`, `locational`, `gaussian`, `uniform` or `read`.

    Attributes
    ----------
    name : str
        The file and group that they were read from, if any.
    description : str
        How that file was understood.
    unit : str
        Of their distances, if the input gave one.
    """

    # An *entry* is one node at one site, with a chance above 0. Entries are sorted by node, and every node and
    # every site of `space` has one.
    space: Space
    node: np.ndarray
    site: np.ndarray
    chance: np.ndarray
    absent: np.ndarray  # (nodes,)
    # A continuous node is at its site plus spread @ noise. The shape is (nodes, d, d); or in many dimensions,
    # (1, d, d) if all nodes share one, or (nodes, d) for diagonals.
    spread: np.ndarray | None = None
    labels: np.ndarray | None = None  # (nodes,)
    never_present: int = 0  # Nodes that were given, but have no entry.
    name: str = ""
    description: str = ""
    noise: str = "normal"  # Or uniform in the unit "ball", or in the "box" from -1 to 1.
    unit: str = ""
    given_nodes: np.ndarray | None = None  # The numbers that the nodes were given under, if some were left out.
    given_sites: np.ndarray | None = None
    is_swapped: bool = False  # Whether they came from a frame that had the longitude first.
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        nodes = self.nodes + self.never_present
        return f"Points({self.model}, {nodes:,} nodes, {len(self.space):,} sites, {self.space.metric})"

    def split(self, labels: Any) -> Mapping[Any, "Points"]:
        """Split the nodes into instances, for `estimate_many`.

        Parameters
        ----------
        labels : (n,) array
            For each node in the order given, its instance's label.

        Returns
        -------
        A read-only mapping from each label to its points, in order of first appearance.

        Examples
        --------
        >>> import stochjax as sj
        >>> days = sj.existential([[0], [5], [1], [9]], p=1).split(["Mon", "Tue", "Mon", "Tue"])
        >>> [(result.name, result.value) for result in sj.estimate_many(days, sj.MST())]
        [('Mon', 1.0), ('Tue', 4.0)]
        """
        from stochjax.points.splitting import Split

        return Split.by(self, labels)

    # Bounds reduce through these three, and so serve `Instances` too.
    @cached_property
    def by_node(self) -> Segments:
        return Whole(np.array([0, self.nodes]))

    @cached_property
    def by_entry(self) -> Segments:
        return Whole(np.array([0, self.entries]))

    @cached_property
    def by_site(self) -> Segments:
        return Whole(np.array([0, len(self.space)]))

    def member(self, index: int) -> "Points":
        """Return one instance by itself."""
        return self

    def remember(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return what `build` gave the first time that `key` was asked for."""
        if key not in self._memo:
            self._memo[key] = build()
        return self._memo[key]

    @property
    def nodes(self) -> int:
        return len(self.absent)

    @property
    def node_numbers(self) -> np.ndarray:
        """Each node's place among those that were given."""
        if self.given_nodes is None and self.never_present:
            raise InputError(
                "These points were stored before stochjax kept the order of nodes with probability 0. Make them again."
            )
        return np.arange(self.nodes) if self.given_nodes is None else self.given_nodes

    @property
    def distance_unit(self) -> str:
        return self.unit or METRIC_UNITS.get(self.space.metric, "")

    def place(self, nodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw an entry for each of `nodes`, given that it is present."""
        if self.is_existential:
            return nodes
        entries = np.cumsum(self.chance / self.presence[self.node]).searchsorted(
            nodes + rng.random(nodes.shape), "right"
        )
        return entries.clip(self.start[nodes], self.start[nodes + 1] - 1)

    def tell_of_swap(self, taker: str) -> None:
        if self.is_swapped:
            guess(
                f"{taker} the latitude first, though the frame had the longitude first. To confirm that, put the "
                "frame's columns in that order."
            )

    @property
    def entries(self) -> int:
        return len(self.site)

    @property
    def is_continuous(self) -> bool:
        return self.spread is not None

    @property
    def is_gaussian(self) -> bool:
        return self.is_continuous and self.noise == "normal"

    @property
    def is_existential(self) -> bool:
        """Whether each node has one site, or one mean."""
        return self.entries == self.nodes

    @cached_property
    def is_certain(self) -> bool:
        """Whether every node is always present."""
        return not self.absent.any()

    @property
    def model(self) -> str:
        if self.is_continuous:
            return "Gaussian" if self.is_gaussian else "uniform"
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
    def least_log_chance(self) -> Each:
        """That of the least likely realization."""
        rarest = np.minimum(self.per_node(self.chance, np.minimum), np.where(self.absent > 0, self.absent, 1))
        return self.by_node.sum(np.log(rarest))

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
        if self.diagonals is not None:
            return manhattan * np.abs(self.diagonals).max(axis=0)
        return np.broadcast_to(manhattan * np.linalg.norm(self.spread, 2, axis=(1, 2)), self.nodes)

    @cached_property
    def diagonals(self) -> np.ndarray | None:
        """The (d, nodes) diagonals of `spread`, if that is all it has."""
        if (spread := self.spread) is None:
            return None
        diagonals = spread if spread.ndim == 2 else np.einsum("nii->ni", spread)
        if np.count_nonzero(diagonals) < np.count_nonzero(spread):
            return None
        return np.ascontiguousarray(np.broadcast_to(diagonals, (self.nodes, spread.shape[1])).T)

    def spread_of(self, nodes: np.ndarray) -> np.ndarray:
        """Return the (nodes, d, d) spreads."""
        assert self.spread is not None
        if self.spread.ndim == 2:
            return self.spread[nodes, :, None] * np.eye(self.spread.shape[1])
        return self.spread[nodes % len(self.spread)]

    @cached_property
    def embedded_spread(self) -> np.ndarray:
        """The (axes, d, nodes or 1) steps in the space's embedding that a unit of each noise makes."""
        assert self.spread is not None
        if not (radius := self.space.radius):
            return np.ascontiguousarray(np.moveaxis(self.spread, 0, -1))
        return np.ascontiguousarray(np.moveaxis(tangents(self.space.sites[self.site]) @ self.spread / radius, 0, -1))

    @cached_property
    def grain(self) -> np.ndarray:
        """The (nodes, axes) sizes in the embedding beside which a step is rounded, however small the step is."""
        assert self.spread is not None
        is_stored = self.diagonals is None or self.space.radius
        sizes = np.abs(self.embedded_spread).sum(axis=1) if is_stored else np.abs(self.diagonals)  # type: ignore[arg-type]
        return np.broadcast_to(sizes.T, (self.nodes, len(sizes)))

    @cached_property
    def anchors(self) -> np.ndarray:
        """The (sites, axes) embedding. Moving nodes are placed from their middle, which keeps a small step's digits."""
        places = self.space.embedding
        if self.is_continuous and not self.space.radius:
            return self.centred
        return places

    @property
    def centred(self) -> np.ndarray:
        """The sites, from the middle of their box."""
        places, by_site = self.space.sites, self.by_site
        return places - by_site.spread((by_site.min(places) + by_site.max(places)) / 2)

    @cached_property
    def solver_sites(self) -> Sites:
        """What the solvers read. A few fixed sites on the sphere get the reference's own arcs."""
        space = self.space
        if space.is_matrix or (space.radius and not self.is_continuous and len(space) <= FEW_ARCS):
            return Sites(space.matrix, None)
        return Sites(self.anchors, space.norm, space.radius or 0.0)

    def chance_of_count(self, fewest: int) -> tuple[Each, Each]:
        """Return the chances that fewer than `fewest` nodes are present, and that at least that many are."""
        return self.remember(("count", fewest), lambda: self._chance_of_count(fewest))

    def _chance_of_count(self, fewest: int) -> tuple[Each, Each]:
        by_node = self.by_node
        is_sure, is_impossible = by_node.sum(self.absent == 0) >= fewest, by_node.sizes < fewest
        if np.all(is_sure | is_impossible):
            return 1.0 * is_impossible, 1.0 * is_sure
        width = np.max(by_node.sizes)
        laws = np.stack([by_node.padded(self.absent, width, 1), by_node.padded(self.presence, width)], axis=-2)
        law = count_law(laws.T, fewest)
        too_few, enough = np.minimum(law[:-1].sum(axis=0), 1), np.clip(law[-1], SMALLEST_CHANCE, 1)
        is_open = ~(is_sure | is_impossible)
        return np.where(is_open, too_few, is_impossible)[()], np.where(is_open, enough, is_sure)[()]

    @cached_property
    def fingerprint(self) -> str:
        return self.digest([] if self.spread is None else [self.spread])

    @property
    def fingerprints(self) -> list[str]:
        """One for each member."""
        return [self.fingerprint]

    def digest(self, spreads: Iterable[np.ndarray]) -> str:
        """Hash the model, with its `spread` in the given form."""
        digest = self.new_digest()
        for array in itertools.chain((self.space.sites, self.node, self.site, self.chance, self.absent), spreads):
            digest.update(np.ascontiguousarray(array, dtype="<f8").data)
        return digest.hexdigest()

    def new_digest(self) -> "hashlib.blake2b":
        return hashlib.blake2b((self.space.metric + self.noise * (self.noise != "normal")).encode(), digest_size=12)
