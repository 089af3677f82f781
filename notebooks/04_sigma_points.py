# %% [markdown]
# # 4. From the UT to CUT
#
# A polynomial update of order $N$ needs the measurement's moments up to degree $2N$. A sigma-point
# filter gets them from a *rule*: points $\xi^{(i)}$ and weights $w_i$ that stand in for a standard
# normal vector $\xi$ of $n$ coordinates. With $P = LL^\top$,
#
# $$\mathrm{E}[\phi(x)] \approx \sum_i w_i\, \phi(\hat x + L\xi^{(i)}). \tag{4.1}$$
#
# A rule has *degree* $d$ if (4.1) is exact for every polynomial $\phi$ of degree $d$ or less. The
# unscented transformation (UT) has degree 3, short of the 4 that a quadratic update needs even
# when the sensor is linear. This chapter finds what the UT misses, derives the conjugate unscented
# transformation (CUT) of
# [Adurthi, Singla and Singh (2018)](../docs/references.md#Adurthi,-Singla-and-Singh-2018) that supplies
# it, and counts the cost.

# %%
import numpy as np
import sympy as sp

from apparatus.show import say
from apparatus.sliders import Curve, Panel, Slider, explore
from paperlib import report, rules
from paperlib.plots import rules as plots
from paperlib.plots import style

# %% tags=["parameters"]
seed = 0  # for the random directions of the accuracy test
directions = 40  # how many directions that test averages over

# %% [markdown]
# ## The picture
#
# The UT keeps to the *principal* axes. CUT adds points on *conjugate* axes, the diagonals along
# which several coordinates have the same size. CUT4, CUT6 and CUT8 are named after the highest
# even degree that they match.


# %%
def rules_in(dim):
    return {"UT": rules.unscented(dim)} | {f"CUT{c}": rules.cut(dim, c) for c in (4, 6, 8)}


report.figure(plots.points(rules_in(2), rules_in(3)), "fig01_cut_points")

# %% [markdown]
# **Figure 4.1.** The points of the UT and of three CUT rules for a standard normal vector, in two
# dimensions and in the first octant of three, as in the paper's Figure 1. In (b) each rule has its
# own panel, and a thin line drops from each point to the plane $\xi_3 = 0$.
#
# ## What the UT gets wrong
#
# The UT of [Julier and Uhlmann (2004)](../docs/references.md#Julier-and-Uhlmann-2004)
# has a centre and $2n$ points at $\pm r_1$ along the axes. Each outer point weighs
# $1/(2r_1^2)$, which makes every variance 1, and the centre takes the remaining $1 - n/r_1^2$. By
# custom the radius is set through two parameters, as $r_1^2 = \alpha^2(n + \kappa)$, which the paper
# writes as $n + \lambda$. A third, $\beta$, acts
# in covariances only, where $1 - \alpha^2 + \beta$ is added to the centre's weight. The library's
# defaults are $\alpha = 1$, $\beta = 0$ and $\kappa = \max(3 - n, 0)$.
#
# The coordinates of $\xi$ are independent, so a mixed moment is a
# product of $\mathrm{E}[\xi_1^j] = 1, 3, 15, 105$ for $j = 2, 4, 6, 8$. A moment with any odd power is
# zero, and every rule in the picture gets those right by symmetry. Here are some even ones in six
# dimensions, the size of an orbital state, with the wrong ones in bold.


# %%
def moment(rule, powers):
    return rule.weights @ np.prod(rule.points[:, : len(powers)] ** np.array(powers), axis=1)


def exact(powers):
    return int(sp.prod(sp.factorial2(p - 1) for p in powers))


# %%
shown = [(2,), (4,), (2, 2), (6,), (4, 2), (2, 2, 2), (8,), (6, 2), (4, 4)]
names = ["$" + "".join(rf"\xi_{i}^{p}" for i, p in enumerate(ps, 1)) + "$" for ps in shown]
rows = [["exact", *(str(exact(powers)) for powers in shown)]]
for name, rule in rules_in(6).items():
    pairs = [(moment(rule, powers), exact(powers)) for powers in shown]
    rows.append([name, *(f"{m:.3g}" if np.isclose(m, e) else f"**{m:.3g}**" for m, e in pairs)])
report.table(["mean of", *names], rows)

