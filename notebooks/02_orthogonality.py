# %% [markdown]
# # 2. The orthogonality principle
#
# Chapter 1 drew the best line and the best parabola without saying how to find them. One principle
# gives both, and every higher order too: **an estimate is best when its error is uncorrelated with
# everything that it was built from.** This chapter proves it and turns it into linear equations for
# the gain. The formulae hold for vectors unless we say otherwise, and the examples are scalar.

# %%
import math

import numpy as np
import sympy as sp

from apparatus.show import say
from paperlib import reference, report
from paperlib.plots import derivation as plots
from paperlib.problems.scalar import Scalar

# %% tags=["parameters"]
noise_std = 0.01  # of the bearing sensor from chapter 1, in radians

# %% [markdown]
# ## Estimation as projection
#
# Random variables can be added and scaled, as vectors can. They also have an inner product,
#
# $$\langle a, b\rangle = \mathrm{E}[ab], \tag{2.1}$$
#
# and with it a geometry. The length of an error is its RMSE, and two variables of mean zero are at
# right angles when they are uncorrelated.
#
# Choose some functions of the measurement, called *features*, such as $1$, $\delta y$ and
# $\delta y^2$. Their linear combinations are the estimators that we allow, and they form a flat
# subspace. The state lies outside it. The best estimator is the point of the subspace nearest to
# the state, and as in ordinary geometry that is the foot of the perpendicular.
#
# To prove it, suppose that the error of $g^\ast$ is orthogonal to every feature, and let $g$ be any
# other allowed estimator. Their difference is a combination of features, so the cross term vanishes
# when we square $x - g = (x - g^\ast) + (g^\ast - g)$:
#
# $$\mathrm{E}\big[(x - g)^2\big] = \mathrm{E}\big[(x - g^\ast)^2\big] +
# \mathrm{E}\big[(g^\ast - g)^2\big]. \tag{2.2}$$
#
# The last term cannot be negative, so nothing beats $g^\ast$. We assumed nothing Gaussian and nothing
# linear about the sensor. For a state with several components, the argument holds for each in turn.
#
# Our test bed is the bearing problem of chapter 1, as a grid of weighted pairs $(x, y)$.

# %%
problem = Scalar(noise_std)
x, y, w = problem.quadrature()
dx, dy = x - w @ x, y - w @ y

# %% [markdown]
# ## Order 1: the Kalman filter
#
# Allow $g = \hat x + a + K\,\delta y$. The error is $e = \delta x - a - K\,\delta y$, and there is
# one condition for each feature. Orthogonality to the constant, $\mathrm{E}[e] = 0$, gives $a = 0$:
# the best estimator is unbiased. Orthogonality to the residual, $\mathrm{E}[e\,\delta y^\top] = 0$,
# gives
#
# $$K P_{yy} = P_{xy}. \tag{2.3}$$
#
# This is the Kalman gain, and projection is how [Kalman (1960)](../docs/references.md#Kalman-1960)
# found it. It is the best line for any distribution, and its error is orthogonal to $\delta y$, as
# promised. But that error is far from orthogonal to $\delta y^2$, which is the bend that we saw in
# chapter 1.


# %%
def correlation(a, b):
    a, b = a - w @ a, b - w @ b
    return w @ (a * b) / np.sqrt((w @ a**2) * (w @ b**2))


linear_error = dx - (w @ (dx * dy)) / (w @ dy**2) * dy
first, second = (correlation(linear_error, dy**power) for power in (1, 2))
say(rf"The error's correlation is {first:z.3f} with $\delta y$, and {second:z.3f} with its square.")

