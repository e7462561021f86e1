"""Which column of a table means what."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.errors import InputError, guess
from stochjax.io import numbers
from stochjax.io.options import Options
from stochjax.io.table import BARE_NAMES, Table
from stochjax.points import axes, labelled
from stochjax.points.units import Quantity
from stochjax.points.vocabulary import sphere_of, stem, understand


class Constant(NamedTuple):
    """One number for every row, in place of a column."""

    value: float
    unit: str = ""


Source = int | Constant


def split(table: Table, keys: Any) -> list[Any]:
    """Split "A,B" into its names, unless that is one column's name. Quotes protect commas."""
    if not isinstance(keys, str):
        return list(keys) if np.iterable(keys) else [keys]
    return [keys] if table.named(keys) is not None else next(csv.reader([" ".join(keys.split())]))


def _columns(table: Table, keys: Any, flag: str) -> list[int]:
    columns = [table.column(key, flag) for key in split(table, keys)]
    if not columns or len(set(columns)) < len(columns):
        raise InputError(f"{flag} is {keys!r}, but it must name different columns.")
    return columns


def _obvious(table: Table, *roles: str) -> list[int]:
    """Return the columns with obvious names for the roles, up to the first that has none."""
    found = [*map(table.obvious, roles), None]
    return [column for column in found[: found.index(None)] if column is not None]


def edge_columns(table: Table, options: Options) -> list[int]:
    """Return the columns of an edge list, or none if the table is not one."""
    if options.edges is not None:
        if len(columns := _columns(table, options.edges, "--edges")) not in (2, 3):
            raise InputError(f"--edges is {options.edges!r}, but it must name two ends, and perhaps a length.")
        return columns
    if (
        options.coords is not None
        or table.coords
        or any(understand(name).role in ("x", "latitude", "dec") and stem(name) in BARE_NAMES for name in table.names)
    ):
        return []
    columns = _obvious(table, "source", "target", "length")
    return columns if len(columns) == 3 or len(columns) == len(table.names) == 2 else []


def constant(key: Any, shares: bool, percent: bool) -> Constant | None:
    text = str(key).strip()
    value = numbers.parse([text], "," if "," in text and "." not in text else ".", shares, percent)[0]
    return None if np.isnan(value) else Constant(float(value))


def _with_unit(key: Any) -> Constant | None:
    with suppress(ValueError):
        key = Quantity.parse(key) if isinstance(key, str) else key
    return Constant(*labelled.unit_of_length("The error", key)) if hasattr(key, "unit") else None


def _source(table: Table, key: Any, flag: str, used: list[int], percent: bool = False) -> Source:
    """Read COLUMN|NUMBER. A whole number means a column only if it could not well be meant as a value."""
    named = isinstance(key, str) and table.named(key) is not None
    if not named and flag not in ("--p", "--rho") and (length := _with_unit(key)):
        return length
    if named or (number := constant(key, flag == "--p", percent)) is None:
        return table.column(key, flag)
    column = int(str(key)) - 1 if re.fullmatch("[1-9][0-9]{0,8}", str(key)) else len(table.names)
    if column >= len(table.names) or column in used or (flag == "--p" and column == 0):
        return number
    if flag == "--p":
        return column
    if any(table.names):
        return number
    raise InputError(f"{flag} {key} may be a value or a column. Write {key}.0 for the value, or @{key} for the column.")


def _default_coords(table: Table, metric: str | None, used: list[int]) -> list[int]:
    if table.coords:
        return [column for column in table.coords if column not in used]
    flat, round_ = _obvious(table, "x", "y", "z"), _obvious(table, "latitude", "longitude")
    round_, sky = round_ * (len(round_) == 2), [] if flat and metric is None else _obvious(table, "dec", "ra")
    bare_flat, bare_round = ([stem(table.names[column]) in BARE_NAMES for column in found] for found in (flat, round_))
    if any(bare_flat) and not all(bare_flat):  # Beside x and y, a name such as z_m is some other height.
        flat = flat[: bare_flat.index(False)]
    if flat and round_ and metric is None and all(bare_round) != bare_flat[0]:
        flat, round_ = ([], round_) if all(bare_round) else (flat, [])
    round_ = round_ or sky * (len(sky) == 2)
    if flat and round_ and metric is None:
        raise InputError("It has both x and latitude columns. Choose with --coords.")
    if round_ and (not flat or metric in SPHERE_RADIUS):
        return round_
    if flat and metric in SPHERE_RADIUS:
        raise InputError(f"--metric {metric} needs to know which is the latitude. Use --coords LATITUDE,LONGITUDE.")
    free = [column for column in range(len(table.names)) if column not in used]
    if flat or (not any(table.names) and 1 <= len(free) <= 2):
        return flat or free
    raise InputError(
        f"It is not obvious which columns are coordinates. {table.listing()} Name them with --coords A,B. "
        "For a distance matrix use --metric precomputed, and for a graph --edges A,B,LENGTH."
    )