# %% [markdown]
# The UT fails twice at degree 4. Its $\mathrm{E}[\xi_1^4]$ is $r_1^2$, which can be tuned to 3, though
# beyond three dimensions only with a negative centre weight. Its $\mathrm{E}[\xi_1^2\xi_2^2]$ is zero under
# any tuning, because no point has two coordinates that are not zero. To the UT, the product of two
# independent errors has no variance at all.

# %%
rows = []
for alpha, kappa in [(1, 0), (1, -3), (1e-3, 0)]:
    ut = rules.unscented(6, alpha=alpha, kappa=kappa)
    values = alpha, kappa, ut.weights[0], moment(ut, (4,)), moment(ut, (2, 2))
    rows.append([f"{value:z,.6g}" for value in values])
report.table(
    [r"$\alpha$", r"$\kappa$", "centre weight", r"mean of $\xi_1^4$", r"of $\xi_1^2\xi_2^2$"], rows
)

# %% [markdown]
# ## CUT4 by hand
#
# CUT is built from *families*. Family $\ell$ holds every point with $\ell$ coordinates equal to
# $\pm r_\ell$ and the rest zero, all of one weight, and we write $W_\ell$ for their total weight. So
# $\ell = 1$ gives the $2n$ points on the principal axes, and $\ell = n$ the $2^n$ corners of a cube.
#
# Take an even monomial of degree $d$ in $j$ distinct coordinates. It equals $r_\ell^d$ at the points
# where none of those $j$ is zero, and vanishes at the others. Counting them gives every moment
# equation of this chapter:
#
# $$\sum_\ell W_\ell\, r_\ell^d\, \frac{\binom{\ell}{j}}{\binom{n}{j}} = \text{the Gaussian moment}. \tag{4.2}$$
#
# CUT4 uses the axes and the corners. Up to degree 4 there are three equations, for $\xi_1^2\xi_2^2$, $\xi_1^4$
# and $\xi_1^2$, and a centre point can take any weight that is left over:
#
# $$W_n r_n^4 = 1, \qquad \frac{W_1}{n} r_1^4 + W_n r_n^4 = 3, \qquad
# \frac{W_1}{n} r_1^2 + W_n r_n^2 = 1. \tag{4.3}$$
#
# The first two give $W_n = 1/r_n^4$ and $W_1 = 2n/r_1^4$, which turn the third into
# $2/r_1^2 + 1/r_n^2 = 1$. One choice remains. Spend it on emptying the centre, $W_1 + W_n = 1$:
#
# $$r_1^2 = \frac{n+2}{2}, \quad r_n^2 = \frac{n+2}{n-2}, \quad
# W_1 = \frac{8n}{(n+2)^2}, \quad W_n = \frac{(n-2)^2}{(n+2)^2}. \tag{4.4}$$

# %%
n = sp.Symbol("n", positive=True)
s1, sn = (n + 2) / 2, (n + 2) / (n - 2)  # the squared radii
W1, Wn = 8 * n / (n + 2) ** 2, (n - 2) ** 2 / (n + 2) ** 2
sides = [Wn * sn**2, W1 / n * s1**2 + Wn * sn**2, W1 / n * s1 + Wn * sn, W1 + Wn]
assert [sp.simplify(side) for side in sides] == [1, 3, 1, 1]

# %% [markdown]
# In two dimensions (4.4) sends the corners to infinity, so there the centre stays and the spare
# choice matches $\mathrm{E}[\xi_1^6]$. From three on, (4.4) is the library's rule, as we can see by
# recovering its families from its points.


# %%
def radii(rule):
    """The radius of each family of a CUT4 or CUT6 rule, by its number of active coordinates."""
    active = np.count_nonzero(rule.points, axis=1)
    return {int(ell): rule.points[active == ell].max() for ell in np.unique(active) if ell}


cut4 = {dim: radii(rules.cut(dim, 4)) for dim in range(3, 13)}
for dim, r in cut4.items():
    assert np.allclose([r[1] ** 2, r[dim] ** 2], [float(s.subs(n, dim)) for s in (s1, sn)])

# %%
dims = 3, 4, 5, 6, 8, 11, 12
rows = [["axes, $r_1$", *(f"{cut4[dim][1]:.3f}" for dim in dims)]]
rows += [["corners, $r_n$", *(f"{cut4[dim][dim]:.3f}" for dim in dims)]]
report.table(["$n$", *map(str, dims)], rows)

