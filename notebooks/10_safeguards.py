# %% [markdown]
# # 10. The guard
#
# **Can a polynomial filter be made as safe as a linear one?** The bare update is optimal on
# average, and an average hides the reading that ruins a run. This chapter shows how that happens,
# gives the equations of the guard that `paperlib` switches on by default, and measures what it
# costs. The guard is ours, not the paper's.

# %%
import dataclasses
from functools import partial

import numpy as np
from scipy import stats

import paperlib as pl
from apparatus.field import score
from apparatus.guard_plots import response
from apparatus.show import say
from apparatus.sliders import Curve, Panel, Slider, explore
from paperlib import report, studies
from paperlib.plots import style
from paperlib.plots.safeguards import runaways
from paperlib.plots.studies import scoreboard
from paperlib.problems import relative, scalar, three_body

# %% tags=["parameters"]
runs = 1000  # Monte Carlo runs for each orbit problem; the other noises get a fifth as many
seed = 0  # of those runs

# %% [markdown]
# ## A polynomial holds only where it was fitted
#
# Take the echo problem of chapter 2: $x \sim \mathcal N(0, 1)$ and $y = x + \eta$, where $\eta$ is $-1$
# four times in five and otherwise $+4$. The best quadratic estimate, from (2.7), is
#
# $$\hat x^+ = \tfrac37 y - \tfrac{2}{21}(y^2 - 5). \tag{10.1}$$
#
# It bends down because a large reading is more likely noise than state. But the parabola was
# fitted where readings are likely, and nothing stops it outside. Here is how far an ordinary
# reading moves the estimate, and how far a glitch does.

# %%
prior, still = pl.Estimate(0, 1), pl.Dynamics(lambda x: x)
sensor = pl.Sensor(lambda x: x, pl.noise.Discrete([-1, 4], [0.8, 0.2]))
three = {
    "linear": pl.Filter("UKF", still, sensor),
    "bare": pl.Filter("QUKF", still, sensor, guard=False),
    "guarded": pl.Filter("QUKF", still, sensor),
}
rows = [[k, *(f"{kf.update(prior, y).mean[0]:.2f}" for y in (4, 100))] for k, kf in three.items()]
report.table(["update", "$y = 4$", "$y = 100$"], rows)

