# %% [markdown]
# # 3. Kronecker blocks
#
# Chapter 2 found that a polynomial update is a Kalman update on the powers of the residual. With
# several measurements, the powers must include mixed products such as $\delta y_1\,\delta y_2$. The
# paper keeps track of them with Kronecker products. We build its matrices by hand, find that they
# cannot be inverted, mend that, and add the noise. The chapter ends with the form of the update that
# `pl.Filter` runs.

# %%
import itertools
import math

import numpy as np
import sympy as sp

import paperlib as pl
from apparatus.show import say
from paperlib import kronecker, paper, report
from paperlib.plots import derivation as plots

# %% [markdown]
# ## The example
#
# A position in the plane has a Gaussian prior, and a sensor at the origin measures its range and
# bearing. So $n = m = 2$. We stand in for the prior with a grid of 49 weighted points, and leave
# the choice of leaner points to chapter 4. For now the sensor has no noise.

# %% tags=["parameters"]
measurement = [2.9, 0.2]  # the range, and the bearing in radians, that we update on


# %%
def h(x):
    return np.stack([np.hypot(x[..., 0], x[..., 1]), np.arctan2(x[..., 1], x[..., 0])], axis=-1)


mean, P = np.array([2.2, 1.0]), np.array([[0.10, -0.06], [-0.06, 0.25]])
rule = pl.rules.gauss_hermite(2, 7)
w, dx = rule.weights, rule.points @ np.linalg.cholesky(P).T
predicted = w @ h(mean + dx)
dy, residual = h(mean + dx) - predicted, np.reshape(measurement, 2) - predicted

# %% [markdown]
# ## Powers of a vector
#
# The *Kronecker product* $A \otimes B$ replaces each entry $a_{ij}$ of $A$ by the block $a_{ij}B$.
# For two vectors it lists every product of an entry of one with an entry of the other. The
# Kronecker square of the residual is
#
# $$\delta y^{[2]} = \delta y \otimes \delta y =
# [\delta y_1^2,\ \ \delta y_1\delta y_2,\ \ \delta y_2\delta y_1,\ \ \delta y_2^2]^\top, \tag{3.1}$$
#
# and the $j$-th power $\delta y^{[j]}$ has $j$ factors and $m^j$ entries. We need three facts. Write
# $\mathrm{v}(A)$ for the columns of $A$ stacked into one vector, and $C$ for the *commutation
# matrix*, the permutation that swaps the factors of a product
# ([Magnus and Neudecker, 1979](../docs/references.md#Magnus-and-Neudecker-1979)).
# Then, for vectors of $m$ entries,
#
# $$\begin{aligned}
# a \otimes a &= \mathrm{v}(aa^\top), \cr
# (a \otimes b)(\tilde a \otimes \tilde b)^\top &= a\tilde a^\top \otimes b\tilde b^\top, \cr
# C\,(a \otimes b) &= b \otimes a.
# \end{aligned} \tag{3.2}$$

# %%
a, b, a_, b_ = (sp.Matrix(sp.symbols(f"{name}1:3")) for name in ("a", "b", "a_", "b_"))
kron, C = sp.kronecker_product, sp.Matrix(kronecker.commutation(2).astype(int))
assert kron(a, a) == (a * a.T).vec()
assert kron(a, b) * kron(a_, b_).T == kron(a * a_.T, b * b_.T)
assert C * kron(a, b) == kron(b, a)
assert sp.eye(4)[[0, 2, 1, 3], :] == C

