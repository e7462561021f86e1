"""When to give up a relative tolerance, because every draw is 0."""

import math

import numpy as np

from stochjax import costs
from stochjax.methods.sampled.work import Sampled
from stochjax.planning.settings import Settings

_FEWEST_ZEROS = 256
_MOST_CORES = 16  # That the budget is reckoned with.


def may_give_up(sampled: Sampled, rows: np.ndarray, settings: Settings) -> np.ndarray:
    """Draws that were asked for by number are made anyway, since they narrow the interval."""
    return sampled.has_seen_nothing(rows) & (settings.max_samples == math.inf)


def is_hopeless(sampled: Sampled, rows: np.ndarray, earlier: np.ndarray, settings: Settings) -> np.ndarray:
    """After N draws of 0, a hit is likely rarer than 3 in N, and `rtol` takes at least 6 / rtol² hits.

    The `earlier` samples of a resumed run do not count as a search.
    """
    draws, seconds = sampled.moments.count[rows], sampled.cost.seconds[rows]
    fresh = np.minimum(draws, sampled.ledger.samples[rows] - earlier)
    has_searched = (draws >= _FEWEST_ZEROS) & (fresh * seconds >= costs.SEARCH)
    is_too_far = 2 * draws * seconds > _MOST_CORES * settings.max_seconds * settings.rtol**2
    return may_give_up(sampled, rows, settings) & has_searched & is_too_far
