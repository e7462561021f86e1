"""The front door for files: `read`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any, overload

import numpy as np

from stochjax.errors import InputError
from stochjax.io import delimited, frames, geojson, positions, roles, source, spaces, tsplib
from stochjax.io.nodes import Rows
from stochjax.io.options import Column, Columns, Options
from stochjax.io.spaces import Sites
from stochjax.io.table import Table
from stochjax.points.model import Points

File = str | os.PathLike[str] | IO[Any] | Any  # Or a frame.
_GROUPS_AT_ONCE = 256


def _name_of(file: File) -> str:
    return f"the {type(file).__name__}" if frames.is_frame(file) else source.name_of(file)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(
            f"{name}: There is not enough memory to read it. Use fewer rows, or raise the limit."
        ) from None


def _parse(file: File, options: Options) -> Table | Sites:
    """Formats are told by their contents, never by the file's name."""
    if frames.is_frame(file):
        return frames.table_of(file)
    data = source.load(file)
    if isinstance(opened := frames.open_binary(data, file), str):
        return delimited.read_table(opened, "\t", options.decimal, options.header)
    if opened:
        return opened
    if data.startswith(spaces.NPY_MAGIC):
        array = spaces.read_npy(data)
        implied = options.metric is None and options.coords is None and array.shape[0] == array.shape[1] > 1
        if options.metric != "precomputed" and not implied:
            return spaces.array_table(array)
        space = spaces.matrix_space(array.astype(float))
        return Sites(space, spaces.numbered(len(space)), ["NumPy array; distance matrix"])
    text, remarks = source.decode(data, options.encoding)
    del data
    parsed: Table | Sites
    if geojson.is_json(text):
        parsed = geojson.read_geojson(text, options.decimal)
    elif tsplib.is_tsplib(text):
        parsed = tsplib.read_tsplib(text, options.metric)
    else:
        source.refuse_other_text(text, has_columns=options.coords is not None)
        parsed = delimited.read_table(text, options.delimiter, options.decimal, options.header)
    parsed.remarks.extend(remarks)
    return parsed


def _as_sites(parsed: Table | Sites, options: Options) -> Table | Sites:
    if isinstance(parsed, Sites):
        options.refuse("edges", because="the file is not a table")
    elif columns := roles.edge_columns(parsed, options):
        if options.metric != "precomputed":
            options.refuse("metric", because="distances in a graph are shortest paths")
        return spaces.read_graph(parsed, columns, options)
    options.refuse("listed_edges", because="the file is not read as a graph (--edges)")
    if isinstance(parsed, Table) and options.metric == "precomputed":
        return spaces.read_matrix(parsed)
    return parsed


def _rows(file: File, options: Options) -> Rows:
    parsed = _as_sites(_parse(file, options), options)
    if isinstance(parsed, Table):
        options.refuse("p_table", "site", because="a table of coordinates holds its own probabilities (--p COLUMN)")
        parsed, options = positions.expanded(parsed, options)
        return Rows(parsed, roles.assign(parsed, options), options)
    options.refuse("coords", because="the file is not a table of coordinates")
    if options.p_table is None:
        options.refuse("node", "group", "site", because="the file has no columns. Put them in a --p-table")
        if options.p is not None and roles.constant(options.p, True, False) is None:
            raise InputError(f"--p is {options.p!r}, but the file has no columns. Give a number, or a --p-table.")
        size = len(parsed.space)
        table = Table([], lambda _: ((row + 1, []) for row in range(size)), parsed.remarks)
        return Rows(table, roles.assign(table, options, parsed.space.metric), options, parsed)
    name = _name_of(options.p_table)
    with _naming(name):
        second = _parse(options.p_table, replace(options, metric="euclidean"))
        if not isinstance(second, Table):
            raise InputError("--p-table must be a table.")
        second.remarks[:] = [*parsed.remarks, f"rows of {name}", *second.remarks]
        assigned = roles.assign(second, options, parsed.space.metric)
        if assigned.p is None and assigned.node is None and not assigned.sigma and assigned.site is None:
            raise InputError(f"It is not obvious which column holds the probabilities. {second.listing()} Use --p.")
        return Rows(second, assigned, options, parsed)