# %% [markdown]
# For $m = 2$, as the last line says, $C$ just swaps the two middle entries of four.
#
# ## The blocks by hand
#
# By the first fact, the mean of $\delta y^{[2]}$ is $\mathrm{v}(P_{yy})$. So the quadratic update
# (2.8) becomes
#
# $$\hat x^+ = \hat x + K \begin{bmatrix} \delta y \cr \delta y^{[2]} - \mathrm{v}(P_{yy}) \end{bmatrix},
# \qquad K P_{\mathcal Y\mathcal Y} = P_{x\mathcal Y}, \tag{3.3}$$
#
# and the scalar moments of (2.5) grow into blocks. With
# $\mathcal M_{ij} = \mathrm{E}[\delta y^{[i]}\,\delta y^{[j]\top}]$, which the paper calls
# $P_{y^{[i]}y^{[j]}}$,
#
# $$\begin{aligned}
# P_{\mathcal Y\mathcal Y} &= \begin{bmatrix} P_{yy} & \mathcal M_{12} \cr
# \mathcal M_{12}^\top & \mathcal M_{22} - \mathrm{v}(P_{yy})\,\mathrm{v}(P_{yy})^\top \end{bmatrix}, \cr
# P_{x\mathcal Y} &= \begin{bmatrix} P_{xy} & \mathrm{E}[\delta x\,\delta y^{[2]\top}] \end{bmatrix}.
# \end{aligned} \tag{3.4}$$
#
# Each block is a weighted sum over the points, just as a covariance is in the UKF.

# %%
square = np.array([np.kron(row, row) for row in dy])
P_yy, M12, M22 = dy.T * w @ dy, dy.T * w @ square, square.T * w @ square
P_YY = np.block([[P_yy, M12], [M12.T, M22 - np.outer(P_yy.ravel(), P_yy.ravel())]])
P_xY = np.hstack([dx.T * w @ dy, dx.T * w @ square])
say(f"That makes {len(P_YY)} features of the 2 measurements, for the {len(P_xY)} states.")

# %% [markdown]
# Higher orders follow the pattern. Stack $\delta y, \dots, \delta y^{[N]}$ into $\mathcal Y$; block
# $(i, j)$ of its covariance is $\mathcal M_{ij} - \mathrm{E}[\delta y^{[i]}]\,\mathrm{E}[\delta y^{[j]}]^\top$.
# The short module `paperlib.kronecker` does that for any $N$, and agrees with our blocks.

# %%
quadratic, cubic = (kronecker.blocks(dx, dy, w, order) for order in (2, 3))
assert np.allclose(quadratic.cov, P_YY) and np.allclose(quadratic.cross, P_xY)

# %% [markdown]
# To see them, we scale each matrix to correlations and label each row by the components that it
# multiplies, so that 112 means $\delta y_1\delta y_1\delta y_2$. Black lines part the blocks. The
# blocks that join degrees 1 and 2 hold third moments, and would be blank for a Gaussian residual.
# Panel (c) is where we are heading.

# %%
every = [term for j in (1, 2, 3) for term in itertools.product(range(2), repeat=j)]
kept = [row for row, term in enumerate(every) if list(term) == sorted(term)]
distinct = [every[row] for row in kept]
panels = {
    "Kronecker, $N = 2$": (P_YY, every[:6]),
    "Kronecker, $N = 3$": (cubic.cov, every),
    "Distinct monomials, $N = 3$": (cubic.cov[np.ix_(kept, kept)], distinct),
}
report.figure(plots.heat_maps(panels), "fig12_kronecker_blocks")

# %% [markdown]
# **Figure 3.1.** The features' covariance for two measurements, scaled to correlations. The Kronecker
# powers of (a) and (b) repeat rows; (c) keeps one copy of each.
#
# ## Why the matrix is singular
#
# In panel (a), rows 12 and 21 are the same. They must be, because (3.1) lists
# $\delta y_1\delta y_2$ twice. In panel (b), so are rows 112, 121 and 211. A matrix with two equal
# rows has no inverse, so the paper's $K = P_{x\mathcal Y}P_{\mathcal Y\mathcal Y}^{-1}$ is undefined
# whenever $m \ge 2$ and $N \ge 2$. No choice of points or noise changes that. The rank is at most the
# number of *distinct* monomials of degree 1 to $N$:
#
# $$\binom{m + N}{N} - 1 \quad\text{out of}\quad m + m^2 + \dots + m^N \text{ rows}. \tag{3.5}$$

# %%
rows = []
for found in (quadratic, cubic):
    rank = np.linalg.matrix_rank(found.cov, rtol=1e-12)
    assert rank == math.comb(2 + found.order, found.order) - 1
    rows.append([str(found.order), str(len(found.cov)), str(rank)])
report.table(["order $N$", "rows", "rank"], rows)

