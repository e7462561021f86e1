"""Numbers as people write them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from stochjax.errors import InputError

_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": "'"})


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|\d*+"
    return re.compile(rf"([+-]?)(?=[{decimal}]?\d)({whole})(?:[{decimal}](\d*+))?(?:[eE]([+-]?\d{{1,4}}))? ?(%?)", re.A)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _marks(cell: str) -> set[str]:
    """Return the decimal marks under which `cell` is a number."""
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.translate(_TIDY))}


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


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
    if mark == "." and not percent and not _NOT_PLAIN.search("".join(cells)):
        try:
            return np.array(cells, float)
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if (match := _PATTERNS[mark].fullmatch(cell.translate(_TIDY))) and (shares or not match[5]):
            sign, whole, fraction, exponent, sign_of_percent = match.groups("")
            power = int(exponent or 0) - 2 * bool(percent or sign_of_percent)  # So that 33.3% is just 0.333.
            values[index] = float(f"{sign}{''.join(filter(str.isdigit, whole))}.{fraction}e{power}")
    return values
