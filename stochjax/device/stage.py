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
_LAUNCH_PAIRS = 1 << 35


def floor_power(size: float) -> int:
    return 1 << max(0, int(size).bit_length() - 1)


def cached_lanes(width: int) -> int:
    return 128 if width <= 64 else 64 if width <= 256 else 32 if width <= 1024 else 16


def wide_lanes(rows: int, width: int, layers: int, budget: int, most: int | None = None) -> int:
    """Return as many lanes as fit in `budget` bytes, and keep one launch short. Each row holds `layers` numbers."""
    return floor_power(min(most or MAX_LANES, budget / (8 * rows * (layers + 32)), _LAUNCH_PAIRS / width**2))


def is_wide(device: Device) -> bool:
    """Whether the device gets the wide forms of the programs."""
    return platform_of(device) != "cpu"


def block_lanes(device: Device, rows: int, width: int, layers: int, cached: int | None = None) -> int:
    """A CPU wants a block that stays in cache, and a GPU all that fits."""
    if is_wide(device):
        return wide_lanes(rows, width, layers, memory_budget(device))
    return min(cached or cached_lanes(width), floor_power(memory_budget(device) / (8 * rows * layers)))


def _measure(
    kernel: Kernel, layout: Layout, tables: Tables, batch: Batch, size: Array, extra: tuple[Array, ...]
) -> tuple[Array, Array, Array]:
    span = batch.entries.shape[1]
    lanes = min(layout.lanes, span)

    def one_block(block: Array, results: tuple[Array, Array]) -> tuple[Array, Array]:
        part = jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, block * lanes, lanes, axis=-1), batch)
        new = blocks.measure(kernel, layout, tables, part, *extra)
        return jax.tree.map(lambda old, new: lax.dynamic_update_slice(old, new, (block * lanes,)), results, new)

    if layout.wide and lanes == span:
        values, counts = blocks.measure(kernel, layout, tables, batch, *extra)
    else:
        start = jnp.zeros(span), jnp.zeros(span, jnp.int32)
        values, counts = lax.fori_loop(0, -(-size // lanes), one_block, start)
    return values, counts, counts.max()


DRAW = Program(blocks.draw, static=1)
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
        return np.shape(self.tables.law.first)[-1]

    @property
    def is_wide(self) -> bool:
        return is_wide(self.device)

    def layers(self, depth: int = 0) -> int:
        """The numbers that a lane holds for each node, in a kernel of some `depth`."""
        return 4 + self.tables.places.shape[-2] + min(depth, self.rows)

    def layouts(self, kernel: Kernel) -> Iterator[Layout]:
        """Yield the layout to try first, and then one that no realization overflows."""
        for width in (self.encoding.width, self.rows):
            lanes = block_lanes(self.device, self.rows, width, self.layers(kernel.depth), self.encoding.lanes)
            yield Layout(self.encoding.norm, width, lanes, self.is_wide, self.points.noise)

    def draw(self, key: np.ndarray, lanes: int, first_lane: int = 0) -> Batch:
        tables = self.tables._replace(matrix=None, margin=None, shortcut=None, reach=None)  # So that fewer differ.
        return DRAW(
            self.device, Layout("", 0, lanes, self.is_wide, self.points.noise), tables, key, np.int32(first_lane)
        )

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
