# %% [markdown]
# # 5. The filters
#
# We have an update (chapters 2 and 3) and points to feed it (chapter 4). This chapter joins them
# into a complete quadratic unscented Kalman filter, the QUKF, and runs it against the UKF of
# [Julier and Uhlmann (2004)](../docs/references.md#Julier-and-Uhlmann-2004). It then goes through
# the choices that turn this one filter into the paper's whole family, and finds the one combination
# that goes wrong. The code is [`paperlib.paper`](../paperlib/paper.py), which follows the paper
# equation by equation.

# %%
from functools import partial
from itertools import product

import numpy as np
import sympy as sp
from numpy.linalg import cholesky, solve

import paperlib as pl
from apparatus.first_run import comparison
from apparatus.show import say, source
from paperlib import names, paper, reference, report
from paperlib.plots import derivation as plots
from paperlib.problems.scalar import Scalar

# %% tags=["parameters"]
steps = 50  # of the pendulum on which we compare the QUKF with the UKF
runs = 200  # how many of its swings we simulate
seed = 0  # for their motion and measurements

# %% [markdown]
# ## The UKF and the QUKF, side by side
#
# Both filters start a step from the last estimate, $\hat x^+$ and $P^+ = LL^\top$, and the UT's points
# $\xi^{(i)}$ and weights $w_i$. The last column gives the paper's equation numbers.
#
# | step | UKF | QUKF | paper |
# |---|---|---|---|
# | Move the points | $x^{(i)} = f(\hat x^+ + L\xi^{(i)})$ | the same | 40–46 |
# | Predict the mean | $\hat x = \sum w_i\, x^{(i)}$, and $\delta x^{(i)} = x^{(i)} - \hat x$ | the same | 47, 51 |
# | and the covariance | $P = \sum w_i\, \delta x^{(i)} \delta x^{(i)\top} + Q$ | the same | 48 |
# | Measure the points | $\hat y = \sum w_i\, h(x^{(i)})$, and $z^{(i)} = h(x^{(i)}) - \hat y$ | the same | 49, 50, 52 |
# | Second moments | $P_{xy} = \sum w_i\, \delta x^{(i)} z^{(i)\top}$, and $P_{yy} = \sum w_i\, z^{(i)} z^{(i)\top} + R$ | the same | 54, 56, 59 |
# | Third moments | | $P_{xy^{[2]}} = \sum w_i\, \delta x^{(i)} z^{(i)[2]\top}$, and $\mathcal M_{12} = \sum w_i\, z^{(i)} z^{(i)[2]\top} + S$ | 55, 57, 60 |
# | Fourth moments | | $\mathcal M_{22} = \sum w_i\, z^{(i)[2]} z^{(i)[2]\top} + T$, plus the mixed terms of (3.9) | 58, 61 |
# | Features | $\delta y = y - \hat y$ | $\mathcal Y = \begin{bmatrix} \delta y \cr \delta y^{[2]} \end{bmatrix}$, of mean $\begin{bmatrix} 0 \cr \mathrm{v}(P_{yy}) \end{bmatrix}$ | 33, 34 |
# | Gain | $K P_{yy} = P_{xy}$ | $K P_{\mathcal Y\mathcal Y} = P_{x\mathcal Y}$, with the blocks of (3.4) | 35, 38, 39 |
# | New mean | $\hat x^+ = \hat x + K\,\delta y$ | $\hat x^+ = \hat x + K\,(\mathcal Y - \mathrm{E}[\mathcal Y])$ | 36 |
# | New covariance | $P^+ = P - K P_{yy} K^\top$ | $P^+ = P - K P_{\mathcal Y\mathcal Y} K^\top$ | 37 |
#
# The QUKF calls $f$ and $h$ on the very same points. It takes three more sums over them, asks for two
# more moments of the noise, and solves a larger system. One detail: if the UT has its extra weight at
# the centre (chapter 4), that goes into every sum but those for $\hat x$ and $\hat y$.
#
# ## In code
#
# Here are the two steps as `paperlib.paper` has them. The comments are the paper's equation numbers,
# and the names are its symbols: `P_mu` is our $Q$, and `noise` holds $R$, $S$ and $T$.