# %% [markdown]
# ## Order 2: one more equation
#
# Take a scalar state and measurement, and abbreviate their moments as
# $s_j = \mathrm{E}[\delta y^j]$ and $c_j = \mathrm{E}[\delta x\,\delta y^j]$. Allow
# $g = \hat x + a + K_1\,\delta y + K_2\,\delta y^2$.
#
# A square does not average to zero, so this time $\mathrm{E}[e] = 0$ gives $a = -K_2 s_2$. The new
# feature therefore enters with its mean taken out:
#
# $$g = \hat x + K_1\,\delta y + K_2\,(\delta y^2 - s_2). \tag{2.4}$$
#
# Multiply the error by $\delta y$, then by $\delta y^2$, and set each mean to zero. The result is a
# pair of *normal equations*:
#
# $$\begin{bmatrix} K_1 & K_2 \end{bmatrix}
# \begin{bmatrix} s_2 & s_3 \cr s_3 & s_4 - s_2^2 \end{bmatrix} =
# \begin{bmatrix} c_1 & c_2 \end{bmatrix}. \tag{2.5}$$
#
# They have the shape of (2.3). The matrix is the covariance of the two features, and the right side
# is their covariance with the state. The price of the parabola is now plain: it needs the
# residual's third and fourth moments.
#
# The solution is easiest to see as the Kalman update plus a correction. Let $q$ be what is left of
# $\delta y^2$ after its own best linear prediction from $\delta y$. Then
#
# $$\begin{gathered}
# g = \hat x + \frac{c_1}{s_2}\,\delta y + K_2\,q, \qquad q = \delta y^2 - s_2 - \frac{s_3}{s_2}\,\delta y, \cr
# K_2 = \frac{c_2 - c_1 s_3/s_2}{s_4 - s_2^2 - s_3^2/s_2}.
# \end{gathered} \tag{2.6}$$

# %%
d, s2, s3, s4, c1, c2 = sp.symbols("d s2 s3 s4 c1 c2")  # d is the residual
gains = sp.Matrix([[c1, c2]]) * sp.Matrix([[s2, s3], [s3, s4 - s2**2]]).inv()
step = gains.dot([d, d**2 - s2])  # (2.4) with the solution of (2.5)

q = d**2 - s2 - s3 / s2 * d
K2 = (c2 - c1 * s3 / s2) / (s4 - s2**2 - s3**2 / s2)
assert sp.simplify(step - (c1 / s2 * d + K2 * q)) == 0

# %% [markdown]
# Both halves of $K_2$ will matter later.
#
# - The **numerator** is the covariance of the state with $q$, and each of its terms holds a third
#   moment. If the joint distribution is symmetric about its mean, as a Gaussian is, those vanish
#   and the quadratic update *is* the Kalman update. A parabola feeds on skew.
# - The **denominator** is the variance of $q$, a difference of terms that may nearly cancel. A filter
#   that underestimates $s_4$ will bend its parabola too far. Chapter 5 meets one that does.
#
# ### An example by hand
#
# Return to the echo of chapter 1: $y = x + \eta$ with $x \sim \mathcal N(0, 1)$, and $\eta = -1$ with
# probability $4/5$ or else $+4$. The noise's second, third and fourth moments are 4, 12 and 52.
# Expanding the powers of $x + \eta$ gives $s_2 = 1 + 4$, $s_3 = 12$, $s_4 = 3 + 6 \cdot 4 + 52$,
# $c_1 = 1$ and $c_2 = 0$. With those, (2.5) gives
#
# $$g = \tfrac{3}{7}\,y - \tfrac{2}{21}\,(y^2 - 5), \tag{2.7}$$
#
# where the Kalman filter has $g = y/5$.

# %%
echo = step.subs({s2: 5, s3: 12, s4: 79, c1: 1, c2: 0})
assert sp.expand(echo - (3 * d / 7 - 2 * (d**2 - 5) / 21)) == 0
readings = [-2, -1, 0, 2, 4, 6, 100]
rows = [["linear", *(f"{r / 5:.2f}" for r in readings)]]
rows += [["quadratic", *(f"{float(echo.subs(d, r)):.2f}" for r in readings)]]
report.table(["$y$", *map(str, readings)], rows)

