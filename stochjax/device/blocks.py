"""Traced building blocks: draw a block of realizations, and measure it."""

from functools import partial
from typing import NamedTuple

from stochjax.device.tables import Batch, Tables
from stochjax.kernels.cloud import UNROLLED_AXES, Cloud, Kernel
from stochjax.kernels.reductions import apart, compact, count, take
from stochjax.lazy import Array, jnp, lax
from stochjax.samplers import bits, plain


class Layout(NamedTuple):
    """The settings that a program is compiled for, beside the shapes of its tables."""

    norm: str
    width: int
    lanes: int  # In one block.
    wide_rounds: bool
    noise: str = "normal"


def draw(noise: str, tables: Tables, key: Array, lanes: int, first_lane: Array | int = 0) -> Batch:
    entries = plain.draw(tables.law, key, lanes, first_lane)
    if tables.spread is None:
        return Batch(entries)
    return Batch(
        entries, bits.noise(noise, key, (tables.spread.shape[tables.spread.ndim - 2], len(entries), lanes), first_lane)
    )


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


def make_cloud(layout: Layout, tables: Tables, batch: Batch) -> Cloud:
    entries, table = batch.entries, jnp.asarray(tables.places)
    one_place_each = table.shape[1] == len(entries) == layout.width and jnp.ndim(tables.law.thresholds) == 2
    if layout.width < len(entries):
        entries = compact(entries, layout.width)
    if (noise := batch.noise) is not None:
        places = apart(jnp.asarray(tables.scale) > 0, lambda: moved_places(layout.norm, tables, noise))
    elif one_place_each:
        places = table[:, :, None]
    else:
        places = lax.map(lambda axis: take(axis, jnp.maximum(entries, 0)), table)
    matrix = None if tables.matrix is None else jnp.asarray(tables.matrix)
    axes = tuple(places) if len(places) <= UNROLLED_AXES else places
    margin = None if tables.margin is None else jnp.asarray(tables.margin)
    return Cloud(axes, entries >= 0, layout.norm, matrix, layout.wide_rounds, margin)


def measure(kernel: Kernel, layout: Layout, tables: Tables, batch: Batch, *extra: Array) -> tuple[Array, Array]:
    """Return each lane's float64 value and its number of present nodes. A count above the width voids the value."""

    def full_search(cloud: Cloud) -> Array:
        return kernel.function(cloud, *kernel.arguments, *extra)

    cloud = partial(make_cloud, layout, tables, batch)
    values = full_search(cloud()) if tables.shortcut is None else tables.shortcut.measure(batch, cloud, full_search)
    return values.astype(jnp.float64) * (tables.scale if kernel.is_length else 1.0), count(batch.entries >= 0)
