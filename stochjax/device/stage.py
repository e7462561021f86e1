"""An instance on a device."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochjax.device import blocks
from stochjax.device.blocks import Layout
from stochjax.device.devices import Device, memory_budget, platform_of
from stochjax.device.encoding import Encoding
from stochjax.device.programs import Program
from stochjax.device.tables import Batch, Tables
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import Array, jax, jnp, lax
from stochjax.points.model import Points
from stochjax.points.realizations import Realizations

MAX_LANES = 8192


def floor_power(size: float) -> int:
    return 1 << max(0, int(size).bit_length() - 1)


def cached_lanes(width: int) -> int:
    return 128 if width <= 64 else 64 if width <= 256 else 32 if width <= 1024 else 16


def block_lanes(device: Device, rows: int, width: int, layers: int) -> tuple[int, bool]:
    """Return the lanes of a block, and whether to use wide rounds.

    A CPU wants a block that stays in cache, and a GPU all that fits. Each of `rows` holds `layers` numbers.
    """
    if platform_of(device) != "cpu":
        return min(MAX_LANES, floor_power(memory_budget(device) / (8 * rows * (layers + 32)))), True
    return min(cached_lanes(width), floor_power(memory_budget(device) / (8 * rows * layers))), False


def _draw(noise: str, lanes: int, tables: Tables, key: Array, first_lane: Array) -> Batch:
    return blocks.draw(noise, tables, key, lanes, first_lane)


def _measure(
    kernel: Kernel, layout: Layout, tables: Tables, batch: Batch, size: Array, extra: tuple[Array, ...]
) -> tuple[Array, Array, Array]:
    span = batch.entries.shape[1]
    lanes = min(layout.lanes, span)

    def one_block(block: Array, results: tuple[Array, Array]) -> tuple[Array, Array]:
        part = jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, block * lanes, lanes, axis=-1), batch)
        new = blocks.measure(kernel, layout, tables, part, *extra)
        return jax.tree.map(lambda old, new: lax.dynamic_update_slice(old, new, (block * lanes,)), results, new)

    values, counts = lax.fori_loop(0, -(-size // lanes), one_block, (jnp.zeros(span), jnp.zeros(span, jnp.int32)))
    return values, counts, counts.max()


DRAW = Program(_draw, static=2)
MEASURE = Program(_measure, static=2)


@dataclass(frozen=True, eq=False)
class Stage:
    points: Points
    encoding: Encoding
    device: Device

    @property
    def tables(self) -> Tables:
        return self.encoding.tables

    @cached_property
    def rows(self) -> int:
        return len(self.tables.law.first)  # type: ignore[arg-type]

    def layouts(self, kernel: Kernel) -> Iterator[Layout]:
        """Yield the layout to try first, and then one that no realization overflows."""
        layers = 4 + len(self.tables.places) + min(kernel.depth, self.rows)
        for width in (self.encoding.width, self.rows):
            lanes, wide_rounds = block_lanes(self.device, self.rows, width, layers)
            yield Layout(self.encoding.norm, width, lanes, wide_rounds, self.points.noise)

    def draw(self, key: np.ndarray, lanes: int, first_lane: int = 0) -> Batch:
        tables = self.tables._replace(matrix=None, margin=None, shortcut=None)  # So that fewer programs differ.
        return DRAW(self.device, self.points.noise, lanes, tables, key, np.int32(first_lane))

    def measure(self, kernel: Kernel, batch: Batch, size: int, *extra: float) -> tuple[Array, Array]:
        """Return the values and the node counts of the first `size` lanes, followed by filler."""
        numbers = tuple(map(np.float64, extra))
        for layout in self.layouts(kernel):
            values, counts, most = MEASURE(self.device, kernel, layout, self.tables, batch, np.int64(size), numbers)
            if layout.width == self.rows or int(most) <= layout.width:
                break
        return values, counts

    def download(self, batch: Batch, lanes: np.ndarray | slice) -> Realizations:
        """Bring some lanes to the host."""
        nodes, noise = self.points.nodes, batch.noise
        entries = np.asarray(batch.entries)[:nodes, lanes].T
        return Realizations(
            self.points, entries, None if noise is None else np.moveaxis(np.asarray(noise)[:, :nodes, lanes], 2, 0)
        )
