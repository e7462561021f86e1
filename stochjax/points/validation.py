"""Checks on the arrays that users pass in."""

import math
import numbers
import operator
from typing import Any

import numpy as np

from cpu_reference.metrics import SPHERE_RADIUS
from stochjax.choices import METRICS
from stochjax.errors import InputError, guess
from stochjax.points.limits import LEAST_THRESHOLD, MAX_MAGNITUDE, MOST_TURNS, check_matrix_side, check_sites

_MATRIX_NOISE = 1e-9  # Of a matrix's largest entry.


class CellError(InputError):
    """One cell of an array is wrong. File readers use `index` to name its line."""

    def __init__(self, name: str, index: tuple[int, ...], problem: str) -> None:
        super().__init__(name, index, problem)
        self.name, self.index, self.problem = name, index, problem

    def __str__(self) -> str:
        return f"{self.name}{list(self.index) if self.index else ''} {self.problem}"


def require(name: str, values: np.ndarray, good: np.ndarray, rule: str) -> None:
    """Raise an error that names the first cell of `values` that is not `good`."""
    if not good.all():
        index = tuple(int(i) for i in np.unravel_index(np.argmin(good), good.shape))
        raise CellError(name, index, f"is {values[index]:.15g}, but {rule}")


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= float(value) < math.inf:
        raise InputError(f"{name} is {value!r}, but it must be a whole number of at least {least}.")
    if value != math.floor(value):
        raise InputError(f"{name} is {value!r}, but it must be a whole number.")
    return operator.index(math.floor(value))


def real_number(name: str, value: Any) -> float:
    array = as_array(name, value)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}, but it must be one number.")
    if np.isnan(array):
        raise InputError(f"{name} is {value!r}, but it must be a number.")
    return float(array)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}, but it must be one of: {', '.join(choices)}.")
    return value


def traced(name: str) -> InputError:
    return InputError(
        f"{name} is being traced by jax.jit, vmap or grad, but stochjax needs its values, to plan on the host. "
        "Make the call outside the traced function."
    )


def as_array(name: str, values: Any) -> np.ndarray:
    """Return a float64 copy of a list, an array or a data frame. Masked cells become NaN."""
    try:
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
            raise TypeError("they are not real numbers")
        if hasattr(values, "unmasked"):  # Astropy's own kind of mask.
            return np.where(values.mask, np.nan, as_array(name, values.unmasked))
        if unit := str(getattr(values, "unit", None) or ""):
            if unit == "%":
                return np.array(values, dtype=float) / 100
            guess(f"{name} is in {unit}, but only its number is used. Convert it yourself, with .to_value(unit).")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        if type(error).__name__.startswith("Tracer"):
            raise traced(name) from None
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None


def probabilities(name: str, values: Any) -> np.ndarray:
    array = as_array(name, values)
    hint = " If these are percentages, divide by 100 (--percent)." if 1 < array.max(initial=0) <= 100 else ""
    require(name, array, (array >= 0) & (array <= 1), f"a probability lies between 0 and 1.{hint}")
    return array


def lengths(name: str, array: np.ndarray) -> None:
    """Check numbers that are positions or distances."""
    require(name, array, np.isfinite(array), "it must be a finite number. Remove or repair that row.")
    require(name, array, np.abs(array) <= MAX_MAGNITUDE, f"the limit is {MAX_MAGNITUDE:g}. Use a larger unit.")


def errors(name: str, sizes: np.ndarray, metric: str) -> None:
    """Check the sizes of the nodes' errors."""
    lengths(name, sizes)
    require(name, sizes, sizes >= 0, "it cannot be negative.")
    least = 1 / MAX_MAGNITUDE
    require(name, sizes, (sizes == 0) | (sizes >= least), f"the least is {least:g}. Use a smaller unit, or 0.")
    most = MOST_TURNS * 2 * math.pi * SPHERE_RADIUS.get(metric, math.inf)
    rule = (
        f"the limit is {most:.2g}, or {MOST_TURNS:,} times around the sphere. If it marks a missing value, remove it."
    )
    require(name, sizes, sizes <= most, rule)


def threshold(name: str, length: float) -> float:
    """Check a length that distances are compared with."""
    if 0 < length < LEAST_THRESHOLD:
        raise InputError(f"{name} is {length:g}, but the least is {LEAST_THRESHOLD:g}. Use a smaller unit, or 0.")
    return length


def coordinates(name: str, array: np.ndarray, metric: str) -> None:
    """Check a (..., d) array of positions."""
    lengths(name, array)
    if metric in SPHERE_RADIUS:
        if array.shape[-1] != 2:
            raise InputError(f"{name} has {array.shape[-1]} columns, but {metric} needs two: latitude, longitude.")
        limits = np.abs(array) <= [90, np.inf]
        require(name, array, limits, "a latitude lies between -90 and 90. Are latitude and longitude swapped?")
        require(name, array, np.abs(array) <= 720, "a longitude is in degrees, and at most 720 in size.")
    elif 0 < np.abs(array).max(initial=0) < 1 / MAX_MAGNITUDE:
        raise InputError(f"All of {name} is smaller than {1 / MAX_MAGNITUDE:g}. Use a smaller unit.")


def distance_matrix(name: str, array: np.ndarray) -> np.ndarray:
    """Check (..., m, m) distances, and return them exactly symmetric."""
    if array.shape[-2] != array.shape[-1]:
        raise InputError(f"{name} has shape {array.shape}, but a distance matrix is square.")
    lengths(name, array)
    noise, diagonal = (
        _MATRIX_NOISE * array.max(axis=(-1, -2), keepdims=True, initial=0),
        np.einsum("...ii->...i", array),
    )
    diagonal[np.abs(diagonal) <= noise[..., 0]] = 0
    require(name, array, array >= 0, "a distance cannot be negative.")
    require(name, array, (array == 0) | ~np.eye(array.shape[-1], dtype=bool), "the diagonal must be 0.")
    array += 0.0  # Kernels order floats by their bits, so -0.0 must become 0.0.
    mirror = np.swapaxes(array, -1, -2)
    if (array == mirror).all():
        return array
    close = np.abs(array - mirror) <= noise
    require(name, array, close, "its mirror image differs. A distance matrix must be symmetric.")
    return np.minimum(array, mirror)


def site_array(name: str, values: Any, metric: str) -> np.ndarray:
    """Return checked (m, d) coordinates, or an (m, m) matrix. A flat list is points on a line."""
    one_of("metric", metric, METRICS)
    if shape := getattr(values, "shape", ()):  # Refuse before copying.
        (check_matrix_side if metric == "precomputed" else check_sites)(shape[0], name)
    array = as_array(name, values)
    if array.ndim == 1 and metric != "precomputed":
        array = array[:, None]
    if array.ndim != 2 or not array.size:
        raise InputError(f"{name} has shape {array.shape}, but it needs one row for each site, and at least one.")
    check_sites(len(array), name)
    if metric == "precomputed":
        return distance_matrix(name, array)
    coordinates(name, array, metric)
    return array
