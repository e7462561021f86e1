"""GeoJSON points as a table: longitude, latitude, and then the properties."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stochjax.errors import InputError
from stochjax.io import crs
from stochjax.io.table import Record, Table
from stochjax.machine import require_memory
from stochjax.points.limits import MAX_SITES, check_sites

MAX_NESTING = 64
_CHUNK = 1 << 20
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.S)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def is_json(text: str) -> bool:
    """Whether it is meant as JSON, even with a comment on top that makes it invalid."""
    return bool(re.match(r'\s*+(?:(?://|/\*|```).*+\s*+)?(\{\s*["}]|\[\s*[\[{\]])', text))


def _check_size(text: str) -> None:
    brackets, depth = _STRING.sub(b"", text.encode(errors="replace")).translate(None, _NOT_BRACKETS), 0
    for start in range(0, len(brackets), _CHUNK):
        opens = np.isin(np.frombuffer(brackets[start : start + _CHUNK], np.uint8), list(b"[{"))
        depths = depth + np.cumsum(2 * opens - 1)
        if depths.max() > MAX_NESTING:
            raise InputError(f"Its JSON nests more than {MAX_NESTING} levels deep, which is the limit.")
        depth = depths[-1]
    check_sites(brackets.count(b"[") - 1, "It")
    if brackets.count(b"{") > 4 * MAX_SITES:
        check_sites(brackets.count(b"{"), "It")
    objects = 300 * brackets.count(b"{") + 150 * brackets.count(b"[")
    require_memory(objects + 3 * len(text), "Its JSON is parsed whole", remedy="Save its points as CSV.")


def _positions(geometry: Any, number: int) -> list[Any]:
    if geometry is None:
        return [[]]
    kind = geometry.get("type") if isinstance(geometry, dict) else geometry
    parts = geometry.get("geometries" if kind == "GeometryCollection" else "coordinates") if kind != geometry else None
    if kind not in ("Point", "MultiPoint", "GeometryCollection"):
        raise InputError(f"The geometry of feature {number} is {str(kind)[:40]!r}, but only points can be read.")
    if not isinstance(parts, list) or not parts:
        return [[]]
    if kind == "GeometryCollection":
        return [position for part in parts for position in _positions(part, number)]
    return [parts] if kind == "Point" else parts


def _cell(value: Any) -> str:
    return "" if value is None else value.strip() if isinstance(value, str) else json.dumps(value)


def _crs(document: dict[str, Any]) -> str | None:
    """Files from before RFC 7946 may name a system other than degrees."""
    if not (given := document.get("crs")):
        return None
    properties = given.get("properties") if isinstance(given, dict) else None
    if isinstance(properties, dict):
        given = properties.get("name") or (f"EPSG:{properties['code']}" if "code" in properties else given)
    return given if isinstance(given, str) else json.dumps(given)


def read_geojson(text: str, decimal: str | None) -> Table:
    _check_size(text)
    try:
        document = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except ValueError as error:
        hint = " If it is not in UTF-8, set --encoding." * ("escape" in str(error))
        raise InputError(f"It is not valid JSON: {error}.{hint}") from None
    kind = document.get("type") if isinstance(document, dict) else None
    features = document.get("features") if kind == "FeatureCollection" else [document] if kind else None
    if not isinstance(features, list):
        raise InputError("It is JSON, but not GeoJSON: it has no FeatureCollection, Feature or Point at the top.")
    rows, keys = [], dict[str, None]()
    for number, feature in enumerate(features, start=1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            raise InputError(f"Feature {number} is not a GeoJSON feature.")
        properties = ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
        keys |= dict.fromkeys(properties)
        geometry = feature.get("geometry") if "geometry" in feature or feature.get("type") == "Feature" else feature
        for position in _positions(geometry, number):
            rows.append((number, position if isinstance(position, list) else [], properties))
    system = _crs(document)
    axes = crs.DEGREES if system is None else crs.axis_names(system)
    names = [*axes, "coordinate 3", *keys]

    def records(columns: Sequence[int]) -> Iterator[Record]:
        for number, position, properties in rows:
            padded = [*position[:3], None, None, None]
            yield number, [_cell(padded[i] if i < 3 else properties.get(names[i])) for i in columns]

    remarks = ["GeoJSON" if axes == crs.DEGREES else "GeoJSON in projected coordinates"]
    remarks += ["the third coordinate is used only if --coords names it"] * any(len(row[1]) > 2 for row in rows)
    return Table(names, records, remarks, "feature", coords=(0, 1), crs=system, decimal=decimal, usual_decimal=".")
