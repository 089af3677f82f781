# %% [markdown]
# # 11. Measured data
#
# **Does the gain survive real errors?** Every experiment so far drew its noise from the very model
# that the filter was given. Here the readings come from a real robot, and the noise model is
# estimated from its residuals. The baseline is what an engineer would try first: a UKF with a gate,
# which rejects a reading that lies too far from its prediction.
#
# The data is *The Labyrinth Dataset* of [Pfeifer (2018)](../docs/references.md#Pfeifer-2018),
# © 2017-2018 Tim Pfeifer (TU Chemnitz), under the licence
# [CC BY-SA 4.0](https://creativecommons.org/licenses/by-sa/4.0/). It is not part of this project;
# `make data` fetches it. The two figures below are drawn from it and share that licence.

# %%
import warnings

import loky
import numpy as np
from scipy import stats

import paperlib as pl
from apparatus.show import say
from paperlib import report, studies
from paperlib.plots import labyrinth as plots
from paperlib.problems import labyrinth

# %% tags=["parameters"]
filters = ["UKF", "QCUKF-4", "CCUKF-6"]  # each with its guard on
block_steps = 100  # the length of a bootstrap block, about 13 s
resamples = 2000  # of the bootstrap
seed = 0  # of those resamples

# %% [markdown]
# ## Set-up
#
# A small robot drives about a room with an ultra-wideband radio in each corner. About eight times
# a second it logs its wheel speeds and its range to one of the four. The state is the position
# $p$ and the heading $\theta$. The wheels give a speed $v$ and a turn rate $\dot\theta$, and
#
# $$\begin{gathered}
# p' = p + v\,\Delta t \begin{bmatrix} \cos\bar\theta \cr \sin\bar\theta \end{bmatrix} + \mu_p, \cr
# \theta' = \theta + \dot\theta\,\Delta t + \mu_\theta, \qquad y = \mathrm{scale} \cdot \lVert p - a_j \rVert + \mathrm{bias}_j + \eta,
# \end{gathered} \tag{11.1}$$
#
# where $\bar\theta$ is the heading halfway through the step and $a_j$ is the position of anchor $j$.
#
# Everything is fitted on the first half of the log and scored on the second. Least squares against
# the ground truth gives the range's scale and each anchor's bias. The residuals of that
# fit are the noise model, as `pl.noise.Empirical`.

# %%
log = labyrinth.load()
half = len(log.time) // 2
fit = labyrinth.Calibration(log.first(half))
shape = {"skewness": stats.skew(fit.residuals), "excess_kurtosis": stats.kurtosis(fit.residuals)}
say(
    f"The log has {len(log.time):,} ranges over {log.time[-1]:.0f} s. The scale is {fit.scale:.3f}, "
    f"and the biases are {', '.join(f'{100 * bias:.1f}' for bias in fit.bias.values())} cm. "
    f"The residuals have a σ of {100 * fit.residuals.std():.1f} cm, a skewness of "
    f"{shape['skewness']:.2f} and an excess kurtosis of {shape['excess_kurtosis']:.2f}."
)

# %%
report.figure(plots.data(log, fit.residuals), "fig19_labyrinth_data")

# %% [markdown]
# **Figure 11.1.** The robot's true path among the four anchors, and its range errors on the first half of
# the log after calibration, beside a Gaussian of the same variance.
#
# A radio signal that goes round a wall arrives late, never early, so the errors have a long tail on
# the right. A linear filter can only take such a reading at full weight, or cut it off with a gate.
# A quadratic update gives a reading less weight the more it exceeds the predicted range.
#
# ### Tuning every filter in the same way
#
# For each filter we tune the process noise of the position and of the heading. We also tune an
# offset that is added to all four biases, since a gate that removes the tail shifts the mean error
# too. A gated filter has its gate tuned as well. The same grid search picks all of these, by the
# position RMSE on the first half.

# %%
chosen = {name: (name, False) for name in ["UKF", "QCUKF-4", *filters]}
chosen |= {f"gated_{name}": (name, True) for name in ["UKF", "QCUKF-4"]}
with loky.ProcessPoolExecutor() as pool:
    tuned = dict(zip(chosen, pool.map(fit.tune, *zip(*chosen.values(), strict=True)), strict=True))
