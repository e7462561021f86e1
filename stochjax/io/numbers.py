"""Numbers as people write them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from stochjax.errors import InputError

_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": "'"} | {chr(0xFEE0 + ord(c)): c for c in "0123456789.,+-%eE"}
)
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"""([NSEW+-]?) ?{_PART}(?:([°ºdh: ]) ?(?:{_PART}(?:['′m: ] ?(?:{_PART} ?(?:"|″|”|''|s)?)?)?)?)? ?([NSEW]?)""",
    re.A,
)
_DECIMAL = r"([+-]?[\d.]+(?:e[+-]?\d+)?)"
POINT = re.compile(
    rf"(?:SRID=(\d+);)?POINT ?(ZM|Z|M|) ?\( ?{_DECIMAL} +{_DECIMAL}(?: +{_DECIMAL})?(?: +[^ )]+)? ?\)", re.I
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|\d*+"
    return re.compile(rf"([+-]?)(?=[{decimal}]?\d)({whole})(?:[{decimal}](\d*+))?(?:[eE]([+-]?\d{{1,4}}))? ?(%?)", re.A)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _marks(cell: str) -> set[str]:
    """Return the decimal marks under which `cell` is a number."""
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.translate(_TIDY))}


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def sexagesimal(cell: str, in_hours: bool = False) -> float:
    """Return the degrees in text such as 51°30'N, or NaN. With `in_hours`, 12:30:00 counts hours."""
    if not (match := _SEXAGESIMAL.fullmatch(cell.translate(_TIDY))) or (match[1] and match[6]):
        return np.nan
    whole, minutes, seconds = (float((match[i] or "0").replace(",", ".")) for i in (2, 4, 5))
    sign = -1 if (match[1] or match[6]) in ("-", "S", "W") else 1
    scale = 15 if match[3] == "h" or (in_hours and match[3] in (":", " ")) else 1
    return sign * scale * (whole + minutes / 60 + seconds / 3600) if max(minutes, seconds) < 60 else np.nan


def is_value(cell: str) -> bool:
    """Whether it is a number, or a position in another spelling."""
    return is_number(cell) or bool(POINT.fullmatch(cell)) or ("°" in cell and not np.isnan(sexagesimal(cell)))


def evident_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and len(marks := _marks(cell)) == 1:
            return marks.pop()
    return None


def decimal_mark(cells: Sequence[str], usual: str | None) -> str:
    """Return the mark of a column, given the `usual` one of its file if that is known."""
    if mark := evident_mark(cells) or usual:
        return mark
    if doubtful := next((cell for cell in cells if "," in cell and is_number(cell)), None):
        raise InputError(
            f"The comma in {doubtful!r} may mark decimals or thousands. Use --decimal , or --decimal . to settle it."
        )
    return "."


def parse(cells: Sequence[str], mark: str, shares: bool = False, percent: bool = False) -> np.ndarray:
    """Return the numbers in `cells`, with NaN for any other cell. `shares` may end in %, which `percent` implies."""
    if mark == "." and not _NOT_PLAIN.search("".join(cells)):
        with suppress(ValueError):
            return np.array([(cell + "e-2" * percent) if cell else "nan" for cell in cells], float)
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if (match := _PATTERNS[mark].fullmatch(cell.translate(_TIDY))) and (shares or not match[5]):
            sign, whole, fraction, exponent, sign_of_percent = match.groups("")
            power = int(exponent or 0) - 2 * bool(percent or sign_of_percent)  # So that 33.3% is just 0.333.
            values[index] = float(f"{sign}{''.join(filter(str.isdigit, whole))}.{fraction}e{power}")
    return values
