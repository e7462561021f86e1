"""TSPLIB files, with TSPLIB's own rounding of distances."""

import re
from collections.abc import Callable

import numpy as np

from stochjax.errors import InputError
from stochjax.io import numbers
from stochjax.io.spaces import Sites, matrix_space, numbered
from stochjax.points import validation
from stochjax.points.limits import check_matrix_side, check_sites
from stochjax.points.space import Space, row_blocks

_SECTION = re.compile(r"^[ \t]*+(\w++(?<=_SECTION)|EOF)[ \t:]*+(?!\S)", re.M | re.I)


def _squares(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return ((a - b) ** 2).sum(axis=-1)


def _degrees(coordinates: np.ndarray) -> np.ndarray:
    """GEO writes degrees and minutes as DDD.MM."""
    whole = np.trunc(coordinates)
    return whole + 5 * (coordinates - whole) / 3


def _geo(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = (3.141592 * _degrees(end) / 180 for end in (a, b))
    turn, gap, span = np.cos(a[..., 1] - b[..., 1]), np.cos(a[..., 0] - b[..., 0]), np.cos(a[..., 0] + b[..., 0])
    return np.floor(6378.388 * np.arccos((((1 + turn) * gap - (1 - turn) * span) / 2).clip(-1, 1)) + 1)


_DISTANCES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "EUC_2D": lambda a, b: np.floor(np.sqrt(_squares(a, b)) + 0.5),
    "CEIL_2D": lambda a, b: np.ceil(np.sqrt(_squares(a, b))),
    "ATT": lambda a, b: np.ceil(np.sqrt(_squares(a, b) / 10)),
    "GEO": _geo,
}


def is_tsplib(text: str) -> bool:
    return bool(re.search(r"^[ \t]*+(EDGE_WEIGHT_TYPE[ \t]*+:|NODE_COORD_SECTION)", text[:20_000], re.M | re.I))


def _numbers(sections: dict[str, str], name: str, count: int) -> np.ndarray:
    if name not in sections:
        raise InputError(f"It is a TSPLIB file without a {name}.")
    values = []
    for match in re.finditer(r"(?:\S++\s*+){1,4096}+", sections[name]):
        values.append(numbers.parse(cells := match[0].split(), "."))
        if np.isnan(values[-1]).any():
            raise InputError(f"Its {name} holds {cells[np.isnan(values[-1]).argmax()][:40]!r}, which is not a number.")
    if (found := sum(map(len, values))) != count:
        raise InputError(f"Its {name} holds {found:,} numbers, but its DIMENSION calls for {count:,}.")
    validation.lengths(name, array := np.concatenate([np.empty(0), *values]))
    return array


def _coordinates(sections: dict[str, str], name: str, size: int) -> tuple[list[str], np.ndarray]:
    rows = _numbers(sections, name, 3 * size).reshape(size, 3)
    return [f"{number:.0f}" for number in rows[:, 0]], rows[:, 1:]


def _explicit(sections: dict[str, str], layout: str, size: int) -> np.ndarray:
    if layout == "FULL_MATRIX":
        return _numbers(sections, "EDGE_WEIGHT_SECTION", size * size).reshape(size, size)
    if not (match := re.fullmatch("(UPPER|LOWER)(_DIAG)?_(ROW|COL)", layout)):
        raise InputError(f"Its EDGE_WEIGHT_FORMAT is {layout!r}, which is not one of TSPLIB's explicit layouts.")
    values = _numbers(sections, "EDGE_WEIGHT_SECTION", size * (size + (1 if match[2] else -1)) // 2)
    lower, matrix = np.tri(size, k=0 if match[2] else -1, dtype=bool), np.zeros((size, size))
    matrix[lower if (match[1] == "LOWER") == (match[3] == "ROW") else lower.T] = values
    return matrix + matrix.T


def read_tsplib(text: str, metric: str | None) -> Sites:
    """With a `metric` for coordinates, those are used as they are, without rounding."""
    head, *parts = _SECTION.split(text)
    sections = {name.upper(): body for name, body in zip(parts[::2], parts[1::2], strict=True)}
    fields = {
        key.strip(): value.strip() for key, _, value in (line.partition(":") for line in head.upper().split("\n"))
    }
    if not re.fullmatch(r"0*[1-9][0-9]{0,17}", fields.get("DIMENSION", "")):
        raise InputError("It is a TSPLIB file, but its DIMENSION is missing or not a whole number above 0.")
    size, kind = int(fields["DIMENSION"].lstrip("0")), fields.get("EDGE_WEIGHT_TYPE", "")
    if kind not in (*_DISTANCES, "EXPLICIT"):
        raise InputError(f"Its EDGE_WEIGHT_TYPE is {kind!r}, but it must be one of: {', '.join(_DISTANCES)}, EXPLICIT.")
    check_sites(size, "It")
    if metric not in (None, "precomputed"):
        labels, places = _coordinates(sections, "NODE_COORD_SECTION", size)
        places = validation.site_array("NODE_COORD_SECTION", _degrees(places) if kind == "GEO" else places, metric)
        return Sites(Space(places, metric), labels, [f"TSPLIB coordinates, {metric}, without TSPLIB's rounding"])
    check_matrix_side(size, "It", "Use --metric euclidean or haversine for its coordinates, without rounding.")
    if kind == "EXPLICIT":
        matrix, labels = _explicit(sections, fields.get("EDGE_WEIGHT_FORMAT", ""), size), numbered(size)
        shown = "DISPLAY_DATA_SECTION"
        layout = _coordinates(sections, shown, size)[1] if shown in sections else None
    else:
        labels, places = _coordinates(sections, "NODE_COORD_SECTION", size)
        matrix = np.vstack([_DISTANCES[kind](places[part, None], places) for part in row_blocks(size, size)])
        layout = _degrees(places)[:, ::-1] if kind == "GEO" else places
    np.fill_diagonal(matrix, 0)  # TSPLIB leaves it undefined.
    return Sites(matrix_space(matrix, layout), labels, [f"TSPLIB, {kind} distances"])