# %% [markdown]
# The estimator itself is sound. A repeated feature adds nothing to the subspace on which we project,
# so the projection is still unique. Only its *coefficients* are not: we may move gain from one copy
# of $\delta y_1\delta y_2$ to the other and change nothing. Any solution of the normal equations
# will do, and the pseudo-inverse picks the one that shares the gain equally. Below, moving 100 units
# of gain from one copy to the other leaves both the equations and the estimate as they were.

# %%
K = P_xY @ np.linalg.pinv(P_YY, rtol=1e-12)
features = np.r_[residual, np.kron(residual, residual) - P_yy.ravel()]
shifted = K + 100 * np.array([0, 0, 0, 1, -1, 0])  # from row 21 to row 12
assert np.allclose(K @ P_YY, P_xY) and np.allclose(shifted @ P_YY, P_xY)
assert np.allclose(K[:, 3], K[:, 4]) and np.allclose(K @ features, shifted @ features)

# %% [markdown]
# ## The step to distinct monomials
#
# A better cure is not to repeat anything. Keep one copy of each product, the one whose indices are
# in rising order, and we have panel (c). That matrix has an ordinary inverse, and gives the same
# estimate and covariance as the Kronecker form with its pseudo-inverse.

# %%
lean = cubic.cov[np.ix_(kept, kept)]
K = np.linalg.solve(lean, cubic.cross[:, kept].T).T
features = (kronecker.stack(residual, 3) - cubic.mean)[kept]
literal_mean, literal_cov = kronecker.update(mean, P, cubic, residual)
assert np.allclose(mean + K @ features, literal_mean)
assert np.allclose(P - K @ lean @ K.T, literal_cov)

# %% [markdown]
# It is also much smaller, and the cost of solving grows as the cube of the size.


# %%
def sizes(m, order):
    return f"{sum(m**j for j in range(1, order + 1)):,} → {math.comb(m + order, order) - 1:,}"


rows = [[f"$N = {order}$", *(sizes(m, order) for m in (1, 2, 3, 6))] for order in (2, 3, 4)]
report.table(["Kronecker rows → distinct monomials", *(f"$m = {m}$" for m in (1, 2, 3, 6))], rows)

# %% [markdown]
# ## How additive noise enters
#
# Now let the residual be $\delta y = z + \eta$. The points describe $z$, the noise-free part, whose
# moments we mark with a bar. The noise is independent of it, has mean zero, and comes with three
# moments of its own:
#
# $$R = \mathrm{E}[\eta\eta^\top], \qquad S = \mathrm{E}[\eta\,\eta^{[2]\top}], \qquad
# T = \mathrm{E}[\eta^{[2]}\eta^{[2]\top}]. \tag{3.6}$$
#
# The Kalman filter just adds $R$. Can we just add $S$ and $T$? Expand the powers of $z + \eta$, and
# use one rule: by independence, a term with a *single* factor of $\eta$, or a single factor of $z$
# or $\delta x$ among factors of $\eta$, has mean zero. For scalars that leaves
#
# $$\begin{gathered}
# \mathrm{E}[\delta y^2] = \mathrm{E}[z^2] + R, \qquad \mathrm{E}[\delta y^3] = \mathrm{E}[z^3] + S, \cr
# \mathrm{E}[\delta y^4] = \mathrm{E}[z^4] + 6\,\mathrm{E}[z^2]\,R + T.
# \end{gathered} \tag{3.7}$$
#
# So second and third moments add, and $P_{x\mathcal Y}$ does not change at all. The fourth moment
# has a cross term, with a 6 for the six ways to choose which two of four factors are noise.
#
# For vectors those six ways give six different matrices. Split the square into three parts,
#
# $$\delta y^{[2]} = z \otimes z + (I + C)(z \otimes \eta) + \eta \otimes \eta. \tag{3.8}$$
#
# Multiply this by its transpose and take the mean. The first part against the last gives
# $\mathrm{v}(\bar P)\,\mathrm{v}(R)^\top$ and its transpose, where $\bar P = \mathrm{E}[zz^\top]$. The
# middle part survives only against itself, and by (3.2) gives $(I + C)(\bar P \otimes R)(I + C)$.
# Since $C(\bar P \otimes R) = (R \otimes \bar P)\,C$ and $C^2 = I$, the total is
#
# $$\begin{aligned}
# \mathcal M_{22} = \bar{\mathcal M}_{22} + T &+ (I + C)(\bar P \otimes R + R \otimes \bar P) \cr
# &+ \mathrm{v}(\bar P)\,\mathrm{v}(R)^\top + \mathrm{v}(R)\,\mathrm{v}(\bar P)^\top.
# \end{aligned} \tag{3.9}$$
#
# We check this in symbols: expand the product, keep the terms with two factors of noise, and replace
# each pair of factors by its mean.

