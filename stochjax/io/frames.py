"""The tables of other libraries, in memory and in their own file formats. None is imported unless it is needed."""

import csv
import io
import os
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from stochjax.errors import InputError, guess, import_extra
from stochjax.io import crs, delimited, source, workbooks
from stochjax.io.table import Record, Table
from stochjax.points.limits import check_sites


def _text(column: Any) -> list[str]:
    """Floats are written with all their digits. What is masked or missing is blank."""
    missing = np.asarray(column.isna() if hasattr(column, "isna") else getattr(column, "mask", False))
    values = column.tolist() if hasattr(column, "isna") else np.asarray(getattr(column, "unmasked", column)).tolist()
    cells = (value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values)
    blanks = np.broadcast_to(missing if missing.ndim < 2 else False, len(values))
    return ["" if blank else cell.strip() for cell, blank in zip(cells, blanks, strict=True)]


def _table(kind: str, columns: list[tuple[str, Any]], size: int, coords: tuple[int, ...] = ()) -> Table:
    def records(wanted: Sequence[int]) -> Iterator[Record]:
        cells = [_text(columns[column][1]) for column in wanted]
        return ((row + 1, [column[row] for column in cells]) for row in range(size))

    check_sites(size, "It")
    return Table([name for name, _ in columns], records, [kind], "row", coords=coords, usual_decimal=".")


def _of_pandas(frame: Any, kind: str) -> Table:
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    columns = [("" if is_unnamed else str(name), column) for name, column in frame.items()]
    columns += [(str(name), frame.index.get_level_values(name).to_series()) for name in frame.index.names if name]
    if not hasattr(type(frame), "crs"):
        return _table(kind, columns, len(frame))
    shapes = frame.geometry
    if others := set(shapes.geom_type.dropna()) - {"Point"}:
        raise InputError(f"It has a {others.pop()}, but only points can be read. Use .explode() or .centroid first.")
    if frame.crs is None:
        guess("The frame has no CRS, so its positions are read as a plane. Give it one, with .set_crs().")
    x, y = ["x", "y"] if frame.crs is None else crs.axis_names(frame.crs)
    places = [(x, shapes.x), (y, shapes.y), *[(crs.height_name([x, y]), shapes.z)] * bool(shapes.has_z.any())]
    return replace(_table(kind, columns + places, len(frame), (len(columns), len(columns) + 1)), crs=frame.crs)


def _sky(coordinates: Any) -> list[tuple[str, Any]]:
    if coordinates.distance.unit != "":
        guess("The SkyCoord has distances, but only its directions are read. For positions in space, pass .cartesian.")
    return [("ra", np.ravel(coordinates.icrs.ra.deg)), ("dec", np.ravel(coordinates.icrs.dec.deg))]


def _of_astropy(table: Any, kind: str) -> Table:
    columns: list[tuple[str, Any]] = []
    for name, column in table.columns.items():
        unit = getattr(column, "unit", None)
        columns += _sky(column) if hasattr(column, "icrs") else [(f"{name} [{unit}]" if unit else name, column)]
    return _table(kind, columns, len(table))


def is_frame(thing: Any) -> bool:
    kind = type(thing)
    return (
        kind.__name__ == "SkyCoord" or hasattr(kind, "colnames") or (hasattr(kind, "iloc") and hasattr(kind, "columns"))
    )


def table_of(frame: Any, kind: str | None = None) -> Table:
    kind = kind or type(frame).__name__
    if hasattr(type(frame), "colnames"):
        return _of_astropy(frame, kind)
    return _of_pandas(frame, kind) if hasattr(type(frame), "iloc") else _table(kind, _sky(frame), frame.size)


@contextmanager
def _opening(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # Each library has its own errors.
        raise InputError(f"It cannot be read as {kind}: {str(error)[:200]}") from None


def _first_of(names: Sequence[str], what: str) -> None:
    if len(names) > 1:
        guess(
            f"It has {len(names)} {what}s, and only the first, {names[0]!r}, is read. Save the one you want by itself."
        )


def _workbook(data: bytes) -> str:
    """Return the first sheet that has numbers as tab-separated text, so that titles and headers are found as usual."""
    openpyxl, text = import_extra("openpyxl", "excel"), io.StringIO()
    with _opening("a workbook"):
        sheets = workbooks.sheets_with_data(openpyxl, data)
        rows = workbooks.rows_of(openpyxl, data, sheets[0]) if sheets else []
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    _first_of([sheet.title for sheet in sheets], "sheet")
    return text.getvalue()


def _layers(data: bytes, path: Any) -> Table:
    geopandas = import_extra("geopandas", "geo")
    if data.startswith(b"\0\0") and not isinstance(path, str | os.PathLike):
        raise InputError("A shapefile comes with other files, so it must be given by its path.")
    given = os.path.abspath(os.path.expanduser(path)) if data.startswith(b"\0\0") else data
    with _opening("a GeoPackage or a shapefile"):
        names, frame = (
            list(geopandas.list_layers(given).name),
            geopandas.read_file(given if isinstance(given, str) else io.BytesIO(data), layer=0),
        )
    _first_of(names, "layer")
    return table_of(frame, "GIS layer")


def _parquet(data: bytes) -> Table:
    parquet, pandas = import_extra("pyarrow.parquet", "parquet"), import_extra("pandas", "parquet")
    with _opening("Parquet"):
        about = parquet.read_metadata(io.BytesIO(data))
        check_sites(about.num_rows, "It")
        metadata = about.metadata or {}
        if b"geo" in metadata:
            frame = import_extra("geopandas", "geo").read_parquet(io.BytesIO(data))
        else:  # Without nullable types, a blank turns large whole numbers into floats.
            frame = pandas.read_parquet(io.BytesIO(data), dtype_backend="numpy_nullable")
        fields = about.schema.to_arrow_schema()
    declared = {
        field.name: (field.metadata or {}).get(b"unit") or (field.metadata or {}).get(b"units") for field in fields
    }
    table, header = table_of(frame, "Parquet"), metadata.get(b"table_meta_yaml", b"").decode(errors="replace")
    names = [
        f"{name} [{unit.decode(errors='replace')}]" if (unit := declared.get(name)) else name for name in table.names
    ]
    return replace(table, names=delimited.with_declared_units(names, header))


def _fits(data: bytes) -> Table:
    tables, fits = import_extra("astropy.table", "fits"), import_extra("astropy.io.fits", "fits")
    with _opening("FITS"), fits.open(io.BytesIO(data)) as parts:
        found = [part for part in parts if isinstance(part, fits.BinTableHDU | fits.TableHDU)]
        if not found:
            raise InputError("It is a FITS file without a table.")
        table = tables.Table.read(found[0])
    _first_of([part.name for part in found], "table")
    return table_of(table, "FITS")


def open_binary(data: bytes, path: Any) -> Table | str | None:
    """Return the table in a file that another library reads, or a workbook's text. None if it is no such file."""
    if data.startswith(b"PK\x03\x04"):
        with _opening("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            names, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
        if size > source.MAX_FILE_BYTES:
            raise InputError(f"It unpacks to more than {source.MAX_FILE_BYTES >> 20} MiB, which is the limit.")
        if "xl/workbook.xml" in names:
            return _workbook(data)
        return _layers(data, path) if any(name.lower().endswith(".shp") for name in names) else None
    if data.startswith((b"SQLite format 3", b"\0\0\x27\x0a")):
        return _layers(data, path)
    return _parquet(data) if data.startswith(b"PAR1") else _fits(data) if data.startswith(b"SIMPLE  =") else None
