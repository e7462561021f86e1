"""Our kernels, for use inside the user's own JAX code."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.choices import METRICS
from stochjax.device.programs import row_bucket, usual_promotion
from stochjax.device.sharding import for_one, whole
from stochjax.device.stage import cached_lanes
from stochjax.engines.device import reach_of
from stochjax.errors import InputError
from stochjax.kernels import edges
from stochjax.kernels.cloud import UNROLLED_AXES, Cloud
from stochjax.kernels.reductions import take, varying_as
from stochjax.lazy import Array, jax, jnp, lax
from stochjax.objectives.base import Objective, Question, as_question
from stochjax.objectives.custom import Custom
from stochjax.points import validation
from stochjax.points.units import METRIC_UNITS

Measure = Callable[[Array, Array], Any]


def _unit_vectors(degrees: Array) -> Array:
    """From (2, ...) latitudes and longitudes to (3, ...) vectors."""
    lat, lon = jnp.radians(degrees)
    return jnp.stack([jnp.cos(lat) * jnp.cos(lon), jnp.cos(lat) * jnp.sin(lon), jnp.sin(lat)])


def _cloud(objective: Objective, metric: str, positions: Array, present: Array) -> Cloud:
    """Of (lanes, n, d) positions, or (lanes, n, n) distances."""
    radius, extra = SPHERE_RADIUS.get(metric), row_bucket(present.shape[1]) - present.shape[1]
    places = jnp.where(present.T, positions.T, 0)
    places, norm = (_unit_vectors(places), "sphere") if radius else (places, metric.replace("precomputed", "matrix"))
    places = jnp.pad(places, [(0, extra * (norm == "matrix")), (0, extra), (0, 0)])
    present, reach = (
        jnp.pad(varying_as(places, present.T), [(0, extra), (0, 0)]),
        reach_of(objective, radius or 1.0, 0.0),
    )
    reach = reach if reach is None else reach.astype(places.dtype)
    return Cloud.of(places, present, norm, is_wide(), hinted=False, reach=reach)


def is_wide() -> bool:
    return jax.default_backend() != "cpu"


def _values(objective: Objective, metric: str, positions: Array, present: Array) -> Array:
    assert objective.kernel is not None
    values = objective.kernel.function(_cloud(objective, metric, positions, present), *objective.kernel.arguments)
    return values.astype(positions.dtype) * (SPHERE_RADIUS.get(metric, 1) if objective.is_length else 1)


def _edges(objective: Objective, metric: str, positions: Array, present: Array) -> Array:
    """Return (lanes, 2, edges) nodes."""
    own = objective.kernel
    assert own is not None
    choose = own.edges or partial(edges.of_one_length, own.function)
    ends = jnp.stack(choose(_cloud(objective, metric, positions, present), *own.arguments))[:, : present.shape[1]]
    return jnp.moveaxis(jnp.minimum(ends, present.shape[1] - 1), -1, 0)


def _root(squares: Any) -> Array:
    """A square root whose gradient at 0 is 0."""
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)


def _length(metric: str, positions: Array, present: Array, ends: Array) -> Array:
    """Measure one realization's (2, edges) nodes. An edge of no length has no gradient."""
    if metric == "precomputed":
        return jnp.where(present[ends].all(axis=0) & (ends[0] != ends[1]), positions[ends[0], ends[1]], 0).sum()
    places = jnp.where(present[:, None], positions, 0)
    if radius := SPHERE_RADIUS.get(metric):
        a, b = _unit_vectors(places.T).T[ends]
        return 2 * radius * jnp.arctan2(_root(((a - b) ** 2).sum(axis=1)), _root(((a + b) ** 2).sum(axis=1))).sum()
    if metric == "euclidean" and places.shape[1] <= UNROLLED_AXES:  # XLA scatters numbers faster than rows.
        return _root(sum((take(axis, ends[0]) - take(axis, ends[1])) ** 2 for axis in places.T)).sum()
    gaps = places[ends[0]] - places[ends[1]]
    if metric == "euclidean":
        return _root((gaps**2).sum(axis=1)).sum()
    sizes = gaps * jnp.sign(gaps)
    return sizes.sum() if metric == "manhattan" else sizes.max(axis=1).sum()


