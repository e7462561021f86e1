"""Rows and named columns, whatever file they came from."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochjax.errors import InputError
from stochjax.io import numbers
from stochjax.points.limits import check_sites
from stochjax.points.vocabulary import ROLES, is_right_ascension, plain, stem, understand

BARE_NAMES = {*" ".join(ROLES.values()).split(), "location-lat", "location-long", "decimallatitude", "decimallongitude"}
_UNDECODED = re.compile("[\ud800-\udfff]")
UNCALCULATED = "#UNCALCULATED!"  # Stands for a formula that was saved without its value.
Record = tuple[int, list[str]]


def is_obvious(name: str) -> bool:
    found = understand(name)
    return found.role is not None and found.is_sure


@dataclass
class Table:
    """Cells are text. Columns are numbered from 0 here, and from 1 for users."""

    names: list[str]  # Empty strings if there is no header.
    records: Callable[[Sequence[int]], Iterator[Record]]  # Each row's place in the file, and its given cells.
    remarks: list[str] = field(default_factory=list)
    unit: str = "line"  # What a place counts.
    coords: tuple[int, ...] = ()  # The coordinates, if the format says which they are.
    crs: Any = None  # Of those, if it names one.
    decimal: str | None = None  # The user's choice.
    usual_decimal: str | None = None
    last_row: list[str] = field(default_factory=list)  # Of a text file, whole, once its records have been read.
    preamble: str = ""  # The titles and comments above it.
    first_row: list[str] = field(default_factory=list)  # Of a text file, whole.

    def title(self, column: int) -> str:
        return repr(self.names[column]) if self.names[column] else f"column {column + 1}"

    def listing(self) -> str:
        if not any(self.names):
            return f"It has {len(self.names)} column{'s' * (len(self.names) > 1)} and no header."
        more = ", ..." * (len(self.names) > 40)
        return f"Its columns are {', '.join(repr(name[:60]) for name in self.names[:40])}{more}."

    def named(self, name: str) -> int | None:
        for same in (str, plain, stem):
            wanted = name if same is str else plain(name)
            if wanted and (found := [i for i, own in enumerate(self.names) if same(own) == wanted]):
                return self._only(found, name)
        return None

    def obvious(self, role: str) -> int | None:
        """Find a column that needs no flag. A name that is just the role's word wins over one that holds more."""
        found = [i for i, own in enumerate(self.names) if is_obvious(own) and understand(own).role == role]
        for words in [[word] for word in ROLES[role].split()] if role == "site" else [BARE_NAMES]:
            if bare := [i for i in found if stem(self.names[i]) in words]:
                return self._only(bare, role)
        return self._only(found, role) if found and role != "site" else None

    def _only(self, found: list[int], name: str) -> int:
        if len(found) > 1:
            raise InputError(
                f"Columns {found[0] + 1} and {found[1] + 1} could both be {name!r}. Choose by number, "
                f"such as @{found[0] + 1}, with the flag for that column (--coords, --p, ...)."
            )
        return found[0]

    def column(self, key: str | int, flag: str) -> int:
        """Find a column by name, or by number from 1, which may follow an @."""
        name = str(key).strip()
        if isinstance(key, str) and (found := self.named(name)) is not None:
            return found
        if re.fullmatch(r"@?\d{1,9}", name) and 1 <= int(name.lstrip("@")) <= len(self.names):
            return int(name.lstrip("@")) - 1
        close = difflib.get_close_matches(name[:100], [own[:100] for own in self.names[:1000] if own], 1, 0.7)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        if len(self.names) == 1:
            hint += " If there should be more, set --delimiter."
        elif not name.isascii():
            hint += " If they look garbled, set --encoding."
        raise InputError(f"{flag} is {name!r}, but the file has no such column. {self.listing()}{hint}")

    def select(self, columns: Sequence[int]) -> "Cells":
        places, rows = [], []
        for place, row in self.records(columns):
            places.append(place)
            rows.append(tuple(row))
            check_sites(len(rows), "It")
        if not rows:
            raise InputError("It has no rows of data.")
        return Cells(self, np.array(places), dict(zip(columns, zip(*rows, strict=True), strict=True)))


@dataclass
class Cells:
    """Some columns of a table, in memory."""

    table: Table
    places: np.ndarray
    text: dict[int, tuple[str, ...]]
    blank: dict[int, np.ndarray] = field(default_factory=dict)  # For each column that was read, its unusable rows.

    def numbers(self, column: int, shares: bool = False, percent: bool = False) -> np.ndarray:
        self._refuse_formulas(column)
        mark = self.table.decimal or numbers.decimal_mark(self.text[column], self.table.usual_decimal)
        if mark == "," and "decimal commas" not in self.table.remarks and any("," in c for c in self.text[column]):
            self.table.remarks.append("decimal commas")
        values = numbers.parse(self.text[column], mark, shares, percent)
        self.blank[column] = np.isnan(values)
        return values

    def _refuse_formulas(self, column: int) -> None:
        if UNCALCULATED in self.text[column]:
            raise InputError(
                f"{self.where(self.text[column].index(UNCALCULATED), column)} is a formula that was never calculated. "
                "Open the workbook in a spreadsheet program, and save it again."
            )

    def angles(self, column: int, factor: float) -> np.ndarray:
        """Read degrees: numbers that `factor` converts, or text with minutes, seconds and a hemisphere."""
        values, name = self.numbers(column) * factor, self.table.names[column]
        in_hours = {None: is_right_ascension(name), "hourangle": True}.get(understand(name).unit, False)
        for row in np.flatnonzero(np.isnan(values)):
            values[row] = numbers.sexagesimal(self.text[column][row], in_hours)
        self.blank[column] = np.isnan(values)
        return values

    def labels(self, column: int) -> np.ndarray:
        """Labels stay text, so 007 is not 7."""
        self._refuse_formulas(column)
        values = np.array([unicodedata.normalize("NFC", cell) for cell in self.text[column]], object)
        if _UNDECODED.search("".join(values)):
            row = next(row for row, label in enumerate(values) if _UNDECODED.search(label))
            raise InputError(f"{self.where(row, column)} is not valid UTF-8. Repair it, or set --encoding.")
        self.blank[column] = self.blank.get(column, False) | (values == "")
        return values

    def where(self, row: int, column: int) -> str:
        return f"In {self.table.unit} {self.places[row]}, {self.table.title(column)}"

    def complete(self, rows: np.ndarray, missing: str) -> tuple[np.ndarray, list[str]]:
        """Return the rows whose cells so far could all be read, and a remark on the others."""
        lacking = np.zeros(len(rows), bool)
        for blank in self.blank.values():
            lacking |= blank[rows]
        if not lacking.any():
            return rows, []
        first, count = int(rows[lacking.argmax()]), int(lacking.sum())
        if missing == "drop" and count < len(rows):
            place = f"{'the first is ' * (count > 1)}{self.table.unit} {self.places[first]}"
            return rows[~lacking], [f"dropped {count:,} row{'s' * (count > 1)} with a missing value ({place})"]
        column = next(column for column, blank in self.blank.items() if blank[first])
        cell = self.text[column][first]
        problem = f"is {cell[:60]!r}, which is not a number" if cell else "is blank"
        remedy = f"Repair it, or drop such rows ({count:,} in all) with --missing drop."
        raise InputError(
            f"{self.where(first, column)} {problem}. {remedy if count < len(rows) else 'No row is complete.'}"
        )


def number_labels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct labels in order of appearance, and each label's index among them."""
    index: dict[str, int] = {}
    codes = np.array([index.setdefault(label, len(index)) for label in labels.tolist()])
    return np.array(list(index), object), codes
