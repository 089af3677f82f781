"""The yardsticks, on problems whose answers are known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from paperlib import reference, rules

YS = np.linspace(-3, 6, 7)


def echo():
    """y = x + noise, with x standard normal and the noise -1 or +4."""
    prior = rules.gauss_hermite(1, 6)
    x = np.repeat(prior.points[:, 0], 2)
    return x, x + np.tile([-1, 4], 6), np.outer(prior.weights, [0.8, 0.2]).ravel()


def test_best_line_and_parabola_by_hand():
    x, y, w = echo()
    assert_allclose(reference.best_polynomial(x, y, 1, w)(YS), YS / 5, atol=1e-12)
    assert_allclose(reference.best_polynomial(x, y, 2, w)(YS), 3 / 7 * YS - 2 / 21 * (YS**2 - 5))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_equal_weights_give_numpys_polyfit(order):
    x, noise = np.random.default_rng(0).standard_normal((2, 500))
    y = np.exp(x / 2) + 0.1 * noise
    expected = np.polyval(np.polyfit(y, x, order), YS)
    assert_allclose(reference.best_polynomial(x, y, order)(YS), expected)


def test_a_cubic_of_three_measurements_is_recovered_in_any_units():
    def state(y):
        return np.c_[y[:, 0] * y[:, 1] * y[:, 2] - 2, y[:, 1] ** 3 + y[:, 0] * y[:, 2]]

    y, new = np.random.default_rng(1).standard_normal((2, 60, 3))
    scale, shift = np.array([1e-9, 1, 1e6]), np.array([0, 1e4, 0])
    fitted = reference.best_polynomial(state(y), y * scale + shift, 3)
    assert_allclose(fitted(new * scale + shift), state(new), atol=1e-8)


def test_repeated_and_constant_measurements_change_nothing():
    x, y, w = echo()
    padded = reference.best_polynomial(x, np.c_[y, 2 * y, np.full_like(y, 0.1)], 2, w)
    expected = reference.best_polynomial(x, y, 2, w)(YS)
    assert_allclose(padded(np.c_[YS, 2 * YS, np.full_like(YS, 0.1)]), expected)


def test_conditional_mean_is_the_kalman_update_on_a_linear_gaussian_model():
    H, prior = np.array([[1.0, 0.5], [-0.3, 0.8]]), rules.gauss_hermite(2, 60)
    ys = np.random.default_rng(2).standard_normal((700, 2))  # several chunks
    estimate = reference.conditional_mean(
        prior.points, lambda y: -((y[:, None] - prior.points @ H.T) ** 2).sum(2) / 2, prior.weights
    )
    assert_allclose(estimate(ys), ys @ np.linalg.solve(H @ H.T + np.eye(2), H), atol=1e-9)


def test_conditional_mean_of_a_sign_is_tanh_even_where_the_likelihood_underflows():
    x, ys = np.array([-1.0, 1.0]), np.r_[YS, 100]
    estimate = reference.conditional_mean(x, lambda y: -((y[:, None] - x) ** 2) / 2)
    assert_allclose(estimate(ys), np.tanh(ys), atol=1e-12)


def test_bad_input_is_named():
    x, y, w = echo()
    with pytest.raises(ValueError, match="one y for each x"):
        reference.best_polynomial(x, y[1:], 1)
    with pytest.raises(ValueError, match="weights must sum to 1"):
        reference.best_polynomial(x, y, 1, 2 * w)
    with pytest.raises(ValueError, match="give more samples"):
        reference.best_polynomial(x[:3], y[:3], 3)
    with pytest.raises(ValueError, match=r"readings must have shape \(count, 2\)"):
        reference.best_polynomial(x, np.c_[y, x], 1)([1.0, 2.0])
    with pytest.raises(ValueError, match="log_likelihood must return shape"):
        reference.conditional_mean(x, lambda y: y)(YS)
    with pytest.raises(ValueError, match="impossible at every point"):
        reference.conditional_mean(x, lambda y: np.full((len(y), len(x)), -np.inf))(YS)
