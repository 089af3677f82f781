"""filterpy's `UnscentedKalmanFilter` with a polynomial update. filterpy itself is not needed."""

import copy
import functools
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array, inputs, monomials
from ...arrays.roots import squared
from ...filters import diagnosis, readings
from ...filters.belief import Belief
from ...filters.correction import runs_at_once
from ...filters.estimate import Estimate
from ...filters.models import without_gaps
from ...filters.sigma_points import SigmaPoints, refined
from ...noise import Noise, as_noise, is_model
from ...noise.given import gaussian
from ...update.points import add_process_noise, finite
from ...update.records import GUARDED, REJECTED, Policy
from ..density import carried_over
from ..density.likelihoods import blocks_of
from . import _error_state
from ._error_state import Chart, Measured
from ._log import Log, Move
from ._points import (
    JulierSigmaPoints,
    MerweScaledSigmaPoints,
    RuleSigmaPoints,
    SimplexSigmaPoints,
    draw,
    is_method,
    is_plain,
    rule_of,
    weighted,
)
from ._transform import (
    Hook,
    at_points,
    centred,
    checked,
    differs,
    displaced,
    each,
    matrix,
    mean_and_cov,
    offsets,
    require_agreement,
    scatter,
    unscented_transform,
    vector,
)

__all__ = [
    "JulierSigmaPoints",
    "MerweScaledSigmaPoints",
    "RuleSigmaPoints",
    "SimplexSigmaPoints",
    "UnscentedKalmanFilter",
    "unscented_transform",
]

_policy = functools.lru_cache(maxsize=32, typed=True)(functools.partial(Policy, gain=True))
_OWN_MODEL = (
    "leave R as noise set it, or give this update a model of its own, "
    "such as update(z, R=pl.noise.Gaussian(R))"
)
_OWN_POINTS = (
    "density=True draws and averages its own points, so it cannot use a UT, a "
    "compute_process_sigmas or a sigma_points of yours; put the change in fx or hx"
)


