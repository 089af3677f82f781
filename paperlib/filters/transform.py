"""Send a belief's points through a model, and centre what comes out."""

from typing import Any

import numpy as np

from ..arrays import AnyArray, Array
from ..update.points import centre, finite, moved, place, wrapped
from .belief import Belief
from .calls import check_size, evaluate
from .models import BoundModel

EPSILON = np.finfo(float).eps
_SHRINK = 64  # brings the widest heading well within half a turn
_STAGES = 8  # in which an angle is followed through f


class Transform:
    """A bound model, evaluated at points about the mean of one belief.

    In the methods, `dx` (runs, n, count) are the points' deviations from that mean. For a model
    that takes its noise as an argument, `noise` (components, count) are that noise's deviations.
    """

    rounding = 16 * EPSILON  # of a value, relative to the size of its terms
    extrapolated: Any = False  # a mask of the runs with an extrapolated value, or False
    raised = False  # whether the model raised an error at a point that was then extrapolated

    def __init__(self, bound: BoundModel, belief: Belief, state_angles: AnyArray) -> None:
        self.bound, self.belief, self.state_angles = bound, belief, state_angles
        if len(state_angles) and state_angles[-1] >= belief.mean.shape[1]:
            raise ValueError(
                f"angles lists component {state_angles[-1]}, but the state has "
                f"{belief.mean.shape[1]} components; count them from 0"
            )

    def values(self, dx: Array, noise: Array | None = None) -> Array:
        """The model at the points, (runs, count, size)."""
        if noise is not None and self.bound.noise is not None:
            noise = noise.T + self.bound.noise.mean
        return evaluate(self.bound, place(self.belief.mean, dx), noise, self.belief.intact)

    def where_defined(self, dx: Array, noise: Array | None, size: int) -> Array:
        """`values`, with NaN at each point where the model raises an error."""
        runs, n, count = dx.shape
        points = place(self.belief.mean, dx).reshape(-1, n)
        if noise is not None and self.bound.noise is not None:
            noise = np.tile(noise.T + self.bound.noise.mean, (runs, 1))
        values = np.full((len(points), size), np.nan)
        live = np.flatnonzero(np.isfinite(points).all(axis=1))
        # A vectorised model does not say which point it failed at, so halve the set until it does.
        pending = [live] if self.bound.model.vectorized else list(live[:, None])
        while pending:
            rows = pending.pop()
            try:
                own_noise = None if noise is None else noise[rows]
                values[rows] = evaluate(self.bound, points[rows][None], own_noise)[0]
            except Exception:
                self.raised = True
                if len(rows) > 1:
                    pending += np.array_split(rows, 2)
        return values.reshape(runs, count, size)

    def moments(self, dx: Array, w: Array, noise: Array | None = None) -> tuple[Array, Array]:
        """The model's mean under the weights `w`, and its deviations (runs, size, count).

        The mean includes that of additive noise.
        """
        bound, values = self.bound, self.values(dx, noise)
        check_size(bound, values.shape[2], dx.shape[1])
        guide = self.guide(dx, noise, values) if len(bound.angles) else None
        mean, deviations = centre(values, w, bound.angles, guide)
        if bound.model.additive and bound.noise is not None and bound.noise.is_biased:
            mean = moved(mean, 1.0, np.array([bound.noise.mean]), bound.angles)
        return mean, deviations

    def guide(self, dx: Array, noise: Array | None, values: Array) -> Array | None:
        """A rough deviation for each output, which tells on which turn of the circle it lies.

        A compass cannot tell a heading 200° to the left from one 160° to the right, and would
        get a gain of the wrong sign. So where the state's angles are that wide, the sensor is
        evaluated a small part of the way to each point, and its change is scaled up.
        """
        if self.bound.symbol == "f":
            return self._followed(dx, noise, values)
        angles = self.state_angles
        if not len(angles):
            return None
        wide = np.abs(dx[:, angles]).max(axis=(1, 2), keepdims=True) > np.pi / 4
        if not wide.any():
            return None
        near = np.zeros(dx.shape)
        near[:, angles] = dx[:, angles] * wide / _SHRINK
        rise = self.values(near, noise) - self.values(0 * near, noise)
        return np.ascontiguousarray(_SHRINK * wrapped(np.nan_to_num(rise)).mT)

    def _followed(self, dx: Array, noise: Array | None, values: Array) -> Array:
        """The guide for f: `dx`, unless f moves some points about half a turn against the others.

        Their angles are then followed along the line from the mean, which counts the turns.
        """
        angles = self.bound.angles
        if len(dx) == 1:  # the usual case is settled far sooner on lists
            drifts = ((values[0, :, j] - dx[0, j]).tolist() for j in self.bound.model.angles)
            if all(max(drift) - min(drift) <= np.pi / 2 for drift in drifts):
                return dx
        outputs = values.take(angles, axis=2).mT
        drift = outputs - dx.take(angles, axis=1)
        drift = drift - drift[..., :1]
        if np.abs(drift).max() <= np.pi / 2:
            return dx
        # Outputs that span more than a turn have not been wrapped, and are the better first guess.
        unwrapped = np.ptp(outputs, axis=2, keepdims=True) > 2 * np.pi
        doubt: Any = (np.abs(np.where(unwrapped, drift, wrapped(drift))) > np.pi / 2).any(axis=2)
        if not doubt.any():
            return dx
        guess = np.where(unwrapped, outputs - outputs[..., :1], dx[:, angles])
        shares = np.linspace(0, 1, _STAGES + 1)
        path = [self.values(t * dx, _scaled(noise, t))[..., angles].mT - t * guess for t in shares]
        followed, guide = guess + np.unwrap(path, axis=0)[-1], dx.copy()
        guide[:, angles] = np.where(doubt[..., None], followed, dx[:, angles])
        return guide

    def resolution(self, predicted: Array) -> Array | None:
        """The rounding error in each output, or None if added noise drowns it in all of them.

        Measuring x₀ - x₁ exactly a second time yields only rounding, which must not pass for
        information. Its size shows in neither the prediction nor its spread, so the model is
        probed along each axis for the size of its terms.
        """
        noise, additive = self.bound.noise, self.bound.model.additive
        if additive and noise is not None and noise.rank == predicted.shape[1]:
            return None
        sigma = np.linalg.norm(self.belief.root, axis=2)
        n = sigma.shape[1]
        no_noise = np.zeros((noise.dim, n + 1)) if noise and not additive else None
        values = self.values(sigma[:, :, None] * np.eye(n, n + 1), no_noise)
        with np.errstate(all="ignore"):
            slopes = np.abs(values[:, :n] - values[:, n:]) / sigma[:, :, None]
            terms = slopes * (np.abs(self.belief.mean) + sigma)[:, :, None]
        return self.rounding * (np.abs(predicted) + np.nan_to_num(terms, posinf=0).sum(axis=1))


