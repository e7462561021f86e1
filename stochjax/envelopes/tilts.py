"""Exponential tilts of a Gaussian gap y = means + sigmas * z. Arrays are (pairs, d), or (pairs,).

For t >= 0, exp(t (radius² - |y|²)) is at least 1 inside the ball, and for t <= 0 it is outside. Its mean is in closed
form, and weighting by it keeps y Gaussian.
"""

from typing import NamedTuple

import numpy as np


class Tilt(NamedTuple):
    means: np.ndarray
    sigmas: np.ndarray
    radii: np.ndarray
    rates: np.ndarray  # t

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
        return Tilt(means, sigmas, radii, np.expm1(sign * low) / 2)

    @property
    def shrinkage(self) -> np.ndarray:
        return 1 + 2 * self.rates[:, None] * self.sigmas**2

    @property
    def log_mass(self) -> np.ndarray:
        shrinkage = self.shrinkage
        exponent = self.rates * (self.radii**2 - (self.means**2 / shrinkage).sum(axis=1))
        return exponent - np.log(shrinkage).sum(axis=1) / 2

    @property
    def error(self) -> np.ndarray:
        """Bound the rounding of `log_mass`, and of the exponent in `draw`."""
        return 2.0**-46 * (np.abs(self.rates) * self.radii**2 * 4 + np.abs(self.log_mass) + self.means.shape[1])

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return z from the tilted law, and whether each passes the rejection step that undoes the tilt."""
        shrinkage, fresh = self.shrinkage, rng.standard_normal(self.means.shape)
        z = fresh / np.sqrt(shrinkage) - 2 * self.rates[:, None] * self.sigmas * self.means / shrinkage
        y = self.means / shrinkage + self.sigmas * fresh / np.sqrt(shrinkage)
        exponent = self.rates * (self.radii**2 - (y**2).sum(axis=1))
        return z, exponent <= rng.standard_exponential(len(z))
