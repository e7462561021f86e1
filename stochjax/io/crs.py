"""Coordinate reference systems: whether one is in degrees, and else its unit."""

import re
from typing import Any

from stochjax.errors import InputError, guess
from stochjax.points.vocabulary import unit_of

_GEOGRAPHIC = r"CRS8[34]|\b(4326|4979|4269|4258|4283|4167|4674|6318|6668|7844)\b"
_IN_METRES = r"\b(3857|4647|27700|2154|32[67][0-6]\d|258[23]\d)\b"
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
        return [f"{axis} [{unit_of(unit) or unit}]" for axis in "xy"]
    if unit_of(unit) != "deg" or abs(getattr(found.ellipsoid, "semi_major_metre", 0) / 6.378e6 - 1) > 0.01:
        raise InputError(f"Its CRS is {found.name!r}, which is not in degrees on the Earth. Convert it to EPSG:4326.")
    return DEGREES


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