class UnscentedKalmanFilter:
    """The constructor, attributes and methods of filterpy's class, and five more arguments.

    Args:
        order: The degree of the update. At 1 this is filterpy 2.0's filter, which redraws its
            points after a prediction. Higher orders keep the propagated points, and so their skew,
            unless a weight is negative.
        noise: The measurement noise as a `paperlib.noise` model or a `scipy.stats`
            distribution. It sets `R`; an update refuses an `R` that says otherwise.
        guard: False switches the guard off, as in `paperlib.Filter`.
        gate: Reject a reading as rare as this many standard deviations of one Gaussian component.
        density: Use `paperlib.DensityFilter`, which has its own points, in place of a polynomial.

    Attributes:
        K: The gain on the centred monomials of `y`: its components, then y₀², y₀y₁ and so on.
            The density filter has no gain, and shows the linear update's.
        guarded: Whether the guard scaled down the last update, or `hx` failed at its extra points.
        rejected: Whether the gate rejected the last measurement.
    """

    x: Array
    P: Array
    K: Array
    y: Array
    S: Array
    SI: Array
    sigmas_f: Array
    sigmas_h: Array
    x_prior: Array
    P_prior: Array
    x_post: Array
    P_post: Array

    def __init__(
        self,
        dim_x: int,
        dim_z: int,
        dt: Any,
        hx: Callable[..., Any],
        fx: Callable[..., Any],
        points: Any,
        sqrt_fn: Hook = None,
        x_mean_fn: Hook = None,
        z_mean_fn: Hook = None,
        residual_x: Hook = None,
        residual_z: Hook = None,
        state_add: Hook = None,
        *,
        order: int = 1,
        noise: Any = None,
        guard: bool = True,
        gate: float | None = None,
        density: bool = False,
    ) -> None:
        n, m = inputs.whole(dim_x, "dim_x", 1), inputs.whole(dim_z, "dim_z", 1)
        self._dim_x, self._dim_z, self._dt, self.hx, self.fx = n, m, dt, hx, fx
        self.order, self.guard, self.gate, self.density = order, guard, gate, density
        features = monomials.count(m, self._policy().order)
        self.x, self.P, self.Q, self.R = np.zeros(n), np.eye(n), np.eye(n), np.eye(m)
        self.points_fn = points
        runs_at_once(n, m, order, len(self.Wm))
        self.noise = noise
        self.x_mean, self.z_mean = x_mean_fn, z_mean_fn
        self.residual_x, self.residual_z = residual_x or np.subtract, residual_z or np.subtract
        self.state_add, self.inv = state_add or np.add, np.linalg.inv
        self.msqrt = sqrt_fn or getattr(points, "sqrt", None)  # as in filterpy, only stored
        self.sigmas_f, self.sigmas_h = np.zeros((len(self.Wm), n)), np.zeros((len(self.Wm), m))
        self.K, self.y, self.z = np.zeros((n, features)), np.zeros(m), np.full((m, 1), None)
        self.S, self.SI = np.zeros((m, m)), np.zeros((m, m))
        self.x_prior, self.P_prior = self.x.copy(), self.P.copy()
        self.x_post, self.P_post = self.x.copy(), self.P.copy()
        self.guarded = self.rejected = False
        self._error = Estimate(self.x, self.P).belief  # about x's error, so of mean 0
        self._described = b""  # the x and P that it belongs to, to tell when the user edits them
        self._outcome: Estimate | None = None  # of the last update of that
        self._log = Log()

    @property
    def points_fn(self) -> Any:
        """The sigma-point object. Setting it sets `Wm` and `Wc`."""
        return self._points

    @points_fn.setter
    def points_fn(self, points: Any) -> None:
        self._rule = rule_of(points, self._dim_x)
        self._points, self.Wm, self.Wc, self._predicted = points, points.Wm, points.Wc, False
        self._warned: set[str] = set()

    @property
    def noise(self) -> Any:
        """The model of the measurement noise, or None for a Gaussian. Setting it sets `R`."""
        return self._noise

    @noise.setter
    def noise(self, noise: Any) -> None:
        model = None if noise is None else as_noise(noise)
        if model is not None:
            if model.dim != self._dim_z:
                raise ValueError(
                    f"noise has {model.dim} components, but dim_z is {self._dim_z}; "
                    f"repeat a scalar model with .iid({self._dim_z})"
                )
            cov = mean_and_cov(model, self.density)[1]
            _ = blocks_of(model) if self.density else model.moment_table(self.order)  # or refuse
            self.R = np.array(cov)
        self._noise = model

    @property
    def log_likelihood(self) -> float:
        """The log-density of the last residual: a Gaussian's, or with `density` the real one."""
        return self._outcome.log_likelihood if self._outcome else math.log(sys.float_info.min)

    @property
    def likelihood(self) -> float:
        """That density, at least the smallest normal float."""
        return max(math.exp(self.log_likelihood), sys.float_info.min)

    @property
    def mahalanobis(self) -> float:
        """The Mahalanobis length of the last residual."""
        return math.sqrt(self._outcome.nis) if self._outcome else 0.0

    def predict(self, dt: Any = None, UT: Hook = None, fx: Hook = None, **fx_args: Any) -> None:
        """Move `x` and `P` through `fx(x, dt, **fx_args)`, and add `Q`."""
        n, rule = self._dim_x, self._weighted_rule()
        (start, P), Q = self._state(), matrix(self.Q, n, "Q")
        move = Move(self._dt if dt is None else dt, fx or self.fx, fx_args, Q)
        noise = gaussian(Q, "Q")
        if is_method(self.compute_process_sigmas, UnscentedKalmanFilter):
            sigmas = self._moved(draw(self._points, start, P), move)
        else:
            self.compute_process_sigmas(move.dt, fx, **fx_args)
            sigmas = checked(self.sigmas_f, "sigmas_f")
        if UT is None:
            x, dx = centred(sigmas, rule.weights, self.x_mean, self.residual_x)
            P = scatter(dx, rule.cov_weights, Q)
        else:
            x, P = UT(sigmas, self.Wm, self.Wc, Q, self.x_mean, self.residual_x)
            x, P = vector(x, n, "UT's mean"), matrix(P, n, "UT's covariance")
        if ahead := self._predict_error(Chart(start, self.state_add, x, self.residual_x), move, UT):
            x, P = displaced(x, ahead.mean, self.state_add)[0], squared(ahead.root)[0]
            self._keep(ahead, x, P)
        else:
            self._error = self._error.predicted(self._error.mean)
        if self.order > 1 and UT is None and not ahead and rule.weights.min() >= 0:
            noisy_dx = add_process_noise(dx[None], rule.axes, rule.weights, noise)
            self.sigmas_f = displaced(x, noisy_dx[0].T, self.state_add)
        else:
            self.sigmas_f = draw(self._points, x, P)
        self.x, self.P, self.x_prior, self.P_prior = x, P, x.copy(), P.copy()
        self._predicted = True
        self._log = self._log.appended(start, move, self._dt, self.fx)
        diagnosis.warn_if_backwards(move.dt, noise, stacklevel=2)

    def update(
        self, z: Any, R: Any = None, UT: Hook = None, hx: Hook = None, **hx_args: Any
    ) -> None:
        """Correct `x` and `P` by the measurement `z`, in which None or NaN is missing.

        `R` holds for this call alone. It is a covariance, a variance or a noise model.
        """
        x, P = self._state()
        reading = readings.reading(z)
        self.guarded = self.rejected = False
        if reading is not None and not readings.blank(reading):
            prior = np.asarray(self.x_prior).tobytes(), np.asarray(self.P_prior).tobytes()
            if not self._predicted or prior != (x.tobytes(), P.tobytes()):  # the points are stale
                self.sigmas_f, self._predicted = draw(self._points, x, P), False
            h = functools.partial(at_points, hx or self.hx, hx_args, "the result of hx")
            self.sigmas_h = h(self.sigmas_f)
            measured = self._measure(x, reading, self.R if R is None else R, UT)
            if self.density and not self._plain(UT):
                self._warn_once(_OWN_POINTS)
            x, P = self._correct(x, P, measured, h)
        z = np.full((self._dim_z, 1), None) if z is None else z
        self.z = z.copy() if type(z) is np.ndarray else copy.deepcopy(z)
        self.x, self.P, self.x_post, self.P_post = x, P, x.copy(), P.copy()

    def cross_variance(self, x: Any, z: Any, sigmas_f: Array, sigmas_h: Array) -> Array:
        """The covariance between state points about `x` and measurement points about `z`."""
        dx = offsets(sigmas_f, vector(x, sigmas_f.shape[1], "x"), self.residual_x)
        dz = offsets(sigmas_h, vector(z, sigmas_h.shape[1], "z"), self.residual_z)
        return (dx * self.Wc) @ dz.T

    def compute_process_sigmas(self, dt: Any, fx: Hook = None, **fx_args: Any) -> None:
        """Set `sigmas_f` to the points of `x` and `P`, moved through `fx`."""
        sigmas = draw(self._points, *self._state())
        self.sigmas_f = self._moved(sigmas, Move(dt, fx or self.fx, fx_args, None))
        self._predicted = False

    def batch_filter(
        self, zs: Any, Rs: Any = None, dts: Any = None, UT: Hook = None, saver: Any = None
    ) -> tuple[Array, Array]:
        """Predict and update for each of `zs`; return the means and the covariances."""
        if not hasattr(zs, "__len__"):
            raise TypeError(f"zs must be a sequence of measurements, not {zs!r}")
        zs = zs.to_numpy() if hasattr(zs, "to_numpy") else zs
        steps, n = len(zs), self._dim_x
        means, covs = np.empty((steps, n)), np.empty((steps, n, n))
        Rs, dts = each(Rs, None, steps, "Rs"), each(dts, self._dt, steps, "dts")
        for k, z in enumerate(zs):
            self.predict(dts[k], UT)
            self.update(z, Rs[k], UT)
            means[k], covs[k] = self.x, self.P
            if saver is not None:
                saver.save()
        return means, covs

    def rts_smoother(
        self,
        Xs: Any,
        Ps: Any,
        Qs: Any = None,
        dts: Any = None,
        UT: Hook = None,
        *,
        fx: Any = None,
        fx_args: Any = None,
    ) -> tuple[Array, Array, Array]:
        """The smoothed means and covariances, and the smoother's gains.

        Each backward step is a linear update that takes the next state for a measurement with
        noise Q. Where `Xs` are this filter's results, it repeats what `predict` was given.
        `Qs`, `dts`, `fx` and `fx_args` (a mapping) override that, for all steps or as lists in
        which entry k leads from step k to step k + 1.
        """
        xs, ps, n = inputs.finite(Xs, "Xs"), inputs.finite(Ps, "Ps"), self._dim_x
        if xs.shape[1:] != (n,) or ps.shape != (len(xs), n, n):
            raise ValueError(
                f"Xs and Ps must have shapes (steps, {n}) and (steps, {n}, {n}), "
                f"not {xs.shape} and {ps.shape}"
            )
        gains, rule, linear = np.zeros_like(ps), self._weighted_rule(), _policy(1, False, None)
        usual = Move(self._dt, self.fx, {}, matrix(self.Q, n, "Q"))
        moves = self._log.recall(xs, usual, {"dts": dts, "fx": fx, "fx_args": fx_args, "Qs": Qs})
        for k, move in reversed(list(enumerate(moves))):
            sigmas, Q = draw(self._points, xs[k], ps[k]), matrix(move.Q, n, "Q")
            moved = self._moved(sigmas, move)
            ahead, dz, Q = self._centre(moved, Q, UT, (self.x_mean, self.residual_x))
            dx = offsets(sigmas, xs[k], self.residual_x)
            y = offsets(xs[k + 1 : k + 2], ahead, self.residual_x)[:, 0]
            measured = Measured(dx, dz, rule, ahead, y, gaussian(Q, "Q"), Q)
            outcome, cov, gains[k] = _error_state.correct(self._error, ps[k], measured, linear)
            xs[k], ps[k] = xs[k] + outcome.mean, cov + gains[k] @ ps[k + 1] @ gains[k].T
        return xs, ps, gains

    def __repr__(self) -> str:
        shown = ("order", "noise", "x", "P", "Q", "R", "K", "y", "S", "log_likelihood")
        return "\n".join([type(self).__name__, *(f"{k} = {getattr(self, k)}" for k in shown)])

    def _policy(self) -> Policy:
        if self.density not in (True, False):
            raise ValueError(f"density must be True or False, not {self.density!r}")
        if self.density and self.order != 1:
            raise ValueError(f"order is {self.order}, but density=True has none; leave one out")
        return _policy(self.order, self.guard, self.gate)

    def _state(self) -> tuple[Array, Array]:
        return vector(self.x, self._dim_x, "x"), matrix(self.P, self._dim_x, "P")

    def _weighted_rule(self) -> SigmaPoints:
        Wm, Wc = np.asarray(self.Wm, float), np.asarray(self.Wc, float)
        return weighted(self._rule, Wm.tobytes(), Wc.tobytes())

    def _refined_rule(self) -> SigmaPoints | None:
        """The refined rule, if the guard needs one: see `sigma_points.refined`."""
        if self.order == 1 or not self.guard or (rule := self._weighted_rule()).degree <= 3:
            return None
        return None if (finer := refined(rule, self.order)) is rule else finer

    def _belief(self) -> Belief:
        """The belief about x's error: as last kept, or a Gaussian if `x` or `P` has changed."""
        x, P = self._state()
        if self._error.carried is not None and self._described == x.tobytes() + P.tobytes():
            return self._error
        belief = self._error.successor(self._error.mean, inputs.square_root(P, "P")[None])
        if self._error.persistent:
            belief.carried = carried_over(self._error, belief, predicted=False)
        return belief

    def _keep(self, error: Belief, x: Array, P: Array) -> None:
        """Keep a belief for the next step, now that its mean has gone into `x`."""
        self._error = error.successor(np.zeros(error.mean.shape), error.root, error.carried)
        self._described = x.tobytes() + P.tobytes()

    def _moved(self, sigmas: Array, move: Move) -> Array:
        try:
            dts = [move.dt] * len(sigmas)
            moved = at_points(move.fx, move.args, "the result of fx", sigmas, dts)
        except (TypeError, ValueError) as error:
            if fault := diagnosis.bad_argument({"dt": move.dt, **move.args}):
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"{fault}. That led to: {error}") from error
            raise
        if moved.shape != sigmas.shape:
            raise ValueError(f"fx must return {self._dim_x} components, not {moved.shape[1]}")
        return moved

    def _predict_error(self, chart: Chart, move: Move, UT: Hook) -> Belief | None:
        """The prediction on other points than the user's, if it needs them."""
        if not (finer := self._refined_rule()) and not self.density:
            return None
        f, Q, plain = chart.of(self._moved, move), gaussian(move.Q, "Q"), self._plain(UT)
        if finer:
            return _error_state.predict_refined(self._belief(), f, Q, finer) if plain else None
        self._warn_once(None if plain else _OWN_POINTS)
        return _error_state.predict_density(self._belief(), f, Q)

    def _centre(self, sigmas: Array, cov: Array, UT: Hook, hooks: Any) -> tuple[Array, ...]:
        """The points' mean and offsets, and the noise `cov` with whatever a caller's `UT` adds."""
        if UT is None:
            return *centred(sigmas, self._weighted_rule().weights, *hooks), cov
        mean, total = UT(sigmas, self.Wm, self.Wc, cov, *hooks)
        dz = offsets(sigmas, mean, hooks[1])
        extra = total - scatter(dz, self.Wc, cov)
        return mean, dz, cov + extra if differs(extra, total) else cov

    def _measure(self, x: Array, z: Array, R: Any, UT: Hook) -> Measured:
        """The reading `z` beside `sigmas_f` and `sigmas_h`, as the update needs them."""
        missing = None if finite(z) else np.isnan(z).ravel()
        filled = z if missing is None else np.nan_to_num(z)
        filled = vector(filled, self.sigmas_h.shape[1], "z, like the result of hx,")
        noise, R, gaps = self._noise_for(R, None if missing is None else z)
        centre, dz, R = self._centre(self.sigmas_h, R, UT, (self.z_mean, self.residual_z))
        if noise:
            bias, cov = mean_and_cov(noise, self.density)
            predicted: Array = centre + bias
            require_agreement(cov, R, "R" if UT is None else "R, with what UT adds,", _OWN_MODEL)
        else:
            noise, predicted, cov = gaussian(R, "R"), centre, R
        if missing is not None:  # residual_z must see no NaN
            filled = np.where(missing, predicted, filled)
        y = offsets(filled[None], predicted, self.residual_z).ravel()
        if missing is not None:
            y[missing] = np.nan
        dx = offsets(self.sigmas_f, x, self.residual_x)
        return Measured(dx, dz, self._weighted_rule(), centre, y, noise, cov + gaps)

    def _noise_for(self, R: Any, partial: Array | None) -> tuple[Noise | None, Array, Any]:
        """An update's noise model if it has one, `R` as a matrix, and NaN where `R` had gaps.

        `partial` is the reading if it lacks components, which then need no variance.
        """
        m, noise = self.sigmas_h.shape[1], self._noise
        if type(R) is not np.ndarray and is_model(R):
            noise = as_noise(R)
            return noise, matrix(mean_and_cov(noise, self.density)[1], m, "R"), 0.0
        if partial is None:
            return noise, matrix(R, m, "R"), 0.0
        gaps, R = 0 * inputs.floats(R, "R"), matrix(without_gaps(R, partial), m, "R")
        if noise and gaps.shape == (noise.dim, noise.dim):
            R = np.where(np.isnan(gaps), mean_and_cov(noise, self.density)[1], R)
        return noise, R, gaps

    def _correct(self, x: Array, P: Array, measured: Measured, h: Any) -> tuple[Array, Array]:
        """The posterior. Sets the attributes that describe it."""
        policy, chart = self._policy(), Chart(x, self.state_add, measured.centre, self.residual_z)
        if not is_method(self.cross_variance, UnscentedKalmanFilter):
            theirs = self.cross_variance(x, measured.centre, self.sigmas_f, self.sigmas_h)
            weighted_dx, dz = measured.dx * measured.rule.cov_weights, measured.dz
            if not np.all(abs(theirs - weighted_dx @ dz.T) <= 1e-9 * abs(weighted_dx) @ abs(dz.T)):
                self._warn_once(
                    "cross_variance is overridden, but the update works on the points themselves "
                    "and cannot use it; give the differences as residual_x and residual_z instead"
                )
        if self.density:
            outcome = _error_state.update_density(self._belief(), chart.of(h), measured, self.gate)
            P, self.K = np.array(outcome.cov), _error_state.linear_gain(measured)
        else:
            if finer := self._refined_rule():
                h = chart.of(h) if is_plain(self._points) else None
                measured = _error_state.measure_refined(self._belief(), h, measured, finer)
                self.guarded = h is not None and measured.rule is not finer  # hx failed there
            outcome, P, self.K = _error_state.correct(self._error, P, measured, policy)
            if policy.order > 1:
                self._warn_once(_unsupported_order(policy, measured))
        self.y, self.S = measured.y, scatter(measured.dz, measured.rule.cov_weights, measured.R)
        try:
            self.SI = self.inv(self.S) if finite(self.S) else np.nan * self.S
        except np.linalg.LinAlgError:
            self.SI = np.linalg.pinv(self.S)
        S, SI = self.S, self.SI
        if self.inv is not np.linalg.inv and (
            np.shape(SI) != S.shape or differs(S @ SI @ S - S, 100 * S)
        ):
            self._warn_once(
                "inv does not invert S, but it only makes SI here: the gain is found without it. "
                "To regularise, add to R; a singular S needs nothing"
            )
        self._outcome, done = outcome, outcome.belief
        summary = done.stats.summary[0].tolist()
        self.rejected = summary[REJECTED] > 0
        self.guarded = summary[GUARDED] > 0 or (self.guarded and not self.rejected)
        x = displaced(x, done.mean, self.state_add)[0]
        if self.density:
            self._keep(done, x, P)
        return x, P

    def _plain(self, UT: Hook) -> bool:
        """Whether the user has left the drawing and averaging of points to us."""
        ours = is_method(self.compute_process_sigmas, UnscentedKalmanFilter)
        return ours and is_plain(self._points) and UT in (None, unscented_transform)

    def _warn_once(self, message: str | None) -> None:
        """Warn, once for each message."""
        if message and message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, RuntimeWarning, stacklevel=4)


def _unsupported_order(policy: Policy, measured: Measured) -> str | None:
    """A warning if the points cannot support the order."""
    rule = measured.rule
    if policy.supported(rule.degree)[0] < policy.order:
        trouble = f"are exact only to degree {rule.degree}, so the guard lowers the order"
    elif rule.magnification > 1 + 1e-6 and (measured.noise.is_gaussian or not policy.guard):
        effect = "the guard has lowered the order" if policy.guard else "the filter may diverge"
        trouble = f"have a negative weight, which spoils their higher moments, so {effect}"
    else:
        return None
    cut = f"pl.rules.cut({rule.dim}, order={min(2 * policy.order, 8)})"
    return f"order={policy.order}, but the points {trouble}; pass points=RuleSigmaPoints({cut})"
