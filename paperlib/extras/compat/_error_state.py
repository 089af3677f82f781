"""The library's updates for a state whose sums and differences are a user's own functions.

They work on the error of the estimate, which is a plain vector of mean 0, whatever the state is.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, monomials
from ...arrays.roots import squared
from ...filters import correction
from ...filters.belief import Belief
from ...filters.estimate import Estimate, estimate_of
from ...filters.models import Dynamics, Sensor
from ...filters.sigma import PropagatedPoints
from ...filters.sigma_points import SigmaPoints
from ...noise import Noise
from ...update.moments import Joint
from ...update.points import add_process_noise
from ...update.records import Policy
from ..density import DensityFilter, StepwiseDensityFilter
from ._transform import ROUNDING, displaced, mean_and_cov, offsets, scatter

OnErrors = Callable[[Array], Array]  # (count, n) to (count, m)

# A filter wants both models, even for a step that uses one.
STILL, BLIND = Dynamics(np.copy), Sensor(np.copy, 0)


class Chart(NamedTuple):
    """Local coordinates for a model: its input as an error about `x`, its output about `centre`."""

    x: Array
    add: Callable[..., Any]
    centre: Array
    subtract: Callable[..., Any]

    def of(self, model: Callable[..., Array], *args: Any) -> OnErrors:
        """A model of many states, as a model of their errors."""

        def on_errors(errors: Array) -> Array:
            values = model(displaced(self.x, errors, self.add), *args)
            return offsets(values, self.centre, self.subtract).T

        return on_errors


class Measured(NamedTuple):
    """A reading, with the points that predict it."""

    dx: Array  # (n, count)
    dz: Array  # (m, count), about `centre`
    rule: SigmaPoints
    centre: Array
    y: Array  # the reading less `centre` and the noise's mean; NaN is missing
    noise: Noise
    R: Array  # as users are shown it


def correct(
    error: Belief, P: Array, measured: Measured, policy: Policy
) -> tuple[Estimate, Array, Array]:
    """The polynomial update of the error, the new covariance, and the gain."""
    (dx, dz, rule), noise, y = measured[:3], measured.noise, measured.y[None].copy()
    w = rule.cov_weights
    joint = Joint(dx[None], dz[None], w, noise, noise.is_gaussian, rule.degree, rule.excess)
    corrected, gains = correction.correct(error, joint, y, policy, STILL.angle_index)
    outcome, cov, gain = estimate_of(corrected), squared(corrected.root)[0], gains[0]
    # An angle too uncertain to fit on the circle has more variance than its residuals show.
    variances = zip((dx * dx).dot(w).tolist(), P.diagonal().tolist(), strict=True)
    if any(abs(part - whole) > ROUNDING * whole for part, whole in variances):
        cov += (P + P.T) / 2 - scatter(dx, w)
    if unused := monomials.count(len(dz), policy.order) - gain.shape[1]:
        gain = np.hstack([gain, np.zeros((len(dx), unused))])
    return outcome, cov, gain


def _propagated(model: OnErrors, dx: Array, rule: SigmaPoints) -> tuple[Array, Array] | None:
    """A model's mean and deviations at far points, or None if it is not defined there."""
    try:
        with np.errstate(all="ignore"):
            values = model(dx.T).T
    except Exception:
        return None
    mean = values @ rule.weights
    return mean, values - mean[:, None]


def predict_refined(error: Belief, f: OnErrors, Q: Noise, rule: SigmaPoints) -> Belief | None:
    """The prediction on the refined rule, with its points, or None if `f` fails there."""
    if not (found := _propagated(f, error.root[0] @ rule.axes, rule)):
        return None
    mean, deviations = found
    dx = add_process_noise(deviations[None], rule.axes, rule.weights, Q)
    return error.predicted(mean[None], None, PropagatedPoints(dx, rule, rule, rule.checksum))


def measure_refined(
    error: Belief, h: OnErrors | None, measured: Measured, rule: SigmaPoints
) -> Measured:
    """`measured` on the refined rule, or if `h` fails there, marked for Gaussian closure."""
    if isinstance(error.carried, PropagatedPoints) and error.carried.rule_checksum == rule.checksum:
        dx = error.carried.dx[0]
    else:
        dx = error.root[0] @ rule.axes
    if h and (found := _propagated(h, dx, rule)):
        mean, dz = found
        return measured._replace(dx=dx, dz=dz, rule=rule, y=measured.y - mean)
    third_degree = copy.copy(measured.rule)
    third_degree.degree = 3  # so that no moment above the third is used
    return measured._replace(rule=third_degree)


def predict_density(error: Belief, f: OnErrors, Q: Noise) -> Belief:
    """The density filter's prediction."""
    kf = StepwiseDensityFilter(Dynamics(f, Q, vectorized=True), BLIND)
    return kf.predict(estimate_of(error)).belief


def update_density(error: Belief, h: OnErrors, measured: Measured, gate: float | None) -> Estimate:
    """The density filter's update."""
    kf = DensityFilter(STILL, Sensor(h, measured.noise, vectorized=True), gate=gate)
    return kf.update(estimate_of(error), measured.y + mean_and_cov(measured.noise, density=True)[0])


def linear_gain(measured: Measured) -> Array:
    """The UKF's gain on the components that were measured."""
    there, w = ~np.isnan(measured.y), measured.rule.cov_weights
    dz = measured.dz * there[:, None]
    S = dz * w @ dz.T + np.where(np.outer(there, there), measured.R, 0)
    scale = 1 / np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1))
    return measured.dx * w @ dz.T * scale @ np.linalg.pinv(S * np.outer(scale, scale)) * scale