# %% tags=["hide-input"]
source("paper.predict")
source("paper.update")

# %% [markdown]
# `_sums` and `_add_noise` are the three rows of moments. The last four rows are one function, which
# every filter of the paper shares. With `N=1` it is the Kalman update.

# %% tags=["hide-input"]
source("paper._correct")

# %% [markdown]
# ## A first run
#
# The state is a pendulum's angle and rate, and a camera reports where the bob is. So the dynamics and
# both measurements are nonlinear. Each coordinate has the echo noise of chapter 1, scaled down.


# %%
def f(x):
    rate = x[1] - 0.2 * np.sin(x[0])
    return np.array([x[0] + 0.2 * rate, rate])


def h(x):
    return np.array([np.sin(x[0]), -np.cos(x[0])])


x0, P0, Q = np.array([1.0, 0.0]), np.diag([0.1, 0.1]), np.diag([1e-4, 1e-3])
eta = 0.05 * np.array([[-1, -1], [-1, 4], [4, -1], [4, 4]])
chances = np.outer([0.8, 0.2], [0.8, 0.2]).ravel()


# %%
def swing(rng):
    """The true states of one swing, and their readings."""
    x, states = x0 + cholesky(P0) @ rng.standard_normal(2), []
    for _ in range(steps):
        x = f(x) + cholesky(Q) @ rng.standard_normal(2)
        states.append(x)
    return np.array(states), [h(x) + rng.choice(eta, p=chances) for x in states]


def track(readings, N, predict=paper.predict):
    """The mean and covariance after each reading: the UKF's for N = 1, and the QUKF's for 2."""
    x, P, noise = x0, P0, paper.discrete_moments(eta, chances, N)
    means, covs = [], []
    for y in readings:
        x, P = paper.update(predict(x, P, f, Q), y, h, noise, N)
        means.append(x)
        covs.append(P)
    return np.array(means), np.array(covs)


# %%
swings = [swing(np.random.default_rng([seed, run])) for run in range(runs)]
errors = {
    name: np.array([(track(readings, N)[0] - states)[:, 0] for states, readings in swings])
    for name, N in {"UKF": 1, "QUKF": 2}.items()
}
lost = {name: np.abs(error).max(axis=1) > 1 for name, error in errors.items()}
report.figure(comparison(errors, lost), "fig24_first_run")

# %% [markdown]
# **Figure 5.1.** The error in the pendulum's angle, for both filters on the same readings. (a) The
# first swing. (b) The RMSE of every swing: below the diagonal the QUKF is the better. A swing is *lost*
# if its error ever passes 1 radian, and is then drawn at the edge.

# %%
rmse = {name: np.sqrt(np.mean(error**2, axis=1)) for name, error in errors.items()}
rows = [
    [
        name,
        f"{np.median(rmse[name]):.3f}",
        f"{np.sum(rmse[name] < rmse[other])}",
        f"{lost[name].sum()}",
    ]
    for name, other in [("UKF", "QUKF"), ("QUKF", "UKF")]
]
report.table(
    ["filter", "median RMSE (rad)", "swings on which it is the better", "swings lost"], rows
)

