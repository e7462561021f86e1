"""Exponential tilts of a Gaussian gap y = means + sigmas * z. Arrays are (pairs, d), or (pairs,).

For t >= 0, exp(t (radius² - |y|²)) is at least 1 inside the ball, and for t <= 0 it is outside. Its mean is in closed
form, and weighting by it keeps y Gaussian.
"""

from typing import NamedTuple

import numpy as np

from cpu_reference.solvers import library
from stochjax.intervals.rows import quietly


class _Lead(NamedTuple):
    """The axis that carries most of an outward tilt. It is drawn from its exact tail, which spares most rejections."""

    axes: np.ndarray
    log_mass: np.ndarray  # Of its own factor.
    log_share: np.ndarray  # 0 where it is drawn like the others.


class Tilt(NamedTuple):
    means: np.ndarray
    sigmas: np.ndarray
    radii: np.ndarray
    rates: np.ndarray  # t
    sides: np.ndarray  # 1 for the inside of the ball, and -1 for the outside.

    @staticmethod
    def towards(means: np.ndarray, sigmas: np.ndarray, radii: np.ndarray, inward: bool) -> "Tilt":
        """Return the tilt whose y typically lies on the sphere, in units of the largest sigma. Any rate is valid."""
        # A gap that barely moves, as that of antipodes may, gets a larger unit, so that no square overflows.
        unit = np.maximum(sigmas.max(axis=1), 1e-70 * (np.abs(means).max(axis=1) + radii))[:, None]
        means, sigmas, radii = means / unit, sigmas / unit, radii / unit[:, 0]
        sign, low, high = 1 if inward else -1, np.zeros(len(radii)), np.full(len(radii), 200.0 if inward else 30.0)
        for _ in range(48):  # Bisect on the log of the widest axis's shrinkage.
            middle = (low + high) / 2
            shrinkage = 1 + np.expm1(sign * middle)[:, None] * sigmas**2
            further = sign * ((sigmas**2 / shrinkage + (means / shrinkage) ** 2).sum(axis=1) - radii**2) > 0
            low, high = np.where(further, middle, low), np.where(further, high, middle)
        return Tilt(means, sigmas, radii, np.expm1(sign * low) / 2, np.full(len(radii), sign))

    @property
    def shrinkage(self) -> np.ndarray:
        return 1 + 2 * self.rates[:, None] * self.sigmas**2

    @property
    def log_mass(self) -> np.ndarray:
        shrinkage = self.shrinkage
        exponent = self.rates * (self.radii**2 - (self.means**2 / shrinkage).sum(axis=1))
        return exponent - np.log(shrinkage).sum(axis=1) / 2

    @property
    def log_bound(self) -> np.ndarray:
        """That of the mass which `draw` rejects from."""
        return self.log_mass + self._lead().log_share

    def of_pairs(self, which: np.ndarray) -> "Tilt":
        return Tilt(*(part[which] for part in self))

    def _lead(self) -> _Lead:
        """Wherever the other axes are, this one lands outside and is kept with a chance of at most its share."""
        shrinkage, rates, pairs = self.shrinkage, np.maximum(-self.rates, 0), np.arange(len(self.rates))
        masses = rates[:, None] * self.means**2 / shrinkage - np.log(shrinkage) / 2
        lead = pairs, masses.argmax(axis=1)
        mean, sigma = self.means[lead] / shrinkage[lead], self.sigmas[lead] / np.sqrt(shrinkage[lead])
        with quietly():
            peak = np.log((1 + np.exp(-((mean / sigma) ** 2) / 2)) / (sigma * np.sqrt(8 * np.pi * rates)))
            level = masses[lead] + peak - np.log(masses[lead]) / 2  # Any level above 0 is valid.
            log_share = np.maximum(level - masses[lead], peak - np.log(level) / 2)
        return _Lead(lead[1], masses[lead], np.where((log_share < -0.5) & (rates > 0), log_share, 0.0))

    @property
    def error(self) -> np.ndarray:
        """Bound the rounding of `log_mass`, and of the exponent in `draw`."""
        return 2.0**-46 * (np.abs(self.rates) * self.radii**2 * 4 + np.abs(self.log_mass) + self.means.shape[1])

    def draw(self, rng: np.random.Generator, until_kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return z, and whether each passes the rejection step that undoes the tilt.

        Those that `until_kept` marks are drawn again until they do.
        """
        z, is_kept, due = np.empty(self.means.shape), np.zeros(len(self.means), bool), np.arange(len(self.means))
        while len(due):
            z[due], is_kept[due] = self.of_pairs(due)._attempt(rng)
            due = due[until_kept[due] & ~is_kept[due]]
            library.check()
        return z, is_kept

    def _attempt(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shrinkage, fresh = self.shrinkage, rng.standard_normal(self.means.shape)
        z = fresh / np.sqrt(shrinkage) - 2 * self.rates[:, None] * self.sigmas * self.means / shrinkage
        squares = (self.means / shrinkage + self.sigmas * fresh / np.sqrt(shrinkage)) ** 2
        room = self.radii**2 - squares.sum(axis=1)
        log_chances = np.where(self.sides * room >= 0, -self.rates * room, -np.inf)
        if (self.sides < 0).any() and len(pairs := np.flatnonzero((lead := self._lead()).log_share)):
            cells = pairs, lead.axes[pairs]
            squares[cells] = 0
            room = self.radii[pairs] ** 2 - squares[pairs].sum(axis=1)
            z[cells], log_tails = _beyond(self.means[cells], self.sigmas[cells], np.sqrt(np.maximum(room, 0)), rng)
            log_chances[pairs] = log_tails - self.rates[pairs] * room - (lead.log_mass + lead.log_share)[pairs]
        return z, -log_chances <= rng.standard_exponential(len(z))


def _beyond(
    means: np.ndarray, sigmas: np.ndarray, edges: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Draw z given that |means + sigmas * z| is at least `edges`. Return it, and the log of the chance of that."""
    from scipy.special import log_ndtr, ndtri_exp

    above, below = log_ndtr((means - edges) / sigmas), log_ndtr((-means - edges) / sigmas)
    log_tails = np.logaddexp(above, below)
    is_above = rng.random(len(means)) < np.exp(above - log_tails)
    depths = ndtri_exp(np.where(is_above, above, below) - rng.standard_exponential(len(means)))
    return np.where(is_above, -depths, depths), log_tails
