"""A standard normal vector in a ball: the chance of that, and draws given it.

The vector has `axes` coordinates and its mean is `apart` from the centre, so its squared length is noncentral
chi-squared. Arrays have one number for each vector, and radii are above 0.
"""

import numpy as np

from stochjax.points.space import row_blocks

ERROR = 1e-9  # Relative, of `chance`.
_NODES, _DEPTH = 96, 10.0


def _shrinkage(apart: np.ndarray, radius: np.ndarray, axes: int) -> np.ndarray:
    """Return the s for which a normal of variance s, with its mean scaled by s, typically lies on the sphere."""
    return np.minimum(1, 2 * radius**2 / (axes + np.hypot(axes, 2 * apart * radius)))


def log_bound(apart: np.ndarray, radius: np.ndarray, axes: int) -> np.ndarray:
    """Chernoff's bound on the chance: the mean of exp(t (radius² - length²)), with 1 + 2t = 1/s."""
    s = _shrinkage(apart, radius, axes)
    return (1 - s) * (radius**2 / s - apart**2) / 2 + axes / 2 * np.log(s)


def chance(apart: np.ndarray, radius: np.ndarray, axes: int) -> np.ndarray:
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


def draw(means: np.ndarray, radius: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (vectors, axes) draws inside the ball, by rejection from the law behind `log_bound`."""
    s = _shrinkage(np.linalg.norm(means, axis=1), radius, means.shape[1])
    vectors, pending = np.empty_like(means), np.arange(len(means))
    while len(pending):
        own = s[pending, None]
        vectors[pending] = own * means[pending] + np.sqrt(own) * rng.standard_normal((len(pending), means.shape[1]))
        room = radius[pending] ** 2 - (vectors[pending] ** 2).sum(axis=1)
        pending = pending[(room < 0) | ((1 / s[pending] - 1) / 2 * room > rng.standard_exponential(len(pending)))]
    return vectors
