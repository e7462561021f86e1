"""Traced building blocks: draw a block of realizations, and measure it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from stochjax.device.tables import Batch, Tables
from stochjax.kernels.cloud import UNROLLED_AXES, WIDE_AXES, Cloud, Kernel
from stochjax.kernels.reductions import apart, compact, count, take
from stochjax.lazy import Array, jnp, lax
from stochjax.samplers import bits, plain


class Layout(NamedTuple):
    """The settings that a program is compiled for, beside the shapes of its tables."""

    norm: str
    width: int
    lanes: int  # In one block.
    wide: bool
    noise: str = "normal"


def draw(layout: Layout, tables: Tables, key: Array, first_lane: Array | int = 0) -> Batch:
    entries = plain.draw(tables.law, key, layout.lanes, first_lane, layout.wide)
    if tables.spread is None:
        return Batch(entries)
    axes = tables.spread.shape[tables.spread.ndim - 2]
    return Batch(entries, bits.noise(layout.noise, key, (axes, len(entries), layout.lanes), first_lane))


def moved_places(norm: str, tables: Tables, noise: Array) -> Array:
    """Return the (axes, nodes, lanes) positions of continuous nodes."""
    assert tables.spread is not None
    means = jnp.asarray(tables.places)[:, :, None]
    spread = jnp.asarray(tables.spread)
    if spread.ndim == 2:
        steps = spread[:, :, None] * noise
    elif len(noise) > UNROLLED_AXES:
        steps = jnp.einsum("ijn,jnl->inl", spread, noise)
    else:
        steps = jnp.asarray(sum(spread[:, axis, :, None] * noise[axis] for axis in range(len(noise))))
    if norm != "sphere":
        return (means + steps).astype(means.dtype)
    angle = jnp.sqrt(sum(step * step for step in steps))
    return (means * jnp.cos(angle) + steps * jnp.sinc(angle / jnp.pi)).astype(means.dtype)


def _places(layout: Layout, tables: Tables, batch: Batch, entries: Array) -> Array | list[Array]:
    table = jnp.asarray(tables.places)
    if (noise := batch.noise) is not None:
        moved = partial(moved_places, layout.norm, tables, noise)
        return moved() if layout.wide else apart(jnp.asarray(tables.scale) > 0, moved)
    if table.shape[1] == len(batch.entries) == layout.width and jnp.ndim(tables.law.thresholds) == 2:
        return table[:, :, None]  # Each node has one place.
    if layout.wide and len(table) <= WIDE_AXES:
        return [take(axis, jnp.maximum(entries, 0)) for axis in table]
    return lax.map(lambda axis: take(axis, jnp.maximum(entries, 0)), table)


def make_cloud(layout: Layout, tables: Tables, batch: Batch) -> Cloud:
    entries = compact(batch.entries, layout.width, layout.wide) if layout.width < len(batch.entries) else batch.entries
    fields = {"matrix": tables.matrix, "margin": tables.margin, "reach": tables.reach}
    given = {name: jnp.asarray(array) for name, array in fields.items() if array is not None}
    return Cloud.of(_places(layout, tables, batch, entries), entries >= 0, layout.norm, layout.wide, **given)


def search(layout: Layout, tables: Tables, batch: Batch, function: Callable[[Cloud], Array]) -> Array:
    """Return a function of the batch's cloud, by way of the shortcut if there is one."""
    cloud = partial(make_cloud, layout, tables, batch)
    return function(cloud()) if tables.shortcut is None else tables.shortcut.measure(batch, cloud, function)


def in_unit(kernel: Kernel, tables: Tables, values: Array) -> Array:
    return values.astype(jnp.float64) * (tables.scale if kernel.is_length else 1.0)


def measure(kernel: Kernel, layout: Layout, tables: Tables, batch: Batch, *extra: Array) -> tuple[Array, Array]:
    """Return each lane's float64 value and its number of present nodes. A count above the width voids the value."""
    values = search(layout, tables, batch, lambda cloud: kernel.function(cloud, *kernel.arguments, *extra))
    return in_unit(kernel, tables, values), count(batch.entries >= 0)