# %% [markdown]
# Cherian and Servadio say that a CUT rule's radii and weights, once found, serve in any dimension.
# The Gaussian moments on the right of (4.2) are indeed free of $n$, but the counts on the left are
# not, and each dimension needs its own solution, as a later remark of theirs allows.
#
# ### Move the radii
#
# Here is the rule in two dimensions, with both squared radii in your hands. The weights follow from
# the first two equations of (4.3), so the fourth moments are always right. Three things to try:
#
# - Find the pairs that also make the variance right. There are several: that is the spare choice.
# - Among them, find the one whose $\xi_1^6$ is nearest to right. CUT4 has $r_1^2 = 6.79$.
# - Pull both families in, until the centre's weight turns negative.


# %% tags=["hide-input"]
# The code behind the sliders
def view(axes, corners):
    signs = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)])
    xi = np.vstack([(0, 0), axes**0.5 * signs[:4], corners**0.5 * signs[4:]])
    W1, Wn = 4 / (axes * axes), 1 / (corners * corners)
    centre, variance = 1 - W1 - Wn, 2 / axes + 1 / corners
    rule = rules.Rule(xi, [centre, *[W1 / 4] * 4, *[Wn / 4] * 4])
    middle = ("centre", style.GREY) if centre >= 0 else ("centre, negative", style.VERMILION)
    families = (*middle, xi[:1]), ("axes", style.BLUE, xi[1:5]), ("corners", style.GREEN, xi[5:])
    sizes = 1 + 12 * np.abs(rule.weights[[0, 1, 5]]) ** 0.5
    dots = [
        Curve(label, *points.T, colour, "dots", size)
        for (label, colour, points), size in zip(families, sizes, strict=True)
    ]
    ratios = [moment(rule, powers) / exact(powers) for powers in shown[:5]]
    right = Curve("", [-1, 5], [1, 1], style.LIGHT)
    verdict = "so the rule has degree 5" if np.isclose(variance, 1) else "where it should be 1"
    sentence = f"The variance is {variance:.3f}, {verdict}. The centre weighs {centre:z.3f}."
    return sentence.replace("-", "−"), [
        dots,
        [right, Curve("", range(5), ratios, style.BLACK, "dots")],
    ]


monomials = ["ξ₁²", "ξ₁⁴", "ξ₁²ξ₂²", "ξ₁⁶", "ξ₁⁴ξ₂²"]
explore(
    view,
    [
        Panel("(a) The points, sized by weight", "ξ₁", (-3.2, 3.2), "ξ₂", (-3.2, 3.2), square=True),
        Panel("(b) Their moments", "mean of", (-0.5, 4.5), "rule / Gaussian", (0, 2.1), monomials),
    ],
    axes=Slider("axes, squared radius", [2, 2.5, 3, 4, 5, 6, 7, 8], start=4),
    corners=Slider("corners, squared radius", [1, 4 / 3, 1.4, 1.5, 5 / 3, 2, 3, 5], start=2),
)

# %% [markdown]
# ## CUT6
#
# Degree 6 brings three more equations, for $\xi_1^6$, $\xi_1^4\xi_2^2$ and $\xi_1^2\xi_2^2\xi_3^2$, so we add a third
# family, on $\ell$ axes at once. That makes six equations in six unknowns. They come apart in the
# variables $A = Wr^6$ and $B = 1/r^2$: the three of degree 6 are linear in the $A$, the two of
# degree 4 are then linear in the $B$, and the one of degree 2 leaves a single quadratic.

# %%
A, B = sp.symbols("A:3"), sp.symbols("B:3")


