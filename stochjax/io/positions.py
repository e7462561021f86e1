"""A column of positions in well-known text, such as POINT (3 4), as columns of coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.errors import InputError, guess
from stochjax.io import crs
from stochjax.io.numbers import POINT
from stochjax.io.options import Options
from stochjax.io.table import Record, Table


def expanded(table: Table, options: Options) -> tuple[Table, Options]:
    """Add the coordinates of such a column, if --coords names it, or if the table has no others."""
    width, coords = len(table.names), options.coords
    if table.coords or (coords is None and any(table.obvious(role) is not None for role in ("x", "latitude", "ra"))):
        return table, options
    _, first = next(iter(table.records(range(width))), (0, []))
    columns = [column for column, cell in enumerate(first) if POINT.fullmatch(cell)]
    if coords is not None:
        columns = [
            column for column in columns if str(coords) in (table.names[column], str(column + 1), f"@{column + 1}")
        ]
    if not columns:
        return table, options
    if len(columns) > 1:
        raise InputError(
            f"Both {table.title(columns[0])} and {table.title(columns[1])} hold positions. Choose with --coords."
        )
    match = POINT.fullmatch(first[columns[0]])
    assert match is not None
    axes = (
        crs.axis_names(f"EPSG:{match[1]}")
        if match[1]
        else crs.DEGREES
        if options.metric in SPHERE_RADIUS
        else ["x", "y"]
    )
    if not match[1] and options.metric is None:
        fits = all(
            len(match[i].partition(".")[2]) >= 3 and len(match[i].lstrip("+-").partition(".")[0]) <= 3 for i in (3, 4)
        )
        if fits:
            guess(f"{table.title(columns[0])} may be in degrees, but is read as a plane. Choose with --metric.")
    place_axes = len(axes) + (match[5] is not None and match[2].upper() != "M" and axes != crs.DEGREES)
    others = [POINT.fullmatch(cells[0]) for _, cells in table.records(columns)]
    if len({point[1] for point in others if point}) > 1:
        raise InputError(f"The positions in {table.title(columns[0])} have different SRIDs. Convert them to one.")
    if any(point and point[5] and point[2].upper() != "M" for point in others):
        axes = [*axes, crs.height_name(axes)]

    def records(wanted: Sequence[int]) -> Iterator[Record]:
        for place, cells in table.records([column if column < width else columns[0] for column in wanted]):
            points = (
                None if column < width else POINT.fullmatch(cell) for column, cell in zip(wanted, cells, strict=True)
            )
            yield (
                place,
                [
                    (point[3 + column - width] or "") if point else cell
                    for column, cell, point in zip(wanted, cells, points, strict=True)
                ],
            )

    added, system = tuple(range(width, width + place_axes)), match[1] and f"EPSG:{match[1]}"
    wider = replace(table, names=[*table.names, *axes], records=records, coords=added, crs=system)
    return wider, replace(options, coords=None)
