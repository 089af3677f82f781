"""Statistics that need no study: the NEES, and intervals for a rate and for time series."""

import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, inputs
from ..filters.estimate import Outcome
from ..update.points import wrapped

# A smaller error than these fractions of a component's size does not count.
_ROUNDING = 1e-15  # anywhere
_NEGLIGIBLE = 1e-9  # where the variance is 0


def nees(estimate: Outcome, truth: Any, angles: Iterable[int] = ()) -> Any:
    """The normalised estimation error squared, eᵀ P⁻¹ e, of an `Estimate` or a `Track`.

    `truth` has the shape of `estimate.mean`, and the result lacks its last axis. `angles` lists
    the components whose errors wrap. A consistent filter averages the rank of P. Where P is
    singular, an error that it allows counts as usual and any other gives infinity. A failed run,
    or a truth that is NaN, gives NaN.
    """
    if not isinstance(estimate, Outcome):
        raise TypeError(f"estimate must be a pl.Estimate or a pl.Track, not {estimate!r}")
    truth, shape = np.asarray(truth, dtype=float), estimate.mean.shape
    if truth.shape != shape:
        raise ValueError(f"truth must have the shape of the mean, {shape}, not {truth.shape}")
    # A batch's track is stored with its steps first.
    stored = estimate.belief
    truth = truth.swapaxes(0, 1) if truth.ndim == 3 else truth.reshape(stored.mean.shape)
    error = errors(stored.mean, truth, angles)
    return stored.user_view(normalised(stored.mean, stored.root, error))


def nees_bounds(dim: int, runs: int = 1, confidence: float = 0.95) -> tuple[float, float]:
    """The range of the NEES averaged over `runs` independent runs, if errors are N(0, P).

    The sum is then chi-square with dim · runs degrees of freedom. The steps of one run are not
    independent, and errors with heavy tails leave this range more often than it says.
    """
    from scipy.special import gammaincinv

    freedom = inputs.whole(dim, "dim", 1) * inputs.whole(runs, "runs", 1)
    low, high = 2 * gammaincinv(freedom / 2, tails(confidence)) / runs
    return float(low), float(high)


def errors(mean: Array, truth: Array, angles: Iterable[int]) -> Array:
    """Estimate less truth, the short way round for angles."""
    difference = np.subtract(mean, truth, order="C")
    index = [inputs.whole(i, "each index in angles", 0, mean.shape[-1] - 1) for i in angles]
    difference[..., index] = wrapped(difference[..., index])
    return difference


@np.errstate(all="ignore")
def normalised(mean: Array, root: Array, error: Array) -> Array:
    """|L⁻¹ e|², by forward substitution. A zero on L's diagonal has only zeros below it."""
    solved, totals = np.zeros(error.shape), np.zeros(error.shape[:-1])
    for i in range(error.shape[-1]):
        row, pivot = root[..., i, :i], root[..., i, i]
        left = error[..., i] - np.einsum("...j,...j", row, solved[..., :i])
        size = np.abs(mean[..., i]) + np.einsum("...j->...", np.abs(row))
        ratio = np.where(
            np.abs(left) <= size * np.where(pivot, _ROUNDING, _NEGLIGIBLE), 0, left / pivot
        )
        solved[..., i] = np.where(pivot, ratio, 0)
        totals += ratio**2
    return totals


class Interval(NamedTuple):
    """A measured value, and the ends of its confidence interval."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        """With the spec ".2f", for example, 0.65 (0.63 to 0.67)."""
        return f"{self.value:{spec}} ({self.low:{spec}} to {self.high:{spec}})"


def tails(confidence: float) -> Array:
    """The probabilities at the two ends of a central interval."""
    if not (isinstance(confidence, numbers.Real) and 0 < confidence < 1):
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}")
    return np.array([1 - confidence, 1 + confidence]) / 2


def rate(count: int, runs: int, confidence: float = 0.95) -> Interval:
    """The share `count` / `runs`, with Clopper and Pearson's exact binomial interval."""
    from scipy.special import betaincinv

    runs = inputs.whole(runs, "runs", 1)
    count, (below, above) = inputs.whole(count, "count", 0, runs), tails(confidence)
    low = betaincinv(count, runs - count + 1, below) if count else 0
    high = betaincinv(count + 1, runs - count, above) if count < runs else 1
    return Interval(count / runs, float(low), float(high))


def block_bootstrap(
    statistic: Callable[..., float],
    *series: Any,
    block: int,
    resamples: int = 2000,
    confidence: float = 0.95,
    seed: int = 0,
) -> Interval:
    """`statistic(*series)` with a percentile interval, for series whose first axis is time.

    Each resample joins stretches of `block` steps that start anywhere and wrap round the end. All
    series get the same stretches, so a ratio or difference is paired. Choose a `block` several
    times longer than the series stay correlated.
    """
    arrays = [inputs.finite(each, "each series") for each in series]
    lengths = {len(array) if array.ndim else 0 for array in arrays}
    if len(lengths) != 1 or min(lengths) < 2:
        raise ValueError(f"series must share one length of at least 2, not {sorted(lengths)}")
    steps, ends = lengths.pop(), tails(confidence)
    within = np.arange(inputs.whole(block, "block", 1, steps // 2))
    rng, values = np.random.default_rng(inputs.whole(seed, "seed", 0)), []
    for _ in range(inputs.whole(resamples, "resamples", 2)):
        starts = rng.integers(steps, size=(-(-steps // block), 1))
        chosen = (starts + within).ravel()[:steps] % steps
        values.append(statistic(*(array[chosen] for array in arrays)))
    return Interval(float(statistic(*arrays)), *np.quantile(values, ends).tolist())