def _in_blocks(measure: Measure, positions: Array, present: Array) -> Array:
    """Take all leading axes as lanes, as many at a time as suit the device."""
    batch, lanes = present.shape[:-1], cached_lanes(present.shape[-1])
    size, parts = (
        math.prod(batch),
        (positions.reshape(-1, *positions.shape[-2:]), present.reshape(-1, present.shape[-1])),
    )
    with usual_promotion():
        if size and (is_wide() or size <= lanes):
            found = measure(*parts)
        else:
            padded = (jnp.pad(part, [(0, -size % lanes)] + [(0, 0)] * (part.ndim - 1)) for part in parts)
            blocks = tuple(part.reshape(-(-size // lanes), lanes, *part.shape[1:]) for part in padded)
            found = lax.map(lambda block: measure(*block), blocks)
            found = found.reshape(len(found) * lanes, *found.shape[2:])[:size]
    return found.reshape((*batch, *found.shape[1:]))


def _over_any_batch(measure: Measure) -> Measure:
    """Return a function of leading batch axes, which takes those of `jax.vmap` as its lanes too."""

    @jax.custom_batching.custom_vmap
    def batched(positions: Array, present: Array) -> Array:
        return _in_blocks(measure, positions, present)

    @batched.def_vmap
    def _(size: int, has_axis: list[bool], *arrays: Array) -> tuple[Array, bool]:
        pairs = zip(arrays, has_axis, strict=True)
        return batched(*(array if has else jnp.broadcast_to(array, (size, *array.shape)) for array, has in pairs)), True

    return partial(for_one, batched)


def _differentiable(question: Question, metric: str) -> Measure:
    objective = question.objective
    values, ends = (_over_any_batch(partial(part, objective, metric)) for part in (_values, _edges))

    def where_defined(value: Array, present: Array) -> Array:
        return jnp.where(present.sum() >= objective.fewest, value, jnp.nan)

    @jax.custom_jvp
    def measure(positions: Array, present: Array) -> Array:
        return where_defined(values(positions, present), present)

    @measure.defjvp
    def _(primals: tuple[Array, Array], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
        if not question.is_length:
            raise InputError(
                f"The kernel of {question!r} has no gradient, as its value jumps. Put jax.lax.stop_gradient on its "
                "positions, or use stochjax.pure.mean."
            )
        positions, present = primals
        chosen = ends(lax.stop_gradient(positions), present)
        return jax.jvp(
            lambda moved: where_defined(_length(metric, moved, present, chosen), present), (positions,), tangents[:1]
        )

    return measure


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
    return whole(positions if is_kept else positions.astype(float)), whole(present)


def kernel(objective: Question, metric: str = "euclidean") -> Callable[..., Array]:
    """Return ``function(positions, present=None)``, the objective on one realization, for `jax.jit` and `jax.vmap`.

    `positions` is (n, d), or (n, n) distances with ``metric="precomputed"``, and `present` is an (n,) mask. The value
    is NaN where the objective is undefined, and a threshold gives 1 or 0. It is computed in the type of `positions`,
    so a tie is decided by that type's rounding; `evaluate` decides ties as the reference does.

    A length has a gradient in `positions`: that of the edges which it adds up. It is 0 for absent nodes, for edges of
    no length and where the value is NaN. A count or a threshold has none.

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
    measure = own.function if isinstance(own, Custom) else jax.jit(_differentiable(question, metric))

    def function(positions: Any, present: Any = None) -> Array:
        value = jnp.asarray(measure(*_checked(question, metric, positions, present)))
        if question.window is None:
            return value
        meets = (question.window[0] <= value) & (value <= question.window[1])
        return jnp.where(jnp.isnan(value), jnp.nan, meets.astype(jnp.result_type(value, float)))

    return function
