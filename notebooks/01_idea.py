# %% [markdown]
# # 1. The idea in one picture
#
# Every member of the Kalman family corrects its estimate in the same way:
#
# $$\hat x^+ = \hat x + K\,(y - \hat y). \tag{1.1}$$
#
# The extended, the unscented and the cubature filter differ in how they find the gain $K$ and the
# predicted measurement $\hat y$. However well they do that, the result is a straight line in $y$:
# twice the surprise gives twice the correction.
#
# In "Polynomial Updates for the Unscented Kalman Filter", Chiran Binnu Cherian and Simone Servadio
# let that line bend. These chapters derive their filters, rebuild their experiments and test their
# claims. They are an independent implementation, and can be read without the paper. This first one
# shows what a straight line throws away.

# %%
import numpy as np

import paperlib as pl
from paperlib import reference, report
from paperlib.plots import scalar as plots
from paperlib.problems.scalar import Scalar

# %% tags=["parameters"]
samples = 200_000  # draws in the picture
seed = 0  # for those draws
noise_std = 0.01  # of the sensor, in radians

# %% [markdown]
# ## The picture
#
# A target lies at a distance $x$ along a wall, and we stand one unit away from the wall. We believe
# that $x \sim \mathcal N(1,\ 0.05)$, and we measure the target's bearing, $y = \arctan x + \eta$,
# with a little Gaussian noise $\eta$. Draw many states, measure each, and plot the pairs with the
# measurement along the horizontal axis.
#
# An *estimator* is a rule that turns a measurement into a guess of the state, so it is a curve
# through this cloud. Its error on one sample is the vertical distance from the curve. We draw three:
# the straight line with the least mean square error, the parabola with the least, and the
# *conditional mean* $\mathrm{E}[x \mid y]$, which passes through the centre of every vertical slice.

# %%
problem = Scalar(noise_std)
shown = ["best linear", "best quadratic", "conditional mean"]
curves = {name: problem.estimator(name) for name in shown}
report.figure(plots.idea(problem.sample(samples, seed), curves), "fig10_idea")

# %% [markdown]
# Panel (b) is the point. The line's errors average to zero, but they are not random: it guesses too
# low at both ends and too high in the middle. Someone who saw the measurement could predict our
# error, and an error that can be predicted is information that we did not use. No choice of $K$
# helps, since this is already the best line. One more term, in $(y - \hat y)^2$, takes out most of
# the pattern, as panel (c) shows.
#
# ## How much is wasted
#
# Split the error of any estimator $g$ at the conditional mean. The part $x - \mathrm{E}[x \mid y]$
# averages to zero within every slice, and the rest is constant within a slice, so their product
# has mean zero and
#
# $$\mathrm{E}\big[(x - g(y))^2\big] =
# \underbrace{\mathrm{E}\big[(x - \mathrm{E}[x \mid y])^2\big]}_{\text{unavoidable}} +
# \underbrace{\mathrm{E}\big[(\mathrm{E}[x \mid y] - g(y))^2\big]}_{\text{wasted}}. \tag{1.2}$$
#
# The first term is the thickness of the cloud, and the second is how far $g$ strays from its
# centre. So the conditional mean is the best estimator of all. We check (1.2) with a *quadrature*:
# a grid of pairs $(x, y)$ whose weighted sums give means with no sampling error.

# %%
x, y, w = problem.quadrature()
centre = curves["conditional mean"](y)
unavoidable, wasted, rows = w @ (x - centre) ** 2, {}, []
for name, g in curves.items():
    total, stray = w @ (x - g(y)) ** 2, w @ (centre - g(y)) ** 2
    assert np.isclose(total, unavoidable + stray, rtol=1e-8, atol=0)
    wasted[name.replace(" ", "_")] = stray / total
    rows.append([name, f"{total**0.5:.4f}", f"{stray / total:.0%}"])
report.table(["estimator", "root mean square error (RMSE)", "share of the square wasted"], rows)

# %% [markdown]
# The best line wastes 71%<!--=idea.wasted.best_linear--> of its mean square error, and the parabola
# 13%<!--=idea.wasted.best_quadratic-->.
#
# Why not use the conditional mean itself? It takes the whole distribution, and a new integral over
# the state for every measurement. That is easy with one state and costly with six. A polynomial
# needs only a few *moments*, the means of powers, and a sigma-point filter already computes the
# first two of those.
#
# ## When a curve helps
#
# If the state and the measurement are jointly Gaussian, the conditional mean is a straight line and
# the Kalman filter is the best there is. A curve can help only when something spoils that: a sensor
# that bends, as above; dynamics that have bent the prior; or noise that is not Gaussian.
#
# The last is easy to overlook, because it needs no nonlinearity at all. Take $x \sim \mathcal N(0, 1)$
# and $y = x + \eta$, and compare two noises, both of mean 0 and variance 4. One is Gaussian. The
# other is $-1$ four times in five and $+4$ otherwise, like a range that sometimes arrives by an echo.


