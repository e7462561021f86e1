"""What the batches so far say about the next: where to clip, how to bet, and the draws still needed.

Nothing here can make an interval wrong. All numbers are in units of the draws' bound, and an axis of two is for the
lower and the upper side.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochjax.intervals.clipping import Clips
from stochjax.intervals.moments import Moments, draw_range
from stochjax.intervals.rows import SIGNS, Rows, quietly
from stochjax.intervals.sequence import Sequence, Stake
from stochjax.intervals.tolerance import Tolerance
from stochjax.segments import Each

BOLDEST = 0.96  # The share of its wealth that a bet may lose on one draw.
UNCLIPPED = np.array([[0.0], [1.0]])
_UNSEEN_VARIANCE = 1 / 16
_LOPSIDED = 8
_BIAS_SHARES = np.array([0.02, 0.05, 0.1, 0.2, 0.33, 0.5])[:, None, None]  # Of the gap, that clipping may be allowed.
_WIDTH_SHARES = 3.0 ** -np.arange(12)[:, None, None]  # Of the width at the horizon, if the gap is out of reach.


@dataclass(eq=False)
class Scale(Rows):
    """What is known of a proposal's draws beforehand."""

    unit: Each
    share: Each  # Of the draws, that come from an envelope.
    relative: Each  # Their `Bias`.
    absolute: Each
    law_error: Each  # In total variation. It is charged on the range that is left after clipping.


@dataclass(eq=False)
class Tuning(Rows):
    stake: Stake
    slope: np.ndarray  # Of the envelope's control variate.
    clip: np.ndarray  # (sides, rows)
    span: np.ndarray  # The least and the most that a draw can be, with its controls.
    control_limit: np.ndarray
    needed: np.ndarray  # Further draws, to converge.

    @staticmethod
    def none(size: int) -> "Tuning":
        centre, relative, slope, control_limit = np.zeros((4, size))
        stake = Stake(centre, np.zeros((2, 2, size)), np.zeros((2, size)), relative, np.ones(size))
        return Tuning(
            stake, slope, np.tile(UNCLIPPED, size), np.tile(UNCLIPPED, size), control_limit, np.full(size, np.inf)
        )


def _draws(level: Each, gap: Each, variance: Each, reach: Each) -> np.ndarray:
    """Roughly, to rule out a mean at distance `gap`."""
    return level * (2 * variance / gap + reach) / gap


def _width(level: Each, draws: Each, variance: Each, reach: Each) -> np.ndarray:
    """Roughly, the distance that `draws` rule out."""
    return np.sqrt(2 * level * variance / draws) + level * reach / draws


