"""The cells of a workbook, as a spreadsheet program shows them."""

import io
import re
import zipfile
from types import ModuleType
from typing import Any

from stochjax.io.table import UNCALCULATED


def _open(openpyxl: ModuleType, data: bytes, values: bool) -> Any:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
    return book


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float)


def sheets_with_data(openpyxl: ModuleType, data: bytes) -> list[Any]:
    """Return the sheets that have numbers; or if none has, those that have anything."""
    sheets = _open(openpyxl, data, values=True).worksheets
    filled = [sheet for sheet in sheets if any(cell is not None for row in sheet.values for cell in row)]
    return [sheet for sheet in filled if any(_is_number(cell) for row in sheet.values for cell in row)] or filled


def _mark_uncalculated(rows: list[list[Any]], sheet: Any, written: Any, is_stale: bool) -> None:
    """A script saves a formula with no value; or with a 0, and asks for all to be calculated on opening."""
    formulas = [
        (i, j, cell)
        for i, both in enumerate(zip(sheet.rows, written.rows, strict=True))
        for j, (cell, source) in enumerate(zip(*both, strict=True))
        if source.data_type == "f"
    ]
    is_stale = is_stale and not any(cell.value for *_, cell in formulas)
    for i, j, cell in formulas:
        if is_stale or (cell.value is None and cell.data_type == "n"):
            rows[i][j] = UNCALCULATED


def _fill_merged(rows: list[list[Any]], left: int, top: int, right: int, bottom: int) -> None:
    """A merged cell holds its value in each row of data that it spans."""
    for row in rows[top - 1 : bottom]:
        if left <= len(row) and any(map(_is_number, row)):
            value = rows[top - 1][left - 1]
            right = min(right, len(row)) if _is_number(value) else left
            row[left - 1 : right] = [value] * (right - left + 1)


def rows_of(openpyxl: ModuleType, data: bytes, sheet: Any) -> list[list[Any]]:
    rows = [["" if cell is None else cell for cell in row] for row in sheet.values]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    with zipfile.ZipFile(io.BytesIO(data)) as archive:  # Read by rows, openpyxl shows neither of these.
        markup, settings = archive.read(sheet._worksheet_path), archive.read("xl/workbook.xml")
    if re.search(rb"<(?:\w+:)?f[ >]", markup):
        is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        _mark_uncalculated(rows, sheet, _open(openpyxl, data, values=False)[sheet.title], is_stale)
    for cells in re.findall(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', markup):
        _fill_merged(rows, *openpyxl.utils.range_boundaries(cells.decode()))
    return rows
