"""The stopping rule and the weights, apart from any points."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stochjax.intervals.printing import with_interval
from stochjax.intervals.sequence import Bet, Bias, Sequence
from stochjax.intervals.tuning import Moments, Sums, draw_range, tune
from stochjax.methods.sampled import weighing
from stochjax.methods.sampled.weighing import TILTED_SHARE, Terms
from stochjax.planning.settings import Settings

share = st.floats(0, 1)
positive = st.floats(1e-6, 1)


@given(share, share, share, share, positive, positive, st.floats(-1, 1))
def test_neither_side_gains_on_average_against_the_truth(a, b, chance, centre, gap, variance, lean):
    """Each side's wealth is a supermartingale, which Ville's inequality turns into the interval."""
    bets, mean = (Bet.best(gap, variance, centre), Bet.best(gap, variance, 1 - centre)), chance * a + (1 - chance) * b
    truth, bias = mean / (1 + 0.1 * lean), Bias(0.1, 0.0)
    wealth = np.zeros(2)
    for draw, weight in ((a, chance), (b, 1 - chance)):
        sequence = Sequence.at(0.95)
        sequence.update(bets, 1.0, bias, 1, draw, (draw - centre) ** 2)
        logs = sequence.low_gains - sequence.low_stakes * truth, sequence.high_stakes * truth - sequence.high_gains
        wealth += weight and np.exp(np.add(logs, math.log(weight)))
    assert (wealth <= 1 + 1e-8).all()


def test_the_bounds_are_those_of_the_formula():
    sequence, bet = Sequence.at(0.9), Bet(size=1.5, reach=0.5)
    sequence.update((bet, bet), 10.0, Bias(0.0, 0.02), 1000, total=500.0, squares=40.0)
    half = ((math.log(4) - 0.75) * 40 / 0.25 + math.log(20)) / 1500
    assert (sequence.low, sequence.high) == pytest.approx((10 * (0.5 - half) - 0.02, 10 * (0.5 + half) + 0.02))


@pytest.mark.parametrize("chance", [0.5, 0.02])
def test_coverage_when_looking_after_every_batch(chance):
    rng, settings, misses, runs = np.random.default_rng(0), Settings(0.1, 0.0, 0.8, "plain", math.inf, 1.0), 0, 400
    for _ in range(runs):
        sequence, moments, missed = Sequence.at(0.8), Moments(), False
        for _ in range(60):
            tuning, size = tune(moments, sequence, settings, 1.0, 0.0, 1e9), int(16 / chance)
            hits, centre = int(rng.binomial(size, chance)), tuning.centre
            squares = hits * (1 - centre) ** 2 + (size - hits) * centre**2
            sequence.update(tuning.bets, 1.0, Bias(0.0, 0.0), size, hits, squares)
            moments.add(size, Sums(hits - size * centre, squares, 0, 0, 0, 0), tuning)
            missed |= not sequence.low <= chance <= sequence.high
        misses += missed
        assert sequence.high - sequence.low < 0.3 * chance
    assert stats.binomtest(misses, runs, 0.2, alternative="greater").pvalue > 1e-4


@pytest.mark.parametrize("slope", [-1, -0.3, 0, 0.6, 1])
def test_weighted_draws_are_unbiased_and_stay_in_their_range(slope, device):
    """Four outcomes, the last of which is a rejection that an overstated mass causes."""
    chances, values, heights = np.array([0.9, 0.1 - 1e-9, 1e-9, 0]), np.array([0, 2, 1e9, 1]), np.array([0, 5, 1e9, 1])
    mass = 1.25 * chances @ heights
    mixture = np.append(chances[:3] * (1 - TILTED_SHARE + TILTED_SHARE * heights[:3] / mass), 0.2 * TILTED_SHARE)
    terms, draws = np.array(Terms(1, 2, mass, 1.0, False, 0, 0, 0.0, slope)), []
    for outcome in range(4):
        lanes = (np.full(4, item) for item in (float(values[outcome]), 2, float(heights[outcome]), outcome < 3))
        draws.append(float(np.asarray(weighing.WEIGH(device, *lanes, None, np.float64(TILTED_SHARE), terms)[0])[0]))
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