# %% [markdown]
# An echo pulls the UKF off, since it takes a fixed share of every residual. The QUKF knows that the
# noise is skewed, and discounts a residual that looks like an echo. This noise shows it at its best,
# because a parabola can vanish at both of its values, and so cancel it.
#
# The lost swings are the price, and chapter 2 warned of it. Once the error is much larger than the
# filter believes, the residual falls where the parabola has turned over, and the update pushes the
# wrong way. Chapter 10 deals with that.
#
# ## Which points go into the update
#
# Look again at the table: $Q$ is added to $P$, but the update uses the moved points, which lack it.
# That is one of three ways to get from the prediction to the update.
#
# - **Printed**, the paper's: reuse the moved points as they are. They hold the skew that the dynamics
#   made, but the gain knows nothing of $Q$.
# - **Redrawn**, the textbook's: draw new points from the predicted mean and covariance. They hold
#   $Q$, but they are symmetric, so the skew is gone.
# - **Carried**, ours: widen the moved points by $Q$. They hold $Q$ and a skew, which is close to the
#   true one while $Q$ is small.
#
# To widen them, split each deviation into a linear image of its standard point and a remainder,
# $\delta x^{(i)} = A\xi^{(i)} + b^{(i)}$ with $A = \sum_i w_i\,\delta x^{(i)}\xi^{(i)\top}$.
# This is a projection once more, so the two parts are uncorrelated and the points' covariance is
# $AA^\top$ plus that of $b$. Now stretch the linear part alone:
#
# $$\delta x^{(i)} \leftarrow \tilde A\,\xi^{(i)} + b^{(i)}, \qquad
# \tilde A = \mathrm{chol}(AA^\top + Q)\ \mathrm{chol}(AA^\top)^{-1} A. \tag{5.1}$$
#
# Since $\tilde A\tilde A^\top = AA^\top + Q$, the covariance grows by exactly $Q$, and the remainder,
# which carries the bend, is untouched.
#
# The third moment is not kept exactly. Gaussian noise adds nothing to it. But for a scalar state its
# leading term is $3\,\mathrm{E}[(A\xi)^2\,b]$, which (5.1) multiplies by $(A^2 + Q)/A^2$. So carried
# points overstate the skew when $Q$ is not small beside $AA^\top$.


# %%
def redrawn(x, P, f, Q):
    prior = paper.predict(x, P, f, Q)
    return prior._replace(X=prior.x + prior.rule.points @ cholesky(prior.P).T)


def carried(x, P, f, Q):
    prior = paper.predict(x, P, f, Q)
    xi, w = prior.rule.points, prior.rule.weights
    A = (prior.X - prior.x).T * w @ xi
    wider = cholesky(A @ A.T + Q) @ solve(cholesky(A @ A.T), A)
    return prior._replace(X=prior.X + xi @ (wider - A).T)


predictions = {"printed": paper.predict, "redrawn": redrawn, "carried": carried}
prior = carried(x0, P0, f, Q)
dX = prior.X - prior.x
assert np.allclose(dX.T * prior.rule.weights @ dX, prior.P, rtol=0, atol=1e-12)

# %% [markdown]
# Three small problems tell the three apart. Each has $x \sim \mathcal N(0, 1)$, one prediction and a
# linear sensor. In the first the dynamics are linear too, so the Kalman filter is the right answer. In
# the second they bend, and in the third they bend and $Q$ is large. We score one step of the QUKF by
# quadrature over the state and both noises. Beside it go the QACUKF-4, an augmented filter of the next
# section, and the best line and parabola.


# %%
def one_step(f, Q, R, grid):
    """The errors of the QUKF with each kind of points, the QACUKF-4, and the best fits."""
    x = f(grid.points[:, 0]) + Q**0.5 * grid.points[:, 1]
    ys, noise = x + R**0.5 * grid.points[:, 2], paper.gaussian_moments(R, 2)
    for predict in predictions.values():
        prior = predict(0, 1, f, Q)
        yield np.concatenate([paper.update(prior, y, np.copy, noise, 2)[0] for y in ys]) - x
    prior = paper.predict_augmented(0, 1, lambda x, mu: f(x) + mu, Q, R, pl.rules.cut)
    yield np.concatenate([paper.update_augmented(prior, y, np.add, 2)[0] for y in ys]) - x
    for order in (1, 2):
        yield reference.best_polynomial(x, ys, order, grid.weights)(ys) - x


# %%
rows, grid = [], pl.rules.gauss_hermite(3, 6)
cases = {"$f = x$, $Q = 3$, $R = 4$": (lambda x: x, 3.0, 4.0)}
cases["$f = x + x^2/4$, $Q = 0.01$, $R = 1$"] = (lambda x: x + x**2 / 4, 0.01, 1.0)
cases["$f = x + x^2/2$, $Q = 3$, $R = 4$"] = (lambda x: x + x**2 / 2, 3.0, 4.0)
for label, case in cases.items():
    rows.append([label, *(f"{np.sqrt(grid.weights @ e**2):.3f}" for e in one_step(*case, grid))])