# %% [markdown]
# The guard does three things. It scales the gain of each degree to suit the reading, it keeps the
# update to moments that the sigma points get right, and it checks a far correction against the
# sensor's model. A filter of order 1 is left as it is.
#
# ## Scaling the gains
#
# **The update by degrees.** Let $\mathcal Y$ hold the distinct monomials of the residual, of degrees 1
# to $N$, lowest first. Leave out any that is a linear combination of a constant and those before
# it. Make the rest orthogonal, as (3.11) does, scale them to unit variance, and find their gain:
#
# $$\begin{bmatrix} \psi_1 \cr \vdots \cr \psi_N \end{bmatrix} =
# \mathrm{chol}(P_{\mathcal Y\mathcal Y})^{-1}\,(\mathcal Y - \mathrm{E}[\mathcal Y]), \qquad
# [K_1\ \cdots\ K_N] = P_{x\mathcal Y}\ \mathrm{chol}(P_{\mathcal Y\mathcal Y})^{-\top}. \tag{10.2}$$
#
# The vector $\psi_j$ holds the $m_j$ polynomials of degree $j$. They are uncorrelated with all the others,
# so each degree has a term of its own in the mean and in the covariance. The guard multiplies the
# first by a *gain scale* $\gamma_j$ and the second by a *covariance scale* $\Gamma_j$:
#
# $$\hat x^+ = \hat x + \sum_{j=1}^N \gamma_j K_j \psi_j, \qquad
# P^+ = P - \sum_{j=1}^N \Gamma_j K_j K_j^\top. \tag{10.3}$$
#
# With every scale at 1 this is the bare update, and its terms for $j = 1$ are the Kalman update. The
# next five equations give the scales, from the constants in [the table](#The-constants) below.
#
# **The variance share** $V_j$ says how much of the variance that the Kalman update leaves would be
# removed by degree $j$:
#
# $$V_j = \frac{\mathrm{tr}(B_j^2)}{\mathrm{tr}(B_j)}, \qquad
# B_j = K_j^\top (P - K_1 K_1^\top)^{-1} K_j. \tag{10.4}$$
#
# The eigenvalues of $B_j$ are the shares removed along different directions of the state, and $V_j$
# is their mean weighted by themselves, so it is near the largest. If $K_j = 0$ it is 0.
#
# **The taper** $\zeta$ falls from 1 to 0 as the reading goes far from its prediction:
#
# $$\begin{gathered}
# \zeta = \min\Bigl(1,\ \max\Bigl(0,\ \frac{D_1 - D}{D_1 - D_0}\Bigr)\Bigr), \cr
# D^2 = \max\bigl(0,\ \lVert \psi_1\rVert^2 - 2\,(m_1 - 1)\bigr).
# \end{gathered} \tag{10.5}$$
#
# Here $\lVert \psi_1\rVert^2$ is the normalised innovation squared (NIS). For a scalar reading, $D$ is the
# residual in units of its own standard deviation. Each further component is allowed twice its
# average contribution to the NIS.
#
# **The higher degrees.** For $j \ge 2$, the scales hold the variance share to a bound, and to a tighter
# one where the polynomials are large:
#
# $$\begin{gathered}
# \gamma_j = \zeta\,\min\Bigl(1,\ \frac{b_x}{V_j\,(1 + \nu_j)}\Bigr), \cr
# \Gamma_j = \zeta\,\min\Bigl(1,\ \frac{b_P}{V_j\,(1 + \nu_j)}\Bigr), \qquad \nu_j = \frac{\lVert \psi_j\rVert^2}{m_j}.
# \end{gathered} \tag{10.6}$$
#
# The mean square $\nu_j$ averages 1, and $V_j \nu_j$ is about the square of that degree's correction, in
# standard deviations of the state. So a degree with a small share is untouched at an ordinary
# reading, one with a large share is always scaled down, and beyond $D_1$ only the linear term is left.
#
# **The linear term** is shortened far out, if the polynomial says that such a reading is mostly noise.
# Project the bare correction on the linear one, with each state in units of its prior standard
# deviation, and keep the ratio between two limits:
#
# $$\tau = \min\Bigl(1,\ \max\Bigl(\frac{\sqrt{m_1}}{\lVert \psi_1\rVert},
# \frac{(K_1 \psi_1)^\top\,\mathrm{diag}(P)^{-1} \sum_{j=1}^N K_j \psi_j}
# {(K_1 \psi_1)^\top\,\mathrm{diag}(P)^{-1}\,K_1 \psi_1}\Bigr)\Bigr). \tag{10.7}$$
#
# The lower limit leaves the correction that a reading one standard deviation out would get, so that
# a filter whose own state is wrong still converges. The shortening comes in as the taper falls:
#
# $$\gamma_1 = \zeta + (1 - \zeta)\,\tau, \qquad \Gamma_1 = \gamma_1\,(2 - \gamma_1). \tag{10.8}$$
#
# That $\Gamma_1$ comes from Joseph's form, which gives the covariance after a Kalman gain scaled by a
# fixed $\gamma_1$. Here $\gamma_1$ depends on the reading, so the result is an approximation.
#
# ### The constants
#
# | constant | meaning | equation | Gaussian noise | other noise |
# |---|---|---|---|---|
# | $D_0$ | where the taper starts | (10.5) | 5 | 4 |
# | $D_1$ | where it reaches 0 | (10.5) | 7 | 6 |
# | $b_x$ | the bound for the mean | (10.6) | 150 | 1/3 |
# | $b_P$ | the bound for the covariance | (10.6) | 1/3 | 1/3 |
# | $\tau$ | the shortening | (10.8) | 1 | by (10.7) |
# | $J_1$ | points of the refined rule in one dimension | (10.11) | 11 | 11 |
# | $J_2$ | points on each axis in two | (10.11) | 7 | 7 |
# | $\chi$ | the contractions tried, in this order | (10.12) | 2, 4, 8 | 2, 4, 8 |
# | $\epsilon$ | the least error allowed to $h$ | (10.13) | 1e-8 | 1e-8 |
# | $M$ | segments along a far correction | (10.14) | 16 | 16 |
# | $c$ | where its check starts to act | (10.16) | 4 | 4 |
# | $s$ | the least overshoot that it mends | (10.16) | 1/4 | 1/4 |
#
# The measurement noise picks the column. Gaussian noise cannot explain an unusual reading, so the
# state must be unusual, and it is just there that a curved model needs the polynomial. With tighter
# limits the filter loses runs of the three-body problem that the bare filter keeps, so the first
# column is the looser one.
# `pl.ExtendedFilter` always has $\tau = 1$, since its far readings may come from linearisation error.
#
# ### On the echo problem
#
# The residual's variance is 5, and the posterior's is $4/5$ after the line and $4/7$ after the parabola.
# So $K_1^2 = 1/5$ and $K_2^2 = 4/5 - 4/7$, and the guard takes a few lines.

