"""A plain average of an objective, and its unbiased gradient."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.device.sharding import for_one, whole
from stochjax.device.stage import cached_lanes, wide_lanes
from stochjax.errors import InputError
from stochjax.estimation import kernel as kernels
from stochjax.kernels.reductions import varying_as
from stochjax.objectives import Question
from stochjax.points.validation import whole_number
from stochjax.pure.models import Gaussian, Model, as_model, key_bits
from stochjax.samplers import bits

_CHANCES = ("p", "table")
_PROBED_SHARE = 4  # One lane in this many is drawn again, with an option that has no chance.
_FULL_BLOCK = 64
_WIDE_BYTES = 1 << 28


@dataclass(frozen=True)
class _Average:
    question: Question
    size: int

    @property
    def is_smooth(self) -> bool:
        """Whether the value is continuous in the positions, so that a gradient can go through the draws."""
        return self.question.is_length and not self.question.objective.needs_exact_ties

    @property
    def in_turn(self) -> bool:
        """Whether one instance has draws enough for a CPU's block."""
        return self.size >= _FULL_BLOCK and not kernels.is_wide()

    def values(self, model: Model, options: Array, noise: Array | None) -> Array:
        measure = jax.vmap(kernels.kernel(self.question, model.metric_name))
        values = measure(model.positions(options, noise), present := model.present(options))
        return jnp.where(present.sum(axis=1) >= self.question.objective.fewest, values, 0).astype(model.places.dtype)

    def over_blocks(self, model: Model, key: Array, of_block: Any) -> Any:
        """Add up `of_block(options, noise, live, first_lane)`. The blocks' live lanes differ in number by 1 at most."""
        nodes = len(model.chances)
        most = 4 * cached_lanes(nodes)  # A kernel cuts its own blocks.
        if kernels.is_wide():
            most = wide_lanes(nodes, nodes, model.places.shape[1], _WIDE_BYTES)
        blocks = -(-self.size // max(most, 4))
        lanes = -(-self.size // blocks)

        def one(block: Array) -> Any:
            first, live = block * lanes, jnp.arange(lanes) * blocks + block < self.size
            return of_block(model.choose(key, lanes, first), model.noise(key, lanes, first), live, first)

        def add(state: tuple[Any, Any], block: Array) -> tuple[tuple[Any, Any], None]:
            """Kahan's sum, so that many blocks lose nothing in float32."""
            total, lost = state
            part = jax.tree.map(jnp.add, one(block), lost)
            grown = jax.tree.map(jnp.add, total, part)
            return (grown, jax.tree.map(lambda new, old, added: added - (new - old), grown, total, part)), None

        if blocks == 1:
            return jax.tree.map(lambda total: total / self.size, one(jnp.int32(0)))
        zeros = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), jax.eval_shape(one, jnp.int32(0)))
        for leaf in jax.tree.leaves((model, key)):
            zeros = jax.tree.map(partial(varying_as, leaf), zeros)
        (totals, _), _ = lax.scan(add, (zeros, zeros), jnp.arange(blocks, dtype=jnp.int32))
        return jax.tree.map(lambda total: total / self.size, totals)

    def value(self, model: Model, key: Array) -> Array:
        return self.over_blocks(
            model, key, lambda options, noise, live, _: (self.values(model, options, noise) * live).sum()
        )

    def with_gradient(self, names: tuple[str, ...], model: Model, key: Array) -> tuple[Array, dict[str, Array]]:
        """Return the value, and its gradient in the named fields."""
        moved = {name: getattr(model, name) for name in names if name not in _CHANCES}
        has_chances = len(moved) < len(names)

        def of_block(options: Array, noise: Array | None, live: Array, first: Array) -> Any:
            if self.is_smooth and moved:
                values, pull = jax.vjp(lambda own: self.values(replace(model, **own), options, noise), moved)
                (gradient,) = pull(varying_as(values, live.astype(values.dtype)))
            else:
                values = self.values(model, options, noise)
            # Each lane's value, less the mean of the others'.
            count, total = live.sum(), (values * live).sum()
            surprises = live * (count * values - total) / (count - 1)
            if not (self.is_smooth and moved):
                gradient = jax.grad(lambda own: _log_density(model, own, noise) @ surprises)(moved) if moved else {}
            if not has_chances:
                return total, gradient, None
            by_option = _scores(model, options, surprises)
            probe = partial(self.probes, model, key, options, noise, values, first)
            if self.in_turn:  # Elsewhere a branch would be a wait, or would run anyway.
                by_option += lax.cond((model.chances <= 0).any(), probe, partial(jnp.multiply, by_option, 0)) * count
            else:
                by_option += probe() * count
            return total, gradient, by_option

        value, gradient, by_option = self.over_blocks(model, key, of_block)
        if has_chances:
            (name,) = set(names) - set(moved)
            pull = jax.vjp(lambda own: replace(model, **{name: own}).chances, getattr(model, name))[1]
            gradient = gradient | {name: pull(by_option.astype(model.chances.dtype))[0]}
        return value, gradient

    def probes(
        self, model: Model, key: Array, options: Array, noise: Array | None, values: Array, first: Array
    ) -> Array:
        """Estimate the mean given each option of chance 0, less the mean. No draw takes it, so some are made to."""
        chances, lanes = model.chances, -(-options.shape[1] // _PROBED_SHARE)
        ranks = jnp.cumsum(chances.ravel() <= 0)
        picks = bits.integers(key, bits.PICKS, (1, lanes), first, wide=False)[0].astype(jnp.int32)
        cells = jnp.searchsorted(ranks, picks % jnp.maximum(ranks[-1], 1), "right", method="scan_unrolled")
        node, option = jnp.divmod(cells, chances.shape[1])
        forced = jnp.where(jnp.arange(len(chances))[:, None] == node, option, options[:, :lanes])
        changes = self.values(model, forced, None if noise is None else noise[..., :lanes]) - values[:lanes]
        return jnp.zeros(chances.shape, values.dtype).at[node, option].add(changes * ranks[-1] / lanes, mode="drop")


def _scores(model: Model, options: Array, surprises: Array) -> Array:
    """Sum, over the lanes, estimates of the mean given each option that has a chance, less the mean."""
    chances = model.chances
    if chances.shape[1] == 2:
        sums = jnp.stack([(options == option) @ surprises for option in (0, 1)], axis=1)
    else:
        rows = jnp.arange(len(chances))[:, None]
        sums = (
            jnp.zeros(chances.shape, surprises.dtype).at[rows, options].add(jnp.broadcast_to(surprises, options.shape))
        )
    return sums / jnp.where(chances > 0, chances, 1)


def _log_density(model: Any, moved: dict[str, Array], noise: Any) -> Array:
    """That of each lane's drawn positions under the `moved` fields, but for a constant."""
    other = replace(model, **moved)
    steps, spread = model.steps(noise) + (model.places - other.places).T[:, :, None], other.spread
    if spread.ndim == 2:
        return -((steps / spread.T[:, :, None]) ** 2).sum(axis=(0, 1)) / 2 - jnp.log(jnp.abs(spread)).sum()
    return (
        -(jnp.linalg.solve(spread, steps.swapaxes(0, 1)) ** 2).sum(axis=(0, 1)) / 2
        - jnp.linalg.slogdet(spread)[1].sum()
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _mean(average: _Average, model: Model, key: Array) -> Array:
    return for_one(average.value, model, key, in_turn=average.in_turn)


def _mean_jvp(average: _Average, primals: tuple[Model, Array], tangents: tuple[Model, Any]) -> tuple[Array, Array]:
    """The gradient is summed block by block, so nothing is stored for a backward pass."""
    (model, key), changes = primals, {own.name: getattr(tangents[0], own.name) for own in fields(primals[0])}
    names = tuple(name for name, change in changes.items() if not isinstance(change, SymbolicZero | str))
    has_score = isinstance(model, Gaussian) and model.metric not in SPHERE_RADIUS
    if (moved := [name for name in names if name not in _CHANCES]) and not (average.is_smooth or has_score):
        raise InputError(
            f"{average.question!r} jumps as nodes move, so its mean has a gradient in {moved[0]} only for Gaussian "
            f"nodes off the sphere. Use those, or put jax.lax.stop_gradient on {' and '.join(moved)}."
        )
    if average.size < 2:
        raise InputError("size is 1, but a gradient needs at least 2 draws.")
    value, gradient = for_one(partial(average.with_gradient, names), model, key, in_turn=average.in_turn)
    return value, sum(
        ((gradient[name] * changes[name]).sum().astype(value.dtype) for name in names), jnp.zeros_like(value)
    )


_mean.defjvp(_mean_jvp, symbolic_zeros=True)
_compiled_mean = jax.jit(_mean, static_argnums=0)


def mean(model: Model, objective: Question, key: Array, size: int) -> Array:
    """Return the plain average of an objective on `size` draws, with 0 where it is undefined.

    **It has no interval**, and it misses rare events. Draws are made in blocks, so memory does not grow with `size`.

    Its first derivatives are unbiased in every leaf. For a length, positions and errors go through the draws. A count,
    a threshold, `NeighborGraph` and `Custom` may jump: there, Gaussian nodes in a flat space use their score, which is
    not finite at an error of 0, and other models are refused. At a chance of 0 or 1 the derivative is one-sided.

    Examples
    --------
    >>> import jax, stochjax as sj
    >>> model = sj.pure.Existential([[0, 0], [3, 4]], p=1.0)
    >>> value, gradient = jax.value_and_grad(sj.pure.mean)(model, sj.MST(), jax.random.key(0), 8)
    >>> float(value), [round(x, 3) for x in gradient.sites[1].tolist()], float(gradient.p)
    (5.0, [0.6, 0.8], 10.0)
    """
    kernels.kernel(objective, as_model(model).metric_name)  # It refuses an objective that has none.
    return _compiled_mean(_Average(objective, whole_number("size", size, 1)), jax.tree.map(whole, model), key_bits(key))
