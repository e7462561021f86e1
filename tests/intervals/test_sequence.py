"""The stopping rule and the weights, apart from any points."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stochjax.intervals.moments import Moments, Sums, draw_range
from stochjax.intervals.printing import with_interval
from stochjax.intervals.sequence import Sequence, Stake
from stochjax.intervals.tolerance import Tolerance
from stochjax.intervals.tuning import Scale, tune
from stochjax.methods.sampled import weighing
from stochjax.methods.sampled.weighing import TILTED_SHARE, Terms

share = st.floats(0, 1)
positive = st.floats(1e-6, 1)


def logs(stake, draws, counts=1):
    bets = np.ravel(stake.bets) * [1, 1, -1, -1]
    return (np.log1p(np.outer(bets, np.subtract(draws, stake.centre))) * counts).sum(axis=1).tolist()


def wealths(sequence, truth):
    """Return each side's mixed wealth against a truth."""
    careful = (sequence.low_gains, sequence.low_stakes), (sequence.high_gains, sequence.high_stakes)
    own, lead = (np.array([1, -1]) * (np.array(sums) @ [1, -truth]) for sums in (careful, sequence.leads))
    return 0.2 * np.exp(own) + 0.8 * np.exp(own + lead)


@given(share, share, share, share, positive, positive, st.floats(-1, 1), st.floats(-1, 1))
def test_neither_side_gains_on_average_against_the_truth(a, b, chance, centre, bold, careful, lean, drift):
    """Each side's wealth is a supermartingale, which Ville's inequality turns into the interval."""
    bets = [(0.96 * bold / max(reach, 0.01), 0.96 * careful / max(reach, 0.01)) for reach in (centre, 1 - centre)]
    stake, mean = Stake(centre, bets, (0.05, 0.05), 0.1, 1.0), chance * a + (1 - chance) * b
    truth, wealth = max(0, mean + 0.05 * drift) / (1 + 0.1 * lean), np.zeros(2)
    for draw, weight in ((a, chance), (b, 1 - chance)):
        sequence = Sequence.at(0.95)
        sequence.update(stake, 1, logs(stake, [draw]))
        wealth += weight * wealths(sequence, truth)
    assert (wealth <= 1 + 1e-8).all()


@given(positive, positive, st.integers(50, 2000))
def test_each_bound_is_where_its_wealth_reaches_the_level(bold, careful, size):
    stake, sequence = Stake(0.5, [(0.5 + bold, 0.5 + careful)] * 2, (0.0, 0.0), 0.0, 10.0), Sequence.at(0.9)
    sequence.update(stake, size, logs(stake, np.linspace(0.3, 0.7, size)))
    for side, bound in enumerate((sequence.low, sequence.high)):
        assert 20 * (1 - 1e-9) <= wealths(sequence, bound)[side] <= 20.2


def test_the_bounds_are_those_of_the_formula():
    sequence, stake = Sequence.at(0.9), Stake(0.5, [(1.5, 1.5)] * 2, (0.002, 0.002), 0.0, 10.0)
    sequence.update(stake, 1000, logs(stake, [0.3, 0.7], 500))
    half = (math.log(20) - 500 * math.log(1 - 0.3**2)) / 1500
    assert (sequence.low, sequence.high) == pytest.approx((10 * (0.5 - half) - 0.02, 10 * (0.5 + half) + 0.02))


@pytest.mark.parametrize("chance", [0.5, 0.02])
def test_coverage_when_looking_after_every_batch(chance):
    rng, misses, runs = np.random.default_rng(0), 0, 400
    for _ in range(runs):
        sequence, moments, missed = Sequence.at(0.8), Moments(), False
        for _ in range(60):
            stake, size = tune(moments, sequence, Tolerance(0.1, 0.0), Scale(1.0), 1e9).stake, int(16 / chance)
            hits, centre = int(rng.binomial(size, chance)), stake.centre
            sequence.update(stake, size, logs(stake, [1, 0], [hits, size - hits]))
            squares = hits * (1 - centre) ** 2 + (size - hits) * centre**2
            moments.add(size, Sums(hits - size * centre, squares, 0, 0, 0), centre, 0.0)
            missed |= not sequence.low <= chance <= sequence.high
        misses += missed
        assert sequence.high - sequence.low < 0.3 * chance
    assert stats.binomtest(misses, runs, 0.2, alternative="greater").pvalue > 1e-4


@pytest.mark.parametrize("slope", [-1, -0.3, 0, 0.6, 1])
def test_weighted_draws_are_unbiased_and_stay_in_their_range(slope):
    """Four outcomes, the last of which is a rejection that an overstated mass causes."""
    chances, values, heights = np.array([0.9, 0.1 - 1e-9, 1e-9, 0]), np.array([0, 2, 1e9, 1]), np.array([0, 5, 1e9, 1])
    mass, accepted = 1.25 * chances @ heights, np.arange(4) < 3
    mixture = np.append(chances[:3] * (1 - TILTED_SHARE + TILTED_SHARE * heights[:3] / mass), 0.2 * TILTED_SHARE)
    terms = Terms(4, 2, mass, slope=slope)
    _, z, v = weighing.mixture(terms, values, heights / mass, accepted)
    draws = weighing.tally(np, terms, values, np.zeros(4, bool), np.ones(4, bool), z, heights / mass, v)[0][0]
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
