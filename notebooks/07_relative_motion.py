# %% [markdown]
# # 7. Relative motion
#
# **Can a filter profit from knowing that its sensor's noise is skewed?** The paper's second
# experiment isolates that question. The motion is linear and the sensor nearly so, which leaves a
# Kalman filter almost optimal under Gaussian noise. But this noise is far from Gaussian.
#
# As in the paper, the filters are bare polynomials (`guard=False`). The paper gives neither its
# number of runs nor its UT parameters, so we take 1,000 runs and the library's default UT.

# %%
import itertools
import warnings
from functools import partial

import numpy as np
from scipy.linalg import expm, pinvh

import paperlib as pl
from apparatus.show import say
from paperlib import kronecker, names, report, studies
from paperlib.plots import orbits
from paperlib.plots import studies as plots
from paperlib.problems import relative

# %% tags=["parameters"]
runs = 1000  # Monte Carlo runs, the same for every filter
seed = 0  # of those runs
filters = ["UKF", "QUKF", "QCUKF-4"]  # those that Figure 7.3 compares
noise_scale = 1.0  # multiplies the paper's measurement noise
alpha = 1.0  # the UT's spread
beta = 0.0  # its extra weight on the centre point, in covariances
kappa = None  # its scaling; None is max(3 - n, 0)

# %% [markdown]
# ## Set-up
#
# A chief satellite on a circular orbit of radius 7,000 km, with mean motion $\omega$, watches a
# nearby target. With $x$ radial, $y$ along the track and $z$ across it, the target obeys the
# equations of [Clohessy and Wiltshire (1960)](../docs/references.md#Clohessy-and-Wiltshire-1960),
#
# $$\ddot x = 3\omega^2 x + 2\omega\dot y, \qquad \ddot y = -2\omega\dot x, \qquad
# \ddot z = -\omega^2 z. \tag{7.1}$$
#
# They are linear, so a step is one product with a transition matrix. The library has it in closed
# form, which we check against the matrix exponential.

# %%
w = relative.MEAN_MOTION
A = np.eye(6, k=3)
A[3, 0], A[3, 4], A[4, 3], A[5, 2] = 3 * w**2, 2 * w, -2 * w, -(w**2)
exponential = expm(A * relative.STEP)
assert np.allclose(relative.transition(relative.STEP), exponential, rtol=1e-10, atol=1e-14)

# %% [markdown]
# The target starts about 11 km away, known to 10 m and 3 cm/s on each axis. There is no process
# noise. Here are its three hours, almost two orbits of the chief.

# %%
problem = relative.problem(noise_scale)
minutes = np.arange(problem.steps + 1) * relative.STEP / 60
path = np.array([relative.move(problem.prior.mean, 60 * t) for t in minutes])
report.figure(orbits.relative(path), "fig04_relative_trajectory")

# %% [markdown]
# **Figure 7.1.** The target's path about the chief, (a) in space as in the paper's Figure 4, and (b) in the
# plane of the chief's orbit. It loops round the chief while it drifts along the track.
#
# Once a minute the chief measures two angles. A plain $y$ is still the coordinate here:
#
# $$y_1 = \mathrm{atan2}(y, x) + \eta_1, \qquad
# y_2 = \arcsin\frac{z}{\sqrt{x^2 + y^2 + z^2}} + \eta_2. \tag{7.2}$$
#
# The paper writes $\arctan(y/x)$, which jumps along this path; chapter 9 shows what that does.
# Each $\eta_i$ is $+1$, $-3$ or $-9$ mrad, with probabilities $15/18$, $2/18$ and $1/18$: usually
# a little high, and now and then far too low.

# %%
noise = problem.sensor.noise
spread = noise.moment(2, 0) ** 0.5
skewness, kurtosis = (noise.moment(power, 0) / spread**power for power in (3, 4))
assert np.allclose(noise.mean, 0)
say(
    f"The noise has mean zero and a standard deviation of {1e3 * spread:.2f} mrad. Its skewness is "
    f"${skewness:.2f}$ and its kurtosis {kurtosis:.2f}, where a Gaussian's are 0 and 3."
)