report.table(
    ["filter", "position noise (m/√s)", "heading noise (rad/√s)", "offset (m)", "gate (σ)"],
    [[label, *("none" if v is None else f"{v:g}" for v in own)] for label, own in tuned.items()],
)

# %% [markdown]
# ### With the noise learned from the ranges alone
#
# That tuning needs the ground truth, which most users lack. So the density filter of
# [chapter 14](14_density.ipynb), our extension, gets the same scale and biases, but neither the residuals
# nor the search. Instead, `pl.learn_noise` estimates the measurement noise, and a factor on the
# process noise, from the first half's ranges. It starts from a Gaussian with a σ of 10 cm, and from
# the process noise at the middle of the search's grid.


# %%
def density_filter(noise, factor=1.0):
    process = factor * np.diag([0.02, 0.02, 0.056]) ** 2 * np.median(np.diff(log.time[:half]))
    dynamics = pl.Dynamics(labyrinth.drive, process, angles=[2], vectorized=True)
    sensor = pl.Sensor(labyrinth.distance, noise, vectorized=True)
    return pl.DensityFilter(dynamics, sensor, components=1)


def arguments(log):
    anchors = {
        "anchor": log.anchor,
        "scale": fit.scale,
        "bias": [fit.bias[i] for i in log.anchor_id],
    }
    odometry = {"speed": log.speed, "turn_rate": log.turn_rate}
    return odometry | {"dt": np.diff(log.time, prepend=0.0), "sensor_args": anchors}


# %%
first = log.first(half)
with warnings.catch_warnings(record=True) as cautions:
    noise, factor = pl.learn_noise(
        density_filter(0.1**2), fit.prior, first.range, scale_process=True, **arguments(first)
    )
say(
    f"The learned noise has a σ of {100 * noise.cov[0, 0] ** 0.5:.1f} cm, and the factor is {factor:.1f}."
)
for caution in cautions:
    say(f"`learn_noise` warns that {caution.message}.")

# %% [markdown]
# The robot ranges to the four anchors in turn, so the reading four steps later is nearly always the
# next one to the same anchor. We use the learned noise despite the warning, since the other filters
# ignore that correlation too. The summary returns to it.
#
# ## Result
#
# Each filter now runs through the whole log, and only the second half counts. Its errors are
# correlated for a few seconds, so the intervals come from a bootstrap that resamples blocks of
# time, the same blocks for every filter.

# %%
tracks = {label: fit.track(log, chosen[label][0], tuning) for label, tuning in tuned.items()}
tracks["density"] = density_filter(noise, factor).run(fit.prior, log.range, **arguments(log))
squares, nees = {}, {}
for label, track in tracks.items():
    squares[label], nees[label] = (x[half:] for x in labyrinth.position_errors(track, log))


def interval(statistic, *series):
    return studies.block_bootstrap(
        statistic, *series, block=block_steps, resamples=resamples, seed=seed
    )


# %%
def over(baseline):
    """Each filter's RMSE over the baseline's."""
    rival = squares[baseline]
    return {
        k: interval(lambda a, b: np.sqrt(a.sum() / b.sum()), e, rival) for k, e in squares.items()
    }


found = {
    "rmse_cm": {
        label: interval(lambda e: 100 * np.sqrt(e.mean()), e) for label, e in squares.items()
    },
    "over_UKF": over("UKF"),
    "over_gated": over("gated_UKF"),
    "nees": {label: interval(np.mean, series) for label, series in nees.items()},
}

# %%
report.table(
    ["filter", "RMSE (cm)", "over the UKF", "over the gated UKF", "NEES (2 is right)"],
    [[label, *(f"{column[label]:.2f}" for column in found.values())] for label in tracks],
)

# %%
figure = plots.scores(found["rmse_cm"], found["over_gated"], "gated_UKF")
report.figure(figure, "fig20_labyrinth_scores")

# %% [markdown]
# **Figure 11.2.** Each filter's position RMSE on the second half of the log, and its paired ratio to the
# gated UKF's, with 95% intervals. Open markers are filters with a gate.
#
# Two more runs show what the guard costs here, and how much the density filter loses by having to
# learn its noise without the ground truth.