# %%
readings = np.linspace(-20, 20, 801)
K1, K2 = np.sqrt([1 / 5, 4 / 5 - 4 / 7])
psi1 = readings / np.sqrt(5)
psi2 = (3 / 7 * readings - 2 / 21 * (readings**2 - 5) - K1 * psi1) / K2  # (10.1) less the line

V2 = K2**2 / (1 - K1**2)  # (10.4)
zeta = np.clip((6 - np.abs(psi1)) / (6 - 4), 0, 1)  # (10.5)
gamma2 = Gamma2 = zeta * np.minimum(1, (1 / 3) / (V2 * (1 + psi2**2)))  # (10.6)
with np.errstate(divide="ignore"):  # at y = 0
    tau = np.minimum(1, np.maximum(1 / np.abs(psi1), 1 + K2 * psi2 / (K1 * psi1)))  # (10.7)
gamma1 = zeta + (1 - zeta) * tau  # (10.8)
Gamma1 = gamma1 * (2 - gamma1)

found = {label: kf.update(prior, readings[:, None]) for label, kf in three.items()}
assert np.allclose(found["guarded"].mean[:, 0], gamma1 * K1 * psi1 + gamma2 * K2 * psi2)  # (10.3)
assert np.allclose(found["guarded"].cov[:, 0, 0], 1 - Gamma1 * K1**2 - Gamma2 * K2**2)

# %%
means = {label: estimate.mean[:, 0] for label, estimate in found.items()}
figure = response(readings, np.sqrt(5), means, scales=(gamma1, gamma2), taper=(4, 6))
report.figure(figure, "fig17_guarded_response")

# %% [markdown]
# **Figure 10.1.** The linear, bare and guarded estimates on the echo problem, and below them the two
# gain scales. The taper falls from 1 to 0 across the shaded bands, four to six standard deviations of
# the residual from the predicted reading.
#
# The guarded curve is the parabola near the two likely readings, $y = -1$ and $y = 4$, and it has no jump.
# Far to the left the parabola lies beyond the line, so $\tau = 1$ and the line is kept. Far to the right,
# where the echoes are, it has the opposite sign, and $\tau$ is at its lower limit.
#
# Move the reading, and watch the three estimates. The bare update reports the same variance wherever
# it lands. The guarded one reports more as its scales fall.


# %% tags=["hide-input"]
# The code behind the slider
def view(reading):
    x, at = np.linspace(-8, 6, 141), np.abs(readings - reading).argmin()
    looks = {"linear": (style.BLACK, "solid"), "bare": (style.SKY, "dotted")}
    curves, bells = [], []
    for label, estimate in found.items():
        colour, look = looks.get(label, (style.BLUE, "dashed"))
        mean, sigma = estimate.mean[at, 0], estimate.cov[at, 0, 0] ** 0.5
        curves += [Curve(label, readings[::8], means[label][::8], colour, look)]
        curves += [Curve("", [reading], [mean], colour, "dots")]
        bells += [Curve(label, x, stats.norm.pdf(x, mean, sigma), colour, look)]
    sentence = (
        f"The reading is {abs(psi1[at]):.1f} standard deviations out. The gain scale is "
        f"{gamma1[at]:.2f} for the linear term and {gamma2[at]:.2f} for the quadratic one."
    )
    return sentence, [curves, bells]


