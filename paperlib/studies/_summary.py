"""What a study keeps of one filter's runs, as sums of a fixed size, and the scores from those."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Array, inputs
from ..filters.track import Track
from ..problems.problem import Problem
from ._statistics import Interval, errors, normalised, rate, tails

GROUPS = 50  # of consecutive runs, summed apart for the jackknife
EXAMPLES = 100  # runs whose errors are stored
_SIZES: dict[str, Callable[["Summary"], float]] = {
    "sigma": lambda s: s.position.effective.mean(),
    "velocity_sigma": lambda s: s.velocity.effective.mean(),
    "distance": lambda s: s.distance.mean(),
    "final_rmse": lambda s: s.position.rmse[-1],
}


class Sums(NamedTuple):
    """Sums over the runs of each group: (groups,), (groups, steps) or (groups, steps, n)."""

    kept: Array
    error: Array
    square: Array
    variance: Array
    nees: Array
    guarded: Array
    distance: Array  # the length of the position error
    finite: Array  # this and the next include lost runs
    squared_distance: Array


class Tally(NamedTuple):
    """What one block of runs adds to a summary."""

    groups: AnyArray
    sums: Sums
    lost: AnyArray
    failed: int
    errors: Array


def tally(problem: Problem, track: Track, truth: Array, block: range, runs: int) -> Tally:
    """Score the runs `block` of a study of `runs`. Arrays here are (steps, runs, ...)."""
    numbers, mean, root = np.array(block), track.belief.mean, track.belief.root
    groups, starts = np.unique(numbers * min(GROUPS, runs) // runs, return_index=True)

    def total(values: Array, chosen: AnyArray) -> Array:
        values = values.astype(float)
        values[:, ~chosen] = 0
        return np.add.reduceat(values, starts, axis=1).swapaxes(0, 1)

    with np.errstate(over="ignore", invalid="ignore"):  # a lost run may be far away
        error = errors(mean, truth.swapaxes(0, 1), problem.dynamics.angles)
        square = error * error
        squared_distance = square[..., problem.position].sum(axis=2)
        failed = ~np.isfinite(error).all(axis=(0, 2))
        judged = squared_distance[-1] if problem.lost_at_end else squared_distance.max(axis=0)
        kept = ~failed & (np.sqrt(judged) <= problem.lost_beyond)
        finite, every = np.isfinite(squared_distance), np.ones_like(kept)
        sums = Sums(
            np.add.reduceat(kept.astype(float), starts),
            total(error, kept),
            total(square, kept),
            total(np.einsum("srij,srij->sri", root, root), kept),
            total(normalised(mean, root, error), kept),
            total(track.guarded.T, kept),
            total(np.sqrt(squared_distance), kept),
            total(finite, every),
            total(np.where(finite, squared_distance, 0), every),
        )
    examples = error[:, numbers < EXAMPLES].swapaxes(0, 1)
    return Tally(groups, sums, numbers[~kept], int(failed.sum()), examples)


class Spread(NamedTuple):
    """The size of the error at each step, over the runs kept.

    Attributes:
        effective: The standard deviation of the errors about their mean.
        estimated: The root of the filter's own variance, averaged over the runs.
        rmse: The root mean square error, which includes any bias.
    """

    effective: Array
    estimated: Array
    rmse: Array


class Summary:
    """One filter's results in a study. An error is the estimate less the truth.

    Statistics are over the runs that were not lost, and NaN if too few are left, so read each
    beside `lost`.

    Attributes:
        runs, seed: Those of the study.
        lost_runs: The numbers of the runs lost, which `Problem.simulate` can replay.
        failed: How many of those ended in NaN.
        errors: The errors of the first 100 runs, lost or not, (runs, steps, n).
    """

    def __init__(self, problem: Problem, runs: int, seed: int) -> None:
        self.runs, self.seed, self.failed = runs, seed, 0
        self.parts = {"position": problem.position, "velocity": problem.velocity}
        self.visible = problem.visible  # the plots read this and the parts
        shape = (min(GROUPS, runs), problem.steps, problem.prior.mean.shape[-1])
        self._sums = Sums(*(np.zeros(shape[:axes]) for axes in (1, 3, 3, 3, 2, 2, 2, 2, 2)))
        self.lost_runs: AnyArray = np.empty(0, int)
        self.errors: Array = np.empty((0, *shape[1:]))

    def _without(self, group: int) -> "Summary":
        """This summary with one group of runs left out."""
        rest, groups = copy.copy(self), len(self._sums.kept)
        first, last = (-(-g * self.runs // groups) for g in (group, group + 1))
        rest._sums = Sums(*(np.delete(total, group, axis=0) for total in self._sums))
        rest.runs -= last - first
        rest.lost_runs = self.lost_runs[(self.lost_runs < first) | (self.lost_runs >= last)]
        return rest

    def _combined(self, part: slice) -> Spread:
        return Spread(*np.linalg.norm(np.array(self.components)[..., part], axis=2))

    def _average(self, sums: Array) -> Array:
        return sums.sum(axis=0) / (self.runs - self.lost or np.nan)

    @property
    def lost(self) -> int:
        """How many runs failed, or passed the problem's `lost_beyond`."""
        return len(self.lost_runs)

    @property
    def lost_rate(self) -> Interval:
        """The share of runs lost, with its exact 95% interval."""
        return rate(self.lost, self.runs)

    @property
    def mean_error(self) -> Array:
        """The bias, (steps, n)."""
        return self._average(self._sums.error)

    @property
    def components(self) -> Spread:
        """The spread of each component, (steps, n)."""
        kept, square = self.runs - self.lost, self._average(self._sums.square)
        variance = np.maximum(square - self.mean_error**2, 0) * kept / (kept - 1 or np.nan)
        return Spread(*np.sqrt([variance, self._average(self._sums.variance), square]))

    @property
    def position(self) -> Spread:
        """The root sum of squares of the position's spreads, (steps,)."""
        return self._combined(self.parts["position"])

    @property
    def velocity(self) -> Spread:
        """The same for the velocity, (steps,)."""
        return self._combined(self.parts["velocity"])

    @property
    def distance(self) -> Array:
        """The mean length of the position error, which a rare bad run sways less, (steps,)."""
        return self._average(self._sums.distance)

    @property
    def rmse_with_lost(self) -> Array:
        """The position RMSE with the lost runs put back, each until it turns NaN, (steps,)."""
        finite = self._sums.finite.sum(axis=0)
        return np.sqrt(self._sums.squared_distance.sum(axis=0) / np.where(finite, finite, np.nan))

    @property
    def nees(self) -> Array:
        """The mean NEES at each step, (steps,)."""
        return self._average(self._sums.nees)

    @property
    def mean_nees(self) -> float:
        """The NEES averaged over the steps too."""
        return float(self.nees.mean())

    @property
    def guarded(self) -> float:
        """The share of steps at which the guard scaled a gain down, or extrapolated a model."""
        return float(self._average(self._sums.guarded).mean())

    def __repr__(self) -> str:
        return (
            f"Summary(runs={self.runs}, lost={self.lost}, mean_nees={self.mean_nees:.3g}, "
            f"position_sigma={self.position.effective.mean():.3g})"
        )


