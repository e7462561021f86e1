"""The stopping rule and the weights, apart from any points."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stochjax.intervals.clipping import Clips
from stochjax.intervals.moments import Moments, Totals, draw_range
from stochjax.intervals.printing import with_interval
from stochjax.intervals.sequence import Sequence, Stake
from stochjax.intervals.tolerance import Tolerance
from stochjax.intervals.tuning import Scale, tune
from stochjax.methods.sampled import weighing
from stochjax.methods.sampled.weighing import TILTED_SHARE, Terms

share = st.floats(0, 1)
positive = st.floats(1e-6, 1)


def stake_of(centre, bets, drift, relative, unit):
    """For one row. `bets` are each side's bold and careful one."""
    return Stake(
        *(np.array(part, float)[..., None] for part in (centre, np.transpose(bets), [drift] * 2, relative, unit))
    )


def at(confidence, rows=1):
    return Sequence.fresh(np.full(rows, 1 - confidence))


def logs(stake, draws, counts=1):
    """`counts` are those of each of the `draws`, in each row."""
    gains = stake.bets * [[1], [-1]] * (np.reshape(draws, (-1, 1, 1, 1)) - stake.centre)
    return (np.log1p(gains) * np.reshape(counts, (len(np.atleast_1d(counts)), 1, 1, -1))).sum(axis=0)


def wealths(sequence, truth):
    """Return each side's mixed wealth against a truth."""
    own, lead = np.array([1, -1]) * (sequence.sums[::2, :, 0] - truth * sequence.sums[1::2, :, 0])
    return 0.2 * np.exp(own) + 0.8 * np.exp(own + lead)


@given(share, share, share, share, positive, positive, st.floats(-1, 1), st.floats(-1, 1))
def test_neither_side_gains_on_average_against_the_truth(a, b, chance, centre, bold, careful, lean, drift):
    """Each side's wealth is a supermartingale, which Ville's inequality turns into the interval."""
    bets = [(0.96 * bold / max(reach, 0.01), 0.96 * careful / max(reach, 0.01)) for reach in (centre, 1 - centre)]
    stake, mean = stake_of(centre, bets, 0.05, 0.1, 1.0), chance * a + (1 - chance) * b
    truth, wealth = max(0, mean + 0.05 * drift) / (1 + 0.1 * lean), np.zeros(2)
    for draw, weight in ((a, chance), (b, 1 - chance)):
        sequence = at(0.95)
        sequence.update(stake, 1, logs(stake, [draw]))
        wealth += weight * wealths(sequence, truth)
    assert (wealth <= 1 + 1e-8).all()


@given(positive, positive, st.integers(50, 2000))
def test_each_bound_is_where_its_wealth_reaches_the_level(bold, careful, size):
    stake, sequence = stake_of(0.5, [(0.5 + bold, 0.5 + careful)] * 2, 0.0, 0.0, 10.0), at(0.9)
    sequence.update(stake, size, logs(stake, np.linspace(0.3, 0.7, size)))
    for side, bound in enumerate((sequence.low, sequence.high)):
        assert 20 * (1 - 1e-9) <= wealths(sequence, bound)[side] <= 20.2


def test_the_bounds_are_those_of_the_formula():
    sequence, stake = at(0.9), stake_of(0.5, [(1.5, 1.5)] * 2, 0.002, 0.0, 10.0)
    sequence.update(stake, 1000, logs(stake, [0.3, 0.7], 500))
    half = (math.log(20) - 500 * math.log(1 - 0.3**2)) / 1500
    assert (*sequence.low, *sequence.high) == pytest.approx((10 * (0.5 - half) - 0.02, 10 * (0.5 + half) + 0.02))


@pytest.mark.parametrize("chance", [0.5, 0.02])
def test_coverage_when_looking_after_every_batch(chance):
    rng, runs, size = np.random.default_rng(0), 4000, int(16 / chance)
    sequence, moments, missed = at(0.8, runs), Moments.none(runs), np.zeros(runs, bool)
    known = Tolerance(0.1, 0.0), Scale(np.ones(runs), *np.zeros((4, runs))), np.full(runs, 1e9), Clips.none(runs)
    for _ in range(60):
        stake, hits = tune(moments, sequence, *known).stake, rng.binomial(size, chance, runs)
        sequence.update(stake, size, logs(stake, [1, 0], [hits, size - hits]))
        squares = hits * (1 - stake.centre) ** 2 + (size - hits) * stake.centre**2
        moments = moments.plus(size, Totals(hits - size * stake.centre, squares, *[0] * 8), stake.centre, 0.0)
        missed |= (sequence.low > chance) | (sequence.high < chance)
    misses = int(missed.sum())
    assert (sequence.high - sequence.low < 0.3 * chance).all()
    assert stats.binomtest(misses, runs, 0.2, alternative="greater").pvalue > 1e-4


@pytest.mark.parametrize("slope", [-1, -0.3, 0, 0.6, 1])
def test_weighted_draws_are_unbiased_and_stay_in_their_range(slope):
    """Four outcomes, the last of which is a rejection that an overstated mass causes."""
    chances, values, heights = np.array([0.9, 0.1 - 1e-9, 1e-9, 0]), np.array([0, 2, 1e9, 1]), np.array([0, 5, 1e9, 1])
    mass, accepted = 1.25 * chances @ heights, np.arange(4) < 3
    mixture = np.append(chances[:3] * (1 - TILTED_SHARE + TILTED_SHARE * heights[:3] / mass), 0.2 * TILTED_SHARE)
    terms = Terms(4, 2, mass, slope=slope)
    draws = weighing.mixed(np, terms, values, np.zeros(4, bool), heights / mass, accepted).totals.y
    assert mixture @ draws * mass / TILTED_SHARE == pytest.approx(chances @ values, rel=1e-12)
    least, most = draw_range(slope, TILTED_SHARE)
    assert least - 1e-12 <= min(draws) and max(draws) <= most + 1e-12


@given(st.floats(-1, 1))
def test_the_range_is_that_of_the_corners(slope):
    corners = [z - slope * (u - TILTED_SHARE) for z, u in itertools.combinations_with_replacement((0, 1), 2)]
    assert draw_range(slope, TILTED_SHARE) == pytest.approx((min(corners), max(corners)))


@given(positive, share, share, st.integers(-30, 30))
def test_printed_ends_round_outwards(low, first, second, power):
    low, value, high = (x * 10.0**power for x in (low, low + 1e-6 + first, low + 1e-6 + first + second))
    _, shown_low, shown_high = with_interval(value, low, high)
    assert float(shown_low) <= low and high <= float(shown_high) <= high + (high - low) / 10