def instances(file: File, options: Options) -> Iterator[tuple[str, str | None, Points | InputError]]:
    """Yield the name, the group and the points of each instance in a file; or in their place, what is wrong."""
    name = _name_of(file)
    try:
        with _naming(name):
            rows = _rows(file, options)
            groups = list(rows.groups())
    except InputError as error:
        yield name, None, error
        return
    for start in range(0, len(groups), _GROUPS_AT_ONCE):
        labels, members = map(list, zip(*groups[start : start + _GROUPS_AT_ONCE], strict=True))
        names = [name if label is None else f"{name}[{label}]" for label in labels]
        built = rows.together(members, names) if len(labels) > 1 else None
        yield from zip(names, labels, built or map(partial(_alone, rows), names, members), strict=True)


def _alone(rows: Rows, name: str, members: np.ndarray) -> Points | InputError:
    table = rows.options.p_table
    try:
        with _naming(name if table is None else f"{name}: {_name_of(table)}"):
            return replace(rows.points(members), name=name)
    except InputError as error:
        return error


@overload
def read(path: File, *, group: None = None, **options: Any) -> Points: ...
@overload
def read(path: File, *, group: Column, **options: Any) -> dict[str, Points]: ...
def read(  # type: ignore[misc]
    path: File,
    *,
    coords: Columns | None = None,
    p: Column | float | None = None,
    percent: bool = False,
    node: Column | None = None,
    remainder: str = "error",
    sigma: Columns | float | None = None,
    group: Column | None = None,
    metric: str | None = None,
    missing: str = "error",
    edges: Columns | None = None,
    p_table: File | None = None,
    site: Column | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sigma_unit: str | None = None,
    rho: Column | float | None = None,
    radius: Column | float | None = None,
    half_width: Columns | float | None = None,
    listed_edges: bool = False,
) -> Points | dict[str, Points]:
    """Read points from a table, a frame, GeoJSON, TSPLIB, a distance matrix or an edge list. See docs/formats.md.

    Columns are given by name, or by number from 1. Obvious names (``x, y, z``, ``lat, lon``, ``p``) need no option.
    The result's `description` says how the file was understood.

    Parameters
    ----------
    path : path, open file, "-" for standard input, pandas or GeoPandas frame, Astropy table or SkyCoord
    coords : "A,B" or list of columns
    p : column or number
    percent : bool
        Whether `p` runs from 0 to 100.
    node : column
        Rows with one label are that node's alternatives. They are equally likely unless `p` is a column.
    remainder : {"error", "absent", "normalize"}
        As for `locational`.
    sigma : column or number, or one for each axis
        Standard deviations of Gaussian errors. A number may have a unit, as in "30m".
    group : column
        Split the rows into instances, and return a dictionary of them.
    metric : str
        By default "haversine" for latitude and longitude, and else "euclidean". "precomputed" reads a matrix.
    missing : {"error", "drop"}
        What to do with a row whose cell in a used column is blank or not a number.
    edges : "A,B,LENGTH" or list of columns
        Read a graph, with shortest paths as distances.
    p_table : path or open file
        For a matrix, a graph or TSPLIB: the table that `p`, `node`, `group` and `site` refer to.
    site : column
        The labels of the sites in `p_table`.
    delimiter, decimal, encoding, header
        These are detected. Set them where a file is ambiguous.
    sigma_unit : str
        The unit of `sigma`, `radius` or `half_width`, such as "m". By default, that in the column's name.
    rho : column or number
        The correlation of two Gaussian axes.
    radius, half_width : column or number
        In place of `sigma`, as for `uniform`.
    listed_edges : bool
        In a graph, link only the listed edges, and not vertices that a short path joins. It serves the five counts.

    Examples
    --------
    >>> import io
    >>> points = read(io.StringIO("x;y;p\\n0;0;90%\\n1,5;2;0,5\\n"))
    >>> points
    Points(existential, 2 nodes, 2 sites, euclidean)
    >>> "decimal commas" in points.description
    True
    """
    options = Options(
        *(coords, p, percent, node, remainder, sigma, group, metric, missing, edges, p_table, site),
        *(delimiter, decimal, encoding, header, sigma_unit, rho, radius, half_width, listed_edges),
    )
    found = {}
    for _, label, points in instances(path, options):
        if isinstance(points, InputError):
            raise points
        if label is None:
            return points
        found[label] = points
    return found
