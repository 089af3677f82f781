"""The conjugate unscented transformation, with all its corners or a balanced part of them."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from paperlib.arrays import Array
from paperlib.arrays.inputs import whole
from paperlib.rules._classic import gauss_hermite
from paperlib.rules._rule import MAX_POINTS, Rule, amount, require_fit

# The highest dimension at each order. For CUT4 only size sets the limit.
_REACH = {4: MAX_POINTS.bit_length() - 1, 6: 12, 8: 8}
_THIN_REACH = {4: 32, 6: 15, 8: 8}
_MAX_STEPS = 100  # of Newton's method
_MAX_STRIDE = 0.3  # in the logarithm of any unknown


class Family(NamedTuple):
    """Every permutation and change of sign of (stretch r, r, ..., r, 0, ..., 0), r = `radius`."""

    active: int  # coordinates that are not zero: 0 is the centre, 1 the axes, dim the corners
    radius: float
    mass: float  # the weight of all its points together
    stretch: float = 1.0


def cut(dim: int, order: int = 4) -> Rule:
    """The conjugate unscented transformation (CUT) of Adurthi, Singla and Singh.

    It is exact to degree `order` + 1, and every weight is positive. Radii and weights depend on the
    dimension n, and are solved from the moment equations on first use.

    | order | n | points beside the axes and the 2^n corners |
    |---|---|---|
    | 4 | to 19 | the centre, for n = 2 only |
    | 6 | to 12 | the centre; on two axes at once to n = 6, three to 9, four to 12 |
    | 8 | to 8 | the centre; on two, and on three or four axes; n 2^n stretched corners |

    These are the published rules wherever there is one: order 4 from two dimensions, order 6 in 2
    to 9, and order 8 in 2 to 6 (with a second set of corners from 3). The larger ones extend the
    construction. In one dimension the rule is Gauss-Hermite, the smallest of its degree.
    """
    dim, order = whole(dim, "dim", 1), _order(order)
    call = f"cut({dim}, order={order})"
    if order == 4:
        require_fit(call, dim, _alternatives(dim, order), base=2, extra=2 * dim)
    _require_reach(call, dim, order, _REACH[order])
    return _cut(dim, order)


def thin_cut(dim: int, order: int = 4) -> Rule:
    """`cut` with its 2^n corners thinned to an orthogonal array of strength `order` + 1.

    A monomial of degree `order` + 1 or less involves no more coordinates than that, and on those
    the array shows every pattern of signs as evenly as the whole cube. Radii, positive weights and
    degree therefore carry over. Moments of higher degree differ: some that vanish by symmetry in
    `cut`, such as certain products of six coordinates at order 4, do not here.

    Order 4 reaches 32 dimensions (278 points in 11, 2,096 in 24) and order 6 reaches 15. Thinning
    saves points from dim = order + 2 on; below that, and so at order 8, this is `cut` itself.
    """
    dim, order = whole(dim, "dim", 1), _order(order)
    _require_reach(f"thin_cut({dim}, order={order})", dim, order, _THIN_REACH[order])
    return _cut(dim, order) if dim < order + 2 else _thin_cut(dim, order)


@lru_cache(maxsize=64)
def _cut(dim: int, order: int) -> Rule:
    return gauss_hermite(1, order // 2 + 1) if dim == 1 else assemble(dim, _solve(dim, order))


@lru_cache(maxsize=64)
def _thin_cut(dim: int, order: int) -> Rule:
    return assemble(dim, _solve(dim, order), partial(orthogonal_array, strength=order + 1))


def _solve(dim: int, order: int) -> list[Family]:
    if order == 6:  # on the fewest axes at once, and so the fewest points, with a positive centre
        return cut6(dim, active=max(2, (dim + 2) // 3))
    return cut4(dim) if order == 4 else cut8(dim)


def _order(order: object) -> int:
    order = whole(order, "order", 1)
    if order not in _REACH:
        raise ValueError(
            f"order must be 4, 6 or 8, not {order}. Each is exact to one degree more; for less use "
            "unscented, and for more gauss_hermite"
        )
    return order


def _require_reach(call: str, dim: int, order: int, reach: int) -> None:
    """Refuse a `dim` beyond `reach`, with the points that the largest pattern would have there."""
    if dim > reach:
        added = {4: 2 * dim, 6: 1 + 16 * math.comb(dim, 4), 8: 4 * math.comb(dim, 2)}
        others = sum(count for since, count in added.items() if since <= order)  # but for corners
        points = amount(2, dim, others, copies=dim + 1 if order == 8 else 1)
        raise ValueError(
            f"{call} does not exist: that order ends at dim={reach}. With all its corners, its "
            f"pattern would take {points} points here. {_alternatives(dim, order)}"
        )


def _alternatives(dim: int, order: int) -> str:
    """Advice that names the most exact rule, up to `order`, that does exist in `dim`."""
    fallback = f"unscented({dim}), of degree 3 with {2 * dim + 1:,} points"
    for lower in range(order, 2, -2):
        if dim <= _THIN_REACH[lower]:
            return f"Use thin_cut({dim}, order={lower}), of degree {lower + 1}, or {fallback}."
    return f"Use {fallback}."


# From families to points.


def all_signs(columns: int) -> Array:
    """The 2^columns corners of the cube [-1, 1]^columns."""
    return 1.0 - 2.0 * (np.arange(2**columns)[:, None] >> np.arange(columns) & 1)


def centred(families: Sequence[Family]) -> list[Family]:
    """`families` after a centre point that takes whatever weight they leave."""
    return [Family(0, 0.0, 1 - math.fsum(family.mass for family in families)), *families]


def assemble(
    dim: int, families: Sequence[Family], signs: Callable[[int], Array] = all_signs
) -> Rule:
    """The rule made of `families`, whose k active coordinates take the rows of `signs(k)`."""
    blocks = [_points(dim, family, signs(family.active)) for family in families]
    weights = [np.full(len(b), f.mass / len(b)) for b, f in zip(blocks, families, strict=True)]
    return Rule(np.vstack(blocks), np.concatenate(weights))


def _points(dim: int, family: Family, signs: Array) -> Array:
    block = family.radius * signs
    if family.stretch != 1:
        scales = np.where(np.eye(family.active), family.stretch, 1.0)
        block = (scales[:, None] * block).reshape(-1, family.active)
    supports = list(itertools.combinations(range(dim), family.active))
    points = np.zeros((len(supports), len(block), dim))
    for rows, support in zip(points, supports, strict=True):
        rows[:, list(support)] = block
    return points.reshape(-1, dim)


def orthogonal_array(columns: int, strength: int) -> Array:
    """Rows of ±1 in which any `strength` columns show every pattern of signs equally often.

    Each column has a label, a vector of bits, and row i holds (-1)^(i·label) for every vector i. A
    product of columns averages to zero unless their labels add to zero modulo 2, so it is enough
    that no `strength` or fewer labels do. Each label is the smallest that keeps this true, which
    makes them the parity checks of a lexicographic code.
    """
    labels = []
    fewest = np.zeros(1, dtype=int)  # for each vector, the fewest labels that add up to it
    for _ in range(columns):
        if fewest.max() < strength:  # no label is left: add a bit, which doubles the rows
            fewest = np.concatenate([fewest, np.full(len(fewest), strength)])
        labels.append(np.argmax(fewest >= strength))
        fewest = np.minimum(fewest, 1 + fewest[np.arange(len(fewest)) ^ labels[-1]])
    parity = np.bitwise_count(np.arange(len(fewest))[:, None] & np.array(labels, dtype=int)) & 1
    return 1.0 - 2.0 * parity


# The moment equations of CUT4 and CUT6, solved in closed form for dim >= 2.
#
# Symmetry makes every moment with an odd power vanish. To an even moment of degree d in j distinct
# coordinates, a family with k active coordinates, radius r and mass W adds W r^d C(k, j) / C(n, j):
# the last factor is the share of its points that have none of those j coordinates zero.


def cut4(dim: int) -> list[Family]:
    """Axes and corners.

    E[x²y²] = 1 and E[x⁴] = 3 fix the masses as 1/r₂⁴ for the corners and 2n/r₁⁴ for the axes.
    E[x²] = 1 then reads 2/r₁² + 1/r₂² = 1, which leaves one choice. It goes to emptying the centre;
    in two dimensions, where that has no solution, to E[x⁶] = 2r₁² + r₂² = 15.
    """
    axis = (dim + 2) / 2 if dim > 2 else (9 + math.sqrt(21)) / 2  # squared radii
    corner = axis / (axis - 2)
    families = [
        Family(1, math.sqrt(axis), 2 * dim / axis**2),
        Family(dim, math.sqrt(corner), 1 / corner**2),
    ]
    return families if dim > 2 else centred(families)


def cut6(dim: int, active: int) -> list[Family]:
    """The centre, axes, corners, and points on `active` axes at once; the centre may be negative.

    Let a, c and b be what the axes, the corners and the third family add to the first moment of
    degree 6 that they reach: E[x⁶] for a, E[x⁴y²] for c and b. Let p = (n - 1)/(k - 1) and
    q = (k - 2)/(n - 2). The moments of degree 6 are linear in a, b and c:

        c + q b = 1,    c + b = 3,    a + c + p b = 15.

    With u, v and t the three families' 1/r², those of degree 4 and 2 are

        c v + b t = 1,    a u + c v + p b t = 3,    a u² + c v² + p b t² = 1,

    which is one quadratic in t. Its smaller root is the published one.
    """
    p = (dim - 1) / (active - 1)
    q = (active - 2) / (dim - 2) if active > 2 else 0
    b = 2 / (1 - q)
    c = 3 - b
    a = 15 - c - p * b
    square = ((p - 1) * b) ** 2 / a + b * b / c + p * b
    linear = 2 * (p - 1) * b / a + b / c
    constant = 4 / a + 1 / c - 1
    t = constant / (linear + math.sqrt(linear**2 - square * constant))
    u, v = (2 - (p - 1) * b * t) / a, (1 - b * t) / c
    return centred(
        [
            Family(1, 1 / math.sqrt(u), dim * a * u**3),
            Family(dim, 1 / math.sqrt(v), c * v**3),
            Family(active, 1 / math.sqrt(t), dim / active * p * b * t**3),
        ]
    )


# The moment equations of CUT8, solved by Newton's method for 2 to 8 dimensions.
#
# By symmetry one equation stands for each way of splitting an even degree up to 8 into even powers:
# x², x⁴, x²y², ..., x²y²z²w². That makes eleven from four dimensions on. E[x⁶y²] = 15 differs from
# E[x⁴y⁴] = 9, which points with coordinates of one size cannot tell apart; hence the stretched
# corners, which have one coordinate longer than the rest.


def cut8(dim: int) -> list[Family]:
    """The centre and the families of `_pattern`, with every even moment to degree 8 matched."""
    start, free = _pattern(dim)
    active = [family.active for family in start]
    powers = _even_powers(dim)
    gaussian = np.array([math.prod(math.prod(range(1, p, 2)) for p in row) for row in powers])
    unknowns = np.array([family[1:] for family in start])  # radius, mass and stretch
    for _ in range(_MAX_STEPS):
        moments, slopes = _moments(dim, active, unknowns, powers)
        log_errors = np.log(gaussian / moments)
        step = np.linalg.solve(slopes[:, free] / moments[:, None], log_errors)
        unknowns[free] *= np.exp(step / max(1, np.abs(step).max() / _MAX_STRIDE))
        if np.abs(step).max() < 1e-10:  # convergence is quadratic, so only rounding is left
            rows = zip(active, unknowns.tolist(), strict=True)
            return centred([Family(k, *row) for k, row in rows])
    raise ArithmeticError(f"the CUT8 moment equations did not converge in {dim} dimensions")


def _pattern(dim: int) -> tuple[list[Family], np.ndarray]:
    """The families at a rough start, and which of their (radius, mass, stretch) are unknown.

    Up to six dimensions there are more parameters than equations, and the spare ones are held where
    the published rules hold them: the stretch at 3 (2.74 in three dimensions), and the radius on
    three axes at 2. In seven and eight, one set of corners goes and no parameter is spare.
    """
    published = dim <= 6
    families = [Family(1, 2.3, 0.1), Family(dim, 0.8, 0.5), Family(2, 1.8, 0.2)]
    if published and dim > 2:
        families.append(Family(dim, 1.5, 0.05))
    if dim > 3:
        families.append(Family(3 if dim < 8 else 4, 2.0, 0.05))
    families.append(Family(dim, 1.2, 0.02, stretch=2.74 if dim == 3 else 3.0))
    free = np.tile([True, True, False], (len(families), 1))
    free[-1, 2] = not published
    free[-2, 0] = not (published and dim > 3)
    return families, free


def _even_powers(dim: int) -> list[tuple[int, ...]]:
    """The powers of x², x⁴, x⁶, x⁸, x²y², x²y⁴, ... that fit in `dim` coordinates."""
    return [
        powers
        for length in range(1, min(dim, 4) + 1)
        for powers in itertools.combinations_with_replacement((2, 4, 6, 8), length)
        if sum(powers) <= 8
    ]


def _moments(
    dim: int, active: list[int], unknowns: Array, powers: list[tuple[int, ...]]
) -> tuple[Array, Array]:
    """The moments, and their derivatives in the logarithms of the unknowns (moment, family, 3).

    The stretch h falls on any one coordinate in 1/k of a family's points, and there multiplies
    that coordinate's power p by h^p.
    """
    radius, mass, stretch = unknowns.T
    slopes = np.empty((len(powers), *unknowns.shape))
    for slope, row in zip(slopes, powers, strict=True):
        share = np.array([math.comb(k, len(row)) for k in active]) / math.comb(dim, len(row))
        plain = mass * share * radius ** sum(row)
        term = plain * (1 + sum(stretch**p - 1 for p in row) / np.array(active))
        by_stretch = plain * sum(p * stretch**p for p in row) / np.array(active)
        slope[:] = np.column_stack([sum(row) * term, term, by_stretch])
    return slopes[:, :, 1].sum(axis=1), slopes
