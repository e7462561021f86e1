"""Signs that a row is not the point or the node that it is taken for. Each is a warning, and the row is kept."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from cpu_reference.metrics import distance
from stochjax.errors import guess
from stochjax.io.table import Cells

_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|mean|average)( ?[:(].*)?", re.I)
_MARKUP = re.compile(r"</?[a-z]{1,6}>|\x1b\[[\d;]{0,12}m|\*\*|&nbsp;")
_MARKERS = [sign * (10**digits - gap) for sign in (-1, 1) for digits in range(2, 10) for gap in (1, 0.1, 0.01)] + [
    -32768
]


_FILL_VALUES = (9.96921e36, 1e20, 1e30, 1e35, 1e36, 1e37, 1e38, 3.402823e38, 2147483647, 4294967295)


def _spelling(label: str) -> str:
    """Return a label without what a person or a spreadsheet may have changed by accident."""
    text = _MARKUP.sub("", unicodedata.normalize("NFKC", label).casefold())
    letters = "".join(c for c in text if c.isprintable() and not c.isspace()).rstrip(".,;:")
    return re.sub(r"^([+-]?\d+)[.,]0+$", r"\1", letters)


def labels(title: str, distinct: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for label in distinct:
        if (other := seen.setdefault(label if label.isdecimal() else _spelling(label), label)) != label:
            return guess(
                f"{title} has both {other!r} and {label!r}, which are read as different labels. If they are one, "
                "spell them alike."
            )
        if re.fullmatch(r"-?\d([.,]\d+)?[eE]\+(1[1-9]|[2-9]\d)", label):
            return guess(
                f"{title} has {label!r}, a whole number that may have lost its last digits, so that labels merge. "
                "Save that column as text."
            )


def totals(cells: Cells) -> None:
    label = next((cell for cell in cells.table.last_row if _TOTAL.fullmatch(cell)), None)
    if label and all(column[-1] for column in cells.text.values()):
        guess(
            f"Line {cells.places[-1]} is labelled {label!r}, but is read as data. If it sums up the others, delete it."
        )


def counts_line(cells: Cells, ends: np.ndarray) -> None:
    """Graphs are often saved under a line with their numbers of nodes and edges."""
    nodes, edges = ends[0]
    if any(cells.table.names) or len(ends) < 3 or not (nodes.isdecimal() and edges == str(len(ends) - 1)):
        return
    if nodes == str(len(set(ends[1:].ravel()))):
        guess(
            f"Line {cells.places[0]} looks like the counts of nodes and edges, but is read as an edge. "
            "If it is the counts, use --header yes; and else --header no."
        )


def numbered_header(cells: Cells, columns: list[int]) -> None:
    firsts = [cells.text[column][0] for column in columns]
    is_numbered = len(firsts) > 1 and any(firsts == [str(start + i) for i in range(len(firsts))] for start in (0, 1))
    if (
        is_numbered
        and len(cells.places) > 1
        and all("." in cell for column in columns for cell in cells.text[column][1:])
    ):
        guess(
            f"Line {cells.places[0]} looks like a header of numbers, but is read as a point. "
            "If it is a header, use --header yes; and else --header no."
        )


def outliers(cells: Cells, column: int) -> None:
    if len(rows := [row for row, cell in enumerate(cells.text[column]) if cell.lower() == "false"]):
        guess(
            f"{cells.where(rows[0], column)} is false, which marks an outlier, but the row is used. "
            f"Remove such rows ({len(rows):,} in all), or the column."
        )


def _far_markers(values: np.ndarray) -> np.ndarray:
    is_filled = (
        np.isclose(np.abs(values)[:, None], _FILL_VALUES, 1e-6, 0).any(axis=1)
        if (np.abs(values) > 2e9).any()
        else False
    )
    marked = np.isin(values, _MARKERS) | is_filled
    rest = values[~marked & ~np.isnan(values)]
    if not marked.any() or len(rest) < 2:
        return marked & ((values <= -999) | (values > 1e36))
    beyond = np.maximum(rest.min() - values, values - rest.max())
    return marked & (beyond > np.where(values <= -999, 1, 20) * np.ptp(rest)) & (np.abs(values) > 100)


def _null_island(places: np.ndarray) -> np.ndarray:
    marked = (places == 0).all(axis=1)
    rest = places[~marked & (np.abs(places) <= [90, 720]).all(axis=1)]
    if not marked.any() or len(rest) < 2 or (rest == 0).any(axis=1).all():
        return marked & False
    nearest, spread = distance(rest, np.zeros(2), "angular").min(), np.median(distance(rest, rest[0], "angular"))
    return marked & (nearest > 3) & (nearest > 2 * spread or (len(rest) >= 20 and bool((rest % 1).any())))


def missing_markers(cells: Cells, columns: list[int], places: np.ndarray, on_earth: bool, drop: bool) -> None:
    """Look for -999 and the like, and for latitude and longitude 0, far from the other rows."""
    found: list[tuple[int, np.ndarray, str | None]] = [
        (column, _far_markers(axis), None) for column, axis in zip(columns, places.T, strict=True)
    ]
    if on_earth:
        found.append((columns[0], _null_island(places), "and the longitude are 0"))
    for column, marked, what in found:
        if drop:
            cells.blank[column] = cells.blank[column] | marked
        elif marked.any():
            row = int(marked.argmax())
            guess(
                f"{cells.where(row, column)} {what or f'is {cells.text[column][row]}'}, far from the rest. "
                "That may mark a missing value, but is read as a number. "
                f"Drop such rows ({marked.sum():,} in all) with --missing drop."
            )
