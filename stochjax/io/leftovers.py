"""What a table says about its positions beside their coordinates: a height, a zone, a hemisphere, or their units.

None of it is used unasked, so each is a warning wherever it would change a distance.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS, distance
from stochjax.errors import guess
from stochjax.io import numbers
from stochjax.io.options import Options
from stochjax.io.roles import Roles
from stochjax.io.table import Table
from stochjax.points import units
from stochjax.points.vocabulary import understand

_HEIGHT = re.compile(r"(gps|geo|ellipsoid(al)?)?(z|alt|altitude|ele|elev|elevation|height|depth|coordinate3)(msl|agl)?")
_ZONE = re.compile(r"(utm|grid|mga|gk)?(zone|band|zoneno|zonenumber|zoneletter|hemisphere|hemi)|epsg(code)?|srid|crs")
_PARTS = {"min", "mins", "minute", "minutes", "sec", "secs", "second", "seconds", "m", "s"}
_HEMISPHERES = ({"n", "s", "north", "south"}, {"e", "w", "east", "west"})
_VISIBLE_HEIGHT = 0.1  # Of the extent. On the sphere, lower heights pass for the ground.


def _kind(table: Table, column: int, roles: Roles) -> str | None:
    name, on_sphere = understand(table.names[column]), roles.metric in SPHERE_RADIUS
    joined = "".join(name.words)
    if _HEIGHT.fullmatch(joined) and len(roles.coords) == 2:
        is_size = joined == "height" and any(understand(other).words == ("width",) for other in table.names)
        return None if is_size or roles.metric == "angular" else "height"
    if not on_sphere:
        return "zone" if _ZONE.fullmatch(joined) else None
    is_angle = name.role is not None and name.role in [understand(table.names[axis]).role for axis in roles.coords]
    if (is_angle and (name.words[-1] in _PARTS or name.unit in ("m", "arcmin", "arcsec"))) or re.fullmatch(
        "(ra|de)[ms]", joined
    ):
        return "part"
    first = table.first_row[column].casefold() if column < len(table.first_row) else ""
    return (
        "side"
        if is_angle or joined in ("hemisphere", "hemi", "ns", "ew") or first in set.union(*_HEMISPHERES)
        else None
    )


def suspects(table: Table, roles: Roles, options: Options) -> dict[int, str]:
    """Return the unused columns that may complete a position, with their kinds. Named coordinates settle a height."""
    kinds = {i: _kind(table, i, roles) for i in range(len(table.names)) if roles.coords and i not in roles.columns}
    return {i: kind for i, kind in kinds.items() if kind and not (kind == "height" and options.coords is not None)}


@dataclass
class Leftover:
    table: Table
    column: int
    kind: str
    cells: np.ndarray

    def check(self, rows: np.ndarray, places: np.ndarray, roles: Roles) -> None:
        """Warn if it tells one instance's rows apart."""
        cells, axes = self.cells[rows], ",".join(self.table.names[axis] or f"@{axis + 1}" for axis in roles.coords)
        values, title = {cell.casefold() for cell in set(cells)} - {""}, self.table.title(self.column)
        if len(values) < 2:
            return
        if self.kind == "height" and self._is_steep(cells, places, roles.metric):
            remedy = f"add it to --coords {axes}" if roles.metric != "haversine" else "convert all three to x, y and z"
            guess(f"{title} may be a height, but is not used. To use it, {remedy}. To confirm, use --coords {axes}.")
        elif self.kind == "zone" and np.abs(places).max() >= 1e5:
            guess(
                f"{title} differs between rows, but all are read as one plane. Convert them to latitude and longitude, "
                "or split them with --group."
            )
        elif self.kind == "side" and any(values <= sides for sides in _HEMISPHERES) and (places >= 0).all(axis=0).any():
            guess(f"{title} may be a hemisphere, but is not used. Give the southern and western angles a minus sign.")
        elif self.kind == "part" and (places == np.trunc(places)).all(axis=0).any():
            guess(f"{title} may be the minutes or seconds of an angle, but is not used. Add it to the degrees.")

    def _is_steep(self, cells: np.ndarray, places: np.ndarray, metric: str) -> bool:
        heights = numbers.parse(cells.tolist(), self.table.decimal or self.table.usual_decimal or ".")
        if not len(heights := heights[np.isfinite(heights)]):
            return False
        if metric != "haversine":
            return bool(np.ptp(heights))
        size = units.size_of(understand(self.table.names[self.column]).unit or "m")
        extent = 1e3 * distance(places, places[0], metric).max()
        return bool(np.ptp(heights) * (size.base if size else 1) > _VISIBLE_HEIGHT * extent)


def flat_third_axis(title: str, places: np.ndarray) -> None:
    """Plane data is often saved with a z of zeros, along which one error for all axes then moves the nodes too."""
    if not np.ptp(places[:, 2]):
        guess(
            f"{title} is the same in every row, but the error moves nodes along it too. For a plane, name two axes "
            "with --coords. To confirm, name all three."
        )


def _mentioned_units(text: str) -> Iterator[str]:
    for found in re.findall(r"[\[(]([^\])\n]{1,20})[\])]|(?:\bin|[:=]) *([^\W\d]+)|units?\b(.*)", text, re.I):
        yield from filter(None, map(units.listed, [*found[:2], *re.findall(r"[^\W\d]+", found[2])]))


def units_in_comments(table: Table, metric: str) -> None:
    """Units that only a comment gives cannot be matched to their columns. One for all changes nothing on a plane."""
    mentioned = set(_mentioned_units(table.preamble))
    if metric in SPHERE_RADIUS:
        mentioned = {"deg"} | (mentioned & {"rad", "hourangle"})  # Angles without a unit are read as degrees.
    if len(mentioned) > 1:
        guess(
            f"The lines above the table mention units ({', '.join(sorted(mentioned))}), which are not read from there. "
            "Put each in its column's name, as in x [km]."
        )
