"""Delimited text: finding its delimiter and its header."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from stochjax.errors import InputError
from stochjax.io import numbers
from stochjax.io.table import Record, Table, is_obvious
from stochjax.points import units
from stochjax.points.limits import check_sites

MAX_LINE = 1 << 20
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_SAMPLE_ROWS, _SAMPLE_CELLS = 100, 50_000
_LONGEST_UNIT = 40
_NO_VALUE = re.compile(r"|[+-]?(nan|inf|infinity)|n/?a|null|none|[-?.]|#[a-z/0]+[!?]|#n/a", re.I)
_STRADDLE = re.compile(r"\d[;|\t ,]+[-+.\d]")  # Inside a cell, a sign that the delimiter is another.


def _lines(text: str, delimiter: str) -> Iterator[str]:
    after_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    for match in re.finditer(r".*\n?", text):
        if match.end() - match.start() > MAX_LINE:
            raise InputError(f"It has a line of more than {MAX_LINE:,} characters, which is the limit.")
        if delimiter == " ":
            yield " ".join(match[0].split())
        else:
            yield after_quote.sub('"', match[0]) if '" ' in match[0] else match[0]


def _has_stray_quotes(text: str, delimiter: str) -> bool:
    """Whether some quote encloses no cell, while the lines make a table without any quoting."""
    if delimiter == " " or '"' not in text:
        return False
    mark = re.escape(delimiter)
    if not re.search(rf'[\n{mark}] *+"(?!(?:[^"\n{mark}]|"")*+" *+(?:{mark}|$))', "\n" + text, re.M):
        return False
    counts = {line.count(delimiter) for line in text.split("\n") if delimiter in line or '"' in line}
    return len(counts) == 1 and 0 not in counts and not re.search(rf'^"[^"\n]*{mark}.*"$', text, re.M)


def _split_plainly(line: str, delimiter: str) -> list[str]:
    cells = (cell.strip() for cell in line.split(delimiter))
    return [cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in cells]


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[Record]:
    """Yield the rows that are not blank, each with the line it starts on."""
    if _has_stray_quotes(text if strict else text[: text.find("\n", 100_000) + 1 or None], delimiter):
        rows = enumerate((_split_plainly(line, delimiter) for line in _lines(text, delimiter)), start=1)
        yield from ((line, cells) for line, cells in rows if any(cells))
        return
    reader, line = csv.reader(_lines(text, delimiter), delimiter=delimiter, skipinitialspace=True, strict=strict), 1
    try:
        for row in reader:
            if len(row) == 1 and delimiter != " " and delimiter in row[0]:  # A whole row wrapped in quotes.
                row = next(csv.reader([row[0].replace("\n", " ")], delimiter=delimiter, skipinitialspace=True))
            if any(cells := list(map(str.strip, row))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"The row in line {line} has a stray quote or an overlong cell: {error}.") from None


def _is_word(cell: str) -> bool:
    return not numbers.is_value(cell) and not _NO_VALUE.fullmatch(cell)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and _is_word(row[0])


def _is_rule(row: list[str]) -> bool:
    return any("--" in cell or "==" in cell for cell in row) and not "".join(row).strip("-=: ")


def _is_units(row: list[str]) -> bool:
    if max(map(len, row)) > _LONGEST_UNIT or any(map(numbers.is_value, row)) or any(map(is_obvious, row)):
        return False
    cells = [cell.strip('[]()"') for cell in row]
    is_none = len(row) > 1 and row.count("-") > len(row) / 2 and not any(map(_is_word, row))  # "No unit".
    if is_none or any(units.listed(cell) or cell in ("h:m:s", "d:m:s") for cell in cells):
        return True
    if len(row) < 2 or all(cell[:1] in "[(" for cell in row):
        return len(row) > 1
    could_be = all(re.fullmatch(r"[^\W\d]{0,8}|[-%]+", cell) for cell in cells)  # Asking the libraries takes a moment.
    return could_be and any(map(units.recognised, set(cells[:8])))


def with_declared_units(names: list[str], header: str) -> list[str]:
    """Add the units that Astropy declares in YAML: in the comments of an ECSV file, or in Parquet's metadata."""
    found: dict[str | None, str | None] = {}
    for entry in re.split(r"^(?:# )?- ", header, flags=re.M)[1:]:
        fields = re.findall(r"""\b(name|unit): ('[^']*'|"[^"]*"|[^,}\n]*)""", entry.partition("meta:")[0])
        column = {key: value.strip("'\" ") for key, value in reversed(fields)}
        found.setdefault(column.get("name"), column.get("unit"))
    return [f"{name} [{found[name]}]" if found.get(name) else name for name in names]


