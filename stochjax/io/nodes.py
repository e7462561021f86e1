"""Rows of a table as nodes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochjax.errors import InputError
from stochjax.io.options import Options
from stochjax.io.roles import Constant, Roles, Source
from stochjax.io.spaces import Sites
from stochjax.io.table import Table, number_labels
from stochjax.points import build, validation
from stochjax.points.model import Points
from stochjax.points.space import Space
from stochjax.points.validation import CellError


class Rows:
    """The columns that have a role, parsed. `sites` is set if the rows refer to another file's sites."""

    def __init__(self, table: Table, roles: Roles, options: Options, sites: Sites | None = None) -> None:
        self.roles, self.options, self.sites = roles, options, sites
        self.cells = cells = table.select(roles.columns)
        self.coords = [cells.numbers(column) for column in roles.coords]
        self.p = self._values(Constant(1.0) if roles.p is None else roles.p, True, roles.percent)
        self.sigma = [self._values(source) for source in roles.sigma]
        self.node, self.site = (None if column is None else cells.labels(column) for column in (roles.node, roles.site))
        self.remarks = [*table.remarks, *roles.describe(table)]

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

    def points(self, rows: np.ndarray) -> Points:
        rows, dropped = self.cells.complete(rows, self.options.missing)
        try:
            points, remarks = self._build(rows)
        except CellError as error:
            sources: dict[str, list[Source | None]] = {"sites": [*self.roles.coords], "sigma": [*self.roles.sigma]}
            source = sources.get(error.name, [self.roles.p])[error.index[1] if len(error.index) > 1 else 0]
            where = self.cells.where(rows[error.index[0]], source) if isinstance(source, int) else f"--{error.name}"
            raise InputError(f"{where} {error.problem}") from None
        return replace(points, description="; ".join([*self.remarks, *dropped, *remarks]))

    def _build(self, rows: np.ndarray) -> tuple[Points, list[str]]:
        remarks, labels, p = [], None, self.p[rows]
        if self.sites is None:
            places = np.stack([axis[rows] for axis in self.coords], axis=1)
            space = Space(validation.site_array("sites", places, self.roles.metric), self.roles.metric)
            site = np.arange(len(rows))
        else:
            space, site = self.sites.space, self._look_up(rows, self.sites)
            labels, idle = np.array(self.sites.labels, object)[site], len(space) - len(np.unique(site))
            remarks += [f"{idle:,} of the {len(space):,} sites are not listed, and hold no node"] * (idle > 0)
        if self.node is not None:
            labels, node = number_labels(self.node[rows])
            remainder = self.options.remainder
            if not isinstance(self.roles.p, int):  # The number is the node's chance to be present at all.
                p, remainder = (
                    validation.probabilities("p", p) / np.bincount(node)[node],
                    "absent" if p[0] < 1 else "error",
                )
            return build.from_entries(space, len(labels), node, site, p, remainder, labels), remarks
        if not np.array_equal(site, np.arange(len(space))):
            space = space.subset(site)
        spread = None
        if self.sigma:
            if space.is_matrix or len(self.sigma) not in (1, space.sites.shape[1]):
                raise InputError("--sigma needs coordinates, and one value or column for all axes or one for each.")
            spread = build.spread_of_sigma(np.stack([axis[rows] for axis in self.sigma], axis=1), *space.sites.shape)
        return build.one_node_per_site(space, p, spread, labels), remarks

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