# %% [markdown]
# Around $y = -1$, where most measurements fall, the parabola is much steeper than the line: it
# trusts the sensor there. Past $y = 2$ it turns over, because such a value is probably an echo.
# The last column is a warning. "Best" means best on average over the measurements that the model
# expects, and says nothing about one that it does not.
#
# ## Any order
#
# Nothing above depended on there being two features. Collect all the powers of the residual up to
# order $N$ in a vector, $\mathcal Y = [\delta y,\ \delta y^2,\ \dots,\ \delta y^N]^\top$.
# Orthogonality to the constant centres them, and orthogonality to $\mathcal Y$ gives the gain:
#
# $$\hat x^+ = \hat x + K\,(\mathcal Y - \mathrm{E}[\mathcal Y]), \qquad
# K P_{\mathcal Y\mathcal Y} = P_{x\mathcal Y}. \tag{2.8}$$
#
# The prior error $\delta x$ is the sum of the correction and the remaining error. Those two are
# orthogonal, so their covariances add up to $P$, and
#
# $$P^+ = P - K P_{\mathcal Y\mathcal Y} K^\top. \tag{2.9}$$
#
# **A polynomial update is a Kalman update on a longer measurement**, one that lists the powers of
# the residual as though they came from extra sensors. Entry $(i, j)$ of $P_{\mathcal Y\mathcal Y}$ is
# $s_{i+j} - s_i s_j$, so order $N$ needs moments up to degree $2N$. In code, we first divide the
# residual by its standard deviation, which changes no estimate and keeps the powers of like size.


# %%
def project(order):
    """The correction (2.8) at every point of the grid, and the variance (2.9)."""
    Y = (dy / np.sqrt(w @ dy**2))[:, None] ** np.arange(1, order + 1)
    Y -= w @ Y
    P_YY, P_xY = Y.T * w @ Y, dx * w @ Y
    K = np.linalg.solve(P_YY, P_xY)
    return Y @ K, w @ dx**2 - K @ P_YY @ K


# %% [markdown]
# Three checks follow, at each order. The variance that (2.9) predicts is the mean square error that
# we measure. The estimate is the one that a least-squares fit finds by minimising that error
# directly. And a rival polynomial does worse by exactly the amount in (2.2).

# %%
orders, errors = range(1, 6), {}
for order in orders:
    correction, variance = project(order)
    errors[order] = dx - correction
    assert np.isclose(variance, w @ errors[order] ** 2, rtol=1e-8, atol=0)
    assert w @ (x - reference.best_polynomial(x, y, order, w)(y) - errors[order]) ** 2 < 1e-18
    nudge = 0.01 + dy**order
    assert np.isclose(w @ (errors[order] - nudge) ** 2, variance + w @ nudge**2, rtol=1e-8, atol=0)

# %% [markdown]
# ## The error is orthogonal
#
# Panel (a) sketches the geometry. The linear estimates form a line inside the plane of quadratic
# ones. The step from the best linear to the best quadratic estimate is $K_2 q$, at right angles to
# that line, and it can only shorten the error.
#
# Panel (b) is measured. Each row is an order, and shows the correlation of that estimate's error
# with each power of the residual. It is zero for every power that the estimate used. What stands
# to the right of the zeros is what a higher order could still take.

# %%
table = np.array([[correlation(errors[N], dy**k) for k in range(1, 7)] for N in orders])
assert np.abs(np.tril(table)).max() < 1e-9
report.figure(plots.projection(table), "fig11_orthogonality")

# %% [markdown]
# **Figure 2.1.** (a) Each best estimate is the foot of a perpendicular from the state. (b) On the
# bearing problem, the error of order $N$ is uncorrelated with every power of the residual up to $N$.
#
# ## Where it ends
#
# Each order's subspace holds the one before, so with exact moments the error never grows with $N$.
# It has a floor. If we allow *every* function of $y$, the projection is the conditional mean, and
# (2.2) becomes (1.2). So the best polynomial is also the polynomial nearest to the conditional mean.

