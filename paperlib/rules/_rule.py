"""The record that every rule returns, and the checks on a rule's arguments and size."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from paperlib.arrays import Array, inputs

MAX_POINTS = 1_000_000
"""The most points that a built-in rule may have."""

_MAX_COORDINATES = 32 * MAX_POINTS  # 256 MB
_TOLERANCE = 1e-7  # admits a rule typed in from an eight-digit table
_ROUNDING = 1e-14  # relative to the sum of magnitudes, which a small alpha makes huge
_MAX_DEGREE = 39  # beyond this, even a wrong moment is within the tolerance


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Rule:
    """Points and weights with E[g(ξ)] ≈ Σ weights[i] g(points[i]) for ξ ~ N(0, I).

    Attributes:
        points: `(count, dim)`.
        weights: `(count,)`, summing to 1.
        cov_weights: `(count,)`, the weights for covariances. They equal `weights` unless given,
            as they are for the centre point of the scaled unscented transformation.

    The arrays are read-only float64 copies of the arguments.
    """

    points: Array
    weights: Array
    cov_weights: Array

    def __init__(
        self, points: ArrayLike, weights: ArrayLike, cov_weights: ArrayLike | None = None
    ) -> None:
        points = _frozen("points", points)
        if points.ndim != 2 or points.size == 0:
            raise ValueError(
                f"points must have shape (count, dim), one row for each point; got {points.shape}"
            )
        weights = _frozen("weights", weights)
        cov_weights = weights if cov_weights is None else _frozen("cov_weights", cov_weights)
        for name, values in (("weights", weights), ("cov_weights", cov_weights)):
            if values.shape != (len(points),):
                raise ValueError(
                    f"{name} must have shape ({len(points)},), one for each row of points; "
                    f"got {values.shape}"
                )
            object.__setattr__(self, name, values)
        object.__setattr__(self, "points", points)
        if abs(weights.sum() - 1) > _TOLERANCE + _ROUNDING * np.abs(weights).sum():
            raise ValueError(
                f"weights must sum to 1, not {weights.sum():.9g}: divide them by their sum"
            )

    @cached_property
    def degree(self) -> int:
        """The highest total degree, up to 39, to which standard normal polynomials are exact.

        Along any unit vector u, the Hermite polynomials He_k(u·ξ) have mean zero for k > 0. The
        rule's error in that mean is a polynomial in u whose coefficients are its errors in the
        moments of degree k, so a few generic directions expose them. The first axis joins them
        because a product rule's error is largest there.
        """
        dim = self.points.shape[1]
        directions = np.random.default_rng(0).standard_normal((dim, 4))
        directions[1:, 0] = 0
        along = self.points @ (directions / np.linalg.norm(directions, axis=0))
        previous, hermite = np.ones_like(along), along  # scaled to unit variance
        for k in range(1, _MAX_DEGREE + 1):
            slack = _TOLERANCE + _ROUNDING * (np.abs(self.weights) @ np.abs(hermite))
            if not np.all(np.abs(self.weights @ hermite) <= slack):
                return k - 1
            previous, hermite = hermite, (along * hermite - k**0.5 * previous) / (k + 1) ** 0.5
        return _MAX_DEGREE

    def __reduce__(self) -> tuple[type, tuple[Array, ...]]:
        # NumPy unpickles arrays as writable, so copies go through the constructor.
        return type(self), (self.points, self.weights, self.cov_weights)

    def __repr__(self) -> str:
        count, dim = self.points.shape
        return f"Rule(count={count}, dim={dim}, degree={self.degree})"


def _frozen(name: str, values: ArrayLike) -> Array:
    try:
        array = inputs.floats(values, name)
    except ValueError as error:
        raise ValueError(f"{name} must be an array of real numbers: {error.__cause__}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return inputs.frozen(array)


def finite_number(name: str, value: object) -> float:
    """`value` as a finite float."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def amount(base: int, dim: int, extra: int = 0, copies: int = 1) -> str:
    """The count copies × base^dim + extra, as a formula where it is too long to write out."""
    if not _vast(base, dim):
        return f"{copies * base**dim + extra:,}"
    factor = f"{copies:,} * " if copies > 1 else ""
    return f"{factor}{base}^{dim}" + (f" + {extra:,}" if extra else "")


def require_fit(call: str, dim: int, cure: str, base: int = 0, extra: int = 0) -> None:
    """Refuse the rule `call` if its base^dim + extra points are too many."""
    needs = f"{call} needs {amount(base, dim, extra)} points"
    if _vast(base, dim) or base**dim + extra > MAX_POINTS:
        raise ValueError(f"{needs}, above the limit of {MAX_POINTS:,}. {cure}")
    if (base**dim + extra) * dim > _MAX_COORDINATES:
        raise ValueError(
            f"{needs} of {dim:,} coordinates each, above the limit of {_MAX_COORDINATES:,} "
            f"coordinates in all. {cure}"
        )


def _vast(base: int, dim: int) -> bool:
    """Whether base^dim passes 10^15, judged without computing it."""
    return base > 1 and dim * math.log10(base) > 15
