"""Files that hold sites but no probabilities: distance matrices and graphs."""

import io
import math
import tokenize
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochjax.errors import InputError
from stochjax.io import doubts, numbers
from stochjax.io.options import Options
from stochjax.io.table import Record, Table, number_labels
from stochjax.machine import require_memory
from stochjax.points import validation
from stochjax.points.limits import LONGEST_EDGE, MAX_MAGNITUDE, check_matrix_side, check_sites
from stochjax.points.space import Space
from stochjax.points.validation import CellError
from stochjax.points.vocabulary import understand

NPY_MAGIC = b"\x93NUMPY"


class Sites(NamedTuple):
    space: Space
    labels: Sequence[str]
    remarks: list[str]
    unit: str = ""


def numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def matrix_space(matrix: np.ndarray, layout: np.ndarray | None = None) -> Space:
    try:
        return Space(validation.distance_matrix("The matrix", matrix), "precomputed", layout=layout)
    except CellError as error:
        row, column = error.index
        raise InputError(f"Row {row + 1}, column {column + 1} of the matrix {error.problem}") from None


def read_npy(data: bytes) -> np.ndarray:
    """Return a view of the numbers. Only the header is parsed, so nothing is unpickled or allocated."""
    stream, layout = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            header = layout.read_array_header_1_0 if layout.read_magic(stream)[0] == 1 else layout.read_array_header_2_0
            shape, by_column, dtype = header(stream)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise InputError(f"It is a damaged .npy file: {str(error)[:100]}") from None
    if dtype.kind not in "iuf" or len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(f"It holds {dtype} of shape {shape}, but a .npy file must hold rows of real numbers.")
    check_sites(shape[0], "It")
    if shape[0] == shape[-1] and len(shape) == 2:
        check_matrix_side(shape[0], "It")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise InputError(f"It is a damaged .npy file: its length does not fit its shape {shape}.")
    array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if by_column else "C")
    return array.reshape(len(array), -1)


def array_table(array: np.ndarray) -> Table:
    def records(columns: Sequence[int]) -> Iterator[Record]:
        for number, row in enumerate(array, start=1):
            yield number, [repr(float(row[column])) for column in columns]

    width = array.shape[1]
    check_matrix_side(width, "It")
    return Table([""] * width, records, ["NumPy array"], "row", coords=tuple(range(width)), decimal=".")


def read_matrix(table: Table) -> Sites:
    """Read a square of numbers, which may have labels above it, to its left, or both."""
    width = len(table.names)
    check_matrix_side(width - 1, "It")
    header, places, firsts, rows = table.names if any(table.names) else None, [], [], list[np.ndarray]()
    filled = max((i + 1 for i, name in enumerate(table.names) if name), default=0)  # Rows may end in a delimiter.
    for place, cells in table.records(range(width)):
        if header is None and not rows and not cells[0]:  # Labels that are numbers, after an empty corner.
            header = cells
            continue
        if len(rows) > width:
            raise InputError(f"It has {width} columns and more rows than that, but a distance matrix is square.")
        rows.append(numbers.parse(cells, table.decimal or numbers.decimal_mark(cells, table.usual_decimal)))
        places.append(place)
        firsts.append(cells[0])
        while filled < width and any(cells[filled:]):
            filled += 1
    labelled = not any(map(numbers.is_number, firsts)) or (len(rows) == filled - 1 and header is not None)
    if not rows or len(rows) != filled - labelled:
        raise InputError(
            f"It has {len(rows)} rows and {filled - labelled} columns of numbers, but a distance matrix is square. "
            "If its first row holds labels, use --header yes."
        )
    matrix, above = np.array(rows)[:, int(labelled) : filled], header[labelled:filled] if header else None
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise InputError(f"In line {places[row]}, column {column + labelled + 1} is blank or not a number.")
    if labelled and above and above != firsts and sorted(above) == sorted(firsts):
        raise InputError("Its rows and its columns have the same labels in different orders. Sort them alike.")
    labels = firsts if labelled else above or numbered(len(rows))
    return Sites(matrix_space(matrix), labels, [*table.remarks, "distance matrix"])


def _listed(size: int, ends: np.ndarray, lengths: np.ndarray) -> Space:
    matrix = np.full((size, size), MAX_MAGNITUDE)
    matrix[*ends] = matrix[*ends[::-1]] = lengths + 0.0
    np.fill_diagonal(matrix, 0)
    return Space(matrix, "precomputed", is_listed=True)


def _shortest_paths(labels: np.ndarray, ends: np.ndarray, lengths: np.ndarray) -> Space:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, dijkstra

    graph = csr_array((lengths, tuple(ends.astype(np.int32))), shape=(len(labels),) * 2)
    if (component := connected_components(graph, directed=False)[1]).any():
        raise InputError(
            f"The graph is not connected: no path joins {labels[0]!r} and {labels[(component > 0).argmax()]!r}. "
            "Add an edge, or split the file. To count links or components, use --listed-edges."
        )
    distances = validation.distance_matrix("The distances", dijkstra(graph, directed=False))
    is_direct = (distances[*ends] == lengths) & (ends[0] != ends[1])
    return Space(distances, "precomputed", shortest_paths=True, edges=ends[:, is_direct])


def read_graph(table: Table, columns: list[int], options: Options) -> Sites:
    """Read an edge list, whose columns are two ends and perhaps a length, into distances."""
    cells = table.select(columns)
    ends = np.stack([cells.labels(column) for column in columns[:2]], axis=1)
    lengths = cells.numbers(columns[2]) if len(columns) == 3 else np.ones(len(ends))
    rows, dropped = cells.complete(np.arange(len(ends)), options.missing)
    doubts.totals(cells)
    if options.header is None:
        doubts.counts_line(cells, ends)
    try:
        validation.lengths("length", lengths[rows])
        validation.require("length", lengths[rows], lengths[rows] >= 0, "a length cannot be negative.")
        validation.require("length", lengths[rows], lengths[rows] <= LONGEST_EDGE, f"the limit is {LONGEST_EDGE:g}.")
    except CellError as error:
        raise InputError(f"{cells.where(rows[error.index[0]], columns[2])} {error.problem}") from None
    rows = rows[np.argsort(lengths[rows], kind="stable")]
    labels, codes = number_labels(ends[np.sort(rows)].ravel())
    check_matrix_side(len(labels), "The graph")
    copies = 1 if options.listed_edges else 3.5  # Shortest paths are checked and made symmetric.
    require_memory(8 * copies * len(labels) ** 2, f"The graph needs all distances between {len(labels):,} vertices")
    pairs = np.sort(codes.reshape(-1, 2)[np.argsort(np.argsort(rows))], axis=1)
    pairs, shortest = np.unique(pairs, axis=0, return_index=True)  # SciPy would add parallel edges up.
    doubts.labels(f"{table.title(columns[0])} or {table.title(columns[1])}", labels)
    if options.listed_edges:
        space, meaning = _listed(len(labels), pairs.T, lengths[rows[shortest]]), "only these are links"
    else:
        space, meaning = _shortest_paths(labels, pairs.T, lengths[rows[shortest]]), "shortest paths"
        space = space if options.metric is None else replace(space, edges=None)  # The user has confirmed detours.
    unit = understand(table.names[columns[2]]).unit if len(columns) == 3 else None
    how = f"lengths from {table.title(columns[2])}" if len(columns) == 3 else "each of length 1"
    summary = f"{len(pairs):,} undirected edges from {table.title(columns[0])} to {table.title(columns[1])}, {how}"
    return Sites(space, labels.tolist(), [*table.remarks, *dropped, f"{summary}; {meaning}"], unit or "")
