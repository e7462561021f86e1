"""Rows of a table as nodes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.errors import InputError, guess
from stochjax.io import crs, doubts, leftovers
from stochjax.io.options import Options
from stochjax.io.roles import Constant, Roles, Source
from stochjax.io.spaces import Sites
from stochjax.io.table import Table, number_labels
from stochjax.points import build, units, validation
from stochjax.points.labelled import axis_factors, error_factors
from stochjax.points.limits import MAX_MAGNITUDE
from stochjax.points.model import Points
from stochjax.points.space import Space
from stochjax.points.splitting import Split
from stochjax.points.units import METRIC_UNITS
from stochjax.points.validation import CellError
from stochjax.points.vocabulary import plain, units_of
from stochjax.segments import Segments

_NAMING = ("id", "name", "label")


def _can_label(names: np.ndarray) -> bool:
    """Names only label the output, so a column that cannot tell the nodes apart is passed over."""
    return all(names) and len(set(names)) == len(names) and "".join(names).isprintable()


def _correlated(spread: np.ndarray, rho: np.ndarray) -> np.ndarray:
    if spread.shape[1] != 2:
        raise InputError(f"--rho correlates two axes, but there are {spread.shape[1]}.")
    validation.require("rho", rho, np.abs(rho) <= 1, "a correlation lies between -1 and 1.")
    mixing = np.stack([np.ones_like(rho), np.zeros_like(rho), rho, np.sqrt((1 - rho) * (1 + rho))], axis=1)
    return spread @ mixing.reshape(-1, 2, 2)


class Rows:
    """The columns that have a role, parsed. `sites` is set if the rows refer to another file's sites."""

    def __init__(self, table: Table, roles: Roles, options: Options, sites: Sites | None = None) -> None:
        self.roles, self.options, self.sites = roles, options, sites
        visible = [column for column, name in enumerate(table.names) if plain(name) == "visible"][:1]
        naming = [i for i, name in enumerate(table.names) if plain(name) in _NAMING and i not in roles.columns][:1]
        suspects = leftovers.suspects(table, roles, options)
        self.cells = cells = table.select(sorted({*roles.columns, *visible, *naming, *suspects}))
        self.leftovers = [
            leftovers.Leftover(table, column, kind, np.array(cells.text[column], object))
            for column, kind in suspects.items()
        ]
        self.names = np.array(cells.text[naming[0]], object) if naming else None
        for column in {*naming, *suspects} - set(visible):
            del cells.text[column]
        measured = [source for source in (*roles.coords, *roles.sigma) if isinstance(source, int)]
        self.units = dict(zip(measured, units_of([table.names[column] for column in measured]), strict=True))
        if not all(self.units.values()):
            leftovers.units_in_comments(table, roles.metric)
        self.coords, self.unit = (
            self._coordinates() if sites is None else ([], sites.unit or METRIC_UNITS.get(roles.metric, ""))
        )
        doubts.totals(cells)
        for column in set(visible) - set(roles.columns):
            doubts.outliers(cells, column)
        self.p = self._values(Constant(1.0) if roles.p is None else roles.p, True, roles.percent)
        self.sigma, self.rho = self._errors(), None if roles.rho is None else self._values(roles.rho)
        self.node, self.site = (None if column is None else cells.labels(column) for column in (roles.node, roles.site))
        for column in (label for label in (roles.node, roles.group) if label is not None):
            doubts.labels(table.title(column), dict.fromkeys(cells.text[column]))
        self.remarks = [*table.remarks, *roles.describe(table)]

    def _coordinates(self) -> tuple[list[np.ndarray], str]:
        cells, columns, metric = self.cells, self.roles.coords, self.roles.metric
        table, on_sphere = cells.table, metric in SPHERE_RADIUS
        factors, unit = axis_factors(
            list(map(table.title, columns)), [self.units[column] for column in columns], metric
        )
        scales = factors if on_sphere else np.ones(len(columns))  # Markers are looked for as they are written.
        parsed = map(cells.angles, columns, scales) if on_sphere else map(cells.numbers, columns)
        places = np.stack(list(parsed), axis=1)
        if table.crs is not None and self.options.metric is None and tuple(columns[:2]) == table.coords[:2]:
            crs.check_stretch(table.crs, places[:, :2])
        doubts.missing_markers(
            cells, columns, places, metric == "haversine" and len(columns) == 2, self.options.missing == "drop"
        )
        if not any(table.names) and self.options.header is None and table.unit == "line":
            doubts.numbered_header(cells, columns)
        if (factors != 1).any():
            table.remarks.append(f"coordinates converted to {'degrees' if on_sphere else unit}")
        return list((places * (factors / scales)).T), unit

    def _errors(self) -> list[np.ndarray]:
        """Return the sizes of the errors, in the unit of the distances."""
        table, metric, sources = self.cells.table, self.roles.metric, self.roles.sigma
        flag = f"--{self.roles.error_name.replace('_', '-')}"
        titles = [table.title(source) if isinstance(source, int) else flag for source in sources]
        given = list(map(self._unit_of, sources))
        factors = error_factors(titles, given, self.unit, metric, self.coords[0] if self.coords else np.zeros(1))
        for title, unit, factor in zip(titles, given, factors, strict=True):
            if np.any(factor != 1):
                how = ", times cos(latitude)" * bool(np.ndim(factor))
                table.remarks.append(f"{title} converted from {unit} to {self.unit or next(filter(None, given))}{how}")
        sizes = list(map(self._values, sources))
        for source, values in zip(sources, sizes, strict=True):
            if isinstance(source, int):
                doubts.missing_markers(self.cells, [source], values[:, None], False, self.options.missing == "drop")
        return [values * factor for values, factor in zip(sizes, factors, strict=True)]

    def _unit_of(self, error: Source) -> str | None:
        table, flagged = self.cells.table, self.options.sigma_unit and units.recognised(self.options.sigma_unit)
        if isinstance(error, Constant):
            if error.unit and flagged and error.unit != flagged:
                raise InputError(f"The error is in {error.unit}, but --sigma-unit is {flagged}. Give only one unit.")
            return error.unit or flagged or None
        is_usgs = table.names[error] == "horizontalError" and "magType" in table.names  # Their catalogue has it in km.
        unit = flagged or self.units[error] or ("km" if is_usgs else None)
        if unit is None and self.roles.metric in SPHERE_RADIUS:
            guess(f"{table.title(error)} has no unit, and is taken as {self.unit}. Say its unit with --sigma-unit.")
        return unit

    def _values(self, source: Source, shares: bool = False, percent: bool = False) -> np.ndarray:
        if isinstance(source, Constant):
            return np.full(len(self.cells.places), source.value)
        return self.cells.numbers(source, shares, percent)

    def groups(self) -> Iterator[tuple[str | None, np.ndarray]]:
        """Yield each instance's label and rows. Rows without a label are a mistake in the whole file."""
        rows, column = np.arange(len(self.cells.places)), self.roles.group
        if column is None:
            yield None, rows
            return
        own = replace(self.cells, blank={})
        labels = own.labels(column)
        rows, dropped = own.complete(rows, self.options.missing)
        self.remarks += dropped
        names, codes = number_labels(labels[rows])
        yield from zip(
            names, np.split(rows[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum()), strict=False
        )

    def together(self, groups: list[np.ndarray], names: list[str]) -> list[Points] | None:
        """Check and build many groups' points at once. Return None if one has an error or a remark of its own."""
        rows, by_row = np.concatenate(groups), Segments.of(list(map(len, groups)))
        if self.sites is not None or any(blank[rows].any() for blank in self.cells.blank.values()):
            return None
        try:
            whole, owners, _ = self._build(rows, by_row)
        except InputError:
            return None
        if ((sizes := np.abs(whole.space.sites))[sizes > 0] < 1 / MAX_MAGNITUDE).any():
            return None
        if self.node is not None:  # A site is numbered by its row within its group.
            whole = replace(
                whole, given_sites=by_row.ranks if whole.given_sites is None else by_row.ranks[whole.given_sites]
            )
        split = Split(replace(whole, unit=self.unit, description="; ".join(self.remarks)), names, owners)
        return [self._looked_over(own, split.view(number, names[number])) for number, own in enumerate(groups)]

    def _looked_over(self, rows: np.ndarray, points: Points) -> Points:
        """Do what depends on which rows make one instance."""
        if self.sites is not None:
            return points
        if self.leftovers or (len(self.coords) == 3 and self.sigma):
            places = np.stack([axis[rows] for axis in self.coords], axis=1)
            for leftover in self.leftovers:
                leftover.check(rows, places, self.roles)
            if len(self.sigma) == 1 and len(self.coords) == 3 and self.options.coords is None:
                leftovers.flat_third_axis(self.cells.table.title(self.roles.coords[2]), places)
        if self.node is None and self.names is not None and not _can_label(self.names[rows]):
            return replace(points, labels=None)
        return points

    def points(self, rows: np.ndarray) -> Points:
        rows, dropped = self.cells.complete(rows, self.options.missing)
        try:
            points, _, remarks = self._build(rows, Segments.of([len(rows)]))
        except CellError as error:
            sources: dict[str, list[Source | None]] = {
                "sites": [*self.roles.coords],
                self.roles.error_name: [*self.roles.sigma],
                "rho": [self.roles.rho],
            }
            source = sources.get(error.name, [self.roles.p])[error.index[1] if len(error.index) > 1 else 0]
            where = self.cells.where(rows[error.index[0]], source) if isinstance(source, int) else f"--{error.name}"
            raise InputError(f"{where} {error.problem}") from None
        description = "; ".join([*self.remarks, *dropped, *remarks])
        return self._looked_over(rows, replace(points, unit=self.unit, description=description))

    def _build(self, rows: np.ndarray, by_group: Segments) -> tuple[Points, np.ndarray, list[str]]:
        """Return the points of all groups, each given node's group, and remarks."""
        remarks, labels, p = [], None, self.p[rows]
        if self.sites is None:
            places = np.stack([axis[rows] for axis in self.coords], axis=1)
            space = Space(validation.site_array("sites", places, self.roles.metric), self.roles.metric)
            site, labels = np.arange(len(rows)), None if self.names is None else self.names[rows]
        else:
            space, site = self.sites.space, self._look_up(rows, self.sites)
            labels, idle = np.array(self.sites.labels, object)[site], len(space) - len(np.unique(site))
            remarks += [f"{idle:,} of the {len(space):,} sites are not listed, and hold no node"] * (idle > 0)
        if self.node is not None:
            _, first, node = np.unique(by_group.owners * len(rows) + number_labels(self.node[rows])[1], True, True)
            node, first = np.argsort(np.argsort(first))[node], np.sort(first)  # In order of appearance.
            labels, remainder = self.node[rows[first]].astype(object), self.options.remainder
            if not isinstance(self.roles.p, int):  # The number is the node's chance to be present at all.
                p, remainder = (
                    validation.probabilities("p", p) / np.bincount(node)[node],
                    "absent" if p[0] < 1 else "error",
                )
            return (
                build.from_entries(space, len(labels), node, site, p, remainder, labels),
                by_group.owners[first],
                remarks,
            )
        if not np.array_equal(site, np.arange(len(space))):
            space = space.subset(site)
        spread, name = None, self.roles.error_name
        if self.sigma:
            if space.is_matrix or len(self.sigma) not in (1, space.sites.shape[1]):
                raise InputError(
                    f"--{name.replace('_', '-')} needs coordinates, and one value or column, or one for each axis."
                )
            if name == "radius" and len(self.sigma) > 1:
                raise InputError("--radius is one value or column. For a box, use --half-width.")
            sizes = np.stack([axis[rows] for axis in self.sigma], axis=1)
            spread = build.spread_of_sigma(sizes, space, name)
            spread = spread if self.rho is None else _correlated(spread, self.rho[rows])
        return build.one_node_per_site(space, p, spread, labels, noise=build.NOISES[name]), by_group.owners, remarks

    def _look_up(self, rows: np.ndarray, sites: Sites) -> np.ndarray:
        if self.site is None or self.roles.site is None:
            if len(rows) != len(sites.space) or self.node is not None:
                raise InputError(
                    f"It has {len(rows):,} rows for {len(sites.space):,} sites. Use --site COLUMN to say which site "
                    "each row is about."
                )
            return np.arange(len(rows))
        index, seen = {label: i for i, label in enumerate(sites.labels)}, set()
        if len(index) < len(sites.labels):
            raise InputError("The sites cannot be looked up, because two of them have the same label.")
        for row, label in zip(rows, self.site[rows], strict=True):
            if label not in index:
                known = ", ".join(map(repr, sites.labels[:3]))
                raise InputError(
                    f"{self.cells.where(row, self.roles.site)} is {label!r}, but the sites are {known}, ..."
                )
            if label in seen and self.node is None:
                raise InputError(f"{self.cells.where(row, self.roles.site)} repeats {label!r}. Is --node missing?")
            seen.add(label)
        return np.array([index[label] for label in self.site[rows]])
