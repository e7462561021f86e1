"""What the batches so far say about the next: where to clip, how to bet, and the draws still needed.

Nothing here can make an interval wrong. All numbers are in units of the draws' bound, and pairs are for the lower
and the upper side.
"""

import math
from typing import NamedTuple

from stochjax.intervals.clipping import Limits
from stochjax.intervals.controls import Control, Regression
from stochjax.intervals.moments import Moments, draw_range
from stochjax.intervals.sequence import Bias, Pair, Sequence, Stake
from stochjax.intervals.tolerance import Tolerance

BOLDEST = 0.96  # The share of its wealth that a bet may lose on one draw.
_UNSEEN_VARIANCE = 1 / 16
_LOPSIDED = 8
_BIAS_SHARES = (0.02, 0.05, 0.1, 0.2, 0.33, 0.5)  # Of the gap, that clipping may be allowed.


class Scale(NamedTuple):
    """What is known of a proposal's draws beforehand."""

    unit: float
    share: float = 0.0  # Of the draws, that come from an envelope.
    bias: Bias = Bias(0.0, 0.0)
    law_error: float = 0.0  # In total variation. It is charged on the range that is left after clipping.


class Tuning(NamedTuple):
    stake: Stake
    slope: float  # Of the envelope's control variate.
    clip: Pair
    span: Pair  # The least and the most that a draw can be, with its controls.
    control: Control | None
    needed: float  # Further draws, to converge.


def _draws(level: float, gap: float, variance: float, reach: float) -> float:
    """Roughly, to rule out a mean at distance `gap`."""
    return level * (2 * variance / gap + reach) / gap


def _width(level: float, draws: float, variance: float, reach: float) -> float:
    """Roughly, the distance that `draws` rule out."""
    return math.sqrt(2 * level * variance / draws) + level * reach / draws


def _clip(
    side: int, limits: Limits, sequence: Sequence, unit: float, mean: float, variance: float, gap: float, horizon: float
) -> tuple[float, float]:
    """Return the edge that converges soonest, or else is narrowest at the horizon, and its bias."""

    def rank(option: tuple[float, float]) -> tuple[float, float]:
        edge, bias = option
        reach = abs(edge - mean)
        width = bias + _width(sequence.level, horizon, variance, reach)
        return (width, 0.0) if width > gap else (0.0, _draws(sequence.level, gap - bias, variance, reach))

    options, widest = [(float(side), 0.0)], _width(sequence.level, horizon, variance, 1.0)
    biases = [share * gap for share in _BIAS_SHARES] + [widest / 3**i for i in range(12) if widest / 3**i > gap / 2]
    for bias in biases:
        if 0 < (edge := limits.edge(side, sequence.low, sequence.high, bias * unit) / unit) < 1:
            options.append((edge, bias))
    return min(options, key=rank)


def _bet(gap: float, variance: float, usual_reach: float, reach: float) -> float:
    """Return the bet that rules out a mean at distance `gap` soonest, if draws keep within their usual reach."""
    return min(gap / (variance + gap * usual_reach + 1e-300), BOLDEST / max(reach, gap / 2))


def tune(
    moments: Moments,
    sequence: Sequence,
    goal: Tolerance,
    scale: Scale,
    horizon: float,
    limits: Limits | None = None,
    regression: Regression | None = None,
) -> Tuning:
    """Aim at the tolerance, or at the narrowest interval that `horizon` draws can give."""
    (mean, variance, slope), unit, level = moments.fit(), scale.unit, sequence.level
    if not moments.count:
        mean, variance = (sequence.low + min(sequence.high, unit)) / (2 * unit), _UNSEEN_VARIANCE
    # Where every draw was 0, the next may be the first hit; but limits can meet `atol` without one.
    guess = mean or (0.0 if limits and goal.atol else 1 / (moments.count + 1))
    goals = [min(max(goal.atol / unit, goal.rtol * guess / (1 + sign * goal.rtol), 1e-14), 1.0) for sign in (1, -1)]

    clip, (least, most), drifts = (0.0, 1.0), draw_range(slope, scale.share), [0.0, 0.0]
    if limits and moments.count:
        edges = [_clip(side, limits, sequence, unit, mean, variance, goals[side], horizon) for side in (0, 1)]
        if edges[0][0] <= edges[1][0]:
            clip, drifts = (edges[0][0], edges[1][0]), [edges[0][1], edges[1][1]]
            least, most = clip
    control = regression.control(max(goals[0], _width(level, horizon, variance, 0))) if regression else None
    limit, control_bias = (control.limit, control.bias) if control else (0.0, 0.0)
    least, most = least - limit, most + limit
    shared_drift = scale.bias.absolute / unit + scale.law_error * (most - least) + control_bias
    centre = min(max(mean, least), most)

    lacking = sequence.evidence_lacking((centre - goals[0]) * unit, (centre + goals[1]) * unit)
    bets, needed, reaches = [], 0.0, (centre - least, most - centre)
    for side, reach in enumerate(reaches):
        drifts[side] += shared_drift
        usual = min(reach, 3 * math.sqrt(variance))
        room = max(goals[side] - drifts[side] - scale.bias.relative * centre, goals[side] / 64)
        gap = max(room, _width(level, horizon, variance, reach))
        # The careful bet reckons with an outlier. So does the bold one, where one on the other side would ruin it.
        with_outlier = variance + max(reaches) ** 2 / (moments.count + 1)
        is_lopsided = reaches[1 - side] > _LOPSIDED * max(reach, gap)
        bets.append(
            (_bet(gap, with_outlier if is_lopsided else variance, usual, reach), _bet(gap, with_outlier, reach, reach))
        )
        bet = _bet(room, variance, usual, reach)
        forecast = lacking[side] / (bet * room - bet * bet * variance / (2 - bet * usual))
        if is_lopsided:  # That caution fades as draws come in, so it counts only for the next round.
            forecast = max(forecast, min(forecast * bet / bets[-1][0], 16 * moments.count))
        needed = max(needed, forecast)
    if not centre and not goal.atol:  # Nothing seen yet: suppose that the next draw is the first hit.
        needed = max(needed, 2 * level / guess / max(goal.rtol, 1e-9) ** 2)
    stake = Stake(centre, (bets[0], bets[1]), (drifts[0], drifts[1]), scale.bias.relative, unit)
    return Tuning(stake, slope, clip, (least, most), control, needed)