explore(
    view,
    [
        Panel("The estimate", "reading y", (-16, 16), "estimate", (-8, 4)),
        Panel("Each filter's posterior", "state x", (-8, 6), "density", (0, 0.6)),
    ],
    reading=Slider("reading y", range(-15, 16), start=8),
)

# %% [markdown]
# ### Why the share is bounded at ordinary readings too
#
# The noise of chapter 7 takes only three values. A cubic can be zero at all three, and so cancel the
# noise outright. The filter then rightly removes most of the measured variance at every step. But the
# cubic's slope differs from one value to the next, so the *error* shrinks by a random factor while
# the *covariance* shrinks by the average one. In an unlucky run the error stays large while the
# covariance falls, until the error is as large as the gap between two noise values. Then the cubic
# mistakes one value for the other, and no reading ever looks far out.
#
# That is why (10.6) divides by $1 + \nu_j$ and not by $\nu_j$ alone. Even at the most ordinary reading, a
# higher degree may then remove at most the share $b_P$ of the variance. The covariance falls more
# slowly, and the real error has time to fall with it.

# %%
problem = relative.problem()
chosen = {name: name for name in ["UKF", "QUKF", "CCUKF-6"]}
bare = {f"bare_{name}": problem.filter(name, guard=False) for name in ["QUKF", "CCUKF-6"]}
study = studies.monte_carlo(problem, chosen | bare, runs, seed)

# %%
minutes = np.arange(1, problem.steps + 1) * relative.STEP / 60
pair = {"bare": study["bare_CCUKF-6"], "guarded": study["CCUKF-6"]}
figure = runaways("CCUKF-6", pair, minutes, relative.floor(problem))
report.figure(figure, "fig18_runaways")

# %% [markdown]
# **Figure 10.2.** The cubic filter's position error on the relative orbit of chapter 7, bare and guarded,
# on the same runs. Each thin line is one of the first hundred runs; those that leave the band are lost.

# %%
scores = {label: studies.scores(summary) for label, summary in study.items()}
report.table(*scoreboard(scores, "km", digits=4))
guarded = {name: study[name].guarded for name in ["QUKF", "CCUKF-6"]}
report.record("safeguards", relative=scores, guarded=guarded)