# %%
def best_rmse(noise_values, noise_weights, order):
    """The least RMSE of any polynomial of this order, for y = x + noise."""
    prior = pl.rules.gauss_hermite(1, 20)
    x, noise = (grid.ravel() for grid in np.meshgrid(prior.points, noise_values))
    w = np.outer(noise_weights, prior.weights).ravel()
    g = reference.best_polynomial(x, x + noise, order, w)
    return np.sqrt(w @ (x - g(x + noise)) ** 2)


# %%
normal = pl.rules.gauss_hermite(1, 20)
noises = {"Gaussian": (2 * normal.points, normal.weights), "skewed": ([-1, 4], [0.8, 0.2])}
rows = [
    [name, *(f"{best_rmse(*n, order):.3f}" for order in (1, 2, 3))] for name, n in noises.items()
]
report.table(["noise", "RMSE of the best line", "parabola", "cubic"], rows)

# %% [markdown]
# A line knows only the noise's variance, so it scores the same on both. A curve can learn that a
# large positive $y$ is probably an echo, and discount it.
#
# ## The same thing as a filter
#
# The best curves above were fitted to the whole distribution. A filter has to find its curve from a
# few sigma points. Here are the ordinary unscented Kalman filter (UKF) and its quadratic
# counterpart (QUKF), each with three points, on the wall problem and a bearing of 1 radian.

# %%
still = pl.Dynamics(lambda x: x)
bearing = pl.Sensor(np.arctan, noise=noise_std**2)
prior = pl.Estimate([1.0], [[0.05]])
for name in ("UKF", "QUKF"):
    posterior = pl.Filter(name, still, bearing, guard=False).update(prior, 1.0)
    print(f"{name:<17} {posterior.mean[0]:.3f}")
print(f"conditional mean  {curves['conditional mean'](np.array([1.0]))[0]:.3f}")

# %%
report.record("idea", wasted=wasted)

# %% [markdown]
# `guard=False` asks for the paper's bare polynomial. A polynomial can run wild far from the data,
# so the library restrains it by default; that is the subject of chapter 10.
#
# ## What you need
#
# You should know the Kalman filter's two steps, be at ease with means, covariances and Cholesky
# factors, and be able to read NumPy. It helps to have met the UKF, but chapters 4 and 5 build it
# from the start. Kronecker products are explained where they first appear.
#
# Throughout, the state moves and is measured as
#
# $$x_k = f(x_{k-1}) + \mu_{k-1}, \qquad y_k = h(x_k) + \eta_k, \tag{1.3}$$
#
# with noises that are independent of the state, of each other and from step to step. Most of the
# work concerns a single update, so we drop the index $k$.
#
# | symbol | meaning |
# |---|---|
# | $x$, $y$ | the state, with $n$ components, and the measurement, with $m$ |
# | $\hat x$, $P$ | the state's mean and covariance before the update |
# | $\hat x^+$, $P^+$ | the estimate after the update, and the covariance of its error |
# | $\hat y$ | the predicted measurement, $\mathrm{E}[y]$ |
# | $\delta x$, $\delta y$ | $x - \hat x$, and the *residual* or innovation $y - \hat y$ |
# | $z$ | the residual without its noise, so that $\delta y = z + \eta$ |
# | $\mu$, $Q$ | the process noise and its covariance |
# | $\eta$, $R$ | the measurement noise and its covariance |
# | $P_{ab}$ | the covariance of $a$ with $b$ |
# | $N$, $K$ | the order of the update, and its gain |
# | $M$ | the number of samples or of Monte Carlo runs |
# | $\xi_i$, $w_i$ | sigma points for a standard normal vector, and their weights |
#
# In formulae a vector is a column. In code a set of points is an array with one point in each row,
# so `w @ X` is a weighted mean and `dX.T * w @ dY` a weighted covariance. A cell with an `assert`
# checks the formula above it, and prints nothing if the formula holds.
#
# ## The road ahead
#
# | chapters | question |
# |---|---|
# | 2 | Which polynomial is best, and which moments does it need? |
# | 3 | How is it computed for several measurements, and how does the noise enter? |
# | 4 | Which sigma points get those moments right? |
# | 5 | How do the parts make a filter, and what do the names mean? |
# | 6 to 8 | What happens in the paper's three experiments? |
# | 9 | Which of its claims hold? |
# | 10 to 13 | How can the method be made safe, tried on measured data, extended, and put to your own use? |
