"""Running inside a user's program, whatever its settings and its sharding."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from stochjax.device.programs import usual_promotion
from stochjax.lazy import Array, jax, jnp


def whole(leaf: Any) -> Array:
    """One instance is not split between devices."""
    sharding = jax.typeof(array := jnp.asarray(leaf)).sharding
    return jax.sharding.reshard(array, jax.NamedSharding(sharding.mesh, jax.P())) if any(sharding.spec) else array


def _in_turn(function: Callable[..., Any], has_axis: list[bool], *leaves: Array) -> Any:
    def one(own: list[Array | None]) -> Any:
        return function(*(leaf if part is None else part for leaf, part in zip(leaves, own, strict=True)))

    return jax.lax.map(one, [leaf if has else None for leaf, has in zip(leaves, has_axis, strict=True)])


def _by_shard(function: Callable[..., Any], in_turn: bool, has_axis: list[bool], *leaves: Array) -> Any:
    """Map over the leading axis. If the arrays' types split it between devices, each takes its own part."""
    shardings = [jax.typeof(leaf).sharding for leaf, has in zip(leaves, has_axis, strict=True) if has]
    mapped: Callable[..., Any] = jax.vmap(function, [0 if has else None for has in has_axis])
    if in_turn and not any(sharding.mesh.auto_axes for sharding in shardings):  # The compiler cannot split a loop.
        mapped = partial(_in_turn, function, has_axis)
    split = next((sharding for sharding in shardings if sharding.spec and sharding.spec[0]), None)
    if split is None:
        return mapped(*leaves)
    specs = tuple(jax.P(split.spec[0]) if has else jax.P() for has in has_axis)
    placed = jax.sharding.reshard(leaves, tuple(jax.NamedSharding(split.mesh, spec) for spec in specs))
    return jax.shard_map(mapped, mesh=split.mesh, in_specs=specs, out_specs=jax.P(split.spec[0]), check_vma=False)(
        *placed
    )


def _shardable(function: Callable[..., Any], in_turn: bool) -> Callable[..., Any]:
    one = jax.custom_batching.custom_vmap(function)

    @one.def_vmap
    def _(size: int, has_axis: list[bool], *leaves: Array) -> tuple[Any, Any]:
        found = _shardable(partial(_by_shard, function, in_turn, has_axis), in_turn)(*leaves)
        return found, jax.tree.map(lambda _: True, found)

    return one


def _under_mesh_of(leaves: tuple[Array, ...]) -> AbstractContextManager[Any]:
    """New arrays must be on the mesh of the given ones, which the user need not have set."""
    meshes = [mesh for leaf in leaves if (mesh := jax.typeof(leaf).sharding.mesh).explicit_axes]
    return (
        jax.sharding.use_abstract_mesh(meshes[0])
        if meshes and jax.sharding.get_abstract_mesh().empty
        else nullcontext()
    )


def for_one(function: Callable[..., Any], *arguments: Any, in_turn: bool = False) -> Any:
    """Apply a function of one instance, which needs no gradient, so that a sharded batch may be mapped over it.

    With `in_turn`, a device takes its instances one after another, so that each one's arrays stay in a CPU's cache.
    """
    leaves, structure = jax.tree.flatten(arguments)

    def flat(*own: Array) -> Any:
        with _under_mesh_of(own), usual_promotion():
            return function(*jax.tree.unflatten(structure, own))

    return _shardable(flat, in_turn)(*map(whole, leaves))
