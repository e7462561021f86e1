"""A block of realizations, and the distances within each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stochjax.errors import InputError
from stochjax.kernels.reductions import FLAT_CELLS, greatest, least, pick, settled, varying_as
from stochjax.lazy import Array, jnp, lax

T = TypeVar("T")
Select = Callable[[Array], Array]  # Takes some nodes from a (nodes, lanes) array.
UNROLLED_AXES = 4
WIDE_AXES = 64  # Wide forms unroll the axes. Beyond this many, a narrow step is wide enough.


class Links(NamedTuple):
    """Places that may hold a node, and each one's nearest others, from the nearest."""

    taken: Array  # (places, lanes)
    neighbors: Array  # (listed, places)
    lengths: Array  # (listed, places)


@dataclass(frozen=True)
class Cloud:
    """Kernels compare *keys*, which rise with distance, and turn only the chosen ones into lengths.

    A key is a squared distance for "euclidean", a squared chord for "sphere", and else the distance itself.
    """

    places: Array | tuple[Array, ...]  # For each axis, (nodes, lanes) or (nodes, 1). For a matrix, the sites.
    present: Array  # (nodes, lanes)
    norm: str  # "euclidean", "sphere", "manhattan", "chebyshev" or "matrix"
    matrix: Array | None = None  # (sites, sites), or (sites, sites, lanes)
    wide: bool = False
    hinted: bool = True  # Whether to use `tight_loop`. Inside a user's program, its hint can crash the compiler.
    margin: Array | None = None  # Lengths closer than this may be misordered. A kernel that it could mislead gives NaN.
    tree: Array | None = None  # The (nodes, lanes) edge lengths of the spanning trees, if they are known.
    reach: Array | None = None  # The range of a link, and the margin around it within which a kernel gives NaN.
    links: Links | None = None  # All pairs within that range, if a shortcut has listed them.

    @staticmethod
    def of(places: Array | list[Array], present: Array, norm: str, wide: bool, **fields: Any) -> "Cloud":
        """Choose how to hold the axes. A "matrix" with no `matrix` field takes (nodes, nodes, lanes) `places`."""
        if norm == "matrix" and "matrix" not in fields:
            sites = lax.broadcasted_iota(jnp.int32, present.shape, 0)
            return Cloud((sites,), present, norm, jnp.asarray(places), wide, **fields)
        wide = wide and len(places) <= WIDE_AXES
        axes = tuple(places) if wide or len(places) <= UNROLLED_AXES else jnp.asarray(places)
        return Cloud(axes, present, norm, wide=wide, **fields)

    @property
    def dtype(self) -> "jnp.dtype":
        return (self.places[0] if self.matrix is None else self.matrix).dtype

    @property
    def rows(self) -> Array:
        """The (nodes, 1) row numbers."""
        return jnp.arange(len(self.present), dtype=jnp.int32)[:, None]

    def filled(self, value: float, *depth: int) -> Array:
        return self.alike(jnp.full((*depth, *self.present.shape), value, self.dtype))

    def alike(self, start: Array) -> Array:
        """Return a loop's first state. In a user's `shard_map`, it must vary over the devices as the cloud does."""
        return start if self.hinted else varying_as(self.present, start)

    def subset(self, rows: Array) -> "Cloud":
        """Keep each lane's given rows. A row of -1 is an absent node."""

        def keep(axis: Array) -> Array:
            return pick(axis, jnp.maximum(rows, 0))

        places = tuple(map(keep, self.places)) if isinstance(self.places, tuple) else lax.map(keep, self.places)
        return replace(self, places=places, present=rows >= 0)

    def first_present(self) -> Array:
        return least(jnp.where(self.present, self.rows, len(self.present) - 1))

    def keys_from(self, select: Select, among: Select = lambda array: array, lane_axis: int = -1) -> Array:
        """Return the keys from the nodes that `select` takes to those that `among` takes: by default, all."""
        if self.matrix is not None:
            (sites,) = self.places
            if len(self.matrix) ** 2 >= FLAT_CELLS:
                raise InputError(f"A matrix of {len(self.matrix):,} sites is too large for a kernel. Give coordinates.")
            cells = select(sites) * len(self.matrix) + among(sites)
            return pick(self.matrix.reshape(len(self.matrix) ** 2, -1), cells, lane_axis)

        def term(axis: Array) -> Array:
            gap = among(axis) - select(axis)
            if self.norm in ("manhattan", "chebyshev"):
                return jnp.abs(gap)
            # The minimum changes no value. It stops a fused multiply-add, so float64 rounds as NumPy does.
            return jnp.minimum(gap * gap, 1e300) if self.dtype == jnp.float64 else gap * gap

        join = jnp.maximum if self.norm == "chebyshev" else jnp.add
        keys = term(self.places[0])
        if not isinstance(self.places, tuple):
            return lax.scan(lambda keys, axis: (join(keys, term(axis)), None), keys, self.places[1:])[0]
        for axis in self.places[1:]:
            keys = join(keys, term(axis))
        return keys

    def keys_from_each(self, nodes: Array) -> Array:
        """Return the keys from one node of each lane to all nodes, present or not."""
        return self.keys_from(lambda array: pick(array, nodes))

    def all_keys(self, after: T) -> tuple[Array, T]:
        """Return the (lanes, nodes, others) keys for one reduction over the others, and `after`, which they wait for.

        A GPU reduces best along the last axis. Without the barrier, XLA sees that two reductions read the same keys,
        and stores them.
        """
        places, after = settled((tuple(axis.T for axis in self.places), after))
        flipped = replace(self, places=places)
        return flipped.keys_from(lambda array: array[:, :, None], lambda array: array[:, None], lane_axis=0), after

    @property
    def all_paired(self) -> Array:
        return self.present.T[:, :, None] & self.present.T[:, None] & (self.rows != self.rows.T)

    def fold(self, term: Callable[[Array], Array], combine: Callable[[Array, Array], Array], neutral: float) -> Array:
        """Combine, for each node, the `term` of its keys to all other present nodes."""
        if self.wide:
            terms = jnp.where(self.all_paired, term(self.all_keys(())[0]), neutral)
            return lax.reduce(terms, np.array(neutral, terms.dtype), combine, (2,)).T
        return self.sweep(
            lambda state, _, keys, paired: combine(state, jnp.where(paired, term(keys), neutral)), self.filled(neutral)
        )

    def sweep(self, update: Callable[[T, Array, Array, Array], T], start: T) -> T:
        """Fold `update(state, row, keys, paired)` over the rows, in order.

        `keys` run from that row's node to all nodes, and `paired` marks where those are two present nodes.
        """

        def visit(row: Array, state: T) -> T:
            def select(array: Array) -> Array:
                return lax.dynamic_index_in_dim(array, row)

            return update(state, row, self.keys_from(select), self.present & select(self.present) & (self.rows != row))

        used = greatest(jnp.where(self.present, self.rows + 1, 0)).max()
        return lax.fori_loop(jnp.int32(0), used, visit, start)

    def straight(self, keys: Array) -> Array:
        """Return the straight distances of `keys`: on the sphere, chords."""
        return jnp.sqrt(keys) if self.norm in ("euclidean", "sphere") else keys

    def lengths(self, keys: Array) -> Array:
        """Return the distances of `keys`: on the sphere, in radians."""
        return self.bent(self.straight(keys))

    def bent(self, straight: Array) -> Array:
        return 2 * jnp.arcsin(jnp.minimum(straight / 2, 1)) if self.norm == "sphere" else straight


class Kernel(NamedTuple):
    """A function from a cloud to one number per lane, in a form that can key a cache of compiled programs."""

    function: Callable[..., Array]
    arguments: tuple[Any, ...] = ()
    is_length: bool = True  # If not, the unit of the cloud does not apply to it.
    depth: int = 0  # The numbers that it keeps for each node, beyond a few.
    slowdown: int = 1  # Beside a kernel that visits each pair once.
    reads_tree: bool = False
    edges: Callable[..., Any] | None = None  # Of a length, if they are not just a pair at that distance.
    is_foreign: bool = False  # It runs a user's function, so our source does not say what it does.
