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
# In ["Polynomial Updates for the Unscented Kalman Filter"](../docs/references.md#Cherian-and-Servadio-2026),
# Chiran Binnu Cherian and Simone Servadio
# let that line bend. These chapters derive their filters, rebuild their experiments and test their
# claims. They are an independent implementation, and can be read without the paper. This first one
# shows what a straight line throws away.
#
# **Prerequisites.** You should know the Kalman filter's two steps, be at ease with means,
# covariances and Cholesky factors, and be able to read NumPy.
# [Särkkä (2013)](../docs/references.md#Sarkka-2013) covers the filtering. Sigma points and Kronecker
# products are explained where they first appear.

# %%
import numpy as np

import paperlib as pl
from apparatus.sliders import Curve, Panel, Slider, explore
from paperlib import paper, reference, report
from paperlib.plots import scalar as plots
from paperlib.plots import style
from paperlib.problems.scalar import Scalar

# %% tags=["parameters"]
samples = 200_000  # draws behind the picture, which shows the first few thousand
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
# **Figure 1.1.** The pairs of measurement and state lie along a curve (a), so even the best straight
# line, which is the best that a Kalman update can do, leaves a pattern in its errors (b). A parabola
# removes most of it (c). The dashed curve is the conditional mean, which no estimator can beat.
#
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
# ### Move the skew and the order
#
# The noise below always has two values, mean 0 and variance 4. The first slider sets its *skewness*,
# the third moment over the cube of the standard deviation; the echo's is 1.5. The second sets the
# order of the polynomial. Three things to try:
#
# - At order 1, move the skewness. The estimator does not change.
# - At order 2, move it through zero. The parabola flattens into the line, then bends the other way.
# - Raise the order. For this noise the curve nears the conditional mean where readings are likely,
#   and strays further from it where they are not. Chapter 2 has a noise for which it stops short.


# %% tags=["hide-input"]
# The code behind the sliders
def view(skewness, order):
    rare = (1 - skewness / np.hypot(skewness, 2)) / 2  # the chance of the upper value
    chances = np.array([1 - rare, rare])
    values = 2 * np.array([-rare, 1 - rare]) / np.sqrt(chances.prod())
    x, noise = (grid.ravel() for grid in np.meshgrid(normal.points, values))
    w, y = np.outer(chances, normal.weights).ravel(), np.linspace(-10, 10, 121)
    line, curve = (reference.best_polynomial(x, x + noise, N, w)(y) for N in (1, order))
    states = y[:, None] - values  # the two that could have given each reading
    joint = chances * np.exp(-(states**2) / 2) / np.sqrt(2 * np.pi)
    estimators = [
        Curve("conditional mean", y, (joint * states).sum(1) / joint.sum(1), style.LIGHT),
        Curve("best line", y, line, style.BLACK, "dotted"),
        Curve("best polynomial", y, curve, style.BLUE, "dashed"),
    ]
    ours, kalman = (best_rmse(values, chances, N) for N in (order, 1))
    sentence = f"The polynomial's RMSE is {ours:.3f}, against {kalman:.3f} for the line."
    return sentence, [[Curve("", y, joint.sum(1), style.BLACK)], estimators]


explore(
    view,
    [
        Panel("(a) Where the readings fall", "reading y", (-10, 10), "density", (0, 0.4)),
        Panel("(b) The estimate from each", "reading y", (-10, 10), "estimate of x", (-4, 4)),
    ],
    skewness=Slider("skewness of the noise", np.linspace(-3, 3, 13), start=1.5),
    order=Slider("order N", range(1, 6), start=2),
)

# %% [markdown]
# ## The same thing as a filter
#
# The best curves above were fitted to the whole distribution. A filter has to find its curve from a
# few sigma points. Here are the ordinary unscented Kalman filter (UKF) and its quadratic
# counterpart (QUKF), each with three points, on the wall problem and a bearing of 1 radian. They come
# from `paperlib.paper`, a short module that holds the paper's filters as it prints them. The target
# stands still, so the prediction only places the points.

# %%
prediction, rows = paper.predict(x=1.0, P=0.05, f=lambda x: x, P_mu=0.0), []
for name, N in {"UKF": 1, "QUKF": 2}.items():
    noise = paper.gaussian_moments(noise_std**2, N)
    mean, _ = paper.update(prediction, y=1.0, h=np.arctan, noise=noise, N=N)
    rows.append([name, f"{mean[0]:.3f}"])
rows.append(["conditional mean", f"{curves['conditional mean'](np.array([1.0]))[0]:.3f}"])
report.table(["estimator", "estimate of $x$"], rows)

# %%
report.record("idea", wasted=wasted)