# %% [markdown]
# ### How well could any filter do?
#
# Stretch a whole trajectory by a factor $1 + \varepsilon$. It still obeys (7.1), and it shows the same
# angles, so only the prior $\mathcal N(\hat x_0, P_0)$ says anything about $\varepsilon$. Along that
# direction the prior's log-density is $-\tfrac12 \varepsilon^2\, \hat x_0^\top P_0^{-1} \hat x_0$. Even a
# sensor with no noise therefore leaves, at a distance $r(t)$ and to first order,
#
# $$\sigma_\text{floor}(t) = \frac{r(t)}{\sqrt{\hat x_0^\top P_0^{-1} \hat x_0}}. \tag{7.3}$$
#
# A UKF whose sensor has almost no noise should settle on that floor, and it does.

# %%
floor = relative.floor(problem)
sharp = pl.Sensor(relative.angles, 1e-12 * np.eye(2), angles=[0], vectorized=True)
track = pl.Filter("UKF", problem.dynamics, sharp).run(problem.prior, relative.angles(path[1:]))
reached = np.sqrt(np.trace(track.cov[:, :3, :3], axis1=1, axis2=2))
assert np.allclose(reached[30:], floor[30:], 0.01)
say(f"The floor averages {floor.mean():.4f} km. After half an hour, that UKF is within 1% of it.")

# %% [markdown]
# ## The study
#
# Beside the paper's filters we run two controls. The CUKF-4 is the *linear* update on CUT4 points,
# so it has the better points without the higher order. The other, `Gaussian_QUKF`, is told that the
# noise is Gaussian: it has the higher order, but no knowledge of the skew.


# %%
def bare(name, sensor=problem.sensor):
    ut = partial(pl.rules.unscented, alpha=alpha, beta=beta, kappa=kappa)
    rule = None if names.parse(name).cut else ut
    return pl.Filter(name, problem.dynamics, sensor, rule=rule, guard=False)


# %%
gaussian = pl.Sensor(relative.angles, noise.cov, angles=[0], vectorized=True)
chosen = {name: bare(name) for name in ["UKF", "CUKF-4", "QUKF", "QCUKF-4", "CCUKF-6", *filters]}
chosen["Gaussian_QUKF"] = bare("QUKF", gaussian)
with warnings.catch_warnings():  # with a small alpha, a run that is far astray sets this off
    warnings.filterwarnings("ignore", "the rule's weights magnify rounding")
    study = studies.monte_carlo(problem, chosen, runs, seed)

# %% [markdown]
# Each run draws a true start from the prior and its own noise, and every filter gets the same
# readings. With $e_i$ the estimate less the truth in run $i$ of $M$, and $P_i$ the filter's
# covariance, we follow three numbers through time:
#
# $$\begin{gathered}
# \sigma_\text{eff}^2 = \frac{1}{M - 1} \sum_i \lVert e_i - \bar e \rVert^2, \cr
# \sigma_\text{est}^2 = \frac1M \sum_i \mathrm{tr}(P_i), \qquad \text{NEES} = \frac1M \sum_i e_i^\top P_i^{-1} e_i.
# \end{gathered} \tag{7.4}$$
#
# The *effective* sigma is how wrong the filter is, and the *estimated* sigma how wrong it believes
# itself to be; each is taken over the position or the velocity. A *consistent* filter has the two
# equal, and a normalised estimation error squared (NEES) of 6, the size of the state.
#
# A run is *lost* if the filter fails or ends more than 0.5 km off. One such run would swamp these
# averages, so lost runs are left out of them and counted beside them.
#
# ## Result
#
# ### Consistency
#
# First, is the QUKF honest about its errors?

# %%
units = plots.Units("min", "km", "km/s")
figure = plots.consistency("QUKF", study["QUKF"], minutes[1:], units)
report.figure(figure, "fig05_relative_consistency")

