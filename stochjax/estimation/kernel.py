"""Our kernels, for use inside the user's own JAX code."""

from collections.abc import Callable
from typing import Any

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.choices import METRICS
from stochjax.device.programs import row_bucket
from stochjax.device.stage import cached_lanes
from stochjax.engines.device import reach_of
from stochjax.errors import InputError
from stochjax.kernels.cloud import Cloud
from stochjax.kernels.reductions import count
from stochjax.lazy import Array, jax, jnp, lax
from stochjax.objectives.base import Question, as_question
from stochjax.objectives.custom import Custom
from stochjax.points import validation
from stochjax.points.units import METRIC_UNITS


def _block(question: Question, metric: str, wide: bool, positions: Array, present: Array) -> Array:
    """Measure (lanes, n, d) positions, or (lanes, n, n) distances."""
    objective, radius = question.objective, SPHERE_RADIUS.get(metric)
    assert objective.kernel is not None
    extra = row_bucket(present.shape[1]) - present.shape[1]
    places, present = jnp.where(present.T, positions.T, 0), present.T
    if radius:
        lat, lon = jnp.radians(places)
        places = jnp.stack([jnp.cos(lat) * jnp.cos(lon), jnp.cos(lat) * jnp.sin(lon), jnp.sin(lat)])
    norm = "matrix" if metric == "precomputed" else "sphere" if radius else metric
    places = jnp.pad(places, [(0, extra * (norm == "matrix")), (0, extra), (0, 0)])
    present, reach = jnp.pad(present, [(0, extra), (0, 0)]), reach_of(objective, radius or 1.0, 0.0)
    cloud = Cloud.of(
        places, present, norm, wide, hinted=False, reach=reach if reach is None else reach.astype(places.dtype)
    )
    values = objective.kernel.function(cloud, *objective.kernel.arguments).astype(places.dtype)
    values *= radius if radius and objective.is_length else 1
    return jnp.where(count(present) >= objective.fewest, values, jnp.nan)


def _batch(question: Question, metric: str, positions: Array, present: Array) -> Array:
    size, lanes = len(present), cached_lanes(present.shape[1])
    wide = jax.default_backend() != "cpu"
    if wide or size <= lanes:
        return _block(question, metric, wide, positions, present)
    padded = (jnp.pad(part, [(0, -size % lanes)] + [(0, 0)] * (part.ndim - 1)) for part in (positions, present))
    blocks = tuple(part.reshape(-1, lanes, *part.shape[1:]) for part in padded)
    return lax.map(lambda block: _block(question, metric, wide, *block), blocks).ravel()[:size]


def _over_any_batch(question: Question, metric: str) -> Callable[[Array, Array], Array]:
    """Return a function of leading batch axes, which takes those of `jax.vmap` as its lanes too."""

    @jax.custom_batching.custom_vmap
    def measure(positions: Array, present: Array) -> Array:
        flat = positions.reshape(-1, *positions.shape[-2:]), present.reshape(-1, present.shape[-1])
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            values = _batch(question, metric, *flat) if len(flat[1]) else jnp.zeros(0, positions.dtype)
        return values.reshape(present.shape[:-1])

    @measure.def_vmap
    def _(size: int, batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
        pairs = zip(arrays, batched, strict=True)
        return measure(*(array if has else jnp.broadcast_to(array, (size, *array.shape)) for array, has in pairs)), True

    def refuse(*_: Any) -> Any:
        raise InputError(f"The kernel of {question!r} has no gradient. Put jax.lax.stop_gradient on its positions.")

    guarded = jax.custom_jvp(lambda positions, present: measure(positions, present))
    guarded.defjvp(refuse)
    return guarded


def _checked(question: Question, metric: str, positions: Any, present: Any) -> tuple[Array, Array]:
    positions = jnp.asarray(positions)
    axes = 2 if metric in SPHERE_RADIUS else len(positions) if metric == "precomputed" and positions.ndim else None
    if positions.ndim != 2 or 0 in positions.shape or positions.shape[1] != (axes or positions.shape[1]):
        raise InputError(
            f"positions has shape {positions.shape}, but one realization is (n, {axes or 'd'}) under metric "
            f"{metric!r}. For a batch, use jax.vmap."
        )
    present = jnp.ones(len(positions), bool) if present is None else jnp.asarray(present).astype(bool)
    if present.shape != positions.shape[:1]:
        raise InputError(f"present has shape {present.shape}, but it must be ({len(positions)},).")
    question.objective.check_size(len(positions))
    is_kept = positions.dtype in (jnp.float32, jnp.float64)
    return positions if is_kept else positions.astype(float), present


def kernel(objective: Question, metric: str = "euclidean") -> Callable[..., Array]:
    """Return ``function(positions, present=None)``, the objective on one realization, for `jax.jit` and `jax.vmap`.

    `positions` is (n, d), or (n, n) distances with ``metric="precomputed"``, and `present` is an (n,) mask. The value
    is NaN where the objective is undefined, and a threshold gives 1 or 0. It is computed in the type of `positions`,
    so a tie is decided by that type's rounding; `evaluate` decides ties as the reference does. It has no gradient.

    Examples
    --------
    >>> import jax, jax.numpy as jnp, stochjax as sj
    >>> length = jax.vmap(sj.kernel(sj.MST()), in_axes=(None, 0))
    >>> length(jnp.array([[0.0], [1.0], [3.0]]), jnp.array([[True, True, False], [True, False, True]])).tolist()
    [1.0, 3.0]
    """
    validation.one_of("metric", metric, METRICS)
    question = as_question(objective).in_unit(METRIC_UNITS.get(metric, ""), metric)
    if question.objective.kernel is None:
        raise InputError(
            f"{question.objective!r} is solved on the host, so it has no kernel for jax.jit. Use stochjax.evaluate."
        )
    own = question.objective
    measure = own.function if isinstance(own, Custom) else jax.jit(_over_any_batch(question, metric))

    def function(positions: Any, present: Any = None) -> Array:
        value = jnp.asarray(measure(*_checked(question, metric, positions, present)))
        if question.window is None:
            return value
        meets = (question.window[0] <= value) & (value <= question.window[1])
        return jnp.where(jnp.isnan(value), jnp.nan, meets.astype(jnp.result_type(value, float)))

    return function
