"""The covariance of the residual's monomials, in square-root form, with additive noise folded in.

The residual is z + v, with z known at the points and v independent of it. By the law of total
covariance each monomial splits into its average over v, which takes one column for each point,
and a remainder uncorrelated with the state, which takes one column for each monomial.
Monomial a ≥ 1 lives in row a - 1.
"""

from .._monomials import Monomials
from .._types import Array
from .factor import add_row, inner
from .jit import step
from .lanes import WIDTH, load, store

_SINGULAR = 1e-13  # a pivot this small a fraction of its diagonal entry is rounding


@step
def expand(rows: Array, count: int, table: Monomials, weights: Array, raw: Array) -> None:
    """Fill the higher monomials' rows from the linear ones, and take their moments.

    `raw[0, a]` gets the mean of monomial a, and `raw[a, b]` the mean of a product of two that are
    both below the top degree: all that the noise's remainder needs.
    """
    for a in range(table.ends[1], table.ends[-1]):
        i, j = table.parent[a] - 1, table.factor[a]
        raw[0, a] = raw[a, 0] = inner(rows, i, j, weights, count)
        for c in range(0, count, WIDTH):
            store(rows, (a - 1, c), load(rows, (i, c)) * load(rows, (j, c)))
    for a in range(1, table.ends[-2]):
        for b in range(1, a + 1):
            raw[a, b] = raw[b, a] = inner(rows, a - 1, b - 1, weights, count)


@step
def excess_columns(
    rows: Array, count: int, table: Monomials, raw: Array, excess: float, weights: Array
) -> None:
    """Two columns that give the paper's moments when covariance weights sum to 1 + `excess`.

    The scaled UT takes second and higher moments with those weights, but first moments as zero.
    Centred sums then differ from the paper's blocks by excess · (l lᵀ - (μ - l)(μ - l)ᵀ), where μ
    is the higher rows' mean and l the linear rows' weighted sum over the excess.
    """
    weights[count], weights[count + 1] = excess, -excess
    for i in range(len(rows)):
        if table.ends[1] <= i + 1 < table.ends[-1]:  # centring turns these into 0 and -μ
            rows[i, count], rows[i, count + 1] = raw[0, i + 1], 0.0
        else:
            total = 0.0
            for c in range(count):
                total += weights[c] * rows[i, c]
            rows[i, count] = rows[i, count + 1] = total / excess


@step
def average_noise(
    rows: Array, count: int, table: Monomials, raw: Array, noise_mean: Array, expected: Array
) -> None:
    """Centre each higher monomial and average it over v; `expected` gets its mean with noise."""
    for a in range(table.ends[1], table.ends[-1]):
        mean = raw[0, a]
        for c in range(count):
            rows[a - 1, c] -= mean
    for a in range(table.ends[-1] - 1, table.ends[1] - 1, -1):  # each uses lower rows as they were
        expected[a] = raw[0, a]
        for t in range(table.starts[a], table.starts[a + 1]):
            share, z = table.counts[t] * noise_mean[table.of_v[t]], table.of_z[t]
            expected[a] += share * raw[0, z]
            if share != 0.0 and z > 0:
                add_row(rows, a - 1, share, z - 1, count)


@step
def noise_columns(
    rows: Array, first: int, table: Monomials, raw: Array, noise_cov: Array, weights: Array
) -> None:
    """Write L of the remainder's covariance L D Lᵀ from column `first` on, and D to `weights`."""
    starts, of_z, of_v, counts = table.starts, table.of_z, table.of_v, table.counts
    m, features = table.ends[1] - 1, table.ends[-1] - 1
    for i in range(features):
        for j in range(i + 1):
            total = 0.0
            for s in range(starts[i + 1], starts[i + 2]):
                for t in range(starts[j + 1], starts[j + 2]):
                    both = raw[of_z[s], of_z[t]] * noise_cov[of_v[s], of_v[t]]
                    total += counts[s] * counts[t] * both
            left = total
            for k in range(first, first + j):
                left -= rows[i, k] * rows[j, k] * weights[k]
            if j < i:
                rows[i, first + j] = left / weights[first + j] if weights[first + j] else 0.0
                continue
            # A pivot at rounding level is zero for a linear term, so that exact sensors stay
            # exact. A higher term must not be taken for noise-free on such evidence.
            if abs(left) <= _SINGULAR * abs(total):
                left = 0.0 if i < m else _SINGULAR * abs(total)
            rows[i, first + i], weights[first + i] = 1.0, left