# %%
z, eta = sp.Matrix(sp.symbols("z1:3")), sp.Matrix(sp.symbols("eta1:3"))
Pbar, R = (sp.Matrix(2, 2, lambda i, j, s=s: sp.Symbol(f"{s}{i + j}")) for s in "PR")  # symmetric
t = sp.Symbol("t")  # its power counts the factors of noise
squared = kron(z + t * eta, z + t * eta)
mixed = (squared * squared.T).applyfunc(lambda entry: sp.expand(entry).coeff(t, 2))
means = [*zip(z * z.T, Pbar, strict=True), *zip(eta * eta.T, R, strict=True)]

formula = (sp.eye(4) + C) * (kron(Pbar, R) + kron(R, Pbar))
formula += Pbar.vec() * R.vec().T + R.vec() * Pbar.vec().T
assert sp.expand(mixed.subs(means) - formula) == sp.zeros(4)

# %% [markdown]
# The paper's (61) is the same formula. It writes $C\,(\bar P \otimes R)$ and its twin with an
# unstacking operator, as in $\mathrm{m}(\mathrm{v}(R) \otimes I)\,(\bar P^\top \otimes I)$, where
# $\mathrm{m}(\cdot)$ refills an $m^2 \times m^2$ matrix column by column.


# %%
def unstacked(A, B):
    return kron(A.vec(), sp.eye(2)).vec().reshape(4, 4).T * kron(B.T, sp.eye(2))


assert sp.expand(unstacked(R, Pbar) - C * kron(Pbar, R)) == sp.zeros(4)
assert sp.expand(unstacked(Pbar, R) - C * kron(R, Pbar)) == sp.zeros(4)

# %% [markdown]
# Now a check in numbers. Give our sensor a noise that is skewed and correlated, with five possible values.
# Pairing each of the 49 points with each of the five values describes the noisy measurement by brute
# force, with no formula at all. `kronecker.add_noise`, which applies (3.7) and (3.9), must agree.

# %%
values = np.array([[-0.1, -0.02], [0.0, 0.03], [-0.05, -0.08], [0.35, 0.05], [0.6, 0.25]])
chances = np.array([0.4, 0.3, 0.15, 0.1, 0.05])
values -= chances @ values
noise = pl.noise.Discrete(values, chances)

all_dx, all_w = np.repeat(dx, len(values), axis=0), np.outer(w, chances).ravel()
all_dy = (dy[:, None] + values).reshape(-1, 2)
brute, closed = kronecker.blocks(all_dx, all_dy, all_w, 2), kronecker.add_noise(quadratic, noise)
assert all(np.allclose(p, q, rtol=0, atol=1e-12) for p, q in zip(brute, closed, strict=True))

# %% [markdown]
# ### At any order
#
# The paper gives these noise terms for $N = 2$, and the Kronecker algebra beyond is forbidding. For
# monomials it is only the binomial theorem. Write
# $\delta y^a = \delta y_1^{a_1} \cdots \delta y_m^{a_m}$ for a list of powers $a$. Then
#
# $$\mathrm{E}[\delta y^a] = \sum_{b \le a} \binom{a_1}{b_1} \cdots \binom{a_m}{b_m}\,
# \mathrm{E}[z^b]\ \mathrm{E}[\eta^{a - b}], \tag{3.10}$$
#
# and likewise with a factor $\delta x$ beside $\delta y^a$ and $z^b$. The points supply the first
# mean and the noise model the second. Here is a sixth moment, as a cubic update needs.

