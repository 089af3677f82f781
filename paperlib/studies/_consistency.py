"""Whether a filter's covariance matches its errors."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Array, inputs
from ..filters.estimate import Outcome
from ..update.points import wrapped
from ._intervals import tails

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