# %%
rmse = {order: np.sqrt(w @ errors[order] ** 2) for order in orders}
floor = problem.rmse(problem.estimator("conditional mean"))
row = ["RMSE", *(f"{value:.5f}" for value in [np.sqrt(w @ dx**2), *rmse.values(), floor])]
report.table(["order", "no update", *map(str, orders), "conditional mean"], [row])
report.record("orthogonality", rmse=rmse, floor=floor)

# %% [markdown]
# Here the error comes down to the floor, but that takes a condition: the polynomials must be able to
# approach any function of $y$ in mean square. It is enough that the measurement's tails fall at least
# exponentially, so that $\mathrm{E}[\exp(a \lvert y \rvert)]$ is finite for some $a > 0$. That holds
# for a bounded sensor or a linear one, with a Gaussian prior and Gaussian or bounded noise.
#
# With heavier tails the series can stop short, even if every moment is finite. Take $y = x + \eta$ with
# $x \sim \mathcal N(0, 1)$ and *lognormal* noise, the exponential of another standard normal. Its
# $j$-th moment is $\exp(j^2/2)$, so we solve the normal equations in 200 digits.


# %%
def lognormal_rmse(order):
    """The best polynomial's RMSE, from the features 1, y, ..., y^order and their exact moments."""

    def moment(i, j):  # of x^i y^j, by the binomial theorem
        return sum(
            math.comb(j, a) * sp.factorial2(i + a - 1) * sp.exp(sp.Float((j - a) ** 2 / 2, 200))
            for a in range(i % 2, j + 1, 2)
        )

    moments = [moment(0, j) for j in range(2 * order + 1)]
    gram = sp.Matrix(order + 1, order + 1, lambda i, j: moments[i + j])
    cross = sp.Matrix([moment(1, j) for j in range(order + 1)])
    return math.sqrt(1 - cross.dot(gram.LUsolve(cross)))


# %%
logs = np.linspace(-6, 6, 12001)  # of the noise
ys = np.arange(-7, 60, 0.1)  # beyond 60 a reading is rare, and says next to nothing about x
candidates = ys[:, None] - np.exp(logs)
joint = np.exp(-(candidates**2 + logs**2) / 2) / (2 * np.pi) * (logs[1] - logs[0])
explained = 0.1 * np.sum((joint * candidates).sum(axis=1) ** 2 / joint.sum(axis=1))
tried = (1, 3, 8, 12)
row = [f"{value:.4f}" for value in [*map(lognormal_rmse, tried), np.sqrt(1 - explained)]]
report.table(["order", *map(str, tried), "conditional mean"], [["RMSE, lognormal noise", *row]])

# %% [markdown]
# The high powers are ruled by rare, huge readings, so they can do almost nothing for the usual ones.
#
# ## Summary
#
# - The best polynomial of any order comes from one linear system, (2.8), whose coefficients are
#   moments. All the filters of the paper solve it. They differ in $N$ and in where they get the
#   moments.
# - The returns fall off quickly. Here the RMSE goes from 0.0390<!--=orthogonality.rmse.1--> at
#   order 1 to 0.0224<!--=orthogonality.rmse.2--> at order 2 and 0.0210<!--=orthogonality.rmse.3-->
#   at order 3, against a floor of 0.0209<!--=orthogonality.floor-->.
# - $P^+$ does not depend on the measurement that arrived. It is the error's covariance averaged over
#   all the measurements that might have, which in general is not the covariance given this one.
# - As $N$ grows the estimate tends to the conditional mean if the measurement's tails fall at least
#   exponentially. With heavier tails it may not.
# - The guarantees hold for exact moments. With approximate ones a higher order can do worse.
#
# The next chapter takes (2.8) to several measurements at once, where "the square of the residual"
# needs a definition.

