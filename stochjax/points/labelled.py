"""Arrays that carry names, an index or units, such as frames, series and Astropy's quantities."""

from dataclasses import replace
from typing import Any

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.errors import InputError, guess
from stochjax.points import axes, units, validation, vocabulary
from stochjax.points.model import Points
from stochjax.points.space import Space
from stochjax.points.units import conversion


def split_unit(name: str, values: Any) -> tuple[Any, str | None]:
    """Return the numbers of a quantity and its unit, or else the unit in a series's name."""
    if not (written := str(getattr(values, "unit", None) or "")):
        return values, vocabulary.understand(str(getattr(values, "name", None) or "")).unit
    if unit := units.listed(written) or (isinstance(values, units.Quantity) and written):
        return values.value, unit
    for base in ("m", "deg"):
        if values.unit.is_equivalent(base):
            return values.value * values.unit.to(base), base
    raise InputError(f"{name} is in {written}, but it must be a length or an angle.")


def unit_of_length(name: str, value: Any) -> tuple[float, str]:
    """Return one number, and its unit if it is a quantity."""
    number, unit = split_unit(name, value) if hasattr(value, "unit") else (value, None)
    return validation.real_number(name, number), unit or ""


def in_unit(name: str, length: float, unit: str, wanted: str, metric: str) -> float:
    """Convert a question's length, if it has a unit, to that of the points."""
    if unit and not wanted:
        guess(f"{name} is in {unit}, and the points are taken to be too. Give them a unit.")
    return length * conversion(name, unit or None, wanted, metric)


def axis_factors(names: list[str], given: list[str | None], metric: str) -> tuple[np.ndarray, str]:
    """Return what brings each axis to one unit, and the unit of the distances."""
    wanted = "deg" if metric in SPHERE_RADIUS else next(filter(None, given), "")
    factors = [conversion(name, unit, wanted, "euclidean") for name, unit in zip(names, given, strict=True)]
    return np.array(factors), units.METRIC_UNITS.get(metric, wanted)


def error_factors(names: list[str], given: list[str | None], wanted: str, metric: str, latitudes: Any) -> list[Any]:
    """Return what brings each error, in the order of the axes, to the unit of the distances."""
    if not wanted and (first := next(filter(None, given), "")):
        guess(
            f"{names[given.index(first)]} is in {first}, and the coordinates are taken to be too, as they have no "
            f"unit. Name it, as in x [{first}]."
        )
        wanted = first
    factors: list[Any] = [conversion(name, unit, wanted, metric) for name, unit in zip(names, given, strict=True)]
    if metric in SPHERE_RADIUS and len(names) == 2 and units.is_angle(given[1] or wanted):
        factors[1] = factors[1] * axes.eastward_scale(names[1].strip("'"), latitudes, metric)
    return factors