@dataclass
class _Shape:
    """What the first rows look like under one delimiter."""

    delimiter: str
    sample: list[Record]
    is_quoted: bool  # Whether its first line starts with a quote.

    def __post_init__(self) -> None:
        rows = (
            [row for _, row in self.sample if not _is_comment(row) and not _is_rule(row)]
            or [row for _, row in self.sample]
            or [[""]]
        )
        body = rows[len(rows) // 2 :]  # Past any title.
        self.width = Counter(map(len, body)).most_common(1)[0][0]
        full = [row for row in body if len(row) == self.width]
        self.steady = len(full) > 0.7 * len(body)
        self.numeric = [i for i in range(self.width) if any(numbers.is_value(row[i]) for row in full)]
        straddles = sum(bool(_STRADDLE.search(cell)) for cell in full[0] if not numbers.is_value(cell))
        self.score = len(self.numeric) - straddles

    def _tally(self, row: list[str]) -> tuple[int, int]:
        """Count the numbers and the words that a row has in the numeric columns."""
        cells = [row[i] for i in self.numeric if i < len(row)] if self.numeric else row
        return sum(map(numbers.is_value, cells)), sum(map(_is_word, cells))

    def names(self, row: list[str]) -> list[str]:
        names = [row[0].lstrip("# ") or "#" * (self.delimiter != " " and bool(row[0])), *row[1:]]
        return names[1:] if self.delimiter == " " and row[0] == "#" and len(row) > self.width else names

    def header(self) -> int | None:
        """Return the index in the sample of the likeliest header above the first whole row of data."""
        candidates: list[tuple[bool, int, int]] = []
        for index, (_, row) in enumerate(self.sample):
            if _is_rule(row) or (candidates and len(self.sample[index - 1][1]) == len(row) and _is_units(row)):
                continue
            names = self.names(row)
            (values, words), obvious = self._tally(names), sum(map(is_obvious, names))
            if len(row) >= self.width and values and not self._tally(row)[1] and not (_is_comment(row) and obvious):
                break
            if 2 * words > len(self.numeric) or (obvious and words and len(names) >= self.width - self.is_quoted):
                candidates.append((len(names) == self.width, obvious, index if self.numeric else -index))
        fits, obvious, index = max(candidates, default=(False, 0, 0))
        if not fits and candidates and not obvious:
            row = self.sample[abs(index)][1]
            fits = len(row) > 1 and not _is_comment(row) and (self.delimiter != " " or self.has_row_numbers(abs(index)))
        return abs(index) if fits or obvious else None

    def has_row_numbers(self, top: int) -> bool:
        """Whether the header is one name short, above rising row numbers or text, as R saves a table."""
        rows = [row for _, row in self.sample[top + 1 :] if len(row) == self.width]
        if len(self.names(self.sample[top][1])) != self.width - 1 or not any(row[-1] for row in rows):
            return False
        labels = [row[0] for row in rows]
        if all(label.isdecimal() and len(label) < 10 for label in labels):
            return list(map(int, labels)) == sorted(set(map(int, labels))) and (
                self.is_quoted or labels[:2] == ["1", "2"]
            )
        return len(set(labels)) == len(labels) and 0 not in self.numeric and self.is_quoted

    def first_data(self) -> int:
        """Without a header, only leading rows that hold no number at all are titles."""
        rows = (row for _, row in self.sample)
        titles = (_is_comment(row) and len(row) != self.width for row in rows)
        return next((i for i, title in enumerate(titles) if not title and self._could_be_data(self.sample[i][1])), 0)

    def _could_be_data(self, row: list[str]) -> bool:
        values, words = self._tally(row)
        is_prose = len(row) != self.width and _is_word(row[0])
        return not is_prose and bool(values or not words) and any(row[i] for i in self.numeric if i < len(row))

    def rank(self) -> tuple[bool, ...]:
        header = self.header()
        names = [] if header is None else self.names(self.sample[header][1])
        splits = self.width > 1 or self.delimiter == " "
        return splits and self.score > 0, splits and len(names) == self.width, self.width > 1 and self.steady


def _shape(text: str, delimiter: str) -> _Shape:
    sample, cells = [], 0
    comments = re.match(r"(?:#.*\n)*+", text)[0].count("\n")  # type: ignore[index]
    for record in islice(_rows(text, delimiter, strict=False), _SAMPLE_ROWS + comments):
        sample.append(record)
        if (cells := cells + len(record[1])) > _SAMPLE_CELLS:
            break
    return _Shape(delimiter, sample, text.startswith('"'))


def _likeliest_shape(text: str) -> _Shape:
    inside = ""
    if point := numbers.POINT.search(text, 0, 10_000):  # Its spaces part no cells, and nor does the end of an SRID.
        inside = " ;" if point[1] and ";" not in text[: point.start()] else " "
    shapes = [_shape(text, delimiter) for delimiter in DELIMITERS if delimiter not in inside]
    # Spaces and commas also occur inside cells, so they must do better than a rarer delimiter does.
    return max(shapes, key=lambda shape: (shape.rank(), shape.delimiter in "\t;|" and shape.width > 1, shape.score))


def checked_delimiter(delimiter: str) -> str:
    delimiter = {"\\t": "\t", **{name: mark for mark, name in DELIMITERS.items()}}.get(str(delimiter), delimiter)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter is {delimiter!r}, but it must be one character, 'tab' or 'space'.")
    return delimiter


def read_table(text: str, delimiter: str | None, decimal: str | None, header: bool | None) -> Table:
    check_sites(text.count("\n") - text.count("\n\n") - 1, "It")  # Lines that are not blank, less a header.
    shape = _shape(text, checked_delimiter(delimiter)) if delimiter else _likeliest_shape(text)
    if not shape.sample:
        raise InputError("It has no rows of data.")
    top = None if header is False else shape.header()
    if header and top is None:
        top = shape.first_data()
    names = [""] * shape.width if top is None else shape.names(shape.sample[top][1])
    start = top + 1 if top is not None else 0 if header is False else shape.first_data()
    header_line, titles = 0 if top is None else shape.sample[top][0], start - (top is not None)
    if top is not None and shape.has_row_numbers(top):
        names = ["", *names]
    preamble = "\n".join(text.split("\n", shape.sample[titles][0] - 1)[:-1]) if titles < len(shape.sample) else ""
    if preamble.startswith("# %ECSV"):
        names, preamble = with_declared_units(names, preamble), ""
    for _, row in shape.sample[start : start + 2] if top is not None else ():
        if _is_units(row) and len(row) == len(names):
            written = (cell.strip('[]()"-') for cell in row)
            names = [f"{name} [{unit}]" if unit else name for name, unit in zip(names, written, strict=True)]
        elif not _is_rule(row):
            break
        start += 1
    last_skipped = shape.sample[start - 1][0] if start else 0
    separator = DELIMITERS.get(shape.delimiter, repr(shape.delimiter))
    remarks = [f"{separator}-separated, {'no header' if top is None else f'header in line {header_line}'}"]
    remarks += [f"skipped {titles} title line{'s' * (titles > 1)}"] * (titles > 0)

    last_row: list[str] = []

    def records(columns: Sequence[int]) -> Iterator[Record]:
        comments, width = 0, len(names)
        for line, row in _rows(text, shape.delimiter, strict=True):
            if line <= last_skipped:
                continue
            if _is_comment(row) and (len(row) != width or row[0] == "#" or not any(map(numbers.is_number, row))):
                comments += 1
                continue
            if any(row[width:]) or (len(row) < width and shape.delimiter == " "):
                raise InputError(
                    f"Line {line} has {len(row)} {separator}-separated cells, but the table has {width} columns. "
                    "Repair the line, or set --delimiter."
                )
            last_row[:] = row
            yield line, [row[column] if column < len(row) else "" for column in columns]
        remarks.extend([f"skipped {comments} comment line{'s' * (comments > 1)}"] * (comments > 0))

    cells = [cell for _, row in shape.sample[start:] for cell in row]
    first_row = shape.sample[start][1] if start < len(shape.sample) else []
    usual = numbers.evident_mark(cells)
    if usual is None and shape.delimiter == ";" and any("," in cell and numbers.is_number(cell) for cell in cells):
        usual = ","
    return Table(
        names,
        records,
        remarks,
        decimal=decimal,
        usual_decimal=usual,
        last_row=last_row,
        preamble=preamble,
        first_row=first_row,
    )
