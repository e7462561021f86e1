"""The four models as pytrees, and plain draws from them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.choices import METRICS
from stochjax.device.coordinates import travel
from stochjax.device.programs import usual_promotion
from stochjax.device.sharding import for_one, whole
from stochjax.errors import InputError
from stochjax.estimation.draws import Drawn
from stochjax.points.build import ROW_TOLERANCE
from stochjax.points.validation import one_of
from stochjax.samplers import bits

_STATIC = {"static": True}


def _shaped(name: str, array: Array, *shapes: tuple[int, ...]) -> Array:
    if array.shape not in shapes:
        allowed = " or ".join(map(str, dict.fromkeys(shapes)))
        raise InputError(f"{name} has shape {array.shape}, but it must be {allowed}. For a batch, use jax.vmap.")
    return array


@dataclass(frozen=True, eq=False)
class Model:
    """Each node takes one of its *options*, of which the last is its absence. A continuous node also has noise.

    Arrays of realizations have their lanes last. Shapes are checked on use, since JAX rebuilds a pytree from anything.
    """

    noise_kind: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, list | tuple | range):  # JAX would take each number for a leaf.
                object.__setattr__(self, name, np.array(value, float))

    @property
    def metric_name(self) -> str:
        return one_of("metric", vars(self)["metric"], METRICS)

    @property
    def places(self) -> Array:
        """The (sites, d) coordinates, or the (sites, sites) distances."""
        name, metric = fields(self)[0].name, self.metric_name
        array = jnp.asarray(getattr(self, name))
        width = 2 if metric in SPHERE_RADIUS else len(array) if metric == "precomputed" and array.ndim else None
        if array.ndim != 2 or not array.size or array.shape[1] != (width or array.shape[1]):
            raise InputError(
                f"{name} has shape {array.shape}, but it must be (n, {width or 'd'}) under metric {metric!r}. "
                "For a batch, use jax.vmap."
            )
        if self.noise_kind and metric == "precomputed":
            raise InputError(f"{type(self).__name__} nodes need coordinates, so metric cannot be 'precomputed'.")
        return array.astype(jnp.result_type(array, float))

    @property
    def chances(self) -> Array:
        """Of the (nodes, options). Numbers are clipped to [0, 1], and the gradient passes through that."""
        nodes = len(self.places)
        p = _clipped(jnp.broadcast_to(_shaped("p", jnp.asarray(vars(self)["p"], float), (), (nodes,)), nodes))
        return jnp.stack([p, 1 - p], axis=1)

    def choose(self, key: Array, lanes: int, first_lane: Array | int) -> Array:
        """Return the (nodes, lanes) options, by integer thresholds as `stochjax.samplers.plain` has them."""
        chances, is_fine = jax.lax.stop_gradient(self.chances), jnp.result_type(float) == jnp.float64
        uniform = bits.integers(key, bits.PLAIN, (len(chances), lanes), first_lane, wide=is_fine)
        has_later = jnp.cumsum(chances[:, :0:-1], axis=1)[:, ::-1] > 0  # If not, rounding must not let a draw pass.
        below = jnp.where(has_later, jnp.minimum(jnp.cumsum(chances[:, :-1], axis=1), 1), 1)
        thresholds = (below * 2.0 ** (63 if is_fine else 31)).astype(uniform.dtype)
        if thresholds.shape[1] == 1:
            return (uniform >= thresholds).astype(jnp.int32)
        return jax.vmap(partial(jnp.searchsorted, side="right", method="scan_unrolled"))(thresholds, uniform)

    def noise(self, key: Array, lanes: int, first_lane: Array | int) -> Array | None:
        """Return the (d, nodes, lanes) noise."""
        (nodes, axes), kind = self.places.shape, self.noise_kind
        return (
            None if kind is None else bits.noise(kind, key, (axes, nodes, lanes), first_lane).astype(self.places.dtype)
        )

    def sites_of(self, options: Array) -> Array:
        """Return the (nodes, lanes) sites. That of an absent node means nothing."""
        return jnp.broadcast_to(jnp.arange(len(options), dtype=jnp.int32)[:, None], options.shape)

    def positions(self, options: Array, noise: Array | None) -> Array:
        """Return the (lanes, nodes, d) positions, or the (lanes, nodes, nodes) distances."""
        return jnp.broadcast_to(self.places, (options.shape[1], *self.places.shape))

    def present(self, options: Array) -> Array:
        return self.chances.shape[1] - 1 > options.T

    def drawn(self, options: Array, noise: Array | None) -> Drawn:
        """Return the first lane."""
        positions = None if self.metric_name == "precomputed" else self.positions(options, noise)[0]
        present = self.present(options)[0]
        return Drawn(
            positions, present, None if self.noise_kind else jnp.where(present, self.sites_of(options)[:, 0], -1)
        )


def _clipped(chances: Array) -> Array:
    return jax.lax.stop_gradient(chances.clip(0, 1)) + (chances - jax.lax.stop_gradient(chances))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Existential(Model):
    """A node at each of the (n, d) `sites`, present with the chance `p`, of shape () or (n,).

    With ``metric="precomputed"``, `sites` is an (n, n) matrix of distances.
    """

    sites: Any
    p: Any
    metric: str = field(default="euclidean", metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Locational(Model):
    """Node v is at site s with the chance ``table[v, s]``, and absent with what its row lacks of 1, if over 1e-6."""

    sites: Any
    table: Any
    metric: str = field(default="euclidean", metadata=_STATIC)

    @property
    def chances(self) -> Array:
        table = jnp.asarray(self.table, float)
        table = _clipped(_shaped("table", table, (table.shape[0] if table.ndim == 2 else 1, len(self.places))))
        rest = 1 - table.sum(axis=1, keepdims=True)
        return jnp.hstack([table, rest - jax.lax.stop_gradient(rest * (rest <= ROW_TOLERANCE))])

    def sites_of(self, options: Array) -> Array:
        return jnp.minimum(options, len(self.places) - 1)

    def positions(self, options: Array, noise: Array | None) -> Array:
        sites = self.sites_of(options).T
        return self.places[sites[:, :, None], sites[:, None]] if self.metric == "precomputed" else self.places[sites]


class Moving(Model, ABC):
    @property
    @abstractmethod
    def spread(self) -> Array:
        """The (nodes, d) sizes along the axes, or (nodes, d, d) matrices that turn noise into steps."""

    def steps(self, noise: Array) -> Array:
        spread = self.spread.astype(noise.dtype)
        return spread.T[:, :, None] * noise if spread.ndim == 2 else jnp.einsum("nij,jnl->inl", spread, noise)

    def positions(self, options: Array, noise: Array | None) -> Array:
        assert noise is not None
        places, radius = jnp.broadcast_to(self.places.T[:, :, None], noise.shape), SPHERE_RADIUS.get(self.metric_name)
        return (travel(jnp, places, self.steps(noise) / radius) if radius else places + self.steps(noise)).T


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Gaussian(Moving):
    """Nodes about the (n, d) `means`, present with the chance `p`.

    `sigma` is standard deviations of shape (), (n,), (1, d) or (n, d); or (n, d, d) factors of the covariances. On the
    sphere they are in the metric's unit, towards north and east.
    """

    means: Any
    sigma: Any
    p: Any = 1.0
    metric: str = field(default="euclidean", metadata=_STATIC)
    noise_kind = "normal"

    @property
    def spread(self) -> Array:
        n, d = self.places.shape
        sigma = _shaped("sigma", jnp.asarray(self.sigma, float), (), (n,), (n, 1), (1, d), (n, d), (n, d, d))
        return sigma if sigma.ndim == 3 else jnp.broadcast_to(sigma[:, None] if sigma.ndim == 1 else sigma, (n, d))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Uniform(Moving):
    """Nodes that are uniform in balls about the (n, d) `centres`. `radius` and `p` have shape () or (n,)."""

    centres: Any
    radius: Any
    p: Any = 1.0
    metric: str = field(default="euclidean", metadata=_STATIC)
    noise_kind = "ball"

    @property
    def spread(self) -> Array:
        n, d = self.places.shape
        return jnp.broadcast_to(_shaped("radius", jnp.asarray(self.radius, float), (), (n,)).reshape(-1, 1), (n, d))


def as_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model is of type {type(model).__name__}, but it must be one such as stochjax.pure.Gaussian.")
    return model


def key_bits(key: Any) -> Array:
    """Return the two words that our counter-based draws take."""
    is_key = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if getattr(key, "shape", None) != (() if is_key else (2,)):
        raise InputError("key must be one JAX key, such as jax.random.key(0). For a batch, use jax.vmap.")
    return jax.random.bits(key, (2,), jnp.uint32)


def _one_lane(model: Model, key: Array) -> tuple[Array, Array | None]:
    return model.choose(key, 1, 0), model.noise(key, 1, 0)


def sample(model: Model, key: Array) -> Drawn:
    """Return one realization: `positions` (n, d), `present` (n,) and, at fixed sites, `sites` (n,).

    Values cannot be checked while tracing: a chance outside [0, 1] is clipped, and a negative error acts as its size.

    Examples
    --------
    >>> import jax, stochjax as sj
    >>> drawn = sj.pure.sample(sj.pure.Existential([[0, 0], [3, 4]], p=[1, 0]), jax.random.key(0))
    >>> drawn.present.tolist()
    [True, False]
    """

    model = jax.tree.map(whole, as_model(model))
    options, noise = for_one(_one_lane, jax.lax.stop_gradient(model), key_bits(key))
    with usual_promotion():
        return model.drawn(options, noise)
