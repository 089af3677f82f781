"""The sigma points that take the smoother back across a gap."""

from typing import Any

import numpy as np

from ... import rules
from ...arrays import monomials
from ...filters.belief import Belief
from ...filters.models import BoundModel, Dynamics, Sensor
from ...filters.sigma import Filter
from ...filters.transform import ExtrapolatingTransform, Transform
from ...noise import Gaussian
from .mixtures import small_mixture
from .prediction import QUADRATIC
from .splitting import CURVED_AXES, fine_rule


class GapFilter(Filter):
    """One Gaussian's points, kept for as long as they are a quadratic function of ξ.

    After that the run's mean is NaN, and the smoother goes row by row with the filter's own sum.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        name = "QUKF" if dynamics.additive else "QAUKF"
        super().__init__(name, dynamics, Sensor(np.copy, 0), rule=_rule)

    def _transform(self, bound: BoundModel, belief: Belief) -> Transform:
        return ExtrapolatingTransform(bound, belief, self.dynamics.angle_index)

    def _predict(self, belief: Belief, f: BoundModel) -> Belief:
        if f.noise is not None and not f.noise.is_gaussian:
            (mean,), (root,) = small_mixture(f.noise).moments()
            f = f._replace(noise=Gaussian(root @ root.T, mean))
        new: Any = super()._predict(belief, f)
        xi, w = new.carried.points.axes, new.carried.points.weights
        if len(xi) <= CURVED_AXES:
            dx, terms = new.carried.dx * w**0.5, monomials.evaluate(xi.T, 2).T * w**0.5
            left = dx - dx @ np.linalg.pinv(terms) @ terms
            new.fail((np.vecdot(left, left) > QUADRATIC * np.vecdot(dx, dx)).any(axis=1), "f")
        return new


def _rule(n: int) -> rules.Rule:
    return fine_rule(n) if n <= CURVED_AXES else rules.unscented(n)