# %% [markdown]
# ## Choosing the moments
#
# The scales are only as good as the moments in (10.2), so the guard also decides where those come from.
#
# **Additive measurement noise enters by its exact moments,** through (3.10), even in an augmented
# filter. The points then supply only the moments of $\delta x$ and of $z$, the residual without its noise.
# That removes the QAUKF's fault of chapter 5.
#
# **The order that a rule supports.** An update of order $N$ needs moments of degree $2N$. On a rule of
# degree $d$, a filter of order 2 or more uses
#
# $$N \leftarrow \min\bigl(N,\ \max(2,\ \lfloor d/2 \rfloor)\bigr). \tag{10.9}$$
#
# A rule counts as $d \le 3$ if it has a negative weight, or if its weights for the mean and the
# covariance differ, as the scaled UT's do.
#
# **Gaussian closure.** If $d < 4$, as on the UT beyond one dimension, even order 2 needs moments that the
# rule gets wrong. The points then give only the means and covariances, and $\delta x$ and $z$ are taken
# to be jointly Gaussian. With $\bar P$ the covariance of $z$, for any components $a, b, i, j$,
#
# $$\begin{gathered}
# \mathrm{E}[\delta x\,z_a z_b] = 0, \qquad \mathrm{E}[z_a z_b z_i] = 0, \cr
# \mathrm{E}[z_a z_b z_i z_j] = \bar P_{ab}\bar P_{ij} + \bar P_{ai}\bar P_{bj} + \bar P_{aj}\bar P_{bi}.
# \end{gathered} \tag{10.10}$$
#
# Under Gaussian noise $K_2$ is then 0, and the QUKF's update is the UKF's. Under any other noise it keeps what
# the noise's shape gives. (If such noise enters inside $h$ it is carried by the points, and closure would erase its
# skew. There the points' moments are kept, and $\bar P_{ai}\bar P_{bj} + \bar P_{aj}\bar P_{bi}$ is added
# to the covariance of $z_a z_b$ with $z_i z_j$.)
#
# **The refined rule.** Three points fit any parabola exactly, and would report that it leaves no
# error. In one and two dimensions more points cost little. So before (10.9), if the rule has $n \le 2$
# dimensions and $d < 2N + 4$, both the prediction and the update replace it by the Gauss-Hermite rule
# with $J$ points on each axis:
#
# $$J = \max(J_n,\ N + 2), \qquad d = 2J - 1. \tag{10.11}$$
#
# A rule passed as `rule=` is never replaced, so a costly model can keep both the guard and few calls.
#
# **Extrapolation.** The refined rule reaches 5.2 standard deviations, where a square root or a table
# may be undefined. So with one or two states, wherever $h$ raises an error or is not finite at a point
# $\hat x + \delta x$, the guard extends the line from the mean through a nearer point,
#
# $$h(\hat x + \delta x) \leftarrow h(\hat x) + \chi\,\bigl[h(\hat x + \delta x/\chi) - h(\hat x)\bigr], \tag{10.12}$$
#
# with the first $\chi$ of the table for which that is defined, and likewise for $f$. An error at a point
# of the unrefined rule is passed on, as a UKF would pass it on.
#
# **Points are kept across a gap.** Drawing Gaussian points at every prediction would erase the skew
# that the polynomial needs. So where a step has no reading, or its reading is rejected, the next
# prediction sends the same points through $f$ again, and adds $Q$ by (5.1). An augmented filter first
# frees its noise axes for the new noise: it averages the points that share a state, and adds the
# covariance that this removes back by (5.1). Chapter 16 shows what this is worth.
#
# The three-body problem has six states and Gaussian noise, so it tests the exact noise moments, the
# supported order and the closure.

# %%
halo = three_body.problem()
on_ut, on_cut = (
    ["UKF", "QUKF", "QAUKF", "CUKF", "CAUKF"],
    ["QCUKF-4", "CCUKF-6", "QACUKF-4", "CACUKF-6"],
)
bare = {f"bare_{name}": halo.filter(name, guard=False) for name in ["QAUKF", "CUKF"]}
study = studies.monte_carlo(halo, bare | {name: name for name in on_ut + on_cut}, runs, seed)
report.table(["filter", "runs lost"], [[label, str(own.lost)] for label, own in study.items()])
report.record("safeguards", three_body={label: own.lost for label, own in study.items()})