# %%
bare = fit.track(log, "QCUKF-4", tuned["QCUKF-4"], guard=False)
extra = {
    "bare_rmse_cm": 100 * np.sqrt(labyrinth.position_errors(bare, log)[0][half:].mean()),
    "guarded": tracks["QCUKF-4"].guarded[half:].mean(),
    "rejected": tracks["gated_UKF"].rejected[half:].mean(),
}
say(
    "The bare QCUKF-4 has an RMSE of {bare_rmse_cm:.2f} cm, and the guard acts at {guarded:.1%} of the "
    "steps. The UKF's gate rejects {rejected:.1%} of the readings.".format(**extra)
)

# %%
told = density_filter(pl.noise.Empirical(fit.residuals)).run(fit.prior, log.range, **arguments(log))
extra["told_rmse_cm"] = 100 * np.sqrt(labyrinth.position_errors(told, log)[0][half:].mean())
by_anchor = [fit.residuals[first.anchor_id == i] for i in fit.bias]
extra["correlation"] = np.mean([np.corrcoef(e[1:], e[:-1])[0, 1] for e in by_anchor])
say(
    "Given the true residuals and the unscaled process noise, the density filter has {told_rmse_cm:.2f} "
    "cm. Successive errors to one anchor have a correlation of {correlation:.2f}.".format(**extra)
)
ratio = found["over_gated"]["density"]
extra["verdict"] = "beats" if ratio.high < 1 else "loses to" if ratio.low > 1 else "ties with"
plain = {key: {k: v._asdict() for k, v in column.items()} for key, column in found.items()}
report.record("labyrinth", **plain, **extra, **shape)

# %% [markdown]
# ## Summary
#
# - **The quadratic update clearly beats the plain UKF on real data.** The RMSE falls from
#   6.30<!--=labyrinth.rmse_cm.UKF.value--> cm to 5.60<!--=labyrinth.rmse_cm.QCUKF-4.value--> cm,
#   a ratio of 0.89<!--=labyrinth.over_UKF.QCUKF-4.value-->
#   (0.86<!--=labyrinth.over_UKF.QCUKF-4.low--> to 0.92<!--=labyrinth.over_UKF.QCUKF-4.high-->).
#   The cubic update adds nothing, and the guard costs almost nothing.
# - **It does not clearly beat the gated UKF.** The QCUKF-4 has 0.97<!--=labyrinth.over_gated.QCUKF-4.value--> of the
#   gated UKF's RMSE, but the interval, from 0.93<!--=labyrinth.over_gated.QCUKF-4.low--> to 1.02<!--=labyrinth.over_gated.QCUKF-4.high-->,
#   includes 1. A gate and a quadratic update use the same fact, that long readings deserve less
#   weight, so putting a gate on the quadratic filter does not help either. What the polynomial
#   saves is some tuning: its shape follows from the residuals, whereas a gate and its offset must
#   be found by a search.
# - **The density filter can learn its noise without the ground truth.** It then
#   **ties with**<!--=labyrinth.verdict--> the tuned, gated UKF: the ratio of their RMSEs is
#   0.99<!--=labyrinth.over_gated.density.value--> (0.95<!--=labyrinth.over_gated.density.low--> to 1.03<!--=labyrinth.over_gated.density.high-->). Given the
#   residuals against the ground truth, its RMSE falls from 5.71<!--=labyrinth.rmse_cm.density.value--> cm to
#   5.45<!--=labyrinth.told_rmse_cm--> cm.
# - **The errors are correlated in time, and no filter here models that.** A blocked path stays
#   blocked for a while, and successive errors to one anchor have a correlation of
#   0.24<!--=labyrinth.correlation-->. A maximum-likelihood fit tends to mistake such an error for motion of the
#   robot, and so to choose more process noise than is best for accuracy. A
#   [recipe](../docs/recipes.md#Errors-correlated-in-time) puts such errors in the state.
# - **The gated UKF's covariance matches its errors better.** Its NEES is 1.8<!--=labyrinth.nees.gated_UKF.value--> and
#   the QCUKF-4's 2.7<!--=labyrinth.nees.QCUKF-4.value-->, where a consistent filter has 2. The grid search minimises
#   the RMSE and ignores the NEES.
