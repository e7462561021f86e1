"""A block of realizations, and the distances within each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from stochjax.kernels.reductions import greatest, least, pick
from stochjax.lazy import Array, jnp, lax

T = TypeVar("T")
Select = Callable[[Array], Array]  # Takes some nodes from a (nodes, lanes) array.
UNROLLED_AXES = 4


@dataclass(frozen=True)
class Cloud:
    """Kernels compare *keys*, which rise with distance, and turn only the chosen ones into lengths.

    A key is a squared distance for "euclidean", a squared chord for "sphere", and else the distance itself.
    """

    places: Array | tuple[Array, ...]  # For each axis, (nodes, lanes) or (nodes, 1). For a matrix, the sites.
    present: Array  # (nodes, lanes)
    norm: str  # "euclidean", "sphere", "manhattan", "chebyshev" or "matrix"
    matrix: Array | None = None  # (sites, sites), or (sites, sites, lanes)
    wide_rounds: bool = False  # Prefer few wide steps to many narrow ones, as a GPU does.
    margin: Array | None = None  # Lengths closer than this may be misordered. A kernel that it could mislead gives NaN.
    tree: Array | None = None  # The (nodes, lanes) edge lengths of the spanning trees, if a shortcut has found them.

    @property
    def dtype(self) -> "jnp.dtype":
        return (self.places[0] if self.matrix is None else self.matrix).dtype

    @property
    def rows(self) -> Array:
        """The (nodes, 1) row numbers."""
        return jnp.arange(len(self.present), dtype=jnp.int32)[:, None]

    def filled(self, value: float, *depth: int) -> Array:
        return jnp.full((*depth, *self.present.shape), value, self.dtype)

    def subset(self, rows: Array) -> "Cloud":
        """Keep each lane's given rows. A row of -1 is an absent node."""

        def keep(axis: Array) -> Array:
            return pick(axis, jnp.maximum(rows, 0))

        places = tuple(map(keep, self.places)) if isinstance(self.places, tuple) else lax.map(keep, self.places)
        return replace(self, places=places, present=rows >= 0)

    def first_present(self) -> Array:
        return least(jnp.where(self.present, self.rows, len(self.present) - 1))

    def keys_from(self, select: Select, among: Select = lambda array: array) -> Array:
        """Return the keys from the nodes that `select` takes to those that `among` takes: by default, all."""
        if self.matrix is not None:
            (sites,) = self.places
            return pick(self.matrix.reshape(len(self.matrix) ** 2, -1), select(sites) * len(self.matrix) + among(sites))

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
        straight = self.straight(keys)
        return 2 * jnp.arcsin(jnp.minimum(straight / 2, 1)) if self.norm == "sphere" else straight


class Kernel(NamedTuple):
    """A function from a cloud to one length per lane, in a form that can key a cache of compiled programs."""

    function: Callable[..., Array]
    arguments: tuple[Any, ...] = ()
    is_length: bool = True  # If not, the unit of the cloud does not apply to it.
    depth: int = 0  # The numbers that it keeps for each node, beyond a few.