class Given:
    """The sites that a user gave, and how the other arguments must be turned to go with them."""

    def __init__(self, name: str, sites: Any, metric: str) -> None:
        self.name, self.index = name, sites.index if hasattr(sites, "columns") and hasattr(sites, "index") else None
        names = [str(column) for column in sites.columns] if self.index is not None and metric != "precomputed" else []
        sphere, (sites, unit) = vocabulary.sphere_of(names), split_unit(name, sites)
        self.is_swapped = bool(sphere and metric in SPHERE_RADIUS and sphere[1:] == (1, 0))
        if sphere and metric not in SPHERE_RADIUS:
            guess(
                f"{name} has the columns {names[sphere[1]]!r} and {names[sphere[2]]!r}, but its degrees are taken as a "
                f"plane. Use those two with metric={sphere[0]!r}; or for a plane, pass {name}.to_numpy()."
            )
        elif metric not in SPHERE_RADIUS and (angle := axes.first_angle(names)) is not None:
            guess(
                f"{name}[{names[angle]!r}] seems to be an angle, but is taken as an axis of a flat space. Pass the "
                f"latitude and the longitude with metric='angular'; or for a plane, pass {name}.to_numpy()."
            )
        self.axes = names[:: -1 if self.is_swapped else 1]
        titles = [f"{name}[{column!r}]" for column in names] or [name]
        factors, self.unit = axis_factors(titles, vocabulary.units_of(names) or [unit], metric)
        if self.is_swapped or (factors != 1).any():
            sites = (validation.as_array(name, sites) * factors)[..., :: -1 if self.is_swapped else 1]
        self.space = Space(validation.site_array(name, sites, metric), metric)
        places = self.space.sites
        is_square = metric != "precomputed" and len(places) == places.shape[1] > 2
        if (
            is_square
            and not places.diagonal().any()
            and places.min() == 0 < places.max()
            and np.allclose(places, places.T, 1e-9, 0)
        ):
            guess(
                f"{name} looks like a distance matrix, but its rows are taken as coordinates. Use metric='precomputed'."
            )

    def mark(self, points: Points) -> Points:
        """Return points that know their unit, and whether their axes were turned."""
        return replace(points, unit=self.unit, is_swapped=self.is_swapped)

    def rows(self, name: str, values: Any) -> Any:
        """Match a series or a frame to the sites by its index."""
        if self.index is not None and hasattr(values, "iloc") and not values.index.equals(self.index):
            if values.index.is_unique and self.index.is_unique and self.index.isin(values.index).all():
                values = values.loc[self.index] if len(values) == len(self.index) else values
            elif len(values) == len(self.index) and list(values.index) != list(range(len(values))):
                guess(
                    f"{name} has another index than {self.name}, so it is matched by position. Pass {name}.to_numpy()."
                )
        places = self.space.sites
        if getattr(values, "shape", None) == places.shape[:1] and places.shape[1] > 1 and not self.space.is_matrix:
            column = np.asarray(values)
            if (
                (len(places) > 3 or self.index is not None)
                and (places == column[:, None]).all(axis=0).any()
                and column.any()
            ):
                guess(f"{name} is also a column of {self.name}, where it counts as an axis. Pass only the coordinates.")
        return values

    def lengths(self, name: str, values: Any) -> np.ndarray:
        """Return lengths for each node or axis, in the unit of the distances and the order of the axes."""
        values = self.rows(name, values)
        names = [str(column) for column in values.columns] if hasattr(values, "columns") else []
        values, unit = split_unit(name, values)
        array, metric, latitudes = validation.as_array(name, values), self.space.metric, self.space.sites[:, 0]
        if not names:
            array = array * error_factors([name], [unit], self.unit, metric, latitudes)[0]
            return array[:, ::-1] if self.is_swapped and array.ndim == 2 else array
        order = self._order(names)
        names, given = [names[i] for i in order], vocabulary.units_of([*self.axes, *names])[len(self.axes) :]
        factors = error_factors(list(map(repr, names)), [given[i] for i in order], self.unit, metric, latitudes)
        if len(array) not in (1, len(latitudes)):
            return array  # Its shape is refused later.
        return np.stack(np.broadcast_arrays(*(array[:, i] * f for i, f in zip(order, factors, strict=True))), axis=1)

    def _order(self, names: list[str]) -> list[int]:
        """Return which of a frame's columns belongs to each axis."""
        turned = list(range(len(names)))[:: -1 if self.is_swapped else 1]
        own = self.axes or [""] * self.space.sites.shape[1]
        return [turned[i] for i in axes.error_order([names[i] for i in turned], own, self.space.metric)]

    def covariances(self, values: Any) -> np.ndarray:
        if hasattr(values, "unit"):
            unit = split_unit("cov", 1 * values.unit**0.5)
            values = values.value * (unit[0] * conversion("cov", unit[1], self.unit, self.space.metric)) ** 2
        array = validation.as_array("cov", values)
        if hasattr(values, "columns") and len(array) == array.shape[1]:
            order = self._order([str(column) for column in values.columns])
            return array[np.ix_(order, order)]
        return array[..., ::-1, ::-1] if self.is_swapped and array.ndim > 1 else array
