"""The library's rules as filterpy's sigma-point objects, and such objects as rules."""

import copy
import functools
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from ... import rules
from ...arrays import Array, inputs
from ...filters.sigma_points import SigmaPoints
from ._transform import Hook, checked, differs, matrix, vector


def _upper_root(P: Array) -> Array:
    if P.tobytes() == P.T.tobytes():  # the usual case, and far quicker
        root, failed = dpotrf(P)
        if not failed:
            return root
    return inputs.square_root(P, "P").T


class RuleSigmaPoints:
    """Any of `paperlib.rules` as a sigma-point object: `RuleSigmaPoints(pl.rules.cut(4))`.

    Args:
        rule: The points and weights for a standard normal of the state's size.
        sqrt_method: Returns a U with Uᵀ U = P. The default is Cholesky's, and takes a singular P.
        subtract: The difference of two states.
    """

    def __init__(self, rule: rules.Rule, sqrt_method: Hook = None, subtract: Hook = None) -> None:
        if not isinstance(rule, rules.Rule):
            raise TypeError(f"rule must be a Rule, such as pl.rules.cut(dim_x), not {rule!r}")
        self.n, self._standard = rule.points.shape[1], rule.points
        self.Wm, self.Wc = rule.weights.copy(), rule.cov_weights.copy()
        self.sqrt, self.subtract = sqrt_method or _upper_root, subtract or np.subtract

    def num_sigmas(self) -> int:
        """The number of points."""
        return len(self._standard)

    def sigma_points(self, x: Any, P: Any) -> Array:
        """The points (count, n) for the mean `x` and the covariance `P`."""
        return self._place(vector(x, self.n, "x"), matrix(P, self.n, "P"))

    def _place(self, x: Array, P: Array) -> Array:
        steps = self._standard.dot(_upper_root(P) if self.sqrt is _upper_root else self._root(P))
        if self.subtract is np.subtract:
            return x + steps
        return np.array([self.subtract(x.copy(), -s) if s.any() else x for s in steps], float)

    def _root(self, P: Array) -> Array:
        U = checked(self.sqrt(P.copy()), "the root of P")
        if differs(U.T @ U - P, P) and not differs(U @ U.T - P, P):
            raise ValueError(
                "sqrt_method must return a U with U.T @ U = P, but returned its transpose; "
                "use scipy.linalg.cholesky, or transpose the result"
            )
        return U

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, count={self.num_sigmas()})"


class MerweScaledSigmaPoints(RuleSigmaPoints):
    """The scaled unscented transformation, with the arguments of filterpy's class."""

    def __init__(
        self,
        n: int,
        alpha: float,
        beta: float,
        kappa: float,
        sqrt_method: Hook = None,
        subtract: Hook = None,
    ) -> None:
        super().__init__(rules.unscented(n, alpha, beta, kappa), sqrt_method, subtract)
        self.alpha, self.beta, self.kappa = alpha, beta, kappa


class JulierSigmaPoints(RuleSigmaPoints):
    """The unscaled unscented transformation, with the arguments of filterpy's class."""

    def __init__(
        self, n: int, kappa: float = 0.0, sqrt_method: Hook = None, subtract: Hook = None
    ) -> None:
        super().__init__(rules.unscented(n, kappa=kappa), sqrt_method, subtract)
        self.kappa = kappa


class SimplexSigmaPoints(RuleSigmaPoints):
    """A regular simplex: n + 1 points, exact to degree 2. As in filterpy, `alpha` is unused."""

    def __init__(
        self, n: int, alpha: float = 1, sqrt_method: Hook = None, subtract: Hook = None
    ) -> None:
        n = inputs.whole(n, "n", 1)
        # Helmert's contrasts: axis k sets corner k against the k corners before it.
        k, corner = np.arange(1, n + 1), np.arange(n + 1)[:, None]
        points = ((corner < k) - k * (corner == k)) * np.sqrt((n + 1) / (k * (k + 1)))
        points[:, 0] *= -1  # filterpy's order
        super().__init__(rules.Rule(points, np.full(n + 1, 1 / (n + 1))), sqrt_method, subtract)
        self.alpha = alpha


def draw(points: Any, x: Array, P: Array) -> Array:
    """The points of any sigma-point object, for a checked mean and covariance."""
    if is_method(points.sigma_points, RuleSigmaPoints) and points.subtract is np.subtract:
        return points._place(x, P)
    return checked(points.sigma_points(x.copy(), P.copy()), "a sigma point")


def is_method(method: Any, of: type) -> bool:
    """Whether a method is still the class's own."""
    function = getattr(method, "__func__", None)
    return function is not None and function is getattr(of, function.__name__, None)


def is_plain(points: Any) -> bool:
    """Whether the object only places a rule. One of the user's own may keep to a region."""
    return getattr(points.sigma_points, "__module__", "").startswith((__name__, "filterpy."))


@functools.lru_cache(maxsize=32)
def weighted(rule: rules.Rule, Wm: bytes, Wc: bytes) -> SigmaPoints:
    """The rule with a filter's present weights, which a user may have changed."""
    weights, cov_weights = (
        vector(np.frombuffer(w), len(rule.points), "Wm, like Wc,") for w in (Wm, Wc)
    )
    return SigmaPoints(rule.points.T, weights, cov_weights, rule.degree)


def rule_of(points: Any, n: int) -> rules.Rule:
    """The rule behind any sigma-point object: its points for a standard normal, less its hooks."""
    if not all(hasattr(points, name) for name in ("sigma_points", "Wm", "Wc")):
        raise TypeError(
            "points must be a sigma-point object, such as JulierSigmaPoints(dim_x) or "
            f"RuleSigmaPoints(pl.rules.cut(dim_x)), not {points!r}"
        )
    if getattr(points, "n", n) != n:
        raise ValueError(f"points is for {points.n} states, but dim_x is {n}; make them agree")
    plain = copy.copy(points)
    plain.sqrt, plain.subtract = _upper_root, np.subtract
    return rules.Rule(plain.sigma_points(np.zeros(n), np.eye(n)), points.Wm, points.Wc)