def _clip(
    clips: Clips, sequence: Sequence, unit: Each, mean: Each, variance: Each, gaps: np.ndarray, horizon: Each
) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges that converge soonest, or else are narrowest at the horizon, and their biases."""
    level = sequence.level
    wide = _WIDTH_SHARES * _width(level, horizon, variance, 1.0)
    biases = np.concatenate([0 * gaps[None], _BIAS_SHARES * gaps, np.where(wide > gaps / 2, wide, 0)])
    edges = clips.edges(sequence.low, sequence.high, biases * unit) / unit
    is_idle = ~((biases > 0) & (edges > 0) & (edges < 1))
    edges, biases = np.where(is_idle, UNCLIPPED, edges), np.where(is_idle, 0, biases)
    reaches = np.abs(edges - mean)
    widths = biases + _width(level, horizon, variance, reaches)
    draws = np.where(widths <= gaps, _draws(level, gaps - biases, variance, reaches), np.inf)
    best = np.where(draws.min(axis=0) < np.inf, draws.argmin(axis=0), widths.argmin(axis=0))[None]
    edges, biases = np.take_along_axis(edges, best, 0)[0], np.take_along_axis(biases, best, 0)[0]
    return np.where(edges[0] <= edges[1], edges, UNCLIPPED), biases * (edges[0] <= edges[1])


def _bet(gap: Each, variance: Each, usual_reach: Each, reach: Each) -> np.ndarray:
    """Return the bet that rules out a mean at distance `gap` soonest, if draws keep within their usual reach."""
    return np.minimum(gap / (variance + gap * usual_reach + 1e-300), BOLDEST / np.maximum(reach, gap / 2))


@quietly()
def tune(
    moments: Moments,
    sequence: Sequence,
    goal: Tolerance,
    scale: Scale,
    horizon: Each,
    clips: Clips,
    controls: Callable[[np.ndarray], tuple[Each, Each]] = lambda gap: (0 * gap, 0.0),
) -> Tuning:
    """Aim at the tolerance, or at the narrowest interval that `horizon` draws can give.

    `controls` returns the limit and the bias of each row's learned control, given the distance to rule out.
    """
    (mean, variance, slope), unit, level, count = moments.fit(), scale.unit, sequence.level, moments.count
    mean = np.where(count > 0, mean, (sequence.low + np.minimum(sequence.high, unit)) / (2 * unit))
    variance = np.where(count > 0, variance, _UNSEEN_VARIANCE)
    # Where every draw was 0, the next may be the first hit; but limits can meet `atol` without one.
    guess = np.where((mean > 0) | (clips.is_known & (goal.atol > 0)), mean, 1 / (count + 1))
    goals = np.maximum(goal.atol / unit, goal.rtol * guess / (1 + SIGNS * goal.rtol)).clip(1e-14, 1)

    clip, span, drifts = np.tile(UNCLIPPED, len(mean)), draw_range(slope, scale.share), np.zeros_like(goals)
    if len(rows := np.flatnonzero(clips.is_known & (count > 0))):
        numbers = (part[..., rows] for part in (unit, mean, variance, goals, horizon))
        clip[:, rows], drifts[:, rows] = _clip(clips[rows], sequence[rows], *numbers)
        span[:, rows] = clip[:, rows]
    limit, control_bias = controls(np.maximum(goals[0], _width(level, horizon, variance, 0)))
    span -= SIGNS * limit
    drifts += scale.absolute / unit + scale.law_error * (span[1] - span[0]) + control_bias
    centre = mean.clip(*span)

    reaches = SIGNS * (centre - span)
    usual = np.minimum(reaches, 3 * np.sqrt(variance))
    rooms = np.maximum(goals - drifts - scale.relative * centre, goals / 64)
    gaps = np.maximum(rooms, _width(level, horizon, variance, reaches))
    # The careful bet reckons with an outlier. So does the bold one, where one on the other side would ruin it.
    with_outlier = variance + reaches.max(axis=0) ** 2 / (count + 1)
    is_lopsided = reaches[::-1] > _LOPSIDED * np.maximum(reaches, gaps)
    bold = _bet(gaps, np.where(is_lopsided, with_outlier, variance), usual, reaches)
    stake = Stake(centre, np.array([bold, _bet(gaps, with_outlier, reaches, reaches)]), drifts, scale.relative, unit)

    bet, lacking = _bet(rooms, variance, usual, reaches), sequence.evidence_lacking((centre - SIGNS * goals) * unit)
    forecasts = lacking / (bet * rooms - bet * bet * variance / (2 - bet * usual))
    # The caution of a lopsided bet fades as draws come in, so it counts only for the next round.
    forecasts = np.fmax(forecasts, np.where(is_lopsided, np.minimum(forecasts * bet / bold, 16 * count), 0))
    # Where nothing has been seen yet, suppose that the next draw is the first hit.
    for_a_hit = np.where((centre == 0) & (goal.atol == 0), 2 * level / guess / max(goal.rtol, 1e-9) ** 2, 0)
    return Tuning(stake, slope, clip, span, limit, np.maximum(forecasts.max(axis=0), for_a_hit))
