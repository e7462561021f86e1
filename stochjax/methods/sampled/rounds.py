"""How many draws each row makes in its next round."""

import numpy as np

from stochjax import costs
from stochjax.intervals.sequence import Sequence
from stochjax.intervals.tuning import UNCLIPPED, Tuning
from stochjax.methods.jobs import ROUND_JOBS
from stochjax.methods.sampled.cost import Cost

PILOT = 128
_FEWEST_DRAWS = 8  # However slow they are.
_GROWTH, _GROWTH_WHILE_LEARNING = 16, 2


def growth(tuning: Tuning, sequence: Sequence, is_learning: np.ndarray) -> np.ndarray:
    """Return how many times the draws so far a round may be.

    While an interval is a large part of the clipped range, each round narrows the next one's range.
    """
    width, (floor, cap) = (sequence.high - sequence.low) / tuning.stake.unit, tuning.clip
    is_closing_in = (tuning.clip != UNCLIPPED).any(axis=0) & (16 * width > cap - floor)
    return np.where(is_closing_in, 1, np.where(is_learning, _GROWTH_WHILE_LEARNING, _GROWTH))


def sizes(wanted: np.ndarray, cost: Cost, horizon: np.ndarray, to_locate: np.ndarray) -> np.ndarray:
    """Round up to whole steps. A locator that would end its row with `to_locate` draws gets just those."""
    affordable = np.minimum(np.minimum(costs.JOB / 3 / cost.seconds, horizon / 4), PILOT)
    step = np.maximum(np.minimum(2 * cost.granule, 32), affordable // 1)
    step = np.maximum(np.where(cost.on_gpu, cost.granule, step), _FEWEST_DRAWS)  # A GPU draws whole blocks.
    longest = ROUND_JOBS * np.minimum(np.maximum(costs.JOB / cost.seconds, 2), cost.span)
    samples = np.fmax(step, np.minimum(wanted, np.minimum(longest, horizon)))
    may_end = (to_locate < 2 * samples) & (cost.granule == 1)
    samples, step = np.where(may_end, np.maximum(to_locate, 1), samples), np.where(may_end, 2, step)
    return step * np.ceil(samples / step)
