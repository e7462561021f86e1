"""The names that columns go by, in files, frames and arrays alike."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from stochjax.points import units

ROLES = {
    "x": "x easting",
    "y": "y northing",
    "z": "z",
    "latitude": "lat latitude",
    "longitude": "lon long lng longitude",
    "ra": "ra raj2000 raicrs radeg rightascension",
    "dec": "dec de decl dej2000 decj2000 deicrs decicrs dedeg declination",
    "p": "p prob probability",
    "source": "source from",
    "target": "target to",
    "length": "length distance weight cost",
    "site": "site vertex id name label",
    "position": "geometry geom thegeom wkt point position location",
}
_ROLE_OF = {word: role for role, words in ROLES.items() for word in words.split()}
ANGULAR_ROLES = ("latitude", "longitude", "ra", "dec")
# Words beside an angle's name that do not change what it is, and words that make it an error.
_FILLERS = frozenset(re.split(" ", "location decimal gps wgs wgs84 84 geo position pos coord icrs j2000 2000 n e of"))
_ERRORS = frozenset(re.split(" ", "err error sigma sd std uncertainty unc var pm delta"))


_SKY_SYSTEM = r"(?:g|gal|galactic|sg|supergalactic|e|ecl|ecliptic)"
_NO_UNIT = re.compile(
    r"|-+|(?-i:[NSEW]/?[NSEW]?)|(wgs|nad|etrs|gda|epsg|utm)[ :-]?\w*|icrs|fk[45]|[jb]?(19|20)\d\d(\.0)?|h:m:s|d:m:s",
    re.I,
)
_HOURS = ("h", "hr", "hrs", "hour", "hours")


class Name(NamedTuple):
    role: str | None
    unit: str | None  # Whatever stands in brackets, known or not; or a listed unit that ends the name.
    words: tuple[str, ...]  # Without the unit.
    is_sure: bool = True  # If not, the role is one word among others, and counts only in a column that was asked for.


def plain(name: str) -> str:
    """Return a name without what people vary by accident."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def stem(name: str) -> str:
    return re.split(r"[\[(]", plain(name))[0].strip()


def _words(head: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z])", " ", head))


def _role(words: list[str]) -> tuple[str | None, bool]:
    """Return the role, and whether it is sure."""
    joined = "".join(words)
    if found := re.fullmatch(f"{_SKY_SYSTEM}(lat|lon)(?:g|g?itude)?", joined):
        return (None if words[0] == "e" else {"lat": "dec", "lon": "ra"}[found[1]]), False
    if joined in _ROLE_OF or words[:1] == ["e"] or _ERRORS.intersection(words):
        return _ROLE_OF.get(joined), True
    angles = [word for word in words if _ROLE_OF.get(word) in ANGULAR_ROLES]
    if not angles and (
        found := re.fullmatch("(?:decimal|location|gps)?(lat|lon|long|lng)(?:itude)?(?:dd|deg)?", joined)
    ):
        return _ROLE_OF[found[1]], True
    if len(angles) == 2 and angles[0] == "dec":  # As in dec_lat.
        words, angles = words[1:], angles[1:]
    if len(angles) != 1:
        return None, True
    return _ROLE_OF[angles[0]], _FILLERS.issuperset(set(words) - set(angles))


@lru_cache(4096)
def understand(name: str) -> Name:
    head, *notes = (part.strip(" ])") for part in re.split(r"[\[(]", unicodedata.normalize("NFKC", name[:200])))
    notes, written = [note for note in notes if not _NO_UNIT.fullmatch(note)], _words(head)
    words = [word.casefold() for word in written]
    unit = next(filter(None, map(units.listed, notes)), None)
    if unit is None and len(words) > 1 and (unit := units.listed(written[-1])):
        words = words[: -2 if words[-2] == "in" else -1]
    elif len(words) > 1 and words[-1] in _HOURS and _role(words[:-1])[0] == "ra":
        words, unit = words[:-1], "hourangle"
    unit = unit or (notes[-1] if notes else None)
    role, is_sure = _role(words)
    if unit and unit.casefold() in _HOURS and role in ANGULAR_ROLES:
        unit = "hourangle"
    if role == "p" and unit and not re.fullmatch(r"%|percent|0 ?(-|to) ?1(00)?|fraction", unit.casefold()):
        role = None  # A pressure, or a momentum.
    return Name(role, unit, tuple(words), is_sure)


def units_of(names: list[str]) -> list[str | None]:
    """Return the units of columns that go together. Where they are not all alike, a last word may be one too."""
    found = [understand(name).unit for name in names]
    tails = [(_words(name)[1:] or [""])[-1] for name in names]
    unsure = [len(tail) > 1 and tail.casefold() not in {*_ROLE_OF, *_ERRORS, *_FILLERS, "xy"} for tail in tails]
    if len({unit or tail * asked for unit, tail, asked in zip(found, tails, unsure, strict=True)} - {""}) < 2:
        return found
    return [unit or units.recognised(tail * asked) for unit, tail, asked in zip(found, tails, unsure, strict=True)]


def is_right_ascension(name: str) -> bool:
    """Only that, of the sky's angles, is written in hours."""
    return understand(name).role == "ra" and "lon" not in "".join(understand(name).words)


def sphere_of(names: list[str]) -> tuple[str, int, int] | None:
    """Return the metric that two of the columns imply, and which of them points north and which east."""
    roles = [understand(name).role for name in names]
    for metric, north, east in (("haversine", "latitude", "longitude"), ("angular", "dec", "ra")):
        if roles.count(north) == roles.count(east) == 1:
            return metric, roles.index(north), roles.index(east)
    return None
