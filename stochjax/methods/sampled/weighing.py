"""From values to the few sums that an interval needs. The same code runs in NumPy, and in JAX as `xp`."""

from typing import Any, NamedTuple

import numpy as np

from stochjax.engines.doubts import Window
from stochjax.intervals.moments import Totals
from stochjax.segments import Segments

TILTED_SHARE = 0.5  # The chance that a draw comes from the envelope, and not from the model.


class Terms(NamedTuple):
    """The numbers that define a piece's draws. They travel as one float64 array."""

    size: Any
    fewest: Any
    mass: Any = 1.0
    is_threshold: Any = 0.0  # These four are a `Window`.
    low: Any = 0.0
    high: Any = 0.0
    margin: Any = 0.0
    centre: Any = 0.0
    slope: Any = 0.0  # Of the envelope's control variate.
    floor: Any = 0.0  # Values are clipped to these two, in units of the mass.
    cap: Any = 1.0
    least: Any = 0.0  # A draw in doubt counts as whichever of these two is worse.
    most: Any = 1.0
    control_limit: Any = 0.0
    low_bold: Any = 0.0
    high_bold: Any = 0.0
    low_careful: Any = 0.0
    high_careful: Any = 0.0

    @staticmethod
    def for_lanes(numbers: np.ndarray, by_piece: Segments) -> "Terms":
        """Give each lane the (fields, pieces) numbers of its piece."""
        is_same = (numbers == numbers[:, :1]).all(axis=1)
        return Terms(*(row[0] if same else by_piece.spread(row) for row, same in zip(numbers, is_same, strict=True)))

    def answers(self, xp: Any, values: Any, counts: Any) -> tuple[Any, Any]:
        return Window(self.is_threshold, self.low, self.high, self.margin).answers(xp, values, counts >= self.fewest)


class Peaks(NamedTuple):
    """Maxima over draws, in units of the mass."""

    excess: Any  # By which a value passed its height.
    value: Any  # Before clipping.
    negated_value: Any


class Tally(NamedTuple):
    """Of each lane, or of each piece."""

    totals: Totals
    peaks: Peaks

    def by_piece(self, lanes: Segments) -> "Tally":
        totals = (lanes.sum(part) if np.ndim(part) else part * lanes.sizes for part in self.totals)
        return Tally(Totals(*totals), Peaks(*map(lanes.max, self.peaks)))


class Outcome(NamedTuple):
    """What one job returns."""

    tally: Tally
    features: np.ndarray | None = None  # The (2, nodes of its pieces, kinds) sums that a `Regression` takes.
    strata: np.ndarray | None = None  # For each stratum, its count, its weight and its weighted sum.


def plain(xp: Any, terms: Terms, x: Any, doubtful: Any, control: Any = None) -> Tally:
    share = x / terms.mass
    y = xp.minimum(xp.maximum(share, terms.floor), terms.cap) - terms.centre
    if control is not None:
        y -= xp.minimum(xp.maximum(control, -terms.control_limit), terms.control_limit)
    return _tally(xp, terms, share, 1.0, y, doubtful)


def mixture(xp: Any, terms: Terms, x: Any, ratio: Any, accepted: Any) -> tuple[Any, Any, Any]:
    """Return the weights, the draws in [0, 1] and the control variate. `ratio` is the height over the mass."""
    weight = accepted / (1 - TILTED_SHARE + TILTED_SHARE * ratio)
    return weight, TILTED_SHARE * weight * xp.minimum(x / terms.mass, ratio), (1 - TILTED_SHARE) * (1 - weight)


def mixed(xp: Any, terms: Terms, x: Any, doubtful: Any, ratio: Any, accepted: Any) -> Tally:
    """A `ratio` of NaN is in doubt too."""
    doubtful, ratio = accepted & (doubtful | xp.isnan(ratio)), xp.where(xp.isnan(ratio), 1 / terms.mass, ratio)
    _, z, v = mixture(xp, terms, x, ratio, accepted)
    y = z - terms.slope * v - terms.centre
    totals, peaks = _tally(xp, terms, x * accepted / terms.mass, ratio, y, doubtful)
    return Tally(totals._replace(v=v, vv=v * v, yv=y * v), peaks)


def _tally(xp: Any, terms: Terms, share: Any, ratio: Any, y: Any, doubtful: Any) -> Tally:
    below, above, squares, excess, doubts = y, y, y * y, share - ratio * (1 + 2.0**-24), 0.0
    if xp is not np or doubtful.any():
        below, above = (xp.where(doubtful, end - terms.centre, y) for end in (terms.least, terms.most))
        squares = xp.maximum(below * below, above * above)
        excess = xp.where(doubtful, 0.0, excess)
        doubts = doubtful * 1.0
    gains = terms.low_bold * below, -terms.high_bold * above, terms.low_careful * below, -terms.high_careful * above
    return Tally(Totals(y, squares, 0.0, 0.0, 0.0, *map(xp.log1p, gains), doubts), Peaks(excess, share, -share))  # type: ignore[call-arg]


def features(xp: Any, chances: Any, entries: Any, noise: Any) -> Any:
    """Return the (kinds, nodes, lanes) features of a learned control."""
    presence = ((entries >= 0) - chances[:, None])[None]
    return presence if noise is None else xp.concatenate([presence, noise])
