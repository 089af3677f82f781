"""The distinct monomials of a vector, in order of degree, and their binomial expansion."""

import functools
import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from . import AnyArray, Array

MAX_ORDER = 8
MAX_FEATURES = 1000


class Monomials(NamedTuple):
    """Index tables for the monomials of degree 0 to N. Number 0 is the constant.

    Monomial a is monomial `parent[a]` times component `factor[a]`; `ends[d]` of them have degree
    d or less.
    """

    parent: AnyArray
    factor: AnyArray
    ends: AnyArray


def factor_lists(dim: int, order: int) -> list[tuple[int, ...]]:
    """Each monomial as the components that it multiplies: (), (0,), (1,), (0, 0), (0, 1), ..."""
    choose = itertools.combinations_with_replacement
    return [term for degree in range(order + 1) for term in choose(range(dim), degree)]


@functools.lru_cache(maxsize=64)
def exponents(dim: int, order: int) -> AnyArray:
    """Each monomial as a row of powers."""
    terms = factor_lists(dim, order)
    return np.array([np.bincount(term, minlength=dim) for term in terms], dtype=np.int16)


def distinct_rows(rows: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The distinct rows, and for each given row its index among them."""
    rows = np.ascontiguousarray(rows)
    keys = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse


@functools.lru_cache(maxsize=64)
def products(dim: int, order: int) -> tuple[AnyArray, AnyArray]:
    """The distinct products of two monomials, and a square table of which is which."""
    powers = exponents(dim, order)
    distinct, index = distinct_rows((powers[:, None] + powers).reshape(-1, dim))
    return distinct, index.reshape(len(powers), -1)


def count(dim: int, order: int) -> int:
    """How many monomials of degree 1 to `order` there are, if not too many for one update."""
    features = math.comb(dim + order, order) - 1
    if features > MAX_FEATURES:
        raise ValueError(
            f"order {order} on {dim} measurements needs {features:,} monomials, and the limit is "
            f"{MAX_FEATURES:,}; lower the order, pass sequential=True to split the sensor into "
            "the independent blocks of its noise, or use pl.DensityFilter"
        )
    return features


@functools.lru_cache(maxsize=64)
def monomials(dim: int, order: int) -> Monomials:
    """The tables for `dim` components."""
    terms = factor_lists(dim, order)
    number = {term: a for a, term in enumerate(terms)}
    return Monomials(
        parent=np.array([number[term[:-1]] for term in terms]),
        factor=np.array([term[-1] if term else 0 for term in terms]),
        ends=np.array([math.comb(dim + degree, degree) for degree in range(order + 1)]),
    )


@functools.lru_cache(maxsize=64)
def binomial(dim: int, order: int) -> AnyArray:
    """The terms of the monomials of a sum z + v, but for those in z alone, as columns (a, b, c, k).

    Each says that monomial a of the sum holds k times monomial b of z times monomial c of v.
    """
    number = {term: a for a, term in enumerate(factor_lists(dim, order))}
    found: Counter[tuple[int, int, int]] = Counter()
    for term, a in number.items():
        for noisy in itertools.product((False, True), repeat=len(term)):
            if any(noisy):
                z = tuple(i for i, chosen in zip(term, noisy, strict=True) if not chosen)
                found[a, number[z], number[tuple(itertools.compress(term, noisy))]] += 1
    return np.array([(*split, k) for split, k in found.items()]).T.copy()


def evaluate(values: Array, order: int, axis: int = -1) -> Array:
    """Every monomial of degree 0 to `order` of the vectors that lie along `axis`."""
    parent, factor, ends = monomials(values.shape[axis], order)
    shape = list(values.shape)
    shape[axis] = ends[-1]
    result = np.ones(shape)
    table, components = result.swapaxes(0, axis), values.swapaxes(0, axis)
    for first, stop in itertools.pairwise(ends):
        table[first:stop] = table[parent[first:stop]] * components[factor[first:stop]]
    return result
