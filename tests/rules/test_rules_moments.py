"""Every rule against the Gaussian's closed-form moments, and against the published tables."""

import csv
import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from paperlib import rules
from paperlib.rules._cut import orthogonal_array

NORMAL = np.array([0 if p % 2 else math.prod(range(1, p, 2)) for p in range(13)], dtype=float)


def monomials(dim, degree):
    """Every monomial up to `degree`, as the indices of its factors; index `dim` is the factor 1."""
    return np.array(list(itertools.combinations_with_replacement(range(dim + 1), degree)), int)


def worst_error(points, weights, degree):
    """The largest error in any mixed moment up to `degree`, relative where the moment passes 1.

    Each monomial is a product of two of about half the degree, so one matrix product gives all.
    """
    dim = points.shape[1]
    left, right = monomials(dim, degree // 2), monomials(dim, degree - degree // 2)
    exact = np.ones((len(left), len(right)))
    for i in range(dim):
        exact *= NORMAL[np.add.outer((left == i).sum(axis=1), (right == i).sum(axis=1))]
    factors = np.vstack([points.T, np.ones(len(points))])
    moments = np.zeros_like(exact)
    for start in range(0, len(points), 512):
        f, w = factors[:, start : start + 512], weights[start : start + 512]
        moments += (f[left].prod(axis=1) * w) @ f[right].prod(axis=1).T
    return np.max(np.abs(moments - exact) / np.maximum(exact, 1))


def cases(rule, order, dims):
    return [pytest.param(rule, dim, order, id=f"{rule.__name__}{order}-{dim}") for dim in dims]


@pytest.mark.parametrize(
    ("make", "dim", "order"),
    [
        *cases(rules.cut, 4, range(1, 14)),
        *cases(rules.cut, 6, range(1, 13)),
        *cases(rules.cut, 8, range(1, 9)),
        *cases(rules.thin_cut, 4, [*range(6, 25), 32]),
        *cases(rules.thin_cut, 6, range(8, 13)),
    ],
)
def test_every_mixed_moment_is_exact_with_positive_weights(make, dim, order):
    rule = make(dim, order)
    assert rule.points.shape[1] == dim
    assert rule.weights.min() > 0
    assert worst_error(rule.points, rule.weights, order + 1) < 1e-12
    assert rule.degree == order + 1


@pytest.mark.parametrize(
    ("make", "dim", "order"),
    [
        *cases(rules.cut, 4, [16, 19]),
        *cases(rules.thin_cut, 4, range(25, 32)),
        *cases(rules.thin_cut, 6, range(13, 16)),
    ],
)
def test_the_largest_rules_are_exact_on_random_sets_of_coordinates(make, dim, order):
    rule = make(dim, order)
    assert rule.weights.min() > 0
    assert rule.degree == order + 1
    columns = np.random.default_rng(dim).choice(dim, order + 1, replace=False)
    assert worst_error(rule.points[:, columns], rule.weights, order + 1) < 1e-12


def test_the_moment_check_notices_a_slightly_wrong_point():
    rule = rules.cut(3, 6)
    points = rule.points.copy()
    points[-1, -1] += 1e-9
    assert worst_error(points, rule.weights, 7) > 1e-12


@pytest.mark.parametrize(
    ("rule", "degree"),
    [
        (rules.unscented(1), 5),
        (rules.unscented(2), 3),
        (rules.unscented(6), 3),
        (rules.unscented(6, kappa=-3), 3),
        (rules.cubature(1), 3),
        (rules.cubature(5), 3),
        (rules.gauss_hermite(3, 1), 1),
        (rules.gauss_hermite(4, 2), 3),
        (rules.gauss_hermite(3, 5), 9),
        (rules.cut(2, 4), 5),
        (rules.cut(3, 8), 9),
        (rules.thin_cut(7, 4), 5),
    ],
    ids=repr,
)
def test_degree_is_the_last_one_at_which_every_moment_is_right(rule, degree):
    assert rule.degree == degree
    assert worst_error(rule.points, rule.weights, degree) < 1e-12
    assert worst_error(rule.points, rule.weights, degree + 1) > 1e-3


@given(st.integers(2, 40), st.floats(-4, 0), st.floats(0, 3))
def test_degree_survives_the_large_weights_of_a_small_alpha(dim, log_alpha, kappa):
    assert rules.unscented(dim, 10**log_alpha, 2, kappa).degree == 3


@given(st.integers(2, 5), st.sampled_from([4, 6, 8]), st.integers(0, 99))
def test_degree_ignores_rotation_but_not_a_shift_or_a_scale(dim, order, seed):
    rule = rules.cut(dim, order)
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim))).Q
    assert rules.Rule(rule.points @ rotation, rule.weights).degree == order + 1
    assert rules.Rule(rule.points * 1.0001, rule.weights).degree == 1
    assert rules.Rule(rule.points + 1e-4 * rotation[0], rule.weights).degree == 0


def test_degree_of_long_gauss_hermite_rules_is_never_overstated():
    for order in (10, 19, 20, 21, 200):
        assert rules.gauss_hermite(1, order).degree == min(2 * order - 1, 39)
    assert rules.gauss_hermite(5, 10).degree == 19


def test_cut_agrees_with_every_published_family(shared_data):
    published = defaultdict(list)
    with open(shared_data / "cut_published.csv", newline="") as file:
        for row in csv.DictReader(file):
            published[int(row["dim"]), int(row["order"])].append(row)
    assert len(published) == 23
    for (dim, order), families in published.items():
        rule = rules.cut(dim, order)
        assert len(rule.weights) == int(families[0]["total_points"])
        sizes = -np.sort(-np.abs(rule.points))
        for family in families:
            generator = np.zeros(dim)
            generator[: int(family["nonzero_coordinates"])] = float(family["coordinate_size"])
            generator[0] = float(family["larger_coordinate"] or generator[0])
            members = np.abs(sizes - generator).max(axis=1) < 1e-7
            assert members.sum() == int(family["points"]), family
            assert rule.weights[members] == pytest.approx(float(family["weight_each"]), rel=1e-6)


@pytest.mark.parametrize(("columns", "strength"), [(3, 5), (6, 5), (12, 5), (13, 5), (12, 7)])
def test_orthogonal_array_balances_every_set_of_columns(columns, strength):
    bits = orthogonal_array(columns, strength) < 0
    size = min(columns, strength)
    for chosen in itertools.combinations(range(columns), size):
        counts = np.bincount(bits[:, chosen] @ 2 ** np.arange(size), minlength=2**size)
        assert set(counts) == {len(bits) / 2**size}