# %% [markdown]
# ## Checking a far correction
#
# The update knows $h$ only at the sigma points. Suppose that $h$ is nearly flat there and steep a little
# further out. A reading from the steep part is then divided by the flat part's slope, and the
# estimate is thrown far past the truth. So the guard calls $h$ along the correction
# $\delta = \hat x^+ - \hat x$ of (10.3), and keeps only the share $t$ of it that agrees with the reading.
#
# **How far $h$ may miss.** The reading may differ from $h$ by the noise, and by as much as $h$ departs from a
# straight line over the points. Together those have the covariance
#
# $$\Omega = (1 + \epsilon)\,P_{yy} - P_{yx} P^{-1} P_{xy}, \tag{10.13}$$
#
# where the small $\epsilon$ keeps $\Omega$ invertible for a sensor that has no noise.
#
# **The cost of a share.** The miss is $r(t) = y - \mathrm{E}[\eta] - h(\hat x + t\delta)$. It is computed at the
# nodes $t = (k/M)^2$ for $k = 0, \dots, M$, and taken as a straight line between them. The cost of $t$ is
#
# $$J(t) = q(t) + t^2\,\delta^\top P^{-1}\delta, \qquad q(t) = r(t)^\top \Omega^{-1} r(t), \tag{10.14}$$
#
# or infinity on a segment with an end at which $h$ is undefined. Let $t_k$ minimise $J$ on segment $k$. The best
# of these would jump from one segment to another as the reading changes, so we average them:
#
# $$\begin{gathered}
# t^* = \sum_k w_k t_k, \qquad \Delta = q(1) - \sum_k w_k\,q(t_k), \cr
# w_k \propto e^{-J(t_k)/2}, \qquad \sum_k w_k = 1.
# \end{gathered} \tag{10.15}$$
#
# **The share that is kept.** The check acts only if four things hold. The correction is long, the
# reading is far out by (10.5), the correction overshoots $t^*$ by more than $s$ standard deviations of
# the prior, and $t^*$ improves the miss by a clear margin $\Delta$. A smaller overshoot is ordinary
# linearisation error, and a step back along $\delta$ does not mend that. The ramp $\rho$ brings the check
# in gradually:
#
# $$\begin{gathered}
# t = 1 - \rho\Bigl(\min\bigl(L,\ D^2,\ c\,L\,(1 - t^*)^2/s^2\bigr)\Bigr)\,\rho(\Delta)\,(1 - t^*), \cr
# L = \delta^\top P^{-1}\delta, \qquad \rho(u) = \min\bigl(1,\ \max(0,\ u/c - 1)\bigr).
# \end{gathered} \tag{10.16}$$
#
# The covariance then falls by the share $t\,(2 - t)$ of what (10.3) took from it, as in (10.8):
#
# $$\hat x^+ \leftarrow \hat x + t\delta, \qquad P^+ \leftarrow P - t\,(2 - t)\,(P - P^+). \tag{10.17}$$
#
# On a linear sensor the Kalman update never overshoots, so $t = 1$. A filter that is given a `rule=` calls
# $h$ on that rule's points alone, and so makes no check. That shows what the check is worth. The sensor
# below is flat between two steps, and reads the first of eight states.


# %%
def ledges(x):
    return 0.1 * x[..., :1] + np.tanh(4 * (x[..., :1] - 2)) + np.tanh(4 * (x[..., :1] + 3))


drift = pl.Dynamics(np.copy, 1e-5 * np.eye(8), vectorized=True)
gauge = pl.Sensor(ledges, 1e-4, vectorized=True)
flat = studies.Problem(pl.Estimate(np.zeros(8), np.eye(8)), drift, gauge, 30, position=slice(1))
truth, ys = flat.simulate(runs, seed)
checks = {
    "UKF": flat.filter("UKF"),
    "unchecked": flat.filter("QCUKF-4", rule=pl.rules.cut),
    "checked": flat.filter("QCUKF-4"),
}
far = {label: score(flat, kf, truth, ys) for label, kf in checks.items()}
far = {label: {"rmse": own.rmse, "nees": own.nees.mean()} for label, own in far.items()}
names = ["UKF", "QCUKF-4 without the check", "QCUKF-4"]
rows = [
    [k, f"{own['rmse']:.2f}", f"{own['nees']:.1f}"]
    for k, own in zip(names, far.values(), strict=True)
]
report.table(["filter", "RMSE of the first state", "NEES for each state"], rows)
report.record("safeguards", far=far)

# %% [markdown]
# That is the whole guard. `tests/update/test_guard_equations.py` builds it from (10.2) to (10.17) and the
# table alone, and matches the library's mean and covariance at near and far readings.
#
# ## Do the constants suit only these problems?
#
# The guard's constants have no units, but we chose them by watching these two orbits, the sensor
# above, the satellite of chapter 16 and the problems of [chapter 15](15_benchmarks.ipynb). That
# chapter also tries them on hundreds of random models.
# Here is the relative orbit again under four kinds of noise that played no part in the choice, each
# with the same variance as before, on a fifth as many runs.

