"""Units of length and angle. A few are listed here, Astropy and pyproj are asked about the others, and one that
nobody knows is still a unit: it equals itself, and converts to nothing else.
"""

import math
import re
import unicodedata
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.errors import InputError, guess

METRIC_UNITS = {"haversine": "km", "angular": "deg"}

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
    "hourangle": (15.0, ""),
    "arcmin": (1 / 60, "amin"),
    "arcsec": (1 / 3600, "asec"),
    "mas": (1 / 3.6e6, "milliarcsec"),
}
_SPELLINGS = {word: unit for unit, (_, more) in (_LENGTHS | _ANGLES).items() for word in (unit, *more.split())}
_SPELLINGS |= dict.fromkeys(("px", "pix", "pixel"), "px")
_CASE_MATTERS = ("mm", "nm", "pm", "mas")  # With capitals, each is also another unit.


class Size(NamedTuple):
    base: float  # In metres or in degrees.
    is_angle: bool


class Quantity(NamedTuple):
    """A number with its unit, as Astropy's quantities have them."""

    value: float
    unit: str

    @staticmethod
    def parse(text: str) -> "float | Quantity":
        """Read text such as 250, 250m or 1.5 arcsec."""
        with suppress(ValueError):
            return float(text)
        match = re.fullmatch(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\D+?)\s*", text)
        if not match or not (unit := recognised(match[2])):
            raise ValueError(f"{text!r} is not a number, or a number with a known unit")
        return Quantity(float(match[1]), unit)


def listed(text: str) -> str | None:
    """Return the usual symbol of a unit that is listed here. Where letter case could matter, it is kept."""
    written = re.sub(r"^in |[ .]", "", unicodedata.normalize("NFKC", text).strip(), flags=re.I)
    word = written.casefold().replace("meter", "metre")
    if word in _CASE_MATTERS:
        return written
    return _SPELLINGS.get(word) or (_SPELLINGS.get(word[:-1]) if len(word) > 4 and word.endswith("s") else None)


def recognised(text: str) -> str | None:
    """Like `listed`, but also ask the libraries, which takes a moment."""
    return listed(text) or (text.strip() if _looked_up(text.strip()) else None)


def _by_astropy(text: str) -> Size | None:
    from astropy import units

    with units.imperial.enable(), warnings.catch_warnings(action="ignore"):
        unit = units.Unit(text, parse_strict="silent")
        sizes = (Size(unit.to(base), base == "deg") for base in ("m", "deg") if unit.is_equivalent(base))
        return next(sizes, None)


def _by_pyproj(text: str) -> Size | None:
    from pyproj.database import get_units_map

    for unit in get_units_map().values():
        is_named = text.casefold() in (unit.name.casefold(), unit.name.casefold() + "s") or text == unit.proj_short_name
        if is_named and unit.conv_factor and unit.category in ("linear", "angular"):
            is_angle = unit.category == "angular"
            return Size(math.degrees(unit.conv_factor) if is_angle else unit.conv_factor, is_angle)
    return None


@lru_cache(256)
def _looked_up(text: str) -> Size | None:
    for ask in (_by_astropy, _by_pyproj) if 0 < len(text) < 60 else ():
        with suppress(ImportError, ValueError):
            if (size := ask(text)) and 0 < size.base < math.inf:
                return size
    return None


def size_of(unit: str) -> Size | None:
    if unit in _LENGTHS or unit in _ANGLES:
        return Size((_LENGTHS | _ANGLES)[unit][0], unit in _ANGLES)
    return None if unit == "px" or (unit.casefold() in _CASE_MATTERS and unit.isupper()) else _looked_up(unit)


def is_angle(unit: str | None) -> bool:
    return bool(unit and (size := size_of(unit)) and size.is_angle)


def _likeliest(name: str, unit: str, metric: str) -> Size | None:
    """A header in capitals hides whether NM is nanometres or nautical miles, and MM millimetres or megametres."""
    if (size := size_of(unit)) or unit.casefold() not in _CASE_MATTERS or unit == "Mm":
        return size
    taken = "nmi" if unit == "NM" and metric == "haversine" else unit.casefold()
    guess(
        f"{unit}, in converting {name}, is taken as {taken}, but letter case matters. Write the symbol that you mean."
    )
    return size_of(taken)


def conversion(name: str, unit: str | None, wanted: str | None, metric: str) -> float:
    """Return what turns `unit` into `wanted`, or say why nothing does. On the Earth an angle is also a length."""
    if not unit or not wanted or unit == wanted:
        return 1.0
    own, other = _likeliest(name, unit, metric), _likeliest(name, wanted, metric)
    if own is None or other is None:
        guess(
            f"The units differ: {name} is in {unit}, which cannot be converted to {wanted}, so it is taken as it is. "
            'Convert it, or rename it. More units are known after pip install ".[fits,geo]".'
        )
        return 1.0
    if own.is_angle == other.is_angle:
        return own.base / other.base
    if metric != "haversine":
        raise InputError(f"{name} is in {unit}, which cannot be converted to {wanted}. Convert it, or rename it.")
    degree = 1e3 * math.radians(SPHERE_RADIUS[metric])
    return own.base * degree / other.base if own.is_angle else own.base / (degree * other.base)
