"""Arrays that carry names, an index or units, such as frames, series and Astropy's quantities."""

from typing import Any

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.errors import InputError, guess
from stochjax.points import validation, vocabulary
from stochjax.points.space import Space


def split_unit(name: str, values: Any) -> tuple[Any, str | None]:
    """Return the numbers of a quantity and its unit, or else the unit in a series's name."""
    if not (written := str(getattr(values, "unit", None) or "")):
        return values, vocabulary.understand(str(getattr(values, "name", None) or "")).unit
    if unit := vocabulary.unit_of(written):
        return values.value, unit
    for base in ("m", "deg"):
        if values.unit.is_equivalent(base):
            return values.value * values.unit.to(base), base
    raise InputError(f"{name} is in {written}, but it must be a length or an angle.")


def conversion(name: str, unit: str | None, wanted: str | None, metric: str) -> float:
    if unit is None or not wanted:
        return 1.0
    if (factor := vocabulary.factor(unit, wanted, metric)) is None:
        raise InputError(f"{name} is in {unit}, which cannot be converted to {wanted}. Convert it, or rename it.")
    return factor


def in_unit(name: str, length: float, unit: str, wanted: str, metric: str) -> float:
    """Convert a question's length, if it has a unit, to that of the points."""
    if unit and not wanted:
        guess(f"{name} is in {unit}, and the points are taken to be too. Give them a unit.")
    return length * conversion(name, unit or None, wanted, metric)


def axis_factors(names: list[str], units: list[str | None], metric: str) -> tuple[np.ndarray, str]:
    """Return what brings each axis to one unit, and the unit of the distances."""
    wanted = "deg" if metric in SPHERE_RADIUS else next(filter(None, units), "")
    factors = [conversion(name, unit, wanted, "euclidean") for name, unit in zip(names, units, strict=True)]
    return np.array(factors), vocabulary.METRIC_UNITS.get(metric, wanted)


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
        units = [vocabulary.understand(column).unit for column in names] or [unit]
        factors, self.unit = axis_factors([f"{name}[{column!r}]" for column in names] or [name], units, metric)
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
        is_quantity, (values, unit) = hasattr(values, "unit"), split_unit(name, values)
        if is_quantity and unit and not self.unit:
            guess(f"{name} is in {unit}, and {self.name} is taken to be too. Give {self.name} a unit.")
        units = [vocabulary.understand(column).unit for column in names] or [unit]
        wanted = self.unit or next(filter(None, units), "")
        array = validation.as_array(name, values) * np.squeeze(
            [conversion(name, one, wanted, self.space.metric) for one in units]
        )
        return array[:, ::-1] if self.is_swapped and array.ndim == 2 else array

    def covariances(self, values: Any) -> np.ndarray:
        if hasattr(values, "unit"):
            unit = split_unit("cov", 1 * values.unit**0.5)
            values = values.value * (unit[0] * conversion("cov", unit[1], self.unit, self.space.metric)) ** 2
        array = validation.as_array("cov", values)
        return array[..., ::-1, ::-1] if self.is_swapped and array.ndim > 1 else array
