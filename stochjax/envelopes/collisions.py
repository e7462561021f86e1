"""The pairs envelope for Gaussian nodes: the number of pairs within a radius, or beyond it."""

import math

import numpy as np

from stochjax.device.programs import Program
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import balls, conditions
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, choose_from
from stochjax.envelopes.pairs import count_pairs
from stochjax.envelopes.tilts import Tilt
from stochjax.lazy import Array, jnp
from stochjax.points import proximity
from stochjax.points.gaps import Gaps, round_nodes, straight_radii
from stochjax.points.model import Points
from stochjax.points.realizations import Placed, shifts_of
from stochjax.points.space import row_blocks

MAX_AXES = 100
_FIRST_REACH, _LAST_REACH = 11, 40  # In standard deviations. Beyond the last, a chance is below the smallest float64.
_MAX_NONCENTRALITY = 1e9
_NEGLIGIBLE = 1e-11


def _set_noise(noise: Array, nodes: Array, values: Array) -> Array:
    for node, value in zip(nodes, values, strict=True):
        noise = jnp.where(jnp.arange(noise.shape[1])[:, None] == node, value[:, None], noise)
    return noise


SET_NOISE = Program(_set_noise)


class Collisions(Envelope):
    """A pair's weight is its chance to meet the threshold where that is known: for fixed nodes, and for round errors
    in a Euclidean ball. For any other pair it is the mass of a tilt, and rejections make up the difference.
    """

    name = "pairs"

    def __init__(self, points: Points, radius: float, inward: bool = True) -> None:
        self.points, self.radius, self.inward = points, radius, inward
        self.window = (-np.inf, radius) if inward else (radius, np.inf)
        self.axes, self.is_round = points.space.sites.shape[1], round_nodes(points)
        self.cells = points.nodes * self.axes + 256 + 2 * self.axes**2
        self._list(_FIRST_REACH)
        # What the list leaves out, and noise beyond the reach, must be negligible beside the mass.
        needed = math.sqrt(2 * (math.log(points.nodes**2 / _NEGLIGIBLE) - math.log(max(self.mass, 1e-320))))
        if needed > _FIRST_REACH:
            self._list(min(needed + 1, _LAST_REACH))

    def _list(self, reach: float) -> None:
        points, self.noise = self.points, reach + math.sqrt(2 * self.axes)
        search = proximity.close_pairs if self.inward else proximity.far_pairs
        try:
            self.first, self.second, apart = search(points, self.radius, self.noise * points.sigma, TABLE_CELLS // 8)
        except proximity.TooManyPairs:
            raise TooLarge from None
        self.sigma = np.hypot(points.sigma[self.first], points.sigma[self.second])
        self.is_exact = np.zeros(len(apart), bool)
        if self.inward and points.space.metric == "euclidean":
            in_range = (apart**2 <= _MAX_NONCENTRALITY * self.sigma**2) & (self.radius >= 1e-100 * self.sigma)
            in_range &= self.radius**2 <= 4 * _MAX_NONCENTRALITY * self.sigma**2
            self.is_exact = self.is_round[self.first] & self.is_round[self.second] & (self.sigma > 0) & in_range
        present = points.chance[self.first] * points.chance[self.second]
        self.weights, errors = present.copy(), np.zeros(len(apart))  # A listed pair of fixed nodes meets the threshold.
        (tilted,) = np.nonzero((self.sigma > 0) & ~self.is_exact)
        for part in row_blocks(len(tilted), 16 * self.axes**2):
            tilt = self.tilt(Gaps.of(points, self.first[tilted[part]], self.second[tilted[part]]))
            self.weights[tilted[part]] *= np.exp(tilt.log_mass)
            errors[tilted[part]] = tilt.error
        if self.inward and self.radius == 0:
            self.weights[self.sigma > 0] = 0
        elif (exact := self.is_exact).any():
            self.weights[exact] = self._weigh(
                apart[exact] / self.sigma[exact], self.radius / self.sigma[exact], present[exact]
            )
        self.mass = float(self.weights.sum())
        self.error = (
            balls.ERROR + 3 * _NEGLIGIBLE + (2 * float(errors @ self.weights) / self.mass if self.mass else 0.0)
        )

    def tilt(self, gaps: Gaps) -> Tilt:
        inner, outer = straight_radii(self.points, self.radius)
        if self.inward:
            return Tilt.towards(gaps.means, gaps.sigmas + 1e-300, outer + gaps.slack(self.noise), True)
        radii = np.maximum(inner * gaps.foreshortening(self.noise) - gaps.slack(self.noise), 0)
        return Tilt.towards(gaps.means, gaps.sigmas + 1e-300, radii, False)

    def _weigh(self, apart: np.ndarray, radius: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Return each round pair's chance to collide, or 0 for those whose bounds add up to a negligible share."""
        bounds, weights = present * np.exp(balls.log_bound(apart, radius, self.axes)), np.zeros(len(apart))
        top = bounds.argmax(keepdims=True)
        kept = bounds > _NEGLIGIBLE / len(apart) * present[top] * balls.chance(apart[top], radius[top], self.axes)
        weights[kept] = present[kept] * balls.chance(apart[kept], radius[kept], self.axes)
        return weights

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        pairs, accepted = choose_from(self.weights, rng, lanes), np.ones(lanes, bool)
        batch = conditions.draw_pinned(stage, self.first[pairs], self.second[pairs], rng)
        (free,) = np.nonzero(self.sigma[pairs] > 0)
        pairs = pairs[free]
        ends, exact = np.stack([self.first[pairs], self.second[pairs]]), self.is_exact[pairs]
        gaps = Gaps.of(self.points, *ends)
        z = np.empty(gaps.means.shape)
        if not exact.all():
            _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
            tilts = self.tilt(Gaps.of(self.points, *ends[:, firsts]))
            z, accepted[free] = Tilt(*(part[which] for part in tilts)).draw(rng)
        means = gaps.means[exact] / self.sigma[pairs[exact], None]
        z[exact] = balls.draw(means, self.radius / self.sigma[pairs[exact]], rng) - means
        # Of the two nodes' noise, replace the part that moves their gap, and keep the independent rest.
        plain = rng.standard_normal((len(pairs), 2 * self.axes))
        both = plain + ((z - (gaps.rotations @ plain[:, :, None])[:, :, 0])[:, None] @ gaps.rotations)[:, 0]
        both = both.reshape(len(pairs), 2, self.axes)
        accepted[free] = exact | (accepted[free] & self._may_meet(ends, both))
        nodes, noise = np.full((2, lanes), -1), np.zeros((2, self.axes, lanes))
        nodes[:, free], noise[:, :, free] = ends, np.moveaxis(both, 0, -1)
        return Tilted(batch._replace(noise=SET_NOISE(stage.device, batch.noise, nodes, noise)), accepted)

    def _may_meet(self, ends: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Whether each pair, with its (2, d) noise, meets the threshold or is in doubt. Doubt shows in its height."""
        nodes = ends.T.ravel()
        shifts = shifts_of(self.points, nodes, noise.reshape(1, -1, self.axes).swapaxes(1, 2))
        placed = Placed(self.points, self.points.site[ends.T], shifts[0].reshape(len(shifts[0]), -1, 2).swapaxes(0, 1))
        return placed.count_within(*self.window)[1] > 0

    def height(self, stage: Stage, batch: Batch, size: int) -> np.ndarray:
        return count_pairs(stage, batch, size, *self.window)
