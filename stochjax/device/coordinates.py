"""Realizations as the user gave the points: every node in its own row, at coordinates in their own frame."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stochjax.device.programs import pad
from stochjax.device.tables import Batch
from stochjax.kernels.cloud import Cloud
from stochjax.lazy import Array, jnp
from stochjax.points.model import Points


class Coordinates(NamedTuple):
    """The same code runs in NumPy, and in JAX as `xp`. A node that is never present borrows the first row."""

    rows: Any  # (given nodes,) each one's row in a batch
    possible: Any  # (given nodes,)
    first: Any  # (given nodes,) the entry at which it is shown while absent
    sites: Any  # (entries,) as they were numbered when given
    places: Any  # (axes, entries), or None for a matrix
    spread: Any  # (axes, axes, given nodes or 1), (axes, given nodes) diagonals, or None
    radius: Any  # Of the sphere, or None.

    @staticmethod
    def of(points: Points) -> "Coordinates":
        return points.remember("coordinates", lambda: _coordinates(points))

    def place(self, xp: Any, entries: Any, noise: Any) -> tuple[Any, Any, Any]:
        """Return (axes, nodes, lanes) positions, and the (nodes, lanes) presence and sites, with -1 for absence."""
        entries = entries[self.rows]
        present = (entries >= 0) & self.possible[:, None]
        entries = xp.where(present, entries, self.first[:, None])
        places = None if self.places is None else self.places[:, entries]
        if noise is not None:
            noise, spread = noise[:, self.rows], self.spread[..., None]
            steps = spread * noise if self.spread.ndim == 2 else (spread * noise).sum(axis=1)
            places = places + steps if self.radius is None else travel(xp, places, steps / self.radius)
        return places, present, xp.where(present, self.sites[entries], -1)

    def measure(self, batch: Batch, cloud: Callable[[], Cloud], kernel: Callable[[Cloud], Array]) -> Array:
        places, present, _ = self.place(jnp, *batch)
        return kernel(Cloud(places, present, "euclidean"))


def travel(xp: Any, places: Any, steps: Any) -> Any:
    """Move latitudes and longitudes along great circles, by radians north and east."""
    (lat, lon), (north, east), moves = places, steps, (steps != 0).any(axis=0)
    angle = xp.hypot(xp.where(moves, north, 1), east) * moves  # Its gradient at 0 would be NaN.
    up, out, along = xp.sin(xp.radians(lat)), xp.cos(xp.radians(lat)), xp.sinc(angle / np.pi)
    x, y, z = out * xp.cos(angle) - up * along * north, along * east, up * xp.cos(angle) + out * along * north
    moved, middle = lon + xp.degrees(xp.arctan2(y, x)), 180 * xp.sign(lon) * (xp.abs(lon) > 180)
    moved -= 360 * xp.sign(moved - middle) * (xp.abs(moved - middle) > 180)  # Keep to the range that it was given in.
    return xp.where(moves, xp.stack([xp.degrees(xp.arctan2(z, xp.hypot(x, y))), moved]), places)


def _coordinates(points: Points) -> Coordinates:
    space, spread, size = points.space, points.spread, points.nodes + points.never_present
    rows, possible = np.zeros(size, np.int32), np.zeros(size, bool)
    rows[points.node_numbers], possible[points.node_numbers] = np.arange(points.nodes), True
    if spread is not None:
        spread = points.diagonals[:, rows] if points.diagonals is not None else np.moveaxis(spread, 0, -1)
        spread = pad(spread[..., rows] if spread.ndim == 3 and spread.shape[2] > 1 else spread)
    sites = pad(points.site if points.given_sites is None else points.given_sites[points.site], dtype=np.int32)
    places = None if space.is_matrix else pad(space.sites[points.site].T)
    radius = np.array(space.radius) if space.radius and points.is_continuous else None
    return Coordinates(rows, possible, points.start[rows].astype(np.int32), sites, places, spread, radius)
