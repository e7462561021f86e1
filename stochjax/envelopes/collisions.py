"""The pairs envelope for Gaussian nodes: the number of pairs within a radius, or beyond it."""

import math

import numpy as np

from stochjax.device.programs import Program
from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.envelopes import conditions
from stochjax.envelopes.base import TABLE_CELLS, Envelope, Tilted, TooLarge, choose_from
from stochjax.envelopes.pairs import count_pairs
from stochjax.envelopes.views import View, Views
from stochjax.lazy import Array, jnp
from stochjax.points import balls, collisions, proximity
from stochjax.points.gaps import Gaps, round_nodes
from stochjax.points.model import Points
from stochjax.points.realizations import Placed, shifts_of
from stochjax.points.space import row_blocks

_FIRST_REACH, _LAST_REACH = 11, 40  # In standard deviations. Beyond the last, a chance is below the smallest float64.
_NEGLIGIBLE = 1e-11
_STORED_CELLS = 1 << 14  # More views than fit in these are made again for each job.
_MOST_SERIES = 4096  # Pairs that are not round, and get their exact chances.
_TIGHT, _LEAST_KEPT = 1e-6, 1e-3  # An exact chance's relative error, and its share of its tilt's mass.


def _set_noise(noise: Array, nodes: Array, values: Array) -> Array:
    for node, value in zip(nodes, values, strict=True):
        noise = jnp.where(jnp.arange(noise.shape[1])[:, None] == node, value[:, None], noise)
    return noise


SET_NOISE = Program(_set_noise)


class Collisions(Envelope):
    """An event is one view of one pair. Its weight is the pair's chance to meet the threshold where that is known.
    Else it is the mass of the view's tilt, and rejections make up the difference.
    """

    name = "pairs"

    def __init__(self, points: Points, radius: float, inward: bool = True) -> None:
        self.points, self.radius, self.inward = points, radius, inward
        self.window, self.axes = (-np.inf, radius) if inward else (radius, np.inf), points.space.sites.shape[1]
        self.cells = points.nodes * self.axes + 256 + 2 * self.axes**2
        self._list(_FIRST_REACH)
        # What the list leaves out, and noise beyond the reach, must be negligible beside the mass.
        needed = math.sqrt(2 * (math.log(points.nodes**2 / _NEGLIGIBLE) - math.log(max(self.mass, 1e-320))))
        if needed > _FIRST_REACH:
            self._list(min(needed + 1, _LAST_REACH))

    def _list(self, reach: float) -> None:
        points, search = self.points, proximity.close_pairs if self.inward else proximity.far_pairs
        self.views = views = Views(points, self.radius, self.inward, collisions.noise_within(reach, self.axes))
        try:
            pairs = search(points, self.radius, views.noise * points.sigma, TABLE_CELLS // 8 // len(views))
        except proximity.TooManyPairs:
            raise TooLarge from None
        self.first, self.second, apart = (part.repeat(len(views)) for part in pairs)
        self.numbers = np.arange(len(apart)) % len(views)
        self.sigma = np.hypot(points.sigma[self.first], points.sigma[self.second])
        present = points.chance[self.first] * points.chance[self.second]
        self.weights = present * ((self.sigma > 0) | (self.numbers == 0))  # Listed fixed nodes meet the threshold.
        self.errors, self.is_exact = np.zeros(len(apart)), np.zeros(len(apart), bool)
        has_balls = self.inward and collisions.applies(points) and not points.space.radius
        if self.inward and self.radius == 0:
            self.weights[self.sigma > 0] = 0
        elif has_balls:
            self._weigh_round_pairs(apart)
        self.is_round = self.is_exact.copy()  # Their weights are of the true ball, so their draws must be too.
        self._stored: View | None = None
        if 0 < len(apart) * self.axes**2 <= _STORED_CELLS:
            self._stored = self.view(np.arange(len(apart)))
        (tilted,) = np.nonzero((self.sigma > 0) & ~self.is_exact & (self.weights > 0))
        for part in (tilted[block] for block in row_blocks(len(tilted), 16 * self.axes**2)):
            tilt = self.view(part).tilt
            self.weights[part] *= np.exp(tilt.log_bound)
            self.errors[part] = tilt.error
        if has_balls and len(tilted):
            self._weigh_by_series(tilted[np.argsort(-self.weights[tilted])[:_MOST_SERIES]], reach)
        self.mass = float(self.weights.sum())
        self.error = balls.ERROR + 3 * _NEGLIGIBLE + 2 * float(self.errors @ self.weights) / (self.mass or 1)

    def view(self, events: np.ndarray) -> View:
        if self._stored:
            return self._stored.of_pairs(events)
        distinct, which = np.unique(events, return_inverse=True)
        own = (part[distinct] for part in (self.first, self.second, self.numbers, self.is_round))
        return self.views.of(*own).of_pairs(which)

    def _weigh_round_pairs(self, apart: np.ndarray) -> None:
        """Those whose bounds add up to a negligible share get 0."""
        is_round = round_nodes(self.points)
        self.is_exact = is_round[self.first] & is_round[self.second] & balls.is_in_range(apart, self.radius, self.sigma)
        if not (exact := self.is_exact).any():
            return
        apart, radius, present = apart[exact] / self.sigma[exact], self.radius / self.sigma[exact], self.weights[exact]
        bounds, weights = present * np.exp(balls.log_bound(apart, radius, self.axes)), np.zeros(len(apart))
        top = bounds.argmax(keepdims=True)
        least = _NEGLIGIBLE / len(apart) * present[top] * balls.round_chance(apart[top], radius[top], self.axes)
        kept = bounds > least
        weights[kept] = present[kept] * balls.round_chance(apart[kept], radius[kept], self.axes)
        self.weights[exact] = weights

    def _weigh_by_series(self, events: np.ndarray, reach: float) -> None:
        points, first, second = self.points, self.first[events], self.second[events]
        chances = collisions.bracket(points, Gaps.of(points, first, second), self.radius, reach)
        low, high = chances * points.chance[first] * points.chance[second]
        is_known = (high - low < _TIGHT * low) & (low > _LEAST_KEPT * self.weights[events])
        events, low, high = events[is_known], low[is_known], high[is_known]
        self.weights[events], self.is_exact[events] = (low + high) / 2, True
        self.errors[events] += (high - low) / low

    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        events, accepted = choose_from(self.weights, rng, lanes), np.ones(lanes, bool)
        batch = conditions.draw_pinned(stage, self.first[events], self.second[events], rng)
        (free,) = np.nonzero(self.sigma[events] > 0)
        events = events[free]
        ends, exact = np.stack([self.first[events], self.second[events]]), self.is_exact[events]
        tilt, rotations = self.view(events)
        z, is_kept = tilt.draw(rng, until_kept=exact)
        # Of the two nodes' noise, replace the part that the view sees, and keep the independent rest.
        plain = rng.standard_normal((len(events), 2 * self.axes))
        both = plain + ((z - (rotations @ plain[:, :, None])[:, :, 0])[:, None] @ rotations)[:, 0]
        is_kept &= self.views.is_foremost(ends[0], ends[1], self.numbers[events], both)
        both = both.reshape(len(events), 2, self.axes)
        accepted[free] = exact | (is_kept & self._may_meet(ends, both))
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
