"""The pairs envelope for Gaussian nodes with round errors: the number of pairs within a radius."""

import numpy as np

from stochjax.device.programs import Program
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import balls, conditions
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, choose_from
from stochjax.envelopes.pairs import count_pairs
from stochjax.lazy import Array, jnp
from stochjax.points.model import Points
from stochjax.points.space import row_blocks

_MAX_AXES = 100
_OUT_OF_REACH = 39  # Standard deviations beyond which a chance is below the smallest float64.
_MAX_NONCENTRALITY = 1e9
_NEGLIGIBLE = 1e-11


def applies(points: Points) -> bool:
    """Whether the space is Euclidean and every node's error is the same in all directions."""
    if points.spread is None or points.space.metric != "euclidean" or points.spread.shape[1] > _MAX_AXES:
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
        self.weights = points.chance[self.first] * points.chance[self.second]
        (unsure,) = np.nonzero(~self.certain)
        self.weights[unsure] = self._weigh(unsure) if len(unsure) and radius > 0 else 0.0
        self.mass, self.error = float(self.weights.sum()), balls.ERROR + _NEGLIGIBLE
        self.cells = points.nodes * self.axes + 256

    def _weigh(self, pairs: np.ndarray) -> np.ndarray:
        """Return each pair's chance to collide, or 0 for those whose bounds add up to a negligible share."""
        apart, radius, present = (
            self.apart[pairs] / self.sigma[pairs],
            self.radius / self.sigma[pairs],
            self.weights[pairs],
        )
        if (apart**2 > _MAX_NONCENTRALITY).any() or (radius < 1e-100).any():
            raise TooLarge
        bounds, weights = present * np.exp(balls.log_bound(apart, radius, self.axes)), np.zeros(len(pairs))
        top = bounds.argmax(keepdims=True)
        kept = bounds > _NEGLIGIBLE / len(pairs) * present[top] * balls.chance(apart[top], radius[top], self.axes)
        weights[kept] = present[kept] * balls.chance(apart[kept], radius[kept], self.axes)
        return weights

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        points, pairs = self.points, choose_from(self.weights, rng, lanes)
        batch = conditions.draw_pinned(stage, self.first[pairs], self.second[pairs], rng)
        (free,) = np.nonzero(~self.certain[pairs])
        pairs = pairs[free]
        u, v, sigma = self.first[pairs], self.second[pairs], self.sigma[pairs, None]
        mean = (points.space.sites[points.site[u]] - points.space.sites[points.site[v]]) / sigma
        # Rotate the two nodes' noise into the part that moves their gap, and an independent part that does not.
        gap, rest = balls.draw(mean, self.radius / sigma[:, 0], rng) - mean, rng.standard_normal(mean.shape)
        cosine, sine = points.sigma[u, None] / sigma, points.sigma[v, None] / sigma
        nodes, noise = np.full((2, lanes), -1), np.zeros((2, self.axes, lanes))
        nodes[:, free] = u, v
        noise[:, :, free] = (cosine * gap + sine * rest).T, (cosine * rest - sine * gap).T
        return Tilted(batch._replace(noise=SET_NOISE(stage.device, batch.noise, nodes, noise)))

    def height(self, stage: Stage, batch: Batch, size: int) -> Array:
        return count_pairs(stage, batch, size, 0.0, self.radius)
