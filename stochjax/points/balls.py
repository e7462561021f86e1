"""The chance that a normal vector lies in a ball about the origin.

A *round* one has unit variances and a mean at distance `apart`, so its squared length is noncentral chi-squared.
"""

import math

import numpy as np

from cpu_reference.solvers import library
from stochjax.points.space import row_blocks

ERROR = 1e-9  # Relative, of a chance.
WIDEST = 200.0  # The largest radius for the series, in its least sigmas. It has half the square of that many terms.
_NODES, _DEPTH = 96, 10.0
_REMAINDER = 1e-12
_STRIDE = 8  # Terms between two looks at the remainder.


def _shrinkage(apart: np.ndarray, radius: np.ndarray, axes: int) -> np.ndarray:
    """Return the s for which a normal of variance s, with its mean scaled by s, typically lies on the sphere."""
    return np.minimum(1, 2 * radius**2 / (axes + np.hypot(axes, 2 * apart * radius)))


def log_bound(apart: np.ndarray, radius: np.ndarray, axes: int) -> np.ndarray:
    """Chernoff's bound on a round one's chance: the mean of exp(t (radius² - length²)), with 1 + 2t = 1/s."""
    s = _shrinkage(apart, radius, axes)
    return (1 - s) * (radius**2 / s - apart**2) / 2 + axes / 2 * np.log(s)


def is_in_range(apart: np.ndarray, radius: np.ndarray | float, sigma: np.ndarray) -> np.ndarray:
    """Whether `round_chance` is right to `ERROR`."""
    return (sigma > 0) & (apart <= 3e4 * sigma) & (radius <= 6e4 * sigma) & (radius >= 1e-100 * sigma)


def round_chance(apart: np.ndarray, radius: np.ndarray, axes: int) -> np.ndarray:
    """SciPy's CDF loses digits in the lower tail, and gives 0 from about 1e-50. There the density is integrated."""
    from scipy.special import chndtr

    chances = chndtr(radius**2, axes, apart**2)
    (tail,) = np.nonzero(~(chances > 1e-4))
    places, weights = np.polynomial.legendre.leggauss(_NODES)
    for part in (tail[block] for block in row_blocks(len(tail), _NODES)):
        half = np.minimum(radius[part], _DEPTH) / 2
        lengths = radius[part, None] - half[:, None] * (1 + places)
        chances[part] = np.exp(_log_density(lengths, apart[part, None], axes) + np.log(half[:, None])) @ weights
    return chances


def _log_density(length: np.ndarray, apart: np.ndarray, axes: int) -> np.ndarray:
    """The central chi density, times a Bessel function in whichever form stays in range."""
    from scipy.special import gammaln, hyp0f1, ive

    order, product = axes / 2 - 1, length * apart
    small, large = np.minimum(product, 500), np.maximum(product, 500)
    series = np.log(hyp0f1(axes / 2, small**2 / 4)) - small - gammaln(axes / 2) - order * np.log(2)
    bessel = np.where(product < 500, series, np.log(ive(order, large)) - order * np.log(large))
    return (axes - 1) * np.log(length) - (length - apart) ** 2 / 2 + bessel


def series(means: np.ndarray, sigmas: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the chances for (axes, vectors) independent normals and (..., vectors) squared radii, and their relative
    errors. It is Ruben's series, whose terms are all positive.

    A sigma of 0 marks an axis that is left out. Each vector has another, and no radius is over `WIDEST` of any.
    """
    is_used = sigmas > 0
    least, used = np.where(is_used, sigmas, np.inf).min(axis=0), is_used.sum(axis=0)
    sigmas = np.where(is_used, sigmas, least)
    # An axis whose mean is 1e4 sigmas out leaves no chance, wherever it is.
    kept, offsets = (least / sigmas) ** 2, (np.minimum(np.abs(means) * is_used, 1e4 * sigmas) / sigmas) ** 2
    fading, pulls, rates = 1 - kept, offsets * kept / 2, np.maximum(squares / least**2 / 2, 1e-320)
    log_gammas = np.array([math.lgamma(count / 2 + 1) for count in range(len(means) + 1)])
    log_poisson = used / 2 * np.log(rates) - rates - log_gammas[used]
    log_sum = (np.log(least / sigmas) - offsets / 2).sum(axis=0)  # Of the mixture's weights so far.
    size = np.abs(log_poisson) + np.abs(log_sum) + 750  # No log that matters is larger.
    # In units of that sum: the last weight, the earlier ones times fading^age, and the derivative of that.
    weight, (faded, counted) = np.ones(len(least)), np.zeros((2, *means.shape))
    total, terms = np.zeros(squares.shape), 0
    while True:
        for _ in range(_STRIDE):
            total += np.exp(log_poisson + log_sum)
            terms += 1
            counted = fading * counted + faded + weight
            faded = fading * (faded + weight)
            weight = (faded / 2 + pulls * counted).sum(axis=0) / terms
            log_poisson += np.log(rates / (used / 2 + terms))
            log_sum += np.log1p(weight)
            weight, faded, counted = (part / (1 + weight) for part in (weight, faded, counted))
        room = 1 - rates / (used / 2 + terms + 1)
        if ((room > 0) & (np.exp(log_poisson) <= room * np.maximum(_REMAINDER * total, 1e-320))).all():
            return np.where(squares > 0, total, 0.0), np.minimum(2.0**-51 * terms * size + _REMAINDER, 0.5)
        library.check()
