"""The distribution of an objective, with a band that holds at all values at once."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stochjax.device.devices import DeviceChoice
from stochjax.engines import choice
from stochjax.errors import InputError
from stochjax.estimation.result import FORMAT_VERSION
from stochjax.estimation.sampling import in_jobs
from stochjax.execution.workers import Workers
from stochjax.intervals.printing import percent
from stochjax.methods.sampled.plain import plain_proposal, value_brackets
from stochjax.methods.seeds import as_seed
from stochjax.objectives.base import Question, checked_pair
from stochjax.planning.settings import confidence_level
from stochjax.points import validation
from stochjax.points.model import Points
from stochjax.stored import Stored


class Bounded(NamedTuple):
    """Floats, or arrays if an array was asked for."""

    value: Any
    low: Any
    high: Any


def _bounded(*parts: np.ndarray) -> Bounded:
    return Bounded(*(part if np.ndim(part) else float(part) for part in parts))


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(Stored):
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
    objective, unit, engine : str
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
    _brackets: np.ndarray | None = None  # (2, draws): lower and upper bounds on the values, each in rising order.
    unit: str = ""
    engine: str = ""

    def __repr__(self) -> str:
        band = f"{percent(self.confidence)} band ±{self.margin:.2g}"
        return (
            f"Distribution({self.objective}, median {self.quantile(0.5).value:.5g}, {self.samples:,} samples, {band})"
        )

    def cdf(self, r: ArrayLike) -> Bounded:
        """Return (value, low, high) for the chance that the objective is defined and at most `r`."""
        bounds = validation.as_array("r", r)
        validation.require("r", bounds, ~np.isnan(bounds), "it must be a number.")
        value, high, low = (ends.searchsorted(bounds, side="right") / self.samples for ends in self._rankings)
        defined = (
            1 - self.undefined_probability
        )  # This loses the digits of a tiny chance, so the bounds allow for them.
        low, high = np.clip(low - self.margin, 0, defined), np.minimum(high + self.margin, min(1, defined + 2.0**-40))
        return _bounded(np.minimum(value, defined), low, high)

    def quantile(self, q: ArrayLike) -> Bounded:
        """Return (value, low, high) for the least r whose CDF is at least `q`. It is infinite if there is none."""
        levels = validation.probabilities("q", q)
        value, low, high = (np.ceil((levels + side * self.margin) * self.samples - 1e-9) for side in (0, -1, 1))
        ranks = (np.clip(rank, 0, len(self.values) + 1).astype(int) for rank in (np.maximum(value, 1), low, high))
        return _bounded(
            *(np.concatenate([[0.0], ends, [math.inf]])[rank] for ends, rank in zip(self._rankings, ranks, strict=True))
        )

    @property
    def _rankings(self) -> tuple[np.ndarray, ...]:
        """The values, and their lower and upper bounds."""
        return (self.values,) * 3 if self._brackets is None else (self.values, *self._brackets)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, but for `values`, ready for JSON."""
        names = "objective", "samples", "confidence", "margin", "undefined_probability", "seed", "unit", "engine"
        return {name: getattr(self, name) for name in names} | {"format_version": FORMAT_VERSION}


def distribution(
    points: Points,
    objective: Question,
    size: int = 10_000,
    *,
    confidence: float = 0.95,
    rng: Any = None,
    device: DeviceChoice = None,
    engine: str = "auto",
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
    brackets, margin = np.empty((0, 2)), math.sqrt(math.log(2 / (1 - level)) / (2 * size))
    drawer = choice.allowed(question.objective, engine)[-1].name
    with Workers(device) as workers:
        if not (points.nodes or fewest):
            brackets = np.zeros((size, 2))
        elif points.nodes >= fewest:
            # Each value of the CDF is a threshold, so lengths are computed as for one.
            proposal = plain_proposal(points, question.objective.at_most(0), size, workers.name, engine=engine)
            drawer = proposal.engine
            brackets = in_jobs(value_brackets, proposal, size, seed, workers)
            margin += proposal.bounds.scale.law_error + 2.0**-40
    values, undefined = np.sort(brackets.mean(axis=1)), float(points.chance_of_count(fewest)[0])
    ranked, unit = np.sort(brackets.T), points.unit * question.is_length
    return Distribution(
        values, size, margin, level, undefined, repr(question), seed, _brackets=ranked, unit=unit, engine=drawer
    )
