"""Monte Carlo studies of filters: accuracy, consistency and lost runs, with intervals."""

from ..problems.problem import Problem
from ._monte_carlo import monte_carlo
from ._statistics import Interval, block_bootstrap, nees, nees_bounds, rate
from ._summary import Spread, Summary, compare, jackknife, ratio, scores

__all__ = [
    "Interval",
    "Problem",
    "Spread",
    "Summary",
    "block_bootstrap",
    "compare",
    "jackknife",
    "monte_carlo",
    "nees",
    "nees_bounds",
    "rate",
    "ratio",
    "scores",
]
