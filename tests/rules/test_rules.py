"""The rules' interface: layout, sizes, sharing and refusals."""

import dataclasses
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

from paperlib import rules
from paperlib.rules import Rule, cubature, cut, gauss_hermite, thin_cut, unscented


def test_scaled_unscented_points_and_weights_by_hand():
    rule = unscented(2, alpha=0.5, beta=2, kappa=2)  # n + λ = 1
    assert rule.points.tolist() == [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]
    assert rule.weights.tolist() == [-1, 0.5, 0.5, 0.5, 0.5]
    assert rule.cov_weights.tolist() == [1.75, 0.5, 0.5, 0.5, 0.5]


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 50])
def test_default_unscented_keeps_its_centre_and_no_negative_weight(dim):
    rule = unscented(dim)
    assert rule.points.shape == (2 * dim + 1, dim)
    assert rule.weights[0] == pytest.approx(max(1 - dim / 3, 0))
    assert rule.weights.min() >= 0
    assert np.array_equal(rule.cov_weights, rule.weights)


@pytest.mark.parametrize(
    "rule",
    [unscented(4), gauss_hermite(3, 5), cut(1), cut(2), cut(5, 6), cut(3, 8), thin_cut(9, 6)],
    ids=repr,
)
def test_the_centre_comes_first(rule):
    assert np.flatnonzero(~rule.points.any(axis=1)).tolist() == [0]


def test_point_counts():
    assert len(cut(11, 4).weights) == 2070
    assert len(cut(11, 6).weights) == 7351
    assert len(thin_cut(11).weights) == 278
    assert len(thin_cut(24).weights) <= 2200
    assert all(len(thin_cut(n).weights) <= 5 * n**2 for n in range(1, 33))


@pytest.mark.parametrize(("order", "last"), [(4, 12), (6, 12), (8, 8)])
def test_thin_cut_is_cut_or_a_smaller_part_of_it(order, last):
    for dim in range(1, last + 1):
        thin, full = thin_cut(dim, order), cut(dim, order)
        if dim < order + 2:
            assert thin is full
        else:
            assert set(map(tuple, thin.points)) < set(map(tuple, full.points))


def test_rules_are_shared_however_they_are_called():
    assert cut(3) is cut(np.int64(3), order=4)
    assert thin_cut(9) is thin_cut(dim=9, order=4)
    assert unscented(2) is unscented(2, alpha=1.0, kappa=1)
    assert cubature(2) is cubature(dim=2)
    assert gauss_hermite(2, 3) is gauss_hermite(order=3, dim=2)


def test_a_rule_holds_its_own_read_only_copies():
    points = np.asfortranarray([[1, 1], [-1, -1], [1, -1], [-1, 1]])
    rule = Rule(points, [0.25] * 4)
    points[0] = 7
    for copy in (rule, pickle.loads(pickle.dumps(rule))):
        assert copy.degree == 3
        for array in (copy.points, copy.weights, copy.cov_weights):
            assert array.dtype == np.float64 and array.flags.c_contiguous
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        rule.points = points


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (cut, (20,), "1,048,616 points, above the limit of 1,000,000. Use thin_cut(20, order=4)"),
        (cut, (1000,), "2^1000 + 2,000 points, above the limit of 1,000,000. Use unscented(1000)"),
        (cut, (10**12,), "2^1000000000000 + "),
        (cut, (13, 6), "19,659 points here. Use thin_cut(13, order=6)"),
        (cut, (1000, 6), "points here. Use unscented(1000)"),
        (cut, (9, 8), "7,299 points here. Use thin_cut(9, order=6)"),
        (cut, (1000, 8), "1,001 * 2^1000"),
        (thin_cut, (33,), "8,589,934,658 points here. Use unscented(33)"),
        (thin_cut, (16, 6), "Use thin_cut(16, order=4)"),
        (gauss_hermite, (13, 3), "1,594,323 points"),
        (gauss_hermite, (1000, 3), "3^1000 points"),
        (unscented, (10**5,), "200,001 points of 100,000 coordinates"),
        (cubature, (10**7,), "20,000,000 points"),
    ],
)
def test_a_refusal_gives_the_count_and_an_alternative(make, arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        make(*arguments)


def test_the_limit_is_inclusive():
    assert len(gauss_hermite(3, 100).weights) == rules.MAX_POINTS
    with pytest.raises(ValueError, match="1,030,301 points"):
        gauss_hermite(3, 101)


@pytest.mark.parametrize(
    ("make", "arguments", "error", "message"),
    [
        (cut, (0,), ValueError, "dim must be at least 1"),
        (cut, (2.5,), ValueError, "dim must be a whole number"),
        (cubature, (True,), ValueError, "dim must be a whole number"),
        (cut, (3, 5), ValueError, "order must be 4, 6 or 8"),
        (thin_cut, (3, "4"), ValueError, "order must be a whole number"),
        (gauss_hermite, (2, 0), ValueError, "order must be at least 1"),
        (gauss_hermite, (1, 500), ValueError, "order must be at most"),
        (unscented, (2, 0), ValueError, "alpha must be positive"),
        (unscented, (2, "1e-3"), TypeError, "alpha must be a real number"),
        (unscented, (2, 1e-9), ValueError, "rounding swamps"),
        (unscented, (2, 1, np.nan), ValueError, "beta must be finite"),
        (unscented, (2, 1, 0, -2), ValueError, "kappa must exceed -dim"),
        (Rule, ([-1, 1], [0.5, 0.5]), ValueError, "points must have shape (count, dim)"),
        (Rule, ([[-1], [1, 2]], [0.5, 0.5]), ValueError, "points must be an array of real"),
        (Rule, ([[-1j], [1j]], [0.5, 0.5]), ValueError, "points must be an array of real"),
        (Rule, ([[-1], [np.inf]], [0.5, 0.5]), ValueError, "points must be finite"),
        (Rule, ([[-1], [1]], [1]), ValueError, "weights must have shape (2,)"),
        (Rule, ([[-1], [1]], [1, 1]), ValueError, "weights must sum to 1"),
        (Rule, ([[-1], [1]], [0.5, 0.5], [1]), ValueError, "cov_weights must have shape (2,)"),
    ],
)
def test_bad_arguments_are_named(make, arguments, error, message):
    with pytest.raises(error, match=re.escape(message)):
        make(*arguments)


def test_solving_the_rules_loads_no_scipy_solver():
    code = (
        "import sys; from paperlib.rules import cut; [cut(5, order) for order in (4, 6, 8)]; "
        "sys.exit('scipy.optimize' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