report.table(["RMSE", *predictions, "QACUKF-4", "best line", "best parabola"], rows)

# %%
prior = carried(0, 1, lambda x: x + x**2 / 2, 3.0)
true = grid.points[:, 0] + (grid.points[:, 0] ** 2 - 1) / 2 + 3**0.5 * grid.points[:, 1]
say(
    f"In the last row the true third moment of the prediction is {grid.weights @ true**3:.2f}, and "
    f"the carried points give {prior.rule.weights @ (prior.X[:, 0] - prior.x) ** 3:.2f}."
)

# %% [markdown]
# In the first row the printed filter falls short of the Kalman filter. In the second the redrawn one
# does no better than a line. Carried points serve in both, but in the third their inflated skew makes
# the QUKF worse than the best line, which is what the UKF gives there. CUT4 points would not help,
# because in one dimension they are the same three points.
#
# So use carried points when one step's $Q$ is small beside the spread of the moved points, as in the
# paper's experiments. With no process noise they are the same as the printed ones. When $Q$ is as
# large as that spread and the dynamics bend, use redrawn points, which give up the skew, or an
# augmented filter on CUT points, which gets it right.
#
# ## Additive or augmented
#
# The QUKF is *additive*: its points describe the state alone, and the noise enters by formula. An
# *augmented* filter gives the noises coordinates of their own. It draws one set of points for
#
# $$x^a = \begin{bmatrix} x \cr \mu \cr \eta \end{bmatrix}, \qquad
# P^a = \begin{bmatrix} P & 0 & 0 \cr 0 & Q & 0 \cr 0 & 0 & R \end{bmatrix}, \tag{5.2}$$
#
# and sends each point through $f(x, \mu)$ and $h(x, \eta)$ with its own values of the noise. Every
# moment is then a plain sum over the points, and neither (5.1) nor (3.9) is needed. Nothing in that
# depends on the order, so one algorithm gives every augmented filter of the paper.
#
# > **One step of the augmented filter of order $N$** (the paper's equations 65–90 and 100–109)
# >
# > Take the last estimate $\hat x^+, P^+$, a reading $y$, and a rule in the dimension of $x^a$.
# >
# > 1. **Draw.** Build (5.2) with $P^+$ for $P$, and factor $P^a = LL^\top$. Split each
# >    $L\xi^{(i)}$ into its three parts, $u^{(i)}$, $\mu^{(i)}$ and $\eta^{(i)}$.
# > 2. **Move.** $x^{(i)} = f(\hat x^+ + u^{(i)},\ \mu^{(i)})$.
# > 3. **Predict.** $\hat x = \sum w_i\, x^{(i)}$, then $\delta x^{(i)} = x^{(i)} - \hat x$ and
# >    $P = \sum w_i\, \delta x^{(i)} \delta x^{(i)\top}$.
# > 4. **Measure.** $y^{(i)} = h(x^{(i)}, \eta^{(i)})$, then $\hat y = \sum w_i\, y^{(i)}$ and
# >    $\delta y^{(i)} = y^{(i)} - \hat y$.
# > 5. **Raise to powers.** Stack the Kronecker powers 1 to $N$ of $\delta y^{(i)}$ into
# >    $\mathcal Y^{(i)}$, and those of $y - \hat y$ into $\mathcal Y$.
# > 6. **Sum.** $\mathrm{E}[\mathcal Y] = \sum w_i\, \mathcal Y^{(i)}$, whose first block is zero;
# >    $P_{x\mathcal Y} = \sum w_i\, \delta x^{(i)} \mathcal Y^{(i)\top}$; and
# >    $P_{\mathcal Y\mathcal Y} = \sum w_i\, \mathcal Y^{(i)} \mathcal Y^{(i)\top} - \mathrm{E}[\mathcal Y]\,\mathrm{E}[\mathcal Y]^\top$.
# > 7. **Solve** $K P_{\mathcal Y\mathcal Y} = P_{x\mathcal Y}$, with a pseudo-inverse.
# > 8. **Correct.** $\hat x^+ = \hat x + K\,(\mathcal Y - \mathrm{E}[\mathcal Y])$ and
# >    $P^+ = P - K P_{\mathcal Y\mathcal Y} K^\top$.
#
# Steps 1 to 3 are `paper.predict_augmented`, and the rest `paper.update_augmented`. The two kinds of
# filter compare as follows.
#
# | | additive | augmented |
# |---|---|---|
# | The models may be | $f(x) + \mu$ and $h(x) + \eta$ | any $f(x, \mu)$ and $h(x, \eta)$ |
# | The rule's dimension is | $n$ | $n$ plus the sizes of both noises |
# | The measurement noise's moments are | exact, for any distribution | as good as the rule |
# | Products of state and measurement noise are | exact, by (3.10) | as good as the rule |
#
# So augment when the noise does not simply add. A sensor with an error of scale, $y = x\,(1 + \eta)$,
# is the classic case. Here $y^4$ has degree 8 in $x$ and $\eta$, so CUT8 points give the best
# parabola exactly.

