"""Where to draw the sites."""

from typing import NamedTuple

import numpy as np

from stochjax.points.limits import LONGEST_EDGE
from stochjax.points.model import Points


class Layout(NamedTuple):
    places: np.ndarray  # (entries, 2)
    axis_names: tuple[str, str]
    aspect: float | None = 1.0
    units: np.ndarray | None = None  # (nodes, 2, d): how a step along each axis of the space shows.
    period: float = np.inf  # Of the horizontal axis.


def _scaling(distances: np.ndarray) -> np.ndarray:
    """Classical multidimensional scaling on up to 500 landmarks, which place the other sites."""
    landmarks = np.arange(0, len(distances), 1 + len(distances) // 500)
    squares = (distances[:, landmarks] / (distances.max() or 1)) ** 2
    centred = squares - squares[landmarks].mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    strengths, axes = np.linalg.eigh(-centred[landmarks] / 2)
    places = -centred / 2 @ (axes[:, :-3:-1] / np.sqrt(strengths[:-3:-1].clip(min=1e-9)))
    return np.pad(places, [(0, 0), (0, 2 - places.shape[1])]) * distances.max()


def _along_edges(lengths: np.ndarray) -> np.ndarray:
    """Return shortest paths, with parts that no path joins set a little further apart than any others."""
    from scipy.sparse.csgraph import dijkstra

    paths = dijkstra(np.where(lengths <= LONGEST_EDGE, lengths + 1e-6, 0), directed=False)
    return np.minimum(paths, 1.2 * paths[paths < np.inf].max() + 1e-6)


def _map(points: Points, radius: float) -> Layout:
    """Longitude against latitude, cut at the widest empty stretch if that is not at the antimeridian."""
    lat, lon = points.space.sites[points.site].T
    around = np.sort((lon + 180) % 360 - 180)
    gaps = np.diff(around, append=around[0] + 360)
    west = around[(gaps.argmax() + 1) % len(around)] if gaps.max() > 90 else -180.0
    shrink, degrees = np.cos(np.radians(lat)).clip(min=0.02), np.degrees(1 / radius)
    units = degrees * np.stack([np.outer(1 / shrink, [0, 1]), np.outer(np.ones_like(lat), [1, 0])], axis=1)
    names = ("RA (deg)", "Dec (deg)") if points.space.metric == "angular" else ("longitude (deg)", "latitude (deg)")
    aspect = 1 / max(0.2, np.cos(np.radians((lat.min() + lat.max()) / 2)))
    places = np.stack([(lon - west + 1e-9) % 360 + west - 1e-9, lat], axis=1)
    return Layout(places, names, aspect, units, 360.0)


def lay_out(points: Points) -> Layout:
    space = points.space
    if space.is_matrix:
        if space.layout is not None:
            return Layout(space.layout[points.site], ("", ""))
        distances = _along_edges(space.sites) if space.is_listed else space.sites
        return Layout(_scaling(distances)[points.site], ("placed to approximate the distances", ""))
    if space.radius:
        return _map(points, space.radius)
    places, axes = space.sites[points.site], space.sites.shape[1]
    units = np.broadcast_to(np.eye(2, axes), (points.nodes, 2, axes))
    unit = f" ({points.unit})" * bool(points.unit)
    if axes == 1:
        return Layout(np.stack([places[:, 0], points.node], axis=1), (f"x{unit}", "node"), None, units)
    return Layout(places[:, :2], (f"x{unit}{f', of {axes} axes' * (axes > 2)}", f"y{unit}"), 1.0, units)