# %% [markdown]
# ## Exercises
#
# **Exercise 2.1.** *What the skew is worth.* Let $y = x + \eta$, where $x$ is Gaussian with variance $P$,
# and the noise has mean zero and second, third and fourth moments $R$, $S$ and $T$. Find $K_2$ from
# (2.6). Which way does the parabola bend, and how much variance does it remove beyond the Kalman filter?
#
# **Exercise 2.2.** *A feature that is not a power.* The proof of (2.2) never asked for polynomials. On the
# bearing problem, with a noise of 0.01, choose a *single* feature that beats the best cubic. Why do
# filters use powers all the same?
#
# **Exercise 2.3.** *An average, not a promise.* For the echo, (2.9) reports a variance of $4/7$ whatever the
# reading. Use Bayes' rule to find the mean square error of (2.7) given $y = -1$, and given $y = 1.5$.

# %% [markdown]
# ### Solutions
#
# <details><summary>Solution 2.1</summary>
#
# Here $c_1 = P$, $c_2 = 0$, $s_2 = P + R$, $s_3 = S$ and $s_4 = 3P^2 + 6PR + T$. The denominator in (2.6)
# is $P_{qq}$, the variance of $q$, and $K_2 = -PS/(s_2 P_{qq})$. So the parabola bends away from the
# noise's long tail. Since $q$ is orthogonal to the residual, it removes a further
# $K_2^2 P_{qq} = P^2S^2/(s_2^2 P_{qq})$, which goes with the *square* of the skew: a slight skew is worth
# very little. For the echo this is $8/35$, and takes the variance from $4/5$ to $4/7$.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 2.1
P, R, S, T = sp.symbols("P R S T")
linear_sensor = {c1: P, c2: 0, s2: P + R, s3: S, s4: 3 * P**2 + 6 * P * R + T}
P_qq = (s4 - s2**2 - s3**2 / s2).subs(linear_sensor)
assert sp.simplify(K2.subs(linear_sensor) + P * S / ((P + R) * P_qq)) == 0
removed = (K2.subs(linear_sensor) ** 2 * P_qq).subs({P: 1, R: 4, S: 12, T: 52})
assert removed == sp.Rational(8, 35)

# %% [markdown]
# <details><summary>Solution 2.2</summary>
#
# Undo the sensor: take $\tan y$. A line in that one feature has an RMSE of 0.02091, against 0.02095 for
# the cubic and a floor of 0.02087. But it took a sensor that can be inverted, and little noise. Powers
# need no such insight, and their moments under added noise follow from the noise's own, as chapter 3
# shows.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 2.2
wall = Scalar(0.01)
states, readings, weights = wall.quadrature()
feature = np.tan(readings)
error = states - reference.best_polynomial(states, feature, 1, weights)(feature)
others = [wall.rmse(wall.estimator(name)) for name in ("best cubic", "conditional mean")]
assert np.allclose([np.sqrt(weights @ error**2), *others], [0.02091, 0.02095, 0.02087], atol=5e-6)

# %% [markdown]
# <details><summary>Solution 2.3</summary>
#
# A reading $y$ leaves two candidates, $x = y + 1$ and $x = y - 4$, each weighted by its noise's chance
# times the prior's density. At $y = -1$ the second is five standard deviations out, so the state is all
# but known and the mean square error is 0.002. At $y = 1.5$ the candidates are $\pm 2.5$, with weights of
# $4/5$ and $1/5$, and it is 4.35: more than before the reading. Only the average over all readings is
# $4/7$.
#
# </details>


# %% tags=["hide-cell"]
# Code for solution 2.3
def given(reading):
    """The density of this reading, and the mean square error of (2.7) given it."""
    candidates = reading - np.array([-1, 4])
    joint = np.array([0.8, 0.2]) * np.exp(-(candidates**2) / 2) / np.sqrt(2 * np.pi)
    guess = 3 / 7 * reading - 2 / 21 * (reading**2 - 5)
    return joint.sum(), joint @ (candidates - guess) ** 2 / joint.sum()


assert [round(given(-1)[1], 3), round(given(1.5)[1], 2)] == [0.002, 4.35]
assert np.isclose(0.1 * sum(np.prod(given(r)) for r in np.arange(-12, 15, 0.1)), 4 / 7)