# %%
grid = pl.rules.gauss_hermite(2, 5)
x = 1 + 0.5 * grid.points[:, 0]
ys = x * (1 + 0.3 * grid.points[:, 1])
best = reference.best_polynomial(x, ys, 2, grid.weights)

no_noise = np.empty((0, 0))  # the state stands still, so μ has no components
cut4, cut8 = (partial(pl.rules.cut, order=c) for c in (4, 8))
prior = paper.predict_augmented(1, 0.5**2, lambda x, mu: x, no_noise, 0.3**2, cut8)
found = [paper.update_augmented(prior, y, lambda x, eta: x * (1 + eta), N=2)[0] for y in ys]
assert np.allclose(np.ravel(found), best(ys))

# %% [markdown]
# The rules of chapter 4 describe a Gaussian, so the paper's augmented filters take every noise for
# Gaussian and lose whatever its skew had to offer. On the echo problem at $y = 4$, the additive
# quadratic filter finds the $2/3$ of (2.7), and the augmented one only the Kalman filter's $4/5$.

# %%
echo = paper.discrete_moments([-1, 4], [0.8, 0.2], N=2)
additive, _ = paper.update(paper.predict(0, 1, np.copy, 0, cut4), 4, np.copy, echo, N=2)
prior = paper.predict_augmented(0, 1, lambda x, mu: x, no_noise, 4, cut4)
augmented, _ = paper.update_augmented(prior, 4, np.add, N=2)
assert np.allclose([additive[0], augmented[0]], [2 / 3, 4 / 5])

# %% [markdown]
# ## The names
#
# We have now met three independent choices, and a filter's name spells them out from left to right.
#
# 1. **The order:** nothing for linear, Q for quadratic, C for cubic, or P for any polynomial, whose
#    order $N$ is then given separately.
# 2. **The noise:** nothing for additive, or A for augmented.
# 3. **The points:** UKF for the UT, or CUKF-4, CUKF-6 and CUKF-8 for CUT4, CUT6 and CUT8.
#
# The letter C has two jobs, and the suffix tells them apart: CUKF is cubic on the UT, and CUKF-4 is
# linear on CUT4. The last column counts the points for the three-body problem of chapter 8, with six
# states and five components of noise.

# %%
family = ["UKF", "QUKF", "CUKF", "QAUKF", "CUKF-4", "QCUKF-4", "QACUKF-4", "CCUKF-6", "CACUKF-6"]
rows = []
for name in family:
    order, augmented, c = names.parse(name)
    dim, kind = (11, "augmented") if augmented else (6, "additive")
    rule = pl.rules.cut(dim, c) if c else pl.rules.unscented(dim)
    rows.append([name, str(order), kind, f"CUT{c}" if c else "UT", f"{len(rule.weights):,}"])
report.table(["name", "order", "noise", "rule", "points"], rows)

