"""Coordinate reference systems: whether one is in degrees, and else its unit and how it stretches the ground."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from stochjax.errors import InputError, guess
from stochjax.points import units

_GEOGRAPHIC = r"CRS8[34]|\b(4326|4979|4269|4258|4283|4167|4674|6318|6668|7844)\b"
_IN_METRES = r"\b(3857|4647|27700|2154|32[67][0-6]\d|258[23]\d)\b"
_MERCATOR_RADIUS = 6378137.0
_VISIBLE_STRETCH = 0.005
DEGREES = ["longitude", "latitude"]


def axis_names(crs: Any) -> list[str]:
    """Return names for a position's first two numbers, which say what they are."""
    try:
        import pyproj

        found = pyproj.CRS(crs)
    except (ImportError, RuntimeError) as error:
        return _without_look_up(str(crs), 'pip install ".[geo]"' if isinstance(error, ImportError) else "correct it")
    unit = found.axis_info[0].unit_name if found.axis_info else ""
    if not found.is_geographic:
        return [f"{axis} [{units.listed(unit) or re.sub('[()]', '', unit)}]" for axis in "xy"]
    if units.listed(unit) != "deg" or abs(getattr(found.ellipsoid, "semi_major_metre", 0) / 6.378e6 - 1) > 0.01:
        raise InputError(f"Its CRS is {found.name!r}, which is not in degrees on the Earth. Convert it to EPSG:4326.")
    return DEGREES


def height_name(axes: list[str]) -> str:
    return "height [m]" if axes == DEGREES else "z" + axes[0][1:]


def _without_look_up(crs: str, remedy: str) -> list[str]:
    if re.search(_GEOGRAPHIC, crs):
        return DEGREES
    if re.search(_IN_METRES, crs):
        return ["x [m]", "y [m]"]
    is_degrees = bool(re.search(r"\b4\d{3}\b", crs))
    taken = "degrees" if is_degrees else "a plane"
    guess(
        f"The CRS {crs[:80]!r} cannot be looked up, and its positions are taken as {taken}. To settle that, {remedy}."
    )
    return DEGREES if is_degrees else ["x", "y"]


def _stretches(crs: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the lengths on the map of short steps on the ground, along its axes and its diagonals."""
    with suppress(ImportError, RuntimeError):
        import pyproj

        found = pyproj.CRS(crs)
        if not found.is_projected:
            return np.ones(1)
        to_degrees = pyproj.Transformer.from_crs(found, found.geodetic_crs, always_xy=True).transform
        steps = np.exp(0.25j * np.pi * np.arange(4))[:, None]
        ends = to_degrees(x + 0 * steps.real, y + 0 * steps.real), to_degrees(x + steps.real, y + steps.imag)
        turn = np.degrees(found.geodetic_crs.axis_info[0].unit_conversion_factor)  # Some are in grads.
        ground = found.get_geod().inv(*(turn * angle for end in ends for angle in end))[2]
        return found.axis_info[0].unit_conversion_factor / ground[ground > 0]
    return np.cosh((y / _MERCATOR_RADIUS).clip(-9, 9)) if re.search(r"\b3857\b", str(crs)) else np.ones(1)


def check_stretch(crs: Any, places: np.ndarray) -> None:
    """Look at the outermost of (n, 2) projected places, and at some of the others."""
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        return
    some = np.vstack([places[:: 1 + len(places) // 64], places[places.argmin(axis=0)], places[places.argmax(axis=0)]])
    worst = max(_stretches(crs, *some.T), key=lambda stretch: abs(np.log(stretch)), default=1.0)
    if abs(worst - 1) > _VISIBLE_STRETCH:
        guess(
            f"Its projection stretches lengths by a factor of up to {worst:.3g}, and distances are those on the map. "
            "For those on the ground, convert it to EPSG:4326. To confirm the map's, use --metric euclidean."
        )
