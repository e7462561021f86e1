"""An instance on a device."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpu_reference.metrics import Distances, LazyDistances, pairwise
from stochjax.device import blocks
from stochjax.device.blocks import Layout
from stochjax.device.devices import Device, memory_budget
from stochjax.device.encoding import Encoding
from stochjax.device.programs import Program
from stochjax.device.tables import Batch, Tables
from stochjax.kernels.cloud import Kernel
from stochjax.lazy import Array, jax, jnp, lax
from stochjax.points.model import Points
from stochjax.points.space import STORED_SITES, latitudes_longitudes, row_blocks

MAX_LANES = 8192


def floor_power(size: float) -> int:
    return 1 << max(0, int(size).bit_length() - 1)


def cached_lanes(width: int) -> int:
    return 128 if width <= 64 else 64 if width <= 256 else 32 if width <= 1024 else 16


def block_lanes(device: Device, rows: int, width: int, layers: int) -> tuple[int, bool]:
    """Return the lanes of a block, and whether to use wide rounds.

    A CPU wants a block that stays in cache, and a GPU all that fits. Each of `rows` holds `layers` numbers.
    """
    if device.platform != "cpu":
        return min(MAX_LANES, floor_power(memory_budget(device) / (8 * rows * (layers + 32)))), True
    return min(cached_lanes(width), floor_power(memory_budget(device) / (8 * rows * layers))), False


def _draw(lanes: int, tables: Tables, key: Array) -> Batch:
    return blocks.draw(tables, key, lanes)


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


DRAW = Program(_draw, static=1)
MEASURE = Program(_measure, static=2)
PLACES = Program(blocks.gaussian_places, static=1)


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
        layers = 4 + len(self.tables.places) + min(max(kernel.arguments, default=0), self.rows)
        for width in (self.encoding.width, self.rows):
            yield Layout(self.encoding.norm, width, *block_lanes(self.device, self.rows, width, layers))

    def draw(self, key: np.ndarray, lanes: int) -> Batch:
        return DRAW(self.device, lanes, self.tables, key)

    def measure(self, kernel: Kernel, batch: Batch, size: int, *extra: float) -> tuple[Array, Array]:
        """Return the values and the node counts of the first `size` lanes, followed by filler."""
        numbers = tuple(map(np.float64, extra))
        for layout in self.layouts(kernel):
            values, counts, most = MEASURE(self.device, kernel, layout, self.tables, batch, np.int64(size), numbers)
            if layout.width == self.rows or int(most) <= layout.width:
                break
        return values, counts

    def download(self, batch: Batch, size: int) -> "Realizations":
        """Bring the first `size` lanes to the host."""
        entries = np.asarray(batch.entries)[: self.points.nodes, :size].T
        if batch.noise is None:
            return Realizations(self.points, entries)
        places = np.asarray(PLACES(self.device, self.encoding.norm, self.tables, batch.noise))
        places = places[:, : self.points.nodes, :size].T
        return Realizations(self.points, entries, latitudes_longitudes(places) if self.points.space.radius else places)


@dataclass(frozen=True, eq=False)
class Realizations:
    """Realizations on the host."""

    points: Points
    entries: np.ndarray  # (size, nodes)
    places: np.ndarray | None = None  # (size, nodes, d) for Gaussian nodes, from the encoding's origin

    def distances(self, lane: int, stored: bool) -> Distances:
        """Return the distances between one lane's present nodes: as a matrix, if they are few or `stored` is set."""
        present, space = self.entries[lane] >= 0, self.points.space
        sites = self.points.site[self.entries[lane, present]]
        if self.places is None:
            return space.distances(sites[:, None], sites) if stored else space.among(sites)
        kind = pairwise if stored or len(sites) <= STORED_SITES else LazyDistances
        return kind(self.places[lane, present], space.metric)

    def by_count(self, fewest: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield lanes with equally many present nodes, at least `fewest`, and their (lanes, n, n) distances."""
        present, space = self.entries >= 0, self.points.space
        counts = present.sum(axis=1)
        if self.places is None and len(space) <= STORED_SITES // 2:
            space.matrix  # noqa: B018 - once it is cached, `distances` looks lengths up
        for count in np.unique(counts[counts >= fewest]).tolist():
            (lanes,) = np.nonzero(counts == count)
            for part in row_blocks(len(lanes), count**2, cells=1 << 17):
                chosen = lanes[part]
                if self.places is None:
                    sites = self.points.site[self.entries[chosen][present[chosen]]].reshape(-1, count)
                    yield chosen, space.distances(sites[:, :, None], sites[:, None])
                else:
                    places = self.places[chosen][present[chosen]].reshape(len(chosen), count, -1)
                    yield chosen, pairwise(places, space.metric)