# %% [markdown]
# The two differ in one argument, the order `N`. For your own work there is `pl.Filter`, which runs
# the same update. A polynomial can run wild far from the data, so `pl.Filter` restrains it by default;
# that is the subject of chapter 10.
#
# ## Where the idea comes from
#
# Polynomial filters are older than the paper, and its introduction traces them.
# [Carravetta, Germani and Raimondi (1997)](../docs/references.md#Carravetta,-Germani-and-Raimondi-1997)
# built one for linear models with non-Gaussian noise, and
# [Germani, Manes and Palumbo (2005)](../docs/references.md#Germani,-Manes-and-Palumbo-2005) one for
# nonlinear models. Such filters enlarge the model with powers of its state and measurement, and must
# carry high moments from step to step. [Servadio et al. (2020)](../docs/references.md#Servadio-et-al.-2020)
# get the moments from Taylor series of the models instead, and
# [Servadio et al. (2025)](../docs/references.md#Servadio-et-al.-2025) gave the extended and the
# unscented filter a quadratic update. The paper takes the unscented one to any order, and supplies it
# with sigma points that get the higher moments right.
#
# ## The model and its symbols
#
# Throughout, the state moves and is measured as
#
# $$x_k = f(x_{k-1}) + \mu_{k-1}, \qquad y_k = h(x_k) + \eta_k, \tag{1.3}$$
#
# with noises that are independent of the state, of each other and from step to step. Most of the
# work concerns a single update, so we drop the index $k$. The state has $n$ components and the
# measurement $m$, and the noises have covariances $Q$ and $R$. Before the update the state has mean
# $\hat x$ and covariance $P$. We write $\delta x = x - \hat x$ for its deviation,
# $\delta y = y - \hat y$ for the *residual* or innovation, and $P_{ab}$ for the covariance of $a$
# with $b$. The [notation page](../docs/notation.md) has the full list.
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
# | 10 onwards | How can the method be made safe, tried on measured data, extended, and put to your own use? |

# %% [markdown]
# ## Exercises
#
# Each solution unfolds to an answer in words. The folded cell below it checks that answer.
#
# **Exercise 1.1.** *Noise hides the bend.* On the wall problem, the best line wastes 71% of its mean
# square error when the noise's standard deviation is 0.01. Does it waste more or less at 0.03, and at
# 0.1? Guess first, then use `Scalar` and (1.2).
#
# **Exercise 1.2.** *Outliers on both sides.* Let $y = x + \eta$ as before, with $\eta = \pm 6$ one time
# in 18 each, and zero otherwise. The variance is still 4. What is the lowest order that beats the line?
# Check with `best_rmse`.
#
# **Exercise 1.3.** *A bend that does not help.* A sensor reads $y = x^2 + \eta$, where
# $x \sim \mathcal N(0, 1)$ and $\eta$ is Gaussian with a standard deviation of 0.5. How much does a
# parabola gain over a line? What changes if the prior's mean is 2?

# %% [markdown]
# ### Solutions
#
# <details><summary>Solution 1.1</summary>
#
# Less: 15% at 0.03, and under 0.2% at 0.1. More noise thickens the cloud, which raises the unavoidable
# term of (1.2), and blurs its centre towards a straight line, which lowers the wasted one. So a curved
# update is worth most with an *accurate* sensor.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 1.1
shares = []
for wall in map(Scalar, (0.01, 0.03, 0.1)):
    line, best = (wall.rmse(wall.estimator(name)) for name in ("best linear", "conditional mean"))
    shares.append(1 - (best / line) ** 2)
assert np.allclose(shares[:2], [0.71, 0.15], atol=0.005) and shares[2] < 0.002

# %% [markdown]
# <details><summary>Solution 1.2</summary>
#
# Order 3. Changing the signs of both $x$ and $y$ leaves this problem as it was, so the best estimator is
# an odd function and has no use for a square. The parabola ties with the line at an RMSE of 0.894, and
# the cubic reaches 0.763. Skew is what a parabola can use; heavy tails alone take a cubic.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 1.2
found = [best_rmse([-6, 0, 6], np.array([1, 16, 1]) / 18, order) for order in (1, 2, 3)]
assert np.allclose(found, [0.894, 0.894, 0.763], atol=5e-4)

# %% [markdown]
# <details><summary>Solution 1.3</summary>
#
# Nothing. The states $x$ and $-x$ explain any reading equally well, so the conditional mean is zero, and
# no estimator beats the prior's RMSE of 1. The reading does tell us the size of $x$, but the posterior
# can have two peaks, and its mean lies between them. With a prior mean of 2 the sign is nearly known:
# the line scores 0.351 and the parabola 0.267.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 1.3
grid = pl.rules.gauss_hermite(2, 10)
for mean, expected in (0, [1, 1]), (2, [0.351, 0.267]):
    x, w = mean + grid.points[:, 0], grid.weights
    y = x**2 + 0.5 * grid.points[:, 1]
    errors = np.array([x - reference.best_polynomial(x, y, order, w)(y) for order in (1, 2)])
    assert np.allclose(np.sqrt(errors**2 @ w), expected, atol=5e-4)
