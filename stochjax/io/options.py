"""The options for reading a file, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stochjax.choices import METRICS, MISSING, REMAINDERS
from stochjax.errors import InputError
from stochjax.points import units
from stochjax.points.build import NOISES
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
    sigma_unit: str | None = None
    rho: Column | float | None = None
    radius: Column | float | None = None
    half_width: Columns | float | None = None
    listed_edges: bool = False

    def __post_init__(self) -> None:
        one_of("remainder", self.remainder, REMAINDERS)
        one_of("missing", self.missing, MISSING)
        if self.metric is not None:
            one_of("metric", self.metric, METRICS)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}, but it must be '.' or ','.")
        if self.header not in (None, True, False):
            raise InputError(f"header is {self.header!r}, but it must be True, False or None.")
        if sum(getattr(self, name) is not None for name in NOISES) > 1:
            raise InputError("Give only one of --sigma, --radius and --half-width.")
        if self.sigma is None:
            self.refuse("rho", because="there is no --sigma")
        if getattr(self, self.error_name) is None:
            self.refuse("sigma_unit", because="there is no --sigma")
        if self.sigma_unit is not None and units.recognised(str(self.sigma_unit)) is None:
            raise InputError(f"--sigma-unit is {self.sigma_unit!r}, but it must be a unit such as m, km, nm or arcsec.")
        if self.node is not None:
            self.refuse(*NOISES, because="--node gives each node a list of sites")
        elif self.remainder != "error":
            raise InputError("--remainder is about the rows of one node, so it needs --node.")

    @property
    def error_name(self) -> str:
        """The option that gives the size of the nodes' errors."""
        return next((name for name in NOISES if getattr(self, name) is not None), "sigma")

    def refuse(self, *names: str, because: str) -> None:
        """An option that would be ignored is a mistake."""
        for name in names:
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise InputError(f"--{name.replace('_', '-')} does not apply, because {because}.")