# %% [markdown]
# The grammar allows any combination, but order $N$ needs moments of degree $2N$, so the natural
# pairs are Q with CUT4 and C with CUT6. The QUKF often gets away with the UT because the noise's
# part of each moment is exact. The QAUKF gives that up.
#
# ## Why the QAUKF can fail
#
# Take a scalar residual $\delta y = z + \eta$, with both parts Gaussian, of variances $\bar P$ and
# $R$. By (3.7) its fourth moment holds the cross term $6\,\mathrm{E}[z^2\eta^2] = 6\bar PR$. An
# augmented filter must get that from its points. But a UT point moves along one axis at a time: it
# has a state error or a noise, never both. So $z\eta$ is zero at every point, and the term is lost.
#
# With the points at the radius $r_1$, where $r_1^2 = \alpha^2(n_a + \kappa)$ and $n_a$ counts the state and
# the noise together, the variance of the squared residual comes out as
#
# $$r_1^2\,(\bar P^2 + R^2) - (\bar P + R)^2 \qquad\text{in place of}\qquad 2\,(\bar P + R)^2. \tag{5.3}$$

# %%
radius2, Pbar, R = sp.symbols("radius2 Pbar R", positive=True)
outer = [sign * sp.sqrt(radius2 * v) for v in (Pbar, R) for sign in (1, -1)]  # δy at the points
second, fourth = (sum(dy**power for dy in outer) / (2 * radius2) for power in (2, 4))
claimed = fourth - second**2
assert sp.expand(claimed - (radius2 * (Pbar**2 + R**2) - (Pbar + R) ** 2)) == 0
share = (claimed / (2 * (Pbar + R) ** 2)).subs(R, Pbar)
rows = [[str(value), str(share.subs(radius2, value))] for value in (3, 2)]
report.table(["$r_1^2$", r"share of the true variance that the UT finds, at $R = \bar P$"], rows)

# %% [markdown]
# That variance is the leading part of the denominator of the quadratic gain (2.6). When state and
# noise contribute equally, the default UT finds a quarter of it, and the parabola bends several times
# too far. With $\kappa = 0$, so that $r_1^2 = 2$, it finds none: the four points that carry weight all
# have the same $\delta y^2$. The filter takes the square for an almost noiseless sensor, and any
# slight skew sets off a huge gain.
#
# We can watch this on the bearing problem of chapter 1, by turning up the noise. The slope of the
# sensor is $1/2$, so $R$ equals $\bar P$ near a standard deviation of $\sqrt{0.05}/2 = 0.11$.


# %%
def bearing_update(y, R, N, augmented, rule):
    """One of the paper's filters on the bearing problem: its estimate and variance, given y."""
    if augmented:
        prior = paper.predict_augmented(1, 0.05, lambda x, mu: x, no_noise, R, rule)
        x, P = paper.update_augmented(prior, y, lambda x, eta: np.arctan(x) + eta, N)
    else:
        prior = paper.predict(1, 0.05, np.copy, 0, rule)
        x, P = paper.update(prior, y, np.arctan, paper.gaussian_moments(R, N), N)
    return x.item(), P.item()


def bearing_scores(noise_std, choices):
    """The σ that it reports, and its RMSE. Three readings fix a line or a parabola."""
    ys = [0.5, 0.75, 1.0]
    estimates, variances = zip(
        *(bearing_update(y, noise_std**2, *choices) for y in ys), strict=True
    )
    curve = np.polynomial.Polynomial.fit(ys, estimates, 2)
    return np.sqrt(variances[0]), Scalar(noise_std).rmse(curve, nodes=24)


# %%
ut = pl.rules.unscented
filters = {  # the order, whether it is augmented, and the rule
    "UKF": (1, False, ut),
    "QUKF": (2, False, ut),
    "QACUKF-4": (2, True, cut4),
    "QAUKF": (2, True, ut),
    "QAUKF, κ = 0": (2, True, partial(ut, kappa=0)),
}
noise_stds = np.geomspace(0.005, 1, 120)
rmses = {
    name: np.array([bearing_scores(std, choices)[1] for std in noise_stds])
    for name, choices in filters.items()
}
ratios = {name: values / rmses["UKF"] for name, values in rmses.items()}
report.figure(plots.augmentation(ut(2), cut4(2), noise_stds, ratios), "fig14_augmented_ut")

