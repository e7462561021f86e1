"""The options for reading a file, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stochjax.choices import METRICS, MISSING, REMAINDERS
from stochjax.errors import InputError
from stochjax.points.validation import one_of

Column = str | int
Columns = str | Sequence[Column]


@dataclass(frozen=True)
class Options:
    """`stochjax.read` documents these."""

    coords: Columns | None = None
    p: Column | float | None = None
    percent: bool = False
    node: Column | None = None
    remainder: str = "error"
    sigma: Columns | float | None = None
    group: Column | None = None
    metric: str | None = None
    missing: str = "error"
    edges: Columns | None = None
    p_table: Any = None
    site: Column | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        one_of("remainder", self.remainder, REMAINDERS)
        one_of("missing", self.missing, MISSING)
        if self.metric is not None:
            one_of("metric", self.metric, METRICS)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}, but it must be '.' or ','.")
        if self.header not in (None, True, False):
            raise InputError(f"header is {self.header!r}, but it must be True, False or None.")
        if self.node is not None:
            self.refuse("sigma", because="--node gives each node a list of sites")
        elif self.remainder != "error":
            raise InputError("--remainder is about the rows of one node, so it needs --node.")

    def refuse(self, *names: str, because: str) -> None:
        """An option that would be ignored is a mistake."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} does not apply, because {because}.")
