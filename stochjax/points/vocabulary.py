"""The names and units that columns go by, in files, frames and arrays alike."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from cpu_reference.metrics import SPHERE_RADIUS

# Each unit's size in metres, or in degrees, and its spellings.
_LENGTHS = {
    "pm": (1e-12, "picometre"),
    "Å": (1e-10, "å angstrom ångström"),
    "nm": (1e-9, "nanometre"),
    "µm": (1e-6, "μm um micron micrometre"),
    "mm": (1e-3, "millimetre"),
    "cm": (1e-2, "centimetre"),
    "m": (1.0, "metre"),
    "km": (1e3, "kilometre"),
    "ft": (0.3048, "foot feet"),
    "mi": (1609.344, "mile"),
    "nmi": (1852.0, ""),
    "au": (149597870700.0, ""),
    "pc": (3.0856775814913673e16, "parsec"),
    "kpc": (3.0856775814913673e19, ""),
}
_ANGLES = {
    "deg": (1.0, "degree ° dd decdeg decimaldegree"),
    "rad": (180 / math.pi, "radian"),
    "arcmin": (1 / 60, "amin"),
    "arcsec": (1 / 3600, "asec"),
    "mas": (1 / 3.6e6, "milliarcsec"),
}
_SPELLINGS = {word: unit for unit, (_, more) in (_LENGTHS | _ANGLES).items() for word in (unit, *more.split())}
METRIC_UNITS = {"haversine": "km", "angular": "deg"}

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


class Name(NamedTuple):
    role: str | None
    unit: str | None  # A known one.
    note: str  # Whatever stands in brackets.
    is_sure: bool = True  # If not, the role is one word among others, and counts only in a column that was asked for.


def plain(name: str) -> str:
    """Return a name without what people vary by accident."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def stem(name: str) -> str:
    return re.split(r"[\[(]", plain(name))[0].strip()


def unit_of(text: str) -> str | None:
    word = re.sub(r"^in |[ .]", "", plain(text)).replace("meter", "metre")
    return _SPELLINGS.get(word) or (_SPELLINGS.get(word[:-1]) if len(word) > 4 and word.endswith("s") else None)


def is_angle(unit: str) -> bool:
    return unit in _ANGLES


def factor(unit: str, wanted: str, metric: str = "euclidean") -> float | None:
    """Return what turns `unit` into `wanted`, if anything does. On the Earth an angle is also a length."""
    sizes = [(_LENGTHS | _ANGLES)[one][0] for one in (unit, wanted)]
    if is_angle(unit) != is_angle(wanted):
        if metric != "haversine":
            return None
        sizes[is_angle(wanted)] *= 1e3 * math.radians(SPHERE_RADIUS[metric])
    return sizes[0] / sizes[1]


@lru_cache(4096)
def understand(name: str) -> Name:
    name = unicodedata.normalize("NFKC", name[:200])
    head, note = (*re.split(r"[\[(]", name, maxsplit=1), "")[:2]
    note, unit = note.strip(" ])"), unit_of(note.strip(" ])"))
    words = re.findall(r"[^\W_]+|°", re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z])", " ", head).casefold())
    if unit is None and len(words) > 1 and (unit := unit_of(words[-1])):
        words = words[: -2 if words[-2] == "in" else -1]
    role = _ROLE_OF.get("".join(words))
    if role or words[:1] == ["e"] or _ERRORS.intersection(words):
        is_mass = (
            role == "p"
            and (unit or note)
            and not re.fullmatch(r"%|percent|0 ?(-|to) ?1(00)?|-|fraction", note.casefold())
        )
        return Name(None if is_mass else role, unit, note)
    angles = [word for word in words if _ROLE_OF.get(word) in ANGULAR_ROLES]
    if not angles and (
        joined := re.fullmatch("(?:decimal|location|gps)?(lat|lon|long|lng)(?:itude)?(?:dd|deg)?", "".join(words))
    ):
        return Name(_ROLE_OF[joined[1]], unit, note)
    if len(angles) == 2 and angles[0] == "dec":  # As in dec_lat.
        words, angles = words[1:], angles[1:]
    if len(angles) != 1:
        return Name(None, unit, note)
    return Name(_ROLE_OF[angles[0]], unit, note, _FILLERS.issuperset(set(words) - set(angles)))


def sphere_of(names: list[str]) -> tuple[str, int, int] | None:
    """Return the metric that two of the columns imply, and which of them points north and which east."""
    roles = [understand(name).role for name in names]
    for metric, north, east in (("haversine", "latitude", "longitude"), ("angular", "dec", "ra")):
        if roles.count(north) == roles.count(east) == 1:
            return metric, roles.index(north), roles.index(east)
    return None