# %%
total = 0
for i, j in itertools.product(range(5), range(3)):
    of_z = w @ (dy[:, 0] ** i * dy[:, 1] ** j)
    total += math.comb(4, i) * math.comb(2, j) * of_z * noise.moment(4 - i, 2 - j)
assert np.isclose(total, all_w @ (all_dy[:, 0] ** 4 * all_dy[:, 1] ** 2), rtol=1e-10, atol=0)

# %% [markdown]
# ## The update without a matrix inverse
#
# One weakness is left. Panel (c) is invertible, but its cubes are strongly correlated with its linear
# terms, and higher orders are worse. Forming such a covariance and then solving with it loses
# digits, and the subtraction in $P - KP_{\mathcal Y\mathcal Y}K^\top$ can round a small variance to
# a negative one.
#
# The geometry of chapter 2 offers a way round. Projecting is trivial when the features are
# orthogonal, because each can be dealt with alone. We made one such feature in (2.6), where $q$ was
# the square with its linear part removed. Doing the same all along the list is the *Gram-Schmidt*
# process. Take the centred monomials, lowest degree first. Call the next one $q_j$, and remove its
# share from everything that comes after it, the state included:
#
# $$u \leftarrow u - \frac{\mathrm{E}[u\,q_j]}{\mathrm{E}[q_j^2]}\ q_j, \tag{3.11}$$
#
# for every later monomial $u$, and for $u = \delta x$. Each step is a Kalman update on one scalar. At the end, what is left of $\delta x$ is orthogonal to
# every monomial. It is therefore the error of the best estimate, at each point, and $P^+$ is its
# weighted sum of squares.
#
# The measurement that actually arrived can ride along as one more point, of weight zero. Give it
# $\delta x = 0$, and what the steps subtract from that zero is the correction.


# %%
def gram_schmidt(dx, dy, w, residual, terms):
    """The correction and the new covariance, from the monomials `terms`."""
    dx, dy, w = np.vstack([dx, 0 * dx[0]]), np.vstack([dy, residual]), np.r_[w, 0]
    monomials = np.stack([dy[:, term].prod(axis=1) for term in terms], axis=1)
    table = np.hstack([monomials - w @ monomials, dx])
    for j in range(len(terms)):
        q, later = table[:, j], table[:, j + 1 :]
        later -= np.outer(q, (w * q) @ later / (w @ q**2))
    error = table[:, len(terms) :]
    return -error[-1], error.T * w @ error


# %% [markdown]
# This is the update of `pl.Filter`. We compare all three forms on the noisy sensor: the paper's, with
# Kronecker blocks and a pseudo-inverse; the ten lines above; and `pl.Filter` itself, with its guard off.

# %%
models, rows = (pl.Dynamics(lambda x: x), pl.Sensor(h, noise)), []
prior = paper.predict(mean, P, lambda x: x, np.zeros((2, 2)), rule=lambda dim: rule)
for order in (1, 2, 3):
    terms = [term for term in distinct if len(term) <= order]
    correction, cov = gram_schmidt(all_dx, all_dy, all_w, residual, terms)
    literal = paper.update(
        prior, measurement, h, paper.discrete_moments(values, chances, order), order
    )
    kf = pl.Filter("PUKF", *models, order=order, rule=lambda dim: rule, guard=False)
    fast = kf.update(pl.Estimate(mean, P), measurement)
    gaps = [
        np.abs(np.c_[p - fast.mean, q - fast.cov]) for p, q in (literal, (mean + correction, cov))
    ]
    agree = "yes" if np.max(gaps) < 1e-9 else "no"
    rows.append([str(order), *(f"{v:.4f}" for v in np.diag(cov) ** 0.5), agree])
report.table(["order", "new σ of $x_1$", "new σ of $x_2$", "all three agree to $10^{-9}$"], rows)

