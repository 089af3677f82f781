"""The moment equations of CUT4 and CUT6, solved in closed form for dim >= 2.

Symmetry makes every moment with an odd power vanish. To an even moment of degree d in j distinct
coordinates, a family with k active coordinates, radius r and mass W adds W r^d C(k, j) / C(n, j):
the last factor is the share of its points that have none of those j coordinates zero.
"""

import math

from paperlib.rules._families import Family, centred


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
