"""From values to the few sums that an interval needs. The same code runs in NumPy, and in JAX as `xp`."""

from typing import Any, NamedTuple

import numpy as np

from stochjax.engines.doubts import is_near
from stochjax.intervals.moments import Sums
from stochjax.intervals.tuning import Tuning

TILTED_SHARE = 0.5  # The chance that a draw comes from the envelope, and not from the model.
TOTALS, PEAKS = 10, 3  # The rows that `tally` returns.


class Terms(NamedTuple):
    """The numbers that define a draw. They travel as one float64 array."""

    size: Any
    fewest: Any
    mass: Any = 1.0
    is_threshold: Any = 0.0
    low: Any = 0.0
    high: Any = 0.0
    margin: Any = 0.0  # A value closer than this to the threshold is in doubt.
    centre: Any = 0.0
    slope: Any = 0.0  # Of the envelope's control variate.
    floor: Any = 0.0  # Values are clipped to these two, in units of the mass.
    cap: Any = 1.0
    least: Any = 0.0  # A draw in doubt counts as whichever of these two is worse.
    most: Any = 1.0
    control_limit: Any = 0.0
    low_bold: Any = 0.0
    low_careful: Any = 0.0
    high_bold: Any = 0.0
    high_careful: Any = 0.0

    def tuned(self, tuning: Tuning) -> "Terms":
        (floor, cap), (least, most), (lower, upper) = tuning.clip, tuning.span, tuning.stake.bets
        return self._replace(
            centre=tuning.stake.centre,
            slope=tuning.slope,
            floor=floor,
            cap=cap,
            least=least,
            most=most,
            control_limit=tuning.control.limit if tuning.control else 0.0,
            low_bold=lower[0],
            low_careful=lower[1],
            high_bold=upper[0],
            high_careful=upper[1],
        )


class Outcome(NamedTuple):
    """What one job returns."""

    sums: Sums
    logs: list[float]  # Of the four bets' wealth.
    doubts: int
    excess: float  # The most by which a value passed its height, as a share of the mass.
    extremes: tuple[float, float]  # The least and the largest value before clipping, in units of the mass.
    strata: np.ndarray | None = None  # For each stratum, its count, its weight and its weighted sum.
    features: np.ndarray | None = None  # The sums that a `Regression` takes.

    @staticmethod
    def of(totals: np.ndarray, peaks: np.ndarray, strata: Any = None, features: Any = None) -> "Outcome":
        """From the sums and the maxima of what `tally` returns."""
        (y, yy, v, vv, yv, *logs, doubts), (excess, largest, negated, *_) = totals.tolist(), peaks.tolist()
        return Outcome(Sums(y, yy, v, vv, yv), logs, int(doubts), excess, (-negated, largest), strata, features)


def answers(xp: Any, terms: Terms, values: Any, counts: Any) -> tuple[Any, Any]:
    """Return the question's number for each value, and whether rounding leaves that in doubt."""
    defined, unknown = counts >= terms.fewest, xp.isnan(values)
    near = is_near(values, terms.low, terms.margin) | is_near(values, terms.high, terms.margin)
    x = xp.where(terms.is_threshold > 0, (terms.low <= values) & (values <= terms.high), values)
    return xp.where(defined & ~unknown, x, 0.0), defined & (unknown | near)


def clipped(xp: Any, terms: Terms, x: Any) -> Any:
    """Return plain draws, which lie in [0, 1]."""
    return xp.clip(x / terms.mass, terms.floor, terms.cap)


def mixture(terms: Terms, x: np.ndarray, ratio: np.ndarray, accepted: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the weights, the draws in [0, 1] and the control variate. `ratio` is the height over the mass."""
    weight = accepted / (1 - TILTED_SHARE + TILTED_SHARE * ratio)
    return weight, TILTED_SHARE * weight * np.minimum(x / terms.mass, ratio), (1 - TILTED_SHARE) * (1 - weight)


def tally(
    xp: Any, terms: Terms, x: Any, doubtful: Any, live: Any, z: Any, ratio: Any = 1.0, v: Any = 0.0, control: Any = 0.0
) -> tuple[Any, Any]:
    """Return each lane's terms of the sums, the first of which is the draw less the centre, and its peaks."""
    y = z - terms.slope * v - xp.clip(control, -terms.control_limit, terms.control_limit) - terms.centre
    below = xp.where(live, xp.where(doubtful, terms.least - terms.centre, y), 0.0)
    above = xp.where(live, xp.where(doubtful, terms.most - terms.centre, y), 0.0)
    y, v, x = xp.where(live, y, 0.0), xp.where(live, v + 0 * y, 0.0), x / terms.mass
    logs = [xp.log1p(bet * below) for bet in (terms.low_bold, terms.low_careful)]
    logs += [xp.log1p(-bet * above) for bet in (terms.high_bold, terms.high_careful)]
    totals = xp.stack([y, xp.maximum(below * below, above * above), v, v * v, y * v, *logs, (live & doubtful) * 1.0])
    peaks = xp.stack([xp.where(doubtful, 0.0, x - ratio * (1 + 2.0**-24)), x, -x])
    return totals, xp.where(live, peaks, -xp.inf)


def plain_outcome(terms: Terms, x: np.ndarray, doubtful: np.ndarray) -> Outcome:
    """Tally plain draws on the host. Counts and thresholds take few values, so each is weighed once."""
    times: np.ndarray = np.ones(len(x))
    if 0 <= x.min() <= x.max() < len(x) / 2 and not doubtful.any() and ((whole := x.astype(int)) == x).all():
        times = np.bincount(whole)
        x, times = np.flatnonzero(times) * 1.0, times[times > 0]
    totals, peaks = tally(np, terms, x, doubtful[: len(x)], True, clipped(np, terms, x))
    return Outcome.of((totals * times).sum(axis=1), peaks.max(axis=1))


def features(xp: Any, chances: Any, entries: Any, noise: Any) -> Any:
    """Return the (kinds, nodes, lanes) features of a learned control."""
    presence = ((entries >= 0) - chances[:, None])[None]
    return presence if noise is None else xp.concatenate([presence, noise])
