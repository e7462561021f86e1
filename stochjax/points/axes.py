"""Which axis an error belongs to, and whether a flat axis is really an angle, by what their names say."""

import re

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.errors import InputError, guess
from stochjax.points.vocabulary import ANGULAR_ROLES, ROLES, understand

_DIRECTIONS = {
    "east": f"{ROLES['x']} {ROLES['longitude']} {ROLES['ra']} east ew glon elon",
    "north": f"{ROLES['y']} {ROLES['latitude']} {ROLES['dec']} north ns n glat elat",
    "up": "z up u alt altitude height elevation depth vertical v",
}
_DIRECTION_OF = {word: direction for direction, words in _DIRECTIONS.items() for word in words.split()}
_ERROR = "error|err|sigma|sig|std|sd|se|unc|uncertainty|delta|e|s|d"
_ANGLES = [
    set(pair.split(","))
    for pair in re.split(" ", "l,b az,el az,alt azimuth,elevation theta,phi alpha,delta lambda,beta lambda,phi sgl,sgb")
]


def _labels(name: str) -> set[str]:
    """Return a name's words, and what is left of each without a mark of an error, as of SDx or xerr."""
    words = understand(name).words
    rests = (re.fullmatch(pattern, word) for word in words for pattern in (f"(?:{_ERROR})(.+)", f"(.+?)(?:{_ERROR})"))
    return {*words, *(rest[1] for rest in rests if rest and rest[0] not in {*_ERROR.split("|"), *_DIRECTION_OF})}


def direction(name: str) -> str | None:
    words, labels = understand(name).words, _labels(name)
    found = {_DIRECTION_OF[label] for label in labels if label in _DIRECTION_OF}
    if not found and "e" in labels and words[0] != "e":  # In front, it stands for "error".
        return "east"
    return found.pop() if len(found) == 1 else None


def _axis_of(error: str, axes: list[str], metric: str) -> int | None:
    own = [set(understand(axis).words) for axis in axes]
    named = [i for i, words in enumerate(own) if (words - set.intersection(*own)) & _labels(error)]
    if len(named) == 1:
        return named[0]
    directions = ["north", "east"] if metric in SPHERE_RADIUS else list(map(direction, axes))
    return directions.index(found) if (found := direction(error)) and directions.count(found) == 1 else None


def error_order(errors: list[str], axes: list[str], metric: str) -> list[int]:
    """Return, for each axis, which of the errors is its own. Those whose names do not say keep their order."""
    if len(errors) != len(axes):
        return list(range(len(errors)))
    claims = [_axis_of(error, axes, metric) for error in errors]
    for index, axis in enumerate(claims):
        if axis is not None and errors[first := claims.index(axis)] != errors[index]:
            raise InputError(f"Both {errors[first]!r} and {errors[index]!r} are errors of one axis. Give one for each.")
    claims = [axis if claims.count(axis) == 1 else None for axis in claims]  # One column may serve several.
    unnamed = (index for index, axis in enumerate(claims) if axis is None)
    return [claims.index(axis) if axis in claims else next(unnamed) for axis in range(len(axes))]


def eastward_scale(name: str, latitudes: np.ndarray, metric: str) -> np.ndarray | float:
    """Return what turns an eastward error that is given as an angle into an arc.

    An error of a longitude on the Earth shrinks towards the poles. One of an RA may have been shrunk already.
    """
    words, shrinkage = understand(name).words, np.cos(np.radians(latitudes)).clip(min=0)
    if "cos" in "".join(words) or "*" in name or words == ("ra", "error"):  # Gaia's has.
        return 1.0
    if metric == "haversine" and _labels(name) & set(ROLES["longitude"].split()):
        return shrinkage
    if direction(name) == "east" and (shrinkage < 0.99).any():
        guess(
            f"{name!r} is taken as an arc, which already has the factor cos(latitude) or cos(Dec). If it lacks that, "
            "multiply it. To confirm it, put cos in its name."
        )
    return 1.0


def first_angle(names: list[str]) -> int | None:
    """Return an axis of several that seems to be an angle around a sphere."""
    stems = ["".join(understand(name).words) for name in names]
    for index, (name, stem) in enumerate(zip(map(understand, names), stems, strict=True)):
        is_paired = "lon" in stem and re.sub("lon(gitude|g)?", "lat", stem) in [
            s.replace("latitude", "lat") for s in stems
        ]
        if name.role in ANGULAR_ROLES or name.unit in ("deg", "rad", "hourangle") or is_paired or set(stems) in _ANGLES:
            return index if len(names) > 1 else None
    return None
