"""The pairs envelope for Gaussian nodes with round errors: the number of pairs within a radius."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from stochjax.device.blocks import Batch
from stochjax.device.programs import Program
from stochjax.device.stage import Stage
from stochjax.envelopes import conditions
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, choose_from
from stochjax.envelopes.pairs import count_pairs
from stochjax.points.model import Points
from stochjax.points.space import row_blocks

_OUT_OF_REACH = 39  # Standard deviations beyond which a chance is below the smallest float64.
_MAX_NONCENTRALITY = 1e9


def applies(points: Points) -> bool:
    """Whether the space is Euclidean and every node's error is the same in all directions."""
    if points.spread is None or points.space.metric != "euclidean":
        return False
    round_ = np.eye(points.spread.shape[1]) * points.sigma[:, None, None] ** 2
    return bool((np.abs(points.spread @ points.spread.mT - round_) <= 1e-14 * round_[:, :1, :1]).all())


def _set_noise(noise: Array, nodes: Array, values: Array) -> Array:
    for node, value in zip(nodes, values, strict=True):
        noise = jnp.where(jnp.arange(noise.shape[1])[:, None] == node, value[:, None], noise)
    return noise


SET_NOISE = Program(_set_noise)


class Collisions(Envelope):
    """The gap between two nodes is Gaussian, so its squared length is noncentral chi-squared."""

    name = "pairs"

    def __init__(self, points: Points, radius: float) -> None:
        self.points, self.radius, self.axes = points, radius, points.space.sites.shape[1]
        found, count = [], 0
        for part in row_blocks(points.nodes, points.nodes):
            apart = points.space.distances(points.site[part, None], points.site)
            near = apart <= radius + _OUT_OF_REACH * np.hypot(points.sigma[part, None], points.sigma)
            rows, columns = np.nonzero(near & (part[:, None] < np.arange(points.nodes)))
            found.append((part[rows], columns, apart[rows, columns]))
            if (count := count + len(rows)) > TABLE_CELLS // 8:
                raise TooLarge
        self.first, self.second, self.apart = map(np.concatenate, zip(*found, strict=True))
        self.sigma = np.hypot(points.sigma[self.first], points.sigma[self.second])
        self.certain = self.apart + (_OUT_OF_REACH + self.axes**0.5) * self.sigma <= radius
        self.chances = np.ones(len(self.first))
        (unsure,) = np.nonzero(~self.certain)
        if (self.apart[unsure] ** 2 > _MAX_NONCENTRALITY * self.sigma[unsure] ** 2).any():
            raise TooLarge
        self.chances[unsure] = self._within(unsure, radius / self.sigma[unsure])
        self.weights = self.chances * points.chance[self.first] * points.chance[self.second]
        self.mass, self.error, self.cells = float(self.weights.sum()), 1e-9, points.nodes * self.axes + 4096

    def _within(self, pairs: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
        """Return the chance that each pair is within so many of its standard deviations."""
        from scipy.stats import ncx2

        return ncx2.cdf(sigmas**2, self.axes, (self.apart[pairs] / self.sigma[pairs]) ** 2)

    def _lengths(self, pairs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the gaps' lengths, in standard deviations, by bisection on their distribution."""
        target = rng.random(len(pairs)) * self.chances[pairs]
        high = self.radius / self.sigma[pairs]
        low = np.maximum(0, self.apart[pairs] / self.sigma[pairs] - _OUT_OF_REACH)
        for _ in range(44):
            middle = (low + high) / 2
            short = self._within(pairs, middle) < target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return (low + high) / 2

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        points, pairs = self.points, choose_from(self.weights, rng, lanes)
        batch = conditions.draw_pinned(stage, self.first[pairs], self.second[pairs], rng)
        (free,) = np.nonzero(~self.certain[pairs])
        pairs = pairs[free]
        u, v, sigma = self.first[pairs], self.second[pairs], self.sigma[pairs, None]
        mean = (points.space.sites[points.site[u]] - points.space.sites[points.site[v]]) / sigma
        lengths = self._lengths(pairs, rng)[:, None]
        # Rotate the two nodes' noise into the part that moves their gap, and an independent part that does not.
        gap, rest = lengths * _directions(lengths * mean, rng) - mean, rng.standard_normal(mean.shape)
        cosine, sine = points.sigma[u, None] / sigma, points.sigma[v, None] / sigma
        nodes, noise = np.full((2, lanes), -1), np.zeros((2, self.axes, lanes))
        nodes[:, free] = u, v
        noise[:, :, free] = (cosine * gap + sine * rest).T, (cosine * rest - sine * gap).T
        return Tilted(batch._replace(noise=SET_NOISE(stage.device, batch.noise, nodes, noise)))

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return count_pairs(stage, batch, size, 0.0, self.radius)


def _directions(pull: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a unit vector x for each row, with density in proportion to exp(pull . x), by Wood's method."""
    size, d = pull.shape
    if d == 1:
        return np.where(2 * rng.random((size, 1)) < 1 + np.tanh(pull), 1.0, -1.0)
    strength = np.linalg.norm(pull, axis=1)
    pole = np.where(strength[:, None] > 0, pull / np.maximum(strength, 1e-300)[:, None], np.eye(1, d))
    b = (d - 1) / (2 * strength + np.hypot(2 * strength, d - 1))
    drop, pending = np.empty(size), np.arange(size)  # drop is 1 - cosine, which keeps its digits near the pole.
    while len(pending):
        z, shape = rng.beta((d - 1) / 2, (d - 1) / 2, len(pending)), b[pending]
        drop[pending], mode = 2 * shape * z / (1 - (1 - shape) * z), 2 * shape / (1 + shape)
        ratio = (mode + (1 - mode) * drop[pending]) / (mode * (2 - mode))
        log_accept = strength[pending] * (mode - drop[pending]) + (d - 1) * np.log(ratio)
        pending = pending[log_accept < -rng.standard_exponential(len(pending))]
    side = rng.standard_normal((size, d))
    side -= (side * pole).sum(axis=1, keepdims=True) * pole
    side /= np.linalg.norm(side, axis=1, keepdims=True)
    return (1 - drop)[:, None] * pole + np.sqrt(drop * (2 - drop))[:, None] * side
