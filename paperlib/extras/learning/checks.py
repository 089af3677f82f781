"""Reasons to distrust a learned noise, none of which needs the truth."""

import numpy as np

from ...arrays import Array
from ..fitting import ENOUGH
from ..rounding import clipping_limit
from ..whiteness import strong_correlation, winsorised
from .replay import Residuals, likelier

_QUICKER = 1.4  # a factor on the filter's gain that does harm if it is mistaken
_LONG = 1000  # residuals: fewer may not show whether it is
# Factors on the process noise that are then not taken on trust. Even a long log cannot tell a
# state that decays from an error that does.
_RAISED_IF_SHORT, _RAISED = 2, 15
_SLOW = 30  # times the filter's memory: the span over which a lasting error passes


def reason_to_distrust(
    columns: Array, first: Residuals, last: Residuals, factor: float | None, separable: bool
) -> str | None:
    """The first reason that holds, with its cure.

    `columns` are the readings, `first` is under the starting noise and `last` under the learned.
    `factor` is any that was found for the process noise, and `separable` says whether each
    component could have had a noise of its own.
    """
    models = "the dynamics" if factor else "the process noise (try scale_process=True)"
    for column in columns:
        if (limit := clipping_limit(column)) is not None:
            return (
                f"ys piles up at {limit:g}, as if clipped there. The learned noise takes that for "
                "precision, and may do harm: mark those readings with NaN"
            )
    if not separable and unlike(last):
        return (
            "the components' residuals differ, but they share one noise, since some are seldom "
            "read or the readings vary in size; give each kind a sensor of its own"
        )
    if likelier(first, last):
        return (
            "the learned noise explains the readings worse than the noise that it started from. "
            "It is one noise for all steps, with independent components: keep the start, or if "
            "the components differ, pass shared=False"
        )
    if evidence := _correlation(last):
        return (
            f"the residuals have a strong autocorrelation ({evidence}). No noise model explains "
            "that, so the filter's σ will be wrong, and the learned noise may do harm. If errors "
            'last from step to step, follow the recipe "Errors correlated in time" in '
            f"docs/recipes.md; otherwise check {models}"
        )
    if predicts_worse(last, first):
        return (
            "the learned noise predicts the readings worse than the noise that it started from, "
            f"so it has taken up a fault of the models. Keep the start, or check {models}"
        )
    raised = _RAISED_IF_SHORT if np.isfinite(last.values).sum() < _LONG else _RAISED
    if factor and _gain(last) > _QUICKER * _gain(first) and (factor > raised or _reverting(last)):
        return (
            f"a factor of {factor:.3g} on the process noise makes the filter follow the readings "
            "more closely, which does harm if their drift is chance or a lasting sensor error. "
            'If the state cannot move that fast, keep the start, or follow the recipe "Errors '
            'correlated in time" in docs/recipes.md; if it can, keep the result'
        )
    return None


def _whitened(residuals: Residuals) -> list[Array]:
    """Each component's series, in units of its σ and winsorised."""
    sigmas = np.sqrt(np.where(residuals.variances > 0, residuals.variances, np.nan))
    return [winsorised(each) for each in np.moveaxis(residuals.values / sigmas, 2, 0)]


def _gain(residuals: Residuals) -> float:
    """The share of a residual by which the filter moves its estimate of the reading."""
    return float(np.clip(np.nanmean(residuals.blur / residuals.variances), 1e-3, 1))


def _reverting(residuals: Residuals) -> bool:
    """Whether the readings slowly take back the moves that the filter has followed, at 1.5σ.

    A lasting error passes, and a real move stays. So each residual is regressed on a fading sum of
    the earlier ones, beside a shorter sum that takes up any error in the filter's gain.
    """
    from scipy.signal import lfilter

    series = np.vstack(_whitened(residuals))
    read, series, gain = np.isfinite(series), np.nan_to_num(series), _gain(residuals)

    def past(values: Array, rate: float) -> Array:
        return lfilter([0, 1], [1, rate - 1], values)[read]

    fast, slow = past(series, gain), past(series, gain / _SLOW)
    share = fast @ slow / (fast @ fast)
    slow -= share * fast
    # Removing the series' mean has lowered each product of two of its values.
    lowered = np.mean(past(read, gain / _SLOW) - share * past(read, gain))
    sigma = series[read].std()
    bias = residuals.values.shape[2] * lowered * sigma**2
    return bool(slow @ series[read] + bias < -1.5 * sigma * np.linalg.norm(slow))


def _correlation(residuals: Residuals) -> str | None:
    """Evidence of autocorrelation in any one component, or else in all of them together."""
    series = _whitened(residuals)
    return next(filter(None, map(strong_correlation, [*series, np.vstack(series)])), None)


def unlike(found: Residuals) -> bool:
    """Whether rank tests find that the components' residuals differ in centre or in spread."""
    from scipy.stats import fligner, kruskal

    columns = [values for values, _ in found.by_component() if len(set(values)) >= 10]
    return len(columns) > 1 and min(kruskal(*columns).pvalue, fligner(*columns).pvalue) < 1e-3


def repeats(residuals: Residuals) -> bool:
    """Whether a quarter of a component's residuals lie within a tenth of the prediction's σ.

    If the models are right, the prediction's own error leaves at most 4% in so narrow a range.
    """
    for values, blur in residuals.by_component():
        ordered, quarter = np.sort(values), len(values) // 4
        widths = ordered[quarter:] - ordered[: len(values) - quarter]
        if len(values) >= ENOUGH and widths.min() < np.sqrt(np.median(blur)) / 10:
            return True
    return False


def predicts_worse(one: Residuals, other: Residuals) -> bool:
    """Whether `one` misses the next reading by more than `other` does, at 2σ.

    White noise adds the same to both mean squares, so they differ as the predictions' errors do.
    Predictions that differ by under a third of their own σ are too alike to matter.
    """
    both = np.isfinite(one.values + other.values)
    a, b = (each.values[both] / np.sqrt(one.variances[both]) for each in (one, other))
    apart = np.sum((a - b) ** 2) > 0.1 * np.sum(one.blur[both] / one.variances[both])
    if not apart:
        return False
    losses = (a - b) * np.clip(a + b, *np.quantile(a + b, [0.05, 0.95]))  # a² - b², less outliers
    return bool(losses.sum() > 2 * np.linalg.norm(losses))
