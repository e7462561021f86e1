"""What every envelope provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.lazy import ArrayLike
from stochjax.points.model import Points
from stochjax.segments import Each

_MOST_ERROR = 1e-3
TABLE_CELLS = 1 << 25  # The most numbers that one table of an envelope may hold.


class TooLarge(Exception):
    """The envelope does not apply at this size."""


class Tilted(NamedTuple):
    """Draws whose probability is their model probability times height / mass."""

    batch: Batch
    accepted: np.ndarray | None = None  # (lanes,), if the sampler may reject. Then the mass is only a bound.


class Envelope(ABC):
    """A *height* H, at least the objective on every realization, that is a weighted sum of events.

    Attributes
    ----------
    mass : float
        The mean of H.
    error : float
        A bound on the relative error of the mass, and on the total variation between `draw` and its ideal.
    missed : float
        A bound on the mean of what the objective has beyond H, if negligible events were left out.
    cells : int
        The numbers that `draw` and `height` handle for each lane.
    """

    name: str
    mass: float
    error: float
    cells: int
    missed: float = 0.0

    @abstractmethod
    def draw(self, stage: Stage, rng: np.random.Generator, lanes: int) -> Tilted:
        """For each lane, pick an event in proportion to its weight times its probability, and draw given it."""

    @abstractmethod
    def height(self, stage: Stage, batch: Batch, size: int) -> ArrayLike:
        """Return H for each lane; only the first `size` matter. The envelope's `factor` is left out.

        It is NaN where rounding leaves it in doubt.
        """

    factor: float = 1.0

    def times(self, factor: float) -> "Envelope":
        """Scale H in place. The tilted law stays as it is."""
        if not np.isfinite(factor):
            raise TooLarge
        self.factor, self.mass, self.missed = self.factor * factor, self.mass * factor, self.missed * factor
        return self


class Recipe(NamedTuple):
    """An envelope that is not built yet, and roughly how long that takes."""

    build: Callable[[], Envelope]
    seconds: float = 0.0

    def built(self) -> Envelope | None:
        """Return the envelope, unless it is too large, or its numbers have lost their meaning."""
        try:
            envelope = self.build()
        except TooLarge:
            return None
        return envelope if np.isfinite(envelope.mass + envelope.missed) and envelope.error < _MOST_ERROR else None

    def times(self, factor: float) -> "Recipe":
        return Recipe(lambda: self.build().times(factor), self.seconds)


def quadratic_seconds(points: Points, per_pair: Each) -> Each:
    return per_pair * points.by_entry.sizes**2


def arithmetic_error(points: Points) -> float:
    """Bound what float64 sums and logs over all options can do to one draw's probability, or to a mass."""
    return 2.0**-49 * (points.entries + points.nodes) * (8 - points.least_log_chance)


def new_key(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(0, 1 << 32, 2, dtype=np.uint32)


def choose_from(weights: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
    """Draw `size` indices in proportion to `weights`. An index of weight 0 never comes up."""
    cumulative = np.cumsum(weights / weights.max())
    return cumulative.searchsorted(rng.random(size) * cumulative[-1], side="right")