# %% [markdown]
# The Gram-Schmidt form has four merits beyond its brevity.
#
# - **The covariance is a sum of squares.** With positive weights it cannot go negative.
# - **Units do not matter.** Scaling a monomial scales $q_j$ and its coefficient in opposite ways.
# - **A useless feature shows itself.** If $\mathrm{E}[q_j^2]$ is zero to rounding, that monomial
#   repeats earlier ones and can be skipped. Missing and redundant measurements go the same way.
# - **The lower orders come free.** Stop after the linear terms and we have the Kalman update; after
#   the squares, the quadratic one. The guard of chapter 10 builds on this.
#
# `pl.Filter` differs from our ten lines in one respect: it does not pair every point with every
# value of the noise. It averages each monomial over the noise by (3.10), which keeps one row for
# each point. What that averaging leaves out is uncorrelated with the state, and a square root of
# its covariance joins the table as a few more rows. So the noise need be known only by its moments.
#
# The update is now complete, given points that describe the state. Order $N$ asks them for moments
# up to degree $2N$, and the next chapter finds points that can deliver.

# %% [markdown]
# ## Exercises
#
# **Exercise 3.1.** *Too few points.* A cubic update on three measurements has how many Kronecker rows, and
# what rank at most? Now build it from 13 points, as many as the UT has for six states, with no noise.
# What is the rank, and what covariance does the update report?
#
# **Exercise 3.2.** *Why keep the mixed product?* It is tempting to use only the squares of the two
# residuals, and leave out their product. Try that with `gram_schmidt` on the noisy sensor. Then
# replace the two measurements by their sum and their difference, which hold the same information, and
# try both versions again.
#
# **Exercise 3.3.** *One order up.* At order 2, added noise leaves the covariance of the state with the
# features unchanged. Is that still so at order 3? Expand the mean of $\delta x \cdot (z + \eta)^3$ for
# scalars.

# %% [markdown]
# ### Solutions
#
# <details><summary>Solution 3.1</summary>
#
# By (3.5) there are 39 rows, of rank 19 at most. But 13 centred points span only 12 dimensions, so the
# rank is 12. With that many features the polynomial passes through every point, and the update reports
# a covariance of zero: six states known exactly from three measurements. It has fitted its own points,
# not the distribution. Added noise hides the symptom, but a high order still needs more points than
# features.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 3.1
rng = np.random.default_rng(0)
equal, states = np.full(13, 1 / 13), rng.standard_normal((13, 6))
states, readings = (v - equal @ v for v in (states, np.sin(states[:, :3] + states[:, 3:])))
found = kronecker.blocks(states, readings, equal, 3)
assert [len(found.cov), math.comb(3 + 3, 3) - 1] == [39, 19]
assert np.linalg.matrix_rank(found.cov, rtol=1e-12) == 12
_, left = kronecker.update(np.zeros(6), states.T * equal @ states, found, np.zeros(3))
assert np.abs(left).max() < 1e-6

# %% [markdown]
# <details><summary>Solution 3.2</summary>
#
# With all five monomials the answer stays the same, because a quadratic in the sum and the difference is
# a quadratic in the originals: the subspace has not moved. Without the product the covariance is larger,
# and it changes with the way in which the measurements are written down. The mixed terms are what make
# the update independent of that choice.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 3.2
mix, full = np.array([[1, 1], [1, -1]]), [(0,), (1,), (0, 0), (0, 1), (1, 1)]
(whole, whole_mixed), (part, part_mixed) = (
    [gram_schmidt(all_dx, ys, all_w, [0, 0], terms)[1] for ys in (all_dy, all_dy @ mix)]
    for terms in (full, [term for term in full if term != (0, 1)])
)
assert np.allclose(whole, whole_mixed) and not np.allclose(part, part_mixed, rtol=1e-3)
assert min(np.trace(part), np.trace(part_mixed)) > 1.0001 * np.trace(whole)

# %% [markdown]
# <details><summary>Solution 3.3</summary>
#
# No. The term with two factors of noise survives:
#
# $$\mathrm{E}[\delta x \cdot \delta y^3] = \mathrm{E}[\delta x \cdot z^3] + 3R \cdot \mathrm{E}[\delta x \cdot z].$$
#
# So a cubic filter must add noise to both sides of the normal equations, which (3.10) does by itself.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 3.3
noisy = all_w @ (all_dx[:, 0] * all_dy[:, 0] ** 3)
clean, cross = w @ (dx[:, 0] * dy[:, 0] ** 3), w @ (dx[:, 0] * dy[:, 0])
assert np.isclose(noisy, clean + 3 * noise.cov[0, 0] * cross) and not np.isclose(noisy, clean)
