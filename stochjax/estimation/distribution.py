"""The distribution of an objective, with a band that holds at all values at once."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stochjax.device.devices import DeviceChoice
from stochjax.errors import InputError
from stochjax.estimation.result import FORMAT_VERSION
from stochjax.estimation.sampling import draw_values
from stochjax.intervals.printing import percent
from stochjax.methods.sampled.plain import plain_proposal
from stochjax.methods.seeds import as_seed
from stochjax.objectives.base import Question, checked_pair
from stochjax.planning.settings import confidence_level
from stochjax.points import validation
from stochjax.points.model import Points


class Bounded(NamedTuple):
    """Floats, or arrays if an array was asked for."""

    value: Any
    low: Any
    high: Any


def _bounded(*parts: np.ndarray) -> Bounded:
    return Bounded(*(part if np.ndim(part) else float(part) for part in parts))


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """Plain draws of an objective. With probability `confidence`, all bounds from `cdf` and `quantile` hold at once.

    Attributes
    ----------
    values : array
        The draws at which the objective is defined, in rising order.
    samples : int
        All draws.
    margin : float
        The half-width of the band around the CDF.
    confidence, undefined_probability : float
    objective : str
    seed : int
    """

    values: np.ndarray
    samples: int
    margin: float
    confidence: float
    undefined_probability: float
    objective: str
    seed: int
    _format_version: int = FORMAT_VERSION

    def __repr__(self) -> str:
        band = f"{percent(self.confidence)} band ±{self.margin:.2g}"
        return (
            f"Distribution({self.objective}, median {self.quantile(0.5).value:.5g}, {self.samples:,} samples, {band})"
        )

    def cdf(self, r: ArrayLike) -> Bounded:
        """Return (value, low, high) for the chance that the objective is defined and at most `r`."""
        bounds = validation.as_array("r", r)
        validation.require("r", bounds, ~np.isnan(bounds), "it must be a number.")
        share, top = self.values.searchsorted(bounds, side="right") / self.samples, 1 - self.undefined_probability
        return _bounded(*(np.clip(share + side * self.margin, 0, top) for side in (0, -1, 1)))

    def quantile(self, q: ArrayLike) -> Bounded:
        """Return (value, low, high) for the least r whose CDF is at least `q`. It is infinite if there is none."""
        levels, ranked = validation.probabilities("q", q), np.concatenate([[0.0], self.values, [math.inf]])
        value, low, high = (np.ceil((levels + side * self.margin) * self.samples - 1e-9) for side in (0, -1, 1))
        ranks = np.maximum(value, 1), low, high
        return _bounded(*(ranked[np.clip(rank, 0, len(ranked) - 1).astype(int)] for rank in ranks))


def distribution(
    points: Points,
    objective: Question,
    size: int = 10_000,
    *,
    confidence: float = 0.95,
    rng: Any = None,
    device: DeviceChoice = None,
) -> Distribution:
    """Draw an objective `size` times, for its quantiles and its CDF.

    The band is that of Dvoretzky, Kiefer and Wolfowitz. Its error is absolute, so for a tiny probability use
    `estimate` with a threshold.

    Examples
    --------
    >>> import stochjax as sj
    >>> law = sj.distribution(sj.existential([[0], [1], [3]], p=[1, 1, 0.2]), sj.MST(), rng=0)
    >>> law.quantile(0.9)
    Bounded(value=3.0, low=3.0, high=3.0)
    >>> law.cdf(1).low < 0.8 < law.cdf(1).high
    True
    """
    question, size, seed = checked_pair(points, objective), validation.whole_number("size", size, 1), as_seed(rng)
    if question.window is not None:
        raise InputError(f"objective is {question!r}, but a distribution needs one without a threshold. Use its cdf.")
    level, fewest = confidence_level(confidence), question.objective.fewest
    values, margin = np.empty(0), math.sqrt(math.log(2 / (1 - level)) / (2 * size))
    if points.nodes >= fewest:
        # Each value of the CDF is a threshold, so lengths are computed as for one.
        proposal = plain_proposal(points, question.objective.at_most(0))
        values, margin = draw_values(proposal, size, seed, device), margin + proposal.encoding.rounding.law + 2.0**-40
    undefined = points.chance_of_count(fewest)[0]
    return Distribution(np.sort(values[~np.isnan(values)]), size, margin, level, undefined, repr(question), seed)
