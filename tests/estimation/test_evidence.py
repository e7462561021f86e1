"""Small versions of the calibration and the hunt."""

import pytest

from tests.cases import branches, calibration, hunt
from tests.support import assert_converges_to, estimate

PLAN = calibration.plan()


@pytest.mark.parametrize(("case", "method"), PLAN[::5], ids=str)
def test_calibration(case, method):
    score = calibration.score(case, method, seeds=20)
    hopeless = method == "plain" and "rare" in case.instance
    assert score.passes and score.converged == (0 if hopeless else 20)


@pytest.mark.parametrize("case", [case for case, _ in calibration.large_plan()], ids=str)
def test_large_instances_built_to_defeat_the_limits(case):
    assert_converges_to(estimate(case.points, case.question, rtol=0.1), case.value)


def test_the_usual_rule_fails_where_rare_events_matter():
    case = next(case for case, _ in PLAN if case.instance == "rare far point")
    assert all(calibration.usual_rule_misses(case, seed, None) for seed in range(5))


@pytest.mark.parametrize("seed", range(18))
def test_hunt(seed):
    trials = list(hunt.trials(seed))
    assert trials and [description for verdict, description in trials if verdict in ("missed", "crashed")] == []
    assert trials[0][0] == "converged" or not trials[0][1].partition(":")[0].endswith("exact")


@pytest.mark.parametrize("branch", branches.BRANCHES)
def test_each_switch_still_exists(branch):
    with branches.forced(branch) as unknown:
        assert not unknown