# %% [markdown]
# **Figure 7.2.** The QUKF's errors in single runs (grey), with the 3σ bounds that it estimates
# (markers) and those that the runs show (lines), as in the paper's Figure 5.
#
# The markers sit on the lines in all six components.
#
# ### Accuracy
#
# Now the comparison with the UKF, in which the curves of the two quadratic filters coincide.

# %%
figure = plots.comparison({name: study[name] for name in filters}, minutes[1:], units, floor)
report.figure(figure, "fig06_relative_sigma")

# %% [markdown]
# **Figure 7.3.** The position and velocity sigmas of the linear and the quadratic filters, as in the
# paper's Figure 6, with the floor (7.3). The last panel divides each position sigma by the UKF's.
#
# The table averages over the 180 steps. Brackets hold 95% intervals.

# %%
scores = {name: studies.scores(summary) for name, summary in study.items()}
report.table(*plots.scoreboard(scores, "km", digits=4))

# %% [markdown]
# Because the filters share their runs, the ratio of two sigmas is known more closely than those
# intervals suggest.

# %%
pairs = [
    "QUKF/UKF",
    "QCUKF-4/UKF",
    "QCUKF-4/QUKF",
    "CUKF-4/UKF",
    "Gaussian_QUKF/UKF",
    "CCUKF-6/QUKF",
]
ratios = {pair: studies.compare(*(study[name] for name in pair.split("/"))) for pair in pairs}
report.table(*plots.ratios(ratios, sigma="position σ", velocity_sigma="velocity σ"))
report.record("relative", **scores, ratio=ratios, floor=floor.mean(), runs=runs)

# %% [markdown]
# ### The runs that the cubic filter loses
#
# The CCUKF-6 looks best of all, but only on the runs that it keeps. Put the others back:

# %%
rows = []
for name in "QUKF", "CCUKF-6":
    worst = study[name].rmse_with_lost.max()
    size = "over 1,000" if worst > 1000 else f"{worst:.2g}"
    rows.append([name, f"{study[name].lost} of {runs:,}", size])
report.table(["filter", "runs lost", "peak RMSE of all runs (km)"], rows)

# %% [markdown]
# The noise takes only three values, and on three points $\eta^3$ is an exact combination of $1$,
# $\eta$ and $\eta^2$. So once the state is well known, the cubic update has a feature with almost
# no variance and gives it a huge gain. While the residual stays near one of the three values, that
# strips the noise off almost perfectly. If it lands between them, the cubic throws the state far
# away, where the next residual is larger still.

# %%
powers = np.vander(relative.ATOMS / spread, 4)
say(
    f"On the three values, the four powers 1, η, η² and η³ have rank {np.linalg.matrix_rank(powers)}."
)

# %% [markdown]
# ### A possible cause of the difference
#
# The paper finds that its CCUKF-6 behaves like the QUKF, and we do not. Here is one way in which a
# program could give the paper's result. We have no evidence that the authors' program did this.
# The moment matrix is singular (chapter 3), so any program must treat some of its eigenvalues as
# zero, and the paper does not say which. The library decides that in units of the residual's spread.
# In radians, the eigenvalues that belong to orders 1, 2 and 3 are near $10^{-5}$, $10^{-10}$ and at
# most a few times $10^{-15}$. A fixed tolerance between the last two removes the cubic terms.
#
# Here is the cubic filter in the paper's Kronecker form, with such a tolerance. It shares no update
# code with `pl.Filter`.

# %%
cut6 = pl.rules.cut(6, 6)
etas = noise_scale * np.array(list(itertools.product(relative.ATOMS, repeat=2)))
chances = np.kron(relative.PROBABILITIES, relative.PROBABILITIES)
weights = np.kron(cut6.weights, chances)  # of every point with every value of the noise


def wrapped(angles):
    return (angles + np.pi) % (2 * np.pi) - np.pi