class ExtrapolatingTransform(Transform):
    """A transform for far points, where a square root, a table or a solver may be undefined.

    Where the model returns NaN or infinity, or raises any `Exception`, its value is extrapolated
    along the line from the mean through a point 1/2, 1/4 or 1/8 as far out. An error at the mean
    or at the last of those is passed on, and so is NaN.
    """

    @np.errstate(all="ignore")
    def values(self, dx: Array, noise: Array | None = None) -> Array:
        try:
            values = super().values(dx, noise)
        except Exception:
            values = None
        if values is not None and (finite(values) or not self._undefined(values).any()):
            return values

        values = None if values is None else values.copy()  # the model may reuse its buffer
        at_mean = super().values(0 * dx, _scaled(noise, 0)).copy()
        if values is None:
            values = self.where_defined(dx, noise, at_mean.shape[2])
        self.extrapolated = self.extrapolated | self._undefined(values)
        for share in (1 / 2, 1 / 4, 1 / 8):
            if not self._undefined(values).any():
                break
            if share > 1 / 8:
                nearer = self.where_defined(share * dx, _scaled(noise, share), at_mean.shape[2])
            else:
                nearer = super().values(share * dx, _scaled(noise, share))
            rise = nearer - at_mean
            rise[..., self.bound.angles] = wrapped(rise[..., self.bound.angles])
            values = np.where(np.isfinite(values), values, at_mean + rise / share)
        return values

    def _undefined(self, values: Array) -> AnyArray:
        """The runs that lack a value, other than those that had failed before."""
        return ~np.isfinite(values).all(axis=(1, 2)) & ~np.isnan(self.belief.mean[:, 0])


def _scaled(noise: Array | None, factor: float) -> Array | None:
    return None if noise is None else factor * noise