# %% [markdown]
# **Figure 5.2.** (a) In the plane of state and noise, the UT's points lie where $z^2\eta^2$ is zero, and
# CUT4's do not. (b) So the QAUKF does worse than the UKF where the state and the noise contribute
# about equally to the residual.
#
# With little noise the cross term is small, and every quadratic filter gains. As the noise grows
# there is less to gain, and the QUKF and the QACUKF-4 settle onto the UKF. The QAUKF overshoots it.
# Worse, it does not know: a gain that is too large also takes too much off the covariance. The table
# sets the error that each filter reports beside the error that it makes, at a noise of 0.1.

# %%
rows = [
    [name, *(f"{score:.3f}" for score in bearing_scores(0.1, choices))]
    for name, choices in filters.items()
]
report.table(["filter", "reported σ", "actual RMSE"], rows)

# %%
worst = {name: values.max() for name, values in ratios.items()}
report.record(
    "filters", worst_ratio={"QAUKF": worst["QAUKF"], "QAUKF_kappa_0": worst["QAUKF, κ = 0"]}
)

# %% [markdown]
# There are two cures. CUT4 has points on the diagonals, as panel (a) shows, and so gets the cross
# term right. Or, if the noise is additive, leave it out of the points and add its moments by formula.
# With its guard on, `pl.Filter` does that for you, even in an augmented filter.
#
# ## From the paper to the library
#
# `paperlib.paper` is for study. For real use there is `pl.Filter`, which takes a filter's name and
# adds batches of runs, missing readings, diagnostics and the guard of chapter 10. It uses the
# Gram-Schmidt form of chapter 3. With the guard off we call it *bare*, and it then gives the same
# answers as the code of this chapter, for each kind of points.

# %%
models = pl.Dynamics(f, Q), pl.Sensor(h, pl.noise.Discrete(eta, chances))
_, readings = swings[np.argmin(rmse["QUKF"])]  # not a lost one, which would magnify rounding
for points, predict in predictions.items():
    kf = pl.Filter("QUKF", *models, guard=False, points=points)
    library, (means, covs) = kf.run(pl.Estimate(x0, P0), readings), track(readings, 2, predict)
    assert np.abs(library.mean - means).max() < 1e-9 and np.abs(library.cov - covs).max() < 1e-9

# %% [markdown]
# [The tests](../tests/test_paper.py) hold the two equal on whole runs of the paper's three experiments,
# so the next chapters can use the faster `pl.Filter`. They also show each place where the two differ
# by design:
#
# | | `paperlib.paper` | a bare `pl.Filter` |
# |---|---|---|
# | Process noise in an additive filter | printed points | carried points, unless `points="printed"` |
# | Non-Gaussian noise in an augmented filter | taken for Gaussian | given points that match its moments |
# | A measured angle | a plain number, so $h$ must not jump | wrapped, if it is listed in `angles=` |
# | Fewer points than coefficients, as in a CAUKF with two states and two measurements | the fit with the smallest coefficients | the fit with the lowest degrees |
# | A polynomial that can cancel the noise, as a cubic can the three values of chapter 7 | $P^+$ becomes singular to rounding, and its Cholesky factor may fail | adds $10^{-12}$ of their variance to the noise's higher powers, and keeps a root of $P^+$ |
# | A negative variance, from weights that are negative or sum to more than 1 | returned as it is | an error |
#
# ## Summary
#
# - A QUKF is a UKF with a longer measurement vector and three moments of the noise in place of one.
#   It calls $f$ and $h$ no more often.
# - On skewed noise it is usually much the better, but unlike a line it can run away.
# - Keep the moved points for the update, and put $Q$ into them. If $Q$ is large, that overstates the
#   skew, so redraw the points or augment.
# - Prefer an additive filter wherever the noise adds. It has fewer points and exact noise moments.
# - If you must augment, use CUT points. On this mild problem the QAUKF's error reaches
#   1.1<!--=filters.worst_ratio.QAUKF--> times the UKF's on the default UT, and
#   9.6<!--=filters.worst_ratio.QAUKF_kappa_0--> times with $\kappa = 0$.
#
# The method is now complete. The next three chapters put it through the paper's experiments.

