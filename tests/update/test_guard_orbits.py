"""The guard on the paper's two orbit problems, over thousands of runs."""

import pytest

from paperlib.problems import relative, three_body
from paperlib.studies import monte_carlo


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_relative_motion(seed):
    study = monte_carlo(relative.problem(), ["UKF", "QUKF", "CCUKF-6"], 1000, seed, workers=1)
    linear, quadratic, cubic = study.values()
    assert quadratic.lost == cubic.lost == 0
    assert cubic.position.effective.mean() <= 0.016
    assert quadratic.position.effective.mean() <= 0.021
    assert max(quadratic.mean_nees, cubic.mean_nees) <= 7
    assert quadratic.position.effective.mean() <= 0.68 * linear.position.effective.mean()


@pytest.mark.parametrize("seed", [0, 1])
def test_three_body(seed):
    cut, others = ["QCUKF-4", "CCUKF-6", "QACUKF-4", "CACUKF-6"], ["UKF", "QUKF", "QAUKF", "CAUKF"]
    study = monte_carlo(three_body.problem(), cut + others, 1000, seed, workers=1)
    assert [study[name].lost for name in cut] == [0] * 4
    assert max(study[name].lost for name in others) <= 5


def test_the_bare_filters_do_lose_runs():
    for problem, name in [(relative.problem(), "CCUKF-6"), (three_body.problem(), "QAUKF")]:
        bare = {name: problem.filter(name, guard=False)}
        assert monte_carlo(problem, bare, 400, workers=1)[name].lost > 2