def equation(dim, ell, powers):
    """Equation (4.2) for the axes, the corners and family ell, as left side minus right."""
    j, d = len(powers), sum(powers)
    shares = [sp.binomial(active, j) / sp.binomial(dim, j) for active in (1, dim, ell)]
    return sum(A[i] * B[i] ** (3 - d // 2) * shares[i] for i in range(3)) - exact(powers)


# %%
def cut6(dim, ell):
    """The radii and the centre weight of each solution whose three families are positive."""
    sixth = sp.solve([equation(dim, ell, p) for p in [(6,), (4, 2), (2, 2, 2)]], A)
    lower = [equation(dim, ell, p).subs(sixth) for p in [(4,), (2, 2), (2,)]]
    for root in sp.solve(lower, B):
        if all(value.is_positive for value in [*root, *sixth.values()]):
            centre = 1 - sum(sixth[A[i]] * root[i] ** 3 for i in range(3))
            yield [float(value) ** -0.5 for value in root], float(centre)


# %% [markdown]
# Nothing in the equations keeps the centre's weight positive, and it matters: with a negative
# weight, a computed covariance can have a negative eigenvalue. The table gives the centre weight
# for each choice of $\ell$. Where both roots of the quadratic serve, we take the one whose axis points
# lie nearer the centre; a dash means that neither does.

# %%
dims = range(6, 13)
solved = {(dim, ell): min(cut6(dim, ell), default=None) for dim in dims for ell in (2, 3, 4)}
rows = [
    [rf"$\ell = {ell}$", *(f"{s[1]:.4f}" if (s := solved[dim, ell]) else "–" for dim in dims)]
    for ell in (2, 3, 4)
]
report.table(["centre weight for $n$ =", *map(str, dims)], rows)

# %% [markdown]
# ## The rule that the paper needs
#
# The published CUT6 takes $\ell = 2$ up to six dimensions and $\ell = 3$ up to nine, and ends there; the
# table shows why. Yet the paper's CACUKF-6 on the three-body problem works in eleven: six states,
# three process noises and two measurement noises. The paper does not say which rule it used.
#
# Carried on to eleven dimensions, the published pattern has
# 3,391<!--=rules.published_pattern.points--> points and a centre weight of
# -0.069<!--=rules.published_pattern.centre_weight-->. Moving to $\ell = 4$ brings that weight up to
# 0.031<!--=rules.eleven.centre_weight-->, at the price of 7,351<!--=rules.eleven.points--> points.
# That is `rules.cut(11, 6)`, the rule of our three-body chapter. In every dimension the library
# takes the smallest $\ell$ with a positive centre.

# %%
for dim in dims:
    ell = min(ell for ell in (2, 3, 4) if solved[dim, ell] and solved[dim, ell][1] > 0)
    rule, (by_hand, centre) = rules.cut(dim, 6), solved[dim, ell]
    assert np.allclose([rule.weights[0], *map(radii(rule).get, (1, dim, ell))], [centre, *by_hand])
rule = rules.cut(11, 6)
say(f"In eleven dimensions that gives {len(rule.weights):,} points, and degree {rule.degree}.")

# %%
for name, ell in {"published_pattern": 3, "eleven": 4}.items():
    size = 1 + 2 * 11 + 2**11 + 2**ell * int(sp.binomial(11, ell))
    report.record("rules", **{name: {"points": size, "centre_weight": solved[11, ell][1]}})

# %% [markdown]
# ## CUT8
#
# Degree 8 brings five more equations and one new obstacle. By (4.2), any family gives $\xi_1^6\xi_2^2$ and
# $\xi_1^4\xi_2^4$ the same mean, where the Gaussian has 15 and 9; see the last two columns of the first
# table. Only points with coordinates of different sizes can tell them apart. CUT8 therefore adds
# the *stretched* corners $(\pm r', \pm r, \dots, \pm r)$, with the long coordinate $r'$ in each
# place in turn. They are the points of Figure 4.1 that lie on no axis.
#
# The library solves the eleven equations by Newton's method. Up to six dimensions it fixes the
# spare parameters as the published rules do and so arrives at those rules; seven and eight are
# our extension. We check every monomial up to degree 9 in four dimensions, odd ones included.

# %%
rule = rules.cut(4, 8)
every = [powers for powers in np.ndindex(10, 10, 10, 10) if sum(powers) <= 9]
truth = [0 if any(p % 2 for p in powers) else exact(powers) for powers in every]
worst = np.abs([moment(rule, powers) for powers in every] - np.array(truth)).max()
assert worst < 1e-12
say(f"Its {len(rule.weights)} points get all {len(every)} moments right to $10^{{-12}}$.")

# %% [markdown]
# ## Thinning the corners
#
# The paper describes the size of CUT as polynomial in $n$, and the pattern of points that it
# describes is so, at the price of negative weights
# ([chapter 9](09_verdicts.ipynb#The-size-of-a-CUT-rule)). But every published CUT rule holds all
# $2^n$ corners, so its size is exponential. Most of those corners can go. A monomial of degree 5
# involves at most five coordinates, so it cannot tell the whole cube from a subset in which any
# five coordinates show each pattern of signs equally often. Such a subset is an *orthogonal array*
# of strength 5, and error-correcting codes provide ones whose size grows like $n^2$
# ([Hedayat, Sloane and Stufken, 1999](../docs/references.md#Hedayat,-Sloane-and-Stufken-1999)).
#
# The simplest case is $n = 6$: keep the corners whose signs multiply to $+1$. Any five signs are
# still free, and half of the points have gone. Nothing changes below degree 6.

# %%
full, thin = rules.cut(6, 4), rules.thin_cut(6, 4)
kept = full.points[full.points.prod(axis=1) >= 0]  # the axes, and half of the corners
assert set(map(tuple, kept)) == set(map(tuple, thin.points))
rows = [
    [name, str(len(rule.weights)), str(rule.degree), f"{abs(moment(rule, [1] * 6)):.2f}"]
    for name, rule in {"CUT4": full, "thin CUT4": thin}.items()
]
report.table(["rule", "points", "degree", "mean product of all six coordinates"], rows)

# %% [markdown]
# ## Cost and accuracy
#
# For a test that is not a polynomial, take $\phi(\xi) = \cos(u^\top \xi)$ with $u$ a unit vector. Its
# mean is $\exp(-1/2)$ in every dimension, and we report the RMS error over random directions $u$.
# Two yardsticks go beside the rules. The Gauss-Hermite grid with three points on each axis has
# CUT4's degree. Monte Carlo, given as many samples $M$ as CUT6 has points, has an RMS error of
# exactly $(1 - \exp(-1))/\sqrt{2M}$.


# %%
def rms_error(rule):
    u = np.random.default_rng(seed).standard_normal((directions, rule.points.shape[1]))
    means = [rule.weights @ np.cos(rule.points @ (v / np.linalg.norm(v))) for v in u]
    return np.sqrt(np.mean((np.array(means) - np.exp(-0.5)) ** 2))


# %%
built = {
    "UT": {dim: rules.unscented(dim) for dim in range(1, 33)},
    "CUT4": {dim: rules.cut(dim, 4) for dim in range(1, 17)},
    "thin CUT4": {dim: rules.thin_cut(dim, 4) for dim in range(1, 33)},
    "CUT6": {dim: rules.cut(dim, 6) for dim in range(1, 13)},
    "CUT8": {dim: rules.cut(dim, 8) for dim in range(1, 9)},
    "Gauss-Hermite": {dim: rules.gauss_hermite(dim, 3) for dim in range(1, 12)},
}

# %%
counts = {name: {dim: len(r.weights) for dim, r in each.items()} for name, each in built.items()}
errors = {name: {dim: rms_error(r) for dim, r in each.items()} for name, each in built.items()}
errors["Monte Carlo"] = {d: (1 - np.exp(-1)) / np.sqrt(2 * m) for d, m in counts["CUT6"].items()}
report.figure(plots.cost_and_error(counts, errors), "fig13_rule_accuracy")

# %% [markdown]
# **Figure 4.2.** The number of points in each rule, and its RMS error on the test function, against
# the dimension. The table gives some of the counts.

# %%
counts["thin CUT6"] = {dim: len(rules.thin_cut(dim, 6).weights) for dim in range(1, 13)}
sizes = (2, 6, 8, 11, 16, 24, 32)
rows = [[name, *(f"{c[d]:,}" if d in c else "" for d in sizes)] for name, c in counts.items()]
report.table(["points for $n$ =", *map(str, sizes)], rows)

# %%
cut6_radii = {dim: radii(rules.cut(dim, 6)) for dim in range(3, 13)}
by_name = {
    name: {dim: {"axes": r[1], "corners": r[dim]} for dim, r in each.items()}
    for name, each in {"CUT4": cut4, "CUT6": cut6_radii}.items()
}
report.record("rules", radii=by_name)
for key, curves in {"points": counts, "error": errors}.items():
    report.record("rules", **{key: {name.replace(" ", "_"): c for name, c in curves.items()}})

# %% [markdown]
# ## Summary
#
# - Each step from the UT to CUT4, CUT6 and CUT8 gains a factor of ten or so on this smooth
#   function. In six dimensions the error falls from 0.033<!--=rules.error.UT.6--> to
#   0.0025<!--=rules.error.CUT4.6-->, 0.00018<!--=rules.error.CUT6.6--> and
#   0.0000075<!--=rules.error.CUT8.6-->. Monte Carlo, on CUT6's budget, is left at
#   0.038<!--=rules.error.Monte_Carlo.6-->.
# - CUT4 is far cheaper than the Gauss-Hermite grid of the same degree, though somewhat less
#   accurate: in eleven dimensions it has 2,070<!--=rules.points.CUT4.11--> points against
#   177,147<!--=rules.points.Gauss-Hermite.11-->. Both climb in straight lines on the logarithmic
#   scale, so both are exponential.
# - Thinning leaves 278<!--=rules.points.thin_CUT4.11--> of those points and nearly the same error,
#   0.0015<!--=rules.error.thin_CUT4.11--> against 0.0013<!--=rules.error.CUT4.11-->. It saves less
#   on CUT6, where most of the points in eleven dimensions are not corners.
#
# With a linear sensor, then, CUT4 gives a quadratic update exact moments and CUT6 a cubic one.
# A nonlinear sensor raises the degree of what is averaged, and no rule is exact any more. The next
# chapter puts rule and update together into the filters.

# %% [markdown]
# ## Exercises
#
# **Exercise 4.1.** *A negative variance.* The squared length of $\xi$ has mean $n$ and variance $2n$. What
# variance does the UT give it, as a function of $r_1$? In six dimensions, try $r_1^2 = 6$, which empties
# the centre, and $r_1^2 = 3$, which gets the fourth moment along each axis right.
#
# **Exercise 4.2.** *Spend the spare choice differently.* Solve (4.3) with $r_1^2 = 3$. Which known rule is
# that in two dimensions? Up to what dimension is the centre's weight not negative?
#
# **Exercise 4.3.** *A sensor that multiplies.* In three dimensions, a sensor reads the product $\xi_1\xi_2$ of two
# coordinates. Which rule gives a quadratic update exact moments? Find the fourth moment of the reading
# on each.

# %% [markdown]
# ### Solutions
#
# <details><summary>Solution 4.1</summary>
#
# The squared length is $r_1^2$ at the outer points, which weigh $n/r_1^2$ together, and zero at the
# centre. Its variance is therefore $nr_1^2 - n^2$. For $r_1^2 = 6$ that is 0, since all the points lie on
# one sphere. For $r_1^2 = 3$ it is $-18$: the negative centre weight has made a variance negative. CUT4
# gives the true 12.
# A range to a nearby beacon depends on just such a length.
#
# </details>


# %% tags=["hide-cell"]
# Code for solution 4.1
def length_variance(rule):
    squared = (rule.points**2).sum(axis=1)
    return rule.weights @ squared**2 - (rule.weights @ squared) ** 2


tried = rules.unscented(6, kappa=0), rules.unscented(6, kappa=-3), rules.cut(6, 4)
assert np.allclose([length_variance(rule) for rule in tried], [0, -18, 12])

# %% [markdown]
# <details><summary>Solution 4.2</summary>
#
# Then $r_n^2 = 3$ as well, with $W_1 = 2n/9$ and $W_n = 1/9$. In two dimensions the nine points form a
# square grid, which is the Gauss-Hermite rule with three points on each axis. The centre keeps
# $(8 - 2n)/9$, which is negative beyond four dimensions. To keep every weight positive, the points on the
# axes must move out as $n$ grows, as they do in (4.4).
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 4.2
on_axes, on_corners, radius = sp.symbols("W1 Wn s")  # s is the corners' squared radius
sides = [on_axes / n * 3**j + on_corners * radius**j for j in (1, 2)]
(found,) = sp.solve(
    [on_corners * radius**2 - 1, sides[1] - 3, sides[0] - 1], on_axes, on_corners, radius
)
assert found == (2 * n / 9, sp.Rational(1, 9), 3)
grid = rules.gauss_hermite(2, 3)
active = np.count_nonzero(grid.points.round(9), axis=1)
assert np.allclose(np.bincount(active, grid.weights), [4 / 9, 4 / 9, 1 / 9])
assert np.allclose(grid.points[active == 2] ** 2, 3)

# %% [markdown]
# <details><summary>Solution 4.3</summary>
#
# The update needs the fourth power of a quadratic, which has degree 8, so only CUT8 will do. The true
# mean of $\xi_1^4\xi_2^4$ is 9. The UT gives 0, CUT4 25 and CUT6 21. In general, order $N$ on a polynomial sensor
# of degree $j$ needs a rule of degree $2Nj$.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 4.3
assert np.allclose([moment(rule, (4, 4)) for rule in rules_in(3).values()], [0, 25, 21, 9])
