"""Points and positive weights that match the moments of any distribution."""

import math

import numpy as np

from ..arrays import Array, inputs, monomials
from ..rules import MAX_POINTS

Points = tuple[Array, Array]

_MOST_WORK = 3e8


def check_count(count: int) -> None:
    """Refuse a set of points too large to hold."""
    if count > MAX_POINTS:
        raise ValueError(
            f"noise: matching its moments takes {count:,} points, and the limit is "
            f"{MAX_POINTS:,}; write it as additive noise, or pass its covariance alone"
        )


def product(left: Points, right: Points) -> Points:
    """Every left point with every right point: the rule for two independent vectors."""
    (a, p), (b, q) = left, right
    check_count(len(p) * len(q))
    points = np.hstack([np.repeat(a, len(b), axis=0), np.tile(b, (len(a), 1))])
    return points, np.outer(p, q).ravel()


def from_moments(moments: Array) -> Points:
    """N + 1 points with a scalar's central moments 0 to 2N (Golub and Welsch's construction).

    The Cholesky root of the moment matrix gives the recurrence of the orthogonal polynomials, as a
    tridiagonal matrix whose eigenvalues are the points. Its last diagonal entry would need moment
    2N + 1; any value matches the rest.
    """
    sigma, order = np.sqrt(moments[2]), len(moments) // 2
    if sigma == 0:
        return np.zeros((1, 1)), np.ones(1)
    degrees = np.arange(order + 1)
    hankel = (moments / sigma ** np.arange(len(moments)))[degrees[:, None] + degrees]
    root = inputs.square_root(hankel, "noise: the matrix of its moments")
    pivots = root.diagonal()
    count = np.cumprod(pivots**2 > 1e-12 * hankel.diagonal()).sum()  # fewer if it has fewer atoms
    diagonal = np.diff(root.diagonal(-1)[:count] / pivots[:-1][:count], prepend=0)
    diagonal, beside = (
        np.append(diagonal, diagonal[-1])[:count],
        pivots[1:count] / pivots[: count - 1],
    )
    points, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return sigma * points[:, None], vectors[0] ** 2


def thinned(points: Array, weights: Array, order: int) -> Points:
    """A subset with the same moments to degree 2 · order, no larger than their number.

    Carathéodory's theorem says that it exists; non-negative least squares finds it. Where that
    fails, or would take more than about a second, all the points stay.
    """
    from scipy.optimize import nnls

    count = math.comb(points.shape[1] + 2 * order, 2 * order)
    if len(points) <= count or len(points) * count**2 > _MOST_WORK:
        return points, weights
    sigma = np.sqrt(weights @ points**2)
    terms = monomials.evaluate(points / np.where(sigma > 0, sigma, 1), 2 * order)
    size = np.sqrt(weights @ terms**2)
    terms /= np.where(size > 0, size, 1)
    try:
        chosen, _ = nnls(terms.T, weights @ terms, maxiter=100 * len(points))
    except RuntimeError:
        return points, weights
    if not np.abs((chosen - weights) @ terms).max() < 1e-9:  # scipy 1.15 can be wrong, in silence
        return points, weights
    return points[chosen > 0], chosen[chosen > 0] / chosen.sum()