def kronecker_cubic(readings, tolerance):
    """The last estimate of a run, or NaN if the filter fails."""
    x, P, F = problem.prior.mean, problem.prior.cov, relative.transition(relative.STEP)
    for y in readings:
        x, P = F @ x, F @ P @ F.T
        try:
            dX = cut6.points @ np.linalg.cholesky(P).T
        except np.linalg.LinAlgError:
            return np.full(6, np.nan)
        centre = relative.angles(x)
        y_hat = centre + cut6.weights @ wrapped(relative.angles(x + dX) - centre)
        dY = (wrapped(relative.angles(x + dX) - y_hat)[:, None] + etas).reshape(-1, 2)
        blocks = kronecker.blocks(np.repeat(dX, len(etas), axis=0), dY, weights, order=3)
        K = blocks.cross @ pinvh(blocks.cov, atol=tolerance)
        x = x + K @ (kronecker.stack(wrapped(y - y_hat), 3) - blocks.mean)
        P = P - K @ blocks.cov @ K.T
    return x


# %% [markdown]
# We replay up to 20 of the lost runs, once with SciPy's default tolerance, which is at the level of
# rounding and keeps the cubic terms, and once with a coarse one of $10^{-12}$. We set the last position error beside the QUKF's.

# %%
replayed = study["CCUKF-6"].lost_runs[:20]
misses = {"rounding": [], "coarse": [], "QUKF": []}
for run in replayed:
    (truth,), (readings,) = problem.simulate(range(run, run + 1), seed)
    ends = {"rounding": kronecker_cubic(readings, 0), "coarse": kronecker_cubic(readings, 1e-12)}
    ends["QUKF"] = chosen["QUKF"].run(problem.prior, readings).mean[-1]
    for label, end in ends.items():
        misses[label].append(np.linalg.norm(end[:3] - truth[-1, :3]))

again = {label: int(np.sum(~(np.array(m) <= problem.lost_beyond))) for label, m in misses.items()}
to_qukf = np.sum(misses["coarse"]) / np.sum(misses["QUKF"]) if len(replayed) else np.nan
say(
    f"Of {len(replayed)} runs, the default tolerance loses {again['rounding']} again. The coarse one "
    f"loses {again['coarse']}, and its mean last error is {to_qukf:.3f} times the QUKF's."
)
report.record("relative", replay={"runs": len(replayed), "lost": again, "to_QUKF": to_qukf})

# %% [markdown]
# ## Summary
#
# - **The quadratic update works as the paper says.** The position sigma falls from the UKF's
#   0.030<!--=relative.UKF.sigma.value--> km to 0.020<!--=relative.QUKF.sigma.value--> km, a ratio
#   of 0.66<!--=relative.ratio.QUKF/UKF.sigma.value-->, where even a noise-free sensor leaves
#   0.0137<!--=relative.floor--> km. The QUKF stays consistent, with a mean NEES of
#   5.6<!--=relative.QUKF.nees.value-->.
# - **The gain comes from the noise's shape, and none of it from the points.** Against the UKF the
#   CUKF-4 has a ratio of 1.000<!--=relative.ratio.CUKF-4/UKF.sigma.value-->, and the QUKF that
#   takes the noise for Gaussian 1.001<!--=relative.ratio.Gaussian_QUKF/UKF.sigma.value-->. Over
#   so small an uncertainty the angles are almost linear, and the UT is all that they need.
# - **The exact cubic update is more accurate than the QUKF, and less safe.** On the runs that it
#   keeps, the bare CCUKF-6 comes close to the floor, at
#   0.0145<!--=relative.CCUKF-6.sigma.value--> km, but it loses
#   3.2%<!--=relative.CCUKF-6.lost_rate.value--> of them all
#   (2.2%<!--=relative.CCUKF-6.lost_rate.low--> to 4.5%<!--=relative.CCUKF-6.lost_rate.high-->).
#   So we do not reproduce the paper's remark that it behaves like the QUKF. A coarse pseudo-inverse
#   would explain that remark, since it removes the cubic terms. Chapter 10 cures the losses and keeps most of the accuracy.
