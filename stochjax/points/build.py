"""The public constructors of `Points`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stochjax.choices import REMAINDERS
from stochjax.errors import InputError
from stochjax.points import validation
from stochjax.points.labelled import Given
from stochjax.points.model import Points
from stochjax.points.space import Space
from stochjax.points.validation import CellError

NOISES = {"sigma": "normal", "radius": "ball", "half_width": "box"}  # By the argument that gives their size.
ROW_TOLERANCE = 1e-6
FULL_SPREAD_AXES = 4  # In more dimensions, a spread is not stored as a matrix for each node unless it is one.


def existential(sites: ArrayLike, p: ArrayLike, metric: str = "euclidean") -> Points:
    """Make points that are each present or absent, independently.

    Parameters
    ----------
    sites : (m, d) array
        Coordinates; or with ``metric="precomputed"``, an (m, m) distance matrix.
    p : float or (m,) array
        The chance that each site is present.
    metric : {"euclidean", "manhattan", "chebyshev", "haversine", "angular", "precomputed"}
        On the sphere, coordinates are latitude and longitude in degrees. "haversine" is in km, "angular" in degrees.

    Examples
    --------
    >>> existential([[0, 0], [3, 4], [9, 9]], p=[1.0, 0.5, 0.1])
    Points(existential, 3 nodes, 3 sites, euclidean)
    """
    given = Given("sites", sites, metric)
    return given.mark(one_node_per_site(given.space, given.rows("p", p)))


def locational(sites: ArrayLike, table: Any, metric: str = "euclidean", remainder: str = "error") -> Points:
    """Make nodes that each choose one site, independently.

    Parameters
    ----------
    sites, metric
        As for `existential`.
    table : (n, m) array, dense or from `scipy.sparse`
        Node v is at site s with probability ``table[v, s]``. Nodes may share sites.
    remainder : {"error", "absent", "normalize"}
        What a row means whose sum is not 1: a mistake, a node that may be absent, or weights to rescale.

    Examples
    --------
    >>> locational([[0], [1], [5]], [[0.5, 0.5, 0], [0, 0.2, 0.7]], remainder="absent")
    Points(mixed, 2 nodes, 3 sites, euclidean)
    """
    given = Given("sites", sites, metric)
    space = given.space
    sparse = hasattr(table, "tocoo")
    table = table if sparse else validation.as_array("table", table)
    if table.ndim != 2 or table.shape[1] != len(space) or not table.shape[0]:
        raise InputError(
            f"table has shape {table.shape}, but it needs a row for each node and a column for each of the "
            f"{len(space)} sites."
        )
    if sparse:
        cells = table.tocoo(copy=True)
        cells.sum_duplicates()
        node, site, chance = cells.row, cells.col, validation.as_array("table", cells.data)
    else:
        node, site = np.nonzero(table)
        chance = table[node, site]
    try:
        return given.mark(from_entries(space, table.shape[0], node, site, chance, remainder))
    except CellError as error:
        raise CellError("table", (int(node[error.index]), int(site[error.index])), error.problem) from None


def gaussian(
    means: ArrayLike,
    sigma: ArrayLike | None = None,
    p: ArrayLike = 1.0,
    metric: str = "euclidean",
    *,
    cov: ArrayLike | None = None,
) -> Points:
    """Make nodes whose positions have Gaussian errors.

    Parameters
    ----------
    means : (n, d) array
    sigma : float, (n,) or (n, d) array
        Standard deviations along each axis, in the metric's unit. A node with 0 is a fixed point.
    p : float or (n,) array
        The chance that each node is present.
    metric : str
        As for `existential`, but not "precomputed". On the sphere a node moves in its tangent plane, whose axes
        are north and east.
    cov : (n, d, d) or (d, d) array
        Covariances, in place of `sigma`.

    Examples
    --------
    >>> gaussian([[0, 0], [3, 4]], sigma=[0.1, 0.5])
    Points(Gaussian, 2 nodes, 2 sites, euclidean)
    """
    if metric == "precomputed":
        raise InputError("Gaussian nodes need coordinates, so metric cannot be 'precomputed'.")
    if (sigma is None) == (cov is None):
        raise InputError("Give either sigma or cov, and not both.")
    given = Given("means", means, metric)
    spread = (
        spread_of_sigma(given.lengths("sigma", sigma), given.space)
        if cov is None
        else _from_covariance(given.covariances(cov), given.space)
    )
    return given.mark(one_node_per_site(given.space, given.rows("p", p), spread))


def uniform(
    centres: ArrayLike,
    radius: ArrayLike | None = None,
    p: ArrayLike = 1.0,
    metric: str = "euclidean",
    *,
    half_width: ArrayLike | None = None,
) -> Points:
    """Make nodes that are each uniform in a ball or a box, as rounded, gridded or blurred coordinates are.

    Parameters
    ----------
    centres : (n, d) array
    radius : float or (n,) array
        Of a Euclidean ball, in the metric's unit.
    p, metric
        As for `gaussian`. On the sphere, the ball or the box lies in a node's tangent plane.
    half_width : float, (n,) or (n, d) array
        Of a box, in place of `radius`.

    Examples
    --------
    >>> uniform([[0, 0], [3, 4]], half_width=0.5)
    Points(uniform, 2 nodes, 2 sites, euclidean)
    """
    if metric == "precomputed":
        raise InputError("Uniform nodes need coordinates, so metric cannot be 'precomputed'.")
    if (radius is None) == (half_width is None):
        raise InputError("Give either radius or half_width, and not both.")
    given, name = Given("centres", centres, metric), "half_width" if radius is None else "radius"
    sizes = given.lengths(name, half_width if radius is None else radius)
    if name == "radius" and sizes.ndim > 1 and sizes.shape[1] > 1:
        raise InputError(f"radius has shape {sizes.shape}, but a ball has one. For a box, use half_width.")
    spread = spread_of_sigma(sizes, given.space, name)
    return given.mark(one_node_per_site(given.space, given.rows("p", p), spread, noise=NOISES[name]))


def spread_of_sigma(sigma: Any, space: Space, name: str = "sigma") -> np.ndarray:
    array, (n, d) = validation.as_array(name, sigma), space.sites.shape
    if array.shape not in ((), (n,), (n, 1), (1, d), (n, d)):
        raise InputError(
            f"{name} has shape {array.shape}, but it must be one number, one for each node ({n},), "
            f"one for each axis (1, {d}), or both ({n}, {d})."
        )
    validation.errors(name, array, space.metric)
    diagonals = np.broadcast_to(array[:, None] if array.ndim == 1 else array, (n, d))
    return diagonals[:, :, None] * np.eye(d) if d <= FULL_SPREAD_AXES else diagonals


def _from_covariance(cov: Any, space: Space) -> np.ndarray:
    array, (n, d) = validation.as_array("cov", cov), space.sites.shape
    if array.shape not in ((n, d, d), (d, d)):
        raise InputError(f"cov has shape {array.shape}, but it must be ({n}, {d}, {d}) or ({d}, {d}).")
    validation.lengths("cov", array)
    rounding = 1e-6 * np.abs(array).max(axis=(-1, -2), keepdims=True)
    symmetric = np.abs(array - np.swapaxes(array, -1, -2)) <= rounding
    validation.require("cov", array, symmetric, "its mirror image differs. A covariance must be symmetric.")
    variances, axes = np.linalg.eigh(array)
    rule = "a covariance must be positive semidefinite."
    validation.require("The eigenvalue of cov", variances, variances >= -rounding[..., 0], rule)
    spread = axes * np.sqrt(variances.clip(min=0))[..., None, :]
    # That is accurate beside the largest variance. Where it loses a far smaller one, factor the correlations instead.
    sigma = np.sqrt(np.einsum("...ii->...i", array).clip(min=0))
    validation.errors("The root of cov's diagonal", sigma, space.metric)
    scales = sigma[..., :, None] * sigma[..., None, :]
    lost = np.abs(np.einsum("...ij,...ij->...i", spread, spread) - sigma**2) > 1e-11 * sigma**2
    if lost.any():
        shares, axes = np.linalg.eigh(np.divide(array, scales, out=np.zeros_like(array), where=scales > 0))
        scaled = sigma[..., None] * axes * np.sqrt(shares.clip(min=0))[..., None, :]
        is_sound = shares.min(axis=-1) >= -1e-6  # Else a variance is only rounding, beside its covariances.
        spread = np.where((lost.any(axis=-1) & is_sound)[..., None, None], scaled, spread)
    return spread[None] if spread.ndim == 2 and d > FULL_SPREAD_AXES else np.broadcast_to(spread, (n, d, d))


def one_node_per_site(
    space: Space,
    p: Any,
    spread: np.ndarray | None = None,
    labels: np.ndarray | None = None,
    noise: str = "normal",
) -> Points:
    chance = validation.probabilities("p", p)
    if chance.shape not in ((), (len(space),), (len(space), 1)):
        raise InputError(
            f"p has shape {chance.shape}, but it must be one number or one for each of {len(space)} sites."
        )
    chance, index = np.broadcast_to(chance.ravel(), len(space)), np.arange(len(space))
    points = _without_zeros(space, index, index, chance, 1 - chance, spread, labels)
    return replace(points, noise=noise if points.is_continuous else "normal")


def from_entries(
    space: Space,
    nodes: int,
    node: np.ndarray,
    site: np.ndarray,
    chance: np.ndarray,
    remainder: str,
    labels: np.ndarray | None = None,
) -> Points:
    """Make locational or mixed points from (node, site, chance) triples in any order."""
    if validation.one_of("remainder", remainder, REMAINDERS) == "normalize":
        validation.lengths("p", chance)
        validation.require("p", chance, chance >= 0, "a weight cannot be negative.")
    else:
        validation.probabilities("p", np.where(chance <= 1 + ROW_TOLERANCE, np.minimum(chance, 1), chance))
    order = np.argsort(node, kind="stable")
    node, site, chance = node[order].astype(int), site[order].astype(int), chance[order]
    totals, sizes = np.bincount(node, chance, nodes), np.bincount(node, chance > 0, nodes)
    wrong = {
        "error": np.abs(totals - 1) > ROW_TOLERANCE,
        "absent": totals > 1 + ROW_TOLERANCE,
        "normalize": totals == 0,
    }[remainder]
    if wrong.any():
        row = int(wrong.argmax())
        who = f"row {row} of table" if labels is None else f"node {str(labels[row])!r}"
        raise InputError(f"The probabilities in {who} sum to {totals[row]:.9g}, not 1. {_remedies(totals[row])}")
    absent = np.zeros(nodes)
    if remainder == "absent":
        rows = np.split(-chance, np.searchsorted(node, np.arange(1, nodes)))
        absent = np.array([math.fsum([1.0, *row.tolist()]) for row in rows])
        absent[absent <= 2.0**-53 * np.maximum(sizes - 1, 0)] = 0  # No more than the rounding of the row's numbers.
    return _without_zeros(space, node, site, chance / np.where(absent > 0, 1, totals)[node], absent, None, labels)


def _remedies(total: float) -> str:
    absent = 'Use remainder="absent" (--remainder absent) if a rest below 1 is the chance that the node is absent'
    normalize = 'remainder="normalize" (--remainder normalize) to rescale them'
    return f"{absent}." if total == 0 else f"{absent}, or {normalize}."


def _without_zeros(
    space: Space,
    node: np.ndarray,
    site: np.ndarray,
    chance: np.ndarray,
    absent: np.ndarray,
    spread: np.ndarray | None,
    labels: np.ndarray | None,
) -> Points:
    """Leave out what has probability 0, so that it can neither be drawn nor loosen a bound."""
    possible = chance > 0
    nodes, node = np.unique(node[possible], return_inverse=True)
    sites, site = np.unique(site[possible], return_inverse=True)
    if spread is not None:
        spread = spread if len(spread) == 1 else spread[nodes]
        spread = spread if len(nodes) and spread.any() else None
    return Points(
        space if len(sites) == len(space) else space.subset(sites),
        node,
        site,
        chance[possible],
        absent[nodes],
        spread=spread,
        labels=None if labels is None else labels[nodes],
        never_present=len(absent) - len(nodes),
        given_nodes=None if len(nodes) == len(absent) else nodes,
        given_sites=None if len(sites) == len(space) else sites,
    )