# %%
sigma = problem.sensor.noise.moment(2, 0) ** 0.5
noises = {
    "two_values": pl.noise.Discrete(sigma * np.array([-1 / 3, 3]), [0.9, 0.1]),
    "uniform": stats.uniform(-sigma * 3**0.5, sigma * 12**0.5),
    "exponential": stats.expon(-sigma, sigma),
    "outliers": pl.noise.GaussianMixture(
        [0.95, 0.05], [0, 0], np.array([1, 100]) * sigma**2 / 5.95
    ),
}

# %%
others = {}
for label, noise in noises.items():
    seen = pl.Sensor(relative.angles, pl.noise.as_noise(noise).iid(2), angles=[0], vectorized=True)
    variant = dataclasses.replace(problem, sensor=seen)
    bare = {"bare_QUKF": variant.filter("QUKF", guard=False)}
    study = studies.monte_carlo(variant, chosen | bare, max(runs // 5, 2), seed)
    others[label] = {name: studies.scores(summary) for name, summary in study.items()}
rows = {f"{label}: {name}": own for label, each in others.items() for name, own in each.items()}
report.table(*scoreboard(rows, "km", digits=4))

# %% [markdown]
# ## What the guard costs
#
# The tables above show the cost under skewed noise. Under Gaussian noise the risk is that the guard
# holds back a polynomial that is right even in the tails, as it is in the scalar problem of chapter 6. That
# has one state, so the guard also refines the rule. The middle column makes that change alone, and
# the step from it to the last shows what the scales and the check do.

# %%
arctan, cost = scalar.READINGS["likely"], {}
x, y, weights = arctan.quadrature()
settings = {
    "bare": {"guard": False},
    "refined": {"guard": False, "rule": partial(pl.rules.gauss_hermite, order=11)},
    "guarded": {},
}
for name in "QCUKF-4", "CCUKF-6":
    cost[name] = {}
    for label, options in settings.items():
        estimate = arctan.filter(name, **options).update(arctan.prior, y[:, None])
        cost[name][label] = np.sqrt(weights @ (estimate.mean[:, 0] - x) ** 2)
rows = [[name, *(f"{error:.5f}" for error in own.values())] for name, own in cost.items()]
report.table(["RMSE", "bare", "bare, on the refined rule", "guarded"], rows)
report.record("safeguards", other_noise=others, scalar=cost)

# %% [markdown]
# ## Summary
#
# - **The cubic filter is safe on relative motion.** Bare, it loses
#   32<!--=safeguards.relative.bare_CCUKF-6.lost--> runs of 1,000; guarded, it loses
#   0<!--=safeguards.relative.CCUKF-6.lost-->, with a position sigma of
#   0.0152<!--=safeguards.relative.CCUKF-6.sigma.value--> km against the UKF's
#   0.0303<!--=safeguards.relative.UKF.sigma.value--> km. The QUKF keeps its gain, at
#   0.0199<!--=safeguards.relative.QUKF.sigma.value--> km.
# - **So are the filters on the UT, on the three-body problem.** The QAUKF's lost runs fall from
#   270<!--=safeguards.three_body.bare_QAUKF--> to 0<!--=safeguards.three_body.QAUKF-->, and the
#   CUKF's from 448<!--=safeguards.three_body.bare_CUKF--> to 0<!--=safeguards.three_body.CUKF-->.
#   The tests repeat both studies on other seeds.
# - **A far correction does not overshoot.** On the sensor with a flat middle, the check takes the
#   QCUKF-4's RMSE from 0.46<!--=safeguards.far.unchecked.rmse--> to 0.09<!--=safeguards.far.checked.rmse-->,
#   where the UKF has 0.17<!--=safeguards.far.UKF.rmse-->.
# - **The same constants serve other noise.** Under the four other kinds no guarded filter loses a
#   run or does worse than the UKF. Symmetric noise gives a quadratic nothing to use, and takes a
#   cubic.
# - **The cost is a little accuracy.** On the runs that it kept, the bare cubic had
#   0.0145<!--=safeguards.relative.bare_CCUKF-6.sigma.value--> km. On the scalar problem the guard costs
#   nothing: it takes the quadratic's RMSE from 0.02235<!--=safeguards.scalar.QCUKF-4.refined--> to
#   0.02222<!--=safeguards.scalar.QCUKF-4.guarded-->, and the cubic's from
#   0.02095<!--=safeguards.scalar.CCUKF-6.refined--> to 0.02093<!--=safeguards.scalar.CCUKF-6.guarded-->.
#   Both are on the refined rule; on its own rule the bare quadratic has
#   0.02312<!--=safeguards.scalar.QCUKF-4.bare-->. A guarded estimate is no longer a polynomial, so it can
#   even do a little better than one.
# - **The cubic's covariance stays cautious.** On noise with a few exact values, the guard acts at
#   91%<!--=safeguards.guarded.CCUKF-6--> of the cubic filter's steps, and at
#   13%<!--=safeguards.guarded.QUKF--> of the QUKF's. The cubic's mean NEES is
#   1.8<!--=safeguards.relative.CCUKF-6.nees.value--> and not 6: its position sigma is right, but in
#   the well-observed directions its errors are smaller than it reports. That is not the guard alone,
#   for the bare cubic has 1.9<!--=safeguards.relative.bare_CCUKF-6.nees.value--> on the runs that
#   it keeps. When an error shrinks by a random factor at every step, most runs end far below the
#   mean square, which a few unlucky ones make up.
#
# A track's `guarded` marks the steps at which a scale fell below 1, a correction was shortened or a
# model was extrapolated. Its `order` gives the order of the update that was applied.
#
# ## Exercises
#
# **Exercise 10.1.** *Where the guard does nothing.* On the echo problem, for which readings are all the
# scales exactly 1? Use $V_2 = 2/7$ and $K_2^2 = 4/5 - 4/7$.
#
# **Exercise 10.2.** *What a glitch costs.* The guard gives up some accuracy when the model is right.
# Find the mean square error of the three updates on the echo problem. Then let one reading in a
# million be 100, and find it again.
#
# ### Solutions
#
# <details><summary>Solution 10.1</summary>
#
# By (10.6), $\gamma_2 = 1$ while $\nu_2 \le 1/6$. The quadratic term is
# $K_2 \psi_2 = -\tfrac2{21}(y^2 - \tfrac{12}5 y - 5)$, so that is $|y^2 - 2.4y - 5| \le 2.05$: from $-1.71$ to
# $-0.90$, and from $3.30$ to $4.11$, where the taper is 1 too. These intervals are narrow, since $V_2$ alone
# nearly reaches the bound. With a wider prior or a smoother noise the share is smaller, and most
# readings get the bare update.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 10.1
limit = np.sqrt((4 / 5 - 4 / 7) / 6) * 21 / 2
ends = np.sort(np.r_[np.roots([1, -2.4, -5 - limit]), np.roots([1, -2.4, -5 + limit])])
assert np.allclose(ends, [-1.71, -0.90, 3.30, 4.11], atol=0.006)
inside = np.searchsorted(ends, readings) % 2 == 1
assert np.array_equal(found["guarded"].guarded, ~inside)

# %% [markdown]
# <details><summary>Solution 10.2</summary>
#
# The line has $4/5$ and the bare parabola $4/7$, with the guarded curve between them. One glitch in a
# million then adds $909^2/10^6 = 0.83$ to the parabola's mean square error, and next to nothing to the
# others'. The cell below gives the figures.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 10.2
x = np.linspace(-8, 8, 1601)
mass = np.outer([0.8, 0.2], stats.norm.pdf(x) * 0.01).ravel()
squares = {}
for label, kf in three.items():
    errors = kf.update(prior, np.r_[x - 1, x + 4][:, None]).mean[:, 0] - np.r_[x, x]
    squares[label] = mass @ errors**2, mass @ errors**2 + 1e-6 * kf.update(prior, 100).mean[0] ** 2
assert np.allclose([squares["linear"][0], *squares["bare"]], [0.8, 4 / 7, 1.398], atol=1e-3)
say("; ".join(f"{k}: {a:.3f}, then {b:.3f}" for k, (a, b) in squares.items()) + ".")