def add(summary: Summary, part: Tally) -> None:
    """Count one more block of runs."""
    for total, more in zip(summary._sums, part.sums, strict=True):
        total[part.groups] += more
    summary.failed += part.failed
    summary.lost_runs = inputs.frozen(np.concatenate([summary.lost_runs, part.lost]))
    if len(part.errors):
        summary.errors = inputs.frozen(np.concatenate([summary.errors, part.errors]))


def jackknife(
    statistic: Callable[..., float], *summaries: Summary, confidence: float = 0.95
) -> Interval:
    """`statistic(*summaries)`, with an interval that is paired across the summaries.

    A study keeps its sums in 50 groups of runs. The same group is left out of every summary in
    turn, and the spread of the results gives Student's interval. It is too narrow for a statistic
    that a handful of runs dominate.
    """
    from scipy.special import stdtrit

    settings = {(summary.runs, summary.seed) for summary in summaries}
    if len(settings) != 1:
        raise ValueError(f"summaries must share their runs and seed, but have {sorted(settings)}")
    ends, groups = tails(confidence), len(summaries[0]._sums.kept)
    value = float(statistic(*summaries))
    partial = [statistic(*(s._without(group) for s in summaries)) for group in range(groups)]
    with np.errstate(invalid="ignore"):
        low, high = value + stdtrit(groups - 1, ends) * np.sqrt((groups - 1) * np.var(partial))
    return Interval(value, float(low), float(high))


def ratio(
    statistic: Callable[[Summary], float], a: Summary, b: Summary, confidence: float = 0.95
) -> Interval:
    """statistic(a) / statistic(b) for a positive statistic, by the `jackknife` on its logarithm."""
    return _positive(lambda a, b: statistic(a) / statistic(b), a, b, confidence=confidence)


@np.errstate(divide="ignore", invalid="ignore")  # a state may have no velocity
def _positive(statistic: Callable[..., float], *summaries: Summary, **options: float) -> Interval:
    logs = jackknife(lambda *each: np.log(statistic(*each)), *summaries, **options)
    return Interval(*np.exp(logs).tolist())


def scores(summary: Summary) -> dict[str, Any]:
    """The counts `lost` and `failed`, and these as {value, low, high} at 95%.

    - `sigma`, `velocity_sigma`: the effective sigma, averaged over the steps.
    - `distance`: the length of the position error, likewise.
    - `final_rmse`: the position RMSE at the last step.
    - `calibration`: `sigma` over the filter's own estimate of it.
    - `nees`: the mean NEES.
    - `lost_rate`: the share of runs lost. The others are over the runs kept.
    """
    statistics = _SIZES | {
        "calibration": lambda s: s.position.effective.mean() / s.position.estimated.mean(),
        "nees": lambda s: s.mean_nees,
    }
    found = {name: _positive(statistic, summary) for name, statistic in statistics.items()}
    found["lost_rate"] = summary.lost_rate
    plain = {name: interval._asdict() for name, interval in found.items()}
    return {"lost": summary.lost, "failed": summary.failed} | plain


def compare(a: Summary, b: Summary) -> dict[str, Any]:
    """Two filters on the same runs, as {value, low, high} at 95%.

    `sigma`, `velocity_sigma`, `distance` and `final_rmse` are a's score over b's. Two more are a's
    less b's: `lost_rate`, and `nees_gap`, the distance of the mean NEES from the state's size.
    """
    n = a.errors.shape[-1]
    found = {name: ratio(size, a, b) for name, size in _SIZES.items()}
    found["nees_gap"] = jackknife(lambda a, b: abs(a.mean_nees - n) - abs(b.mean_nees - n), a, b)
    # Only runs that one filter lost alone count. Two exact intervals at 97.5% make one at 95%.
    more, fewer = (
        rate(len(np.setdiff1d(x.lost_runs, y.lost_runs)), a.runs, 0.975)
        for x, y in ((a, b), (b, a))
    )
    found["lost_rate"] = Interval(
        more.value - fewer.value, more.low - fewer.high, more.high - fewer.low
    )
    return {name: interval._asdict() for name, interval in found.items()}