@dataclass
class Roles:
    coords: list[int]  # Empty if the rows refer to the sites of another file.
    metric: str
    p: Source | None
    percent: bool
    sigma: list[Source]
    node: int | None
    group: int | None
    site: int | None
    rho: Source | None = None
    error_name: str = "sigma"

    @property
    def columns(self) -> list[int]:
        sources = (*self.coords, self.p, *self.sigma, self.rho, self.node, self.group, self.site)
        return sorted({source for source in sources if isinstance(source, int)})

    def describe(self, table: Table) -> list[str]:
        def show(*sources: Source) -> str:
            return ", ".join(
                table.title(s) if isinstance(s, int) else f"{s.value:.12g} {s.unit}".strip() for s in sources
            )

        remarks = []
        if self.coords:
            kind = "latitude and longitude" if self.metric in SPHERE_RADIUS else "coordinates"
            kind = (
                "Dec and RA"
                if understand(table.names[self.coords[0]]).role == "dec" and self.metric in SPHERE_RADIUS
                else kind
            )
            unit = {"haversine": " in km", "angular": " in degrees"}.get(self.metric, "")
            remarks.append(f"{kind} from {show(*self.coords)}; {self.metric} distance{unit}")
        if self.site is not None:
            remarks.append(f"sites from {show(self.site)}")
        if self.node is not None:
            remarks.append(f"nodes from {show(self.node)}{', rows equally likely' * (not isinstance(self.p, int))}")
        if isinstance(self.p, int):
            remarks.append(f"probabilities from {show(self.p)}{' in percent' * self.percent}")
        else:
            remarks.append(f"each node present with probability {show(self.p)}" if self.p else "every node present")
        if self.sigma:
            remarks.append(
                f"{self.error_name.replace('_', '-')} {'from ' * isinstance(self.sigma[0], int)}{show(*self.sigma)}"
            )
        if self.rho is not None:
            remarks.append(f"correlation {show(self.rho)}")
        for flag, taken in (("sigma", bool(self.sigma)), ("node", self.node is not None)):
            idle = [i for i, name in enumerate(table.names) if name.casefold() == flag and i not in self.columns]
            remarks += [f"{show(idle[0])} is not used without --{flag}"] if idle and not taken else []
        return remarks


def _by_axis(table: Table, errors: list[Source], names: list[str], metric: str) -> list[Source]:
    titles = [table.names[source] if isinstance(source, int) else "" for source in errors]
    return [errors[index] for index in axes.error_order(titles, names, metric)]


def assign(table: Table, options: Options, metric: str | None = None) -> Roles:
    """Give the columns their roles. If `metric` is given, the sites come from another file."""
    node, group, site = (
        None if key is None else table.column(key, flag)
        for key, flag in ((options.node, "--node"), (options.group, "--group"), (options.site, "--site"))
    )
    coords = [] if options.coords is None else _columns(table, options.coords, "--coords")
    used = [column for column in (node, group, site, *coords) if column is not None]
    p = table.obvious("p") if options.p is None else _source(table, options.p, "--p", used, options.percent)
    if options.p is None and p in used:
        p = None
    if options.percent and p is None:
        raise InputError("--percent needs probabilities to apply to. Name them with --p.")
    used += [p] if isinstance(p, int) else []
    named = [i for i in _obvious(table, "x", "y") + list(table.coords[:2]) if not coords] if not metric else []
    sizes, flag = getattr(options, options.error_name), f"--{options.error_name.replace('_', '-')}"
    sigma = [_source(table, key, flag, used + named) for key in ([] if sizes is None else split(table, sizes))]
    rho = None if options.rho is None else _source(table, options.rho, "--rho", used + named)
    used += [source for source in (*sigma, rho) if isinstance(source, int)]
    percent = options.percent or (isinstance(p, int) and bool(re.search(r"[\[(] ?% ?[\])]", table.names[p])))
    if metric:
        sigma = _by_axis(table, sigma, ["x", "y"], metric)
        if site is None and (site := table.obvious("site")) is None and not any(table.names) and len(table.names) > 1:
            site = next((column for column in range(len(table.names)) if column not in used), None)
        if p is None and not any(table.names) and node is None:
            p = next((column for column in range(len(table.names)) if column not in (*used, site)), None)
        return Roles(
            [], metric, p, percent, sigma, node, group, None if site in (node, group) else site, rho, options.error_name
        )

    coords = coords or _default_coords(table, options.metric, used)
    sphere = sphere_of([table.names[column] for column in coords])
    metric = options.metric or (sphere[0] if sphere and len(coords) == 2 else "euclidean")
    angle = axes.first_angle([table.names[column] for column in coords])
    if options.metric is None and metric == "euclidean" and angle is not None:
        guess(
            f"{table.title(coords[angle])} is in degrees, but is read as an axis of a flat space. Name just the "
            "two angles with --coords LATITUDE,LONGITUDE and --metric, or confirm with --metric euclidean."
        )
    if sphere and sphere[1:] == (1, 0) and metric in SPHERE_RADIUS:
        coords, sigma = coords[::-1], sigma[::-1] if options.coords is not None else sigma
    sigma = _by_axis(table, sigma, [table.names[column] for column in coords], metric)
    if not coords:
        raise InputError("No column is left for the coordinates. Name them with --coords.")
    return Roles(coords, metric, p, percent, sigma, node, group, None, rho, options.error_name)