# %% [markdown]
# ## Exercises
#
# `paper.predict` and `paper.update` are all that you need. A scalar noise can be given by hand, as
# `{2: R, 3: S, 4: T}`.
#
# **Exercise 5.1.** *The wrong skew.* On the echo problem, tell the QUKF the right $R = 4$ and $T = 52$,
# but $S = -12$ in place of $+12$, as if echoes made a range too short. What mean square error does it
# report, and what does it make? Compare with the Kalman filter's $4/5$.
#
# **Exercise 5.2.** *Together or in turn.* Two independent echo sensors read the same
# $x \sim \mathcal N(0, 1)$. A Kalman filter gives the same answer whether it takes both readings at
# once or one after the other. Does the QUKF? Find the reported and the actual mean square error each
# way.
#
# **Exercise 5.3.** *Can tuning save the QAUKF?* Find the $r_1^2$ that makes the two sides of (5.3) equal.
# What is it when the noise is negligible, and when $R = \bar P$? Why is that no cure?

# %% [markdown]
# ### Solutions
#
# <details><summary>Solution 5.1</summary>
#
# The sign of the square in (2.7) flips, to $g = \tfrac37 y + \tfrac2{21}(y^2 - 5)$. The filter believes
# in the mirror image of the real problem, so it reports the same $4/7$ as it would with the right
# sign. Its actual mean square error is $124/49$, about 2.5: worse than the Kalman filter's, and worse
# than the 1 of ignoring the sensor. A linear filter cannot be misled about the skew because it never
# asks. A quadratic one is only as good as the $S$ that you give it.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 5.1
prior = paper.predict(0, 1, np.copy, 0)  # its points have degree 5: exact for this squared error
states = list(zip(prior.X[:, 0], prior.rule.weights, strict=True))
echoes = [(-1, 0.8), (4, 0.2)]
for third, expected in (12, 4 / 7), (-12, 124 / 49):
    actual = 0
    for (state, p), (error, q) in product(states, echoes):
        x, P = paper.update(prior, state + error, np.copy, {2: 4, 3: third, 4: 52}, N=2)
        actual += p * q * (x[0] - state) ** 2
    assert np.allclose([P[0, 0], actual], [4 / 7, expected])

# %% [markdown]
# <details><summary>Solution 5.2</summary>
#
# It does not. Together, it finds the best parabola in both readings, and both reports and makes 0.338.
# In turn, it reports 0.343 and makes 0.320. The second update squares a residual that already holds
# the square of the first reading, so the estimate has degree 4 and can beat every parabola. But that
# update also takes the error left by the first for Gaussian, which it is not, so the reported variance
# is no longer exact. The same happens between any two steps of a track.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 5.2
values = np.array(list(product([-1, 4], repeat=2)))
both = paper.discrete_moments(values, chances, N=2)
fine, actual = pl.rules.gauss_hermite(1, 5), np.zeros(2)
for i, j in np.ndindex(5, 4):
    readings = fine.points[i] + values[j]
    joint, P_joint = paper.update(prior, readings, lambda x: np.r_[x, x], both, N=2)
    x, P = 0, 1
    for y in readings:
        x, P = paper.update(paper.predict(x, P, np.copy, 0), y, np.copy, echo, N=2)
    actual += fine.weights[i] * chances[j] * (np.r_[joint, x] - fine.points[i]) ** 2
assert np.allclose([P_joint[0, 0], P[0, 0], *actual], [0.338, 0.343, 0.338, 0.320], atol=5e-4)

# %% [markdown]
# <details><summary>Solution 5.3</summary>
#
# $r_1^2 = 3\,(\bar P + R)^2/(\bar P^2 + R^2)$, which is 3 when either part dominates and 6 when they are
# equal. It makes up for the missing cross term by overstating both fourth moments. But $\bar P$ changes
# as a filter converges, and differs from one measurement to the next, so no single radius is right
# throughout.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 5.3
(tuned,) = sp.solve(claimed - 2 * (Pbar + R) ** 2, radius2)
assert sp.simplify(tuned - 3 * (Pbar + R) ** 2 / (Pbar**2 + R**2)) == 0
assert [tuned.subs(R, 0), tuned.subs(R, Pbar)] == [3, 6]
