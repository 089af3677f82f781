"""A rule laid out for a filter: which columns are state, process noise and measurement noise."""

import functools
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _monomials
from ._types import AnyArray, Array
from .noise import Noise, _quadrature
from .rules import Rule


class Grid:
    """Weighted points whose rows `axes` (dim, count) start with the state's standard coordinates.

    Attributes:
        excess: What the covariance weights sum to beyond 1.
        degree: The degree to which the underlying rule is exact.
        signed: Whether a weight is negative, so that a covariance can be too.
        magnification: By how much the weights can magnify a rounding error in a mean.
    """

    def __init__(self, axes: Array, weights: Array, cov_weights: Array, degree: int) -> None:
        self.axes, self.degree = np.array(axes, order="C"), degree
        self.weights, self.cov_weights = weights.copy(), cov_weights.copy()
        self.excess = float((cov_weights - weights).sum())
        self.signed = bool(cov_weights.min() < 0)
        self.magnification = float(np.abs(weights).sum())
        self.checksum = zlib.crc32(self.axes.tobytes() + self.cov_weights.tobytes())
        self._marginals: dict[int, tuple[Grid, AnyArray | None]] = {}

    def marginal(self, dim: int) -> tuple["Grid", AnyArray | None]:
        """The distinct points of the first `dim` axes, and each full point's place among them.

        An augmented rule repeats each state many times, and a model need see it only once.
        """
        if dim == len(self.axes):
            return self, None
        if dim not in self._marginals:
            distinct, place = _monomials.distinct_rows(self.axes[:dim].T + 0.0)  # -0.0 is 0.0
            order = np.argsort(np.unique(place, return_index=True)[1])  # a centre stays first
            place = np.argsort(order)[place]
            weights, cov_weights = (np.bincount(place, w) for w in (self.weights, self.cov_weights))
            self._marginals[dim] = Grid(distinct[order].T, weights, cov_weights, self.degree), place
        return self._marginals[dim]


@functools.lru_cache(maxsize=16)
def with_noise(grid: Grid, noise: Noise, order: int, position: int) -> Grid:
    """Every point of `grid` with every point that matches the moments of `noise`.

    The noise's centred values, in their own units, become the axes from `position` on.
    """
    values, weights = noise._points(order)
    points, product = _quadrature.product((grid.axes.T, grid.weights), (values, weights))
    dim = len(grid.axes)
    axes = points.T[np.r_[:position, dim : dim + noise.dim, position:dim]]
    joint = Grid(axes, product, np.outer(grid.cov_weights, weights).ravel(), grid.degree)
    if position == dim:
        joint._marginals[dim] = grid, np.arange(len(product)) // len(weights)
    return joint


@functools.lru_cache(maxsize=32)
def standard(rule: Callable[[int], Any], dim: int) -> Grid:
    """The grid of `rule(dim)`, checked."""
    made = rule(dim)
    if not (hasattr(made, "points") and hasattr(made, "weights")):
        raise TypeError(f"rule must return an object with .points and .weights, not {made!r}")
    if not isinstance(made, Rule):
        made = Rule(made.points, made.weights, getattr(made, "cov_weights", None))
    if made.points.shape[1] != dim:
        raise ValueError(
            f"rule({dim}) returned points of shape {made.points.shape}, not (_, {dim})"
        )
    if made.degree < 2:
        raise ValueError(
            "rule must give points with mean 0 and covariance I under its weights; "
            "centre and whiten them, or use EnsembleFilter for random points"
        )
    return Grid(made.points.T, made.weights, made.cov_weights, made.degree)
