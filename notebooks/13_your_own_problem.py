# %% [markdown]
# # 13. Your own problem
#
# A template to copy, from raw residuals to a checked filter. It needs none of the earlier chapters.
#
# An underwater vehicle finds its position from acoustic ranges to three beacons. Echoes make a
# range too long far more often than too short, some pings get no reply, and a few replies are
# nonsense. **All the data here is simulated**; chapter 11 takes similar steps on measured data.

# %%
import numpy as np

import paperlib as pl
from paperlib import report, studies
from paperlib.plots import own as plots

# %% tags=["parameters"]
runs = 20  # dives to calibrate on, and as many again held out
steps = 200  # pings in a dive, one a second
seed = 0  # of the simulated dives
gate_std = 6.0  # reject a reading as rare as this many standard deviations

# %% [markdown]
# ## 1. Write the models
#
# The state is position and velocity in the plane, in m and m/s. Each function takes states of shape
# `(..., 4)`, so we can pass `vectorized=True`, which is much faster.

# %%
BEACONS = np.array([[0.0, 0.0], [800.0, 0.0], [400.0, 700.0]])


def move(x, dt):
    return x + dt * x @ np.eye(4, k=-2)


def ranges(x):
    return np.linalg.norm(x[..., None, :2] - BEACONS, axis=-1)


# %%
dynamics = pl.Dynamics(move, lambda dt: dt * np.diag([0, 0, 4e-4, 4e-4]), vectorized=True)
prior = pl.Estimate([300, 200, 1, 0], np.diag([1, 1, 0.1, 0.1]) ** 2)

# %% [markdown]
# ## 2. Load the data
#
# Replace the next two cells with your logs: readings `(dives, steps, 3)`, with NaN where one is
# missing, and a reference track such as a survey. Keep some aside, and fit nothing to those.

# %%
rng = np.random.default_rng([seed, 0, 1])
ideal = pl.Sensor(ranges, np.zeros((3, 3)), vectorized=True)
states, logs = studies.Problem(prior, dynamics, ideal, steps, {"dt": 1.0}).simulate(2 * runs, seed)
logs += rng.normal(0, 0.15, logs.shape) + rng.gamma(1.5, 0.6, logs.shape)  # jitter and echoes
logs += (rng.random(logs.shape) < 0.005) * rng.uniform(20, 100, logs.shape)  # nonsense
logs[rng.random(logs.shape) < 0.1] = np.nan  # no reply
logs[:, steps // 2 : steps // 2 + 10] = np.nan  # ten seconds of silence

# %%
calibration_truth, truth = np.split(states, 2)
calibration_ys, ys = np.split(logs, 2)

# %% [markdown]
# ## 3. Look at the residuals
#
# A residual is a reading less what the sensor should have read. These beacons are alike and
# independent, so we pool them. The nonsense is a job for the gate, and must stay out of the noise
# model: a single wild value would swamp the fourth moment.

# %%
raw = (calibration_ys - ranges(calibration_truth)).ravel()
raw = raw[np.isfinite(raw)]
distance = np.abs(raw - np.median(raw))
residuals = raw[distance < 15 * np.median(distance)]  # ten sigmas, if they were Gaussian
skewness = np.mean((residuals - residuals.mean()) ** 3) / residuals.std() ** 3
print(f"kept {len(residuals):,} of {len(raw):,}: mean {residuals.mean():.2f} m, ", end="")
print(f"σ {residuals.std():.2f} m, skewness {skewness:.1f}")
report.figure(plots.residuals(residuals, "m"), "fig23_own_residuals")

# %% [markdown]
# They lean to one side, which is what a quadratic update feeds on. The residuals themselves can be
# the noise model. Their mean is carried along, so there is no bias to subtract.


# %%
def sensor_from(residuals):
    return pl.Sensor(ranges, pl.noise.Empirical(residuals).iid(3), vectorized=True)


sensor = sensor_from(residuals)

# %% [markdown]
# ## 4. Ask whether it will help
#
# `pl.advise` tries each order on one simulated update. Give it a typical estimate just before an
# update, such as a prediction from a UKF that has settled.

# %%
ukf = pl.Filter("UKF", dynamics, sensor, gate=gate_std)
settled = ukf.run(prior, calibration_ys[0], dt=1.0)
typical = ukf.predict(pl.Estimate(settled.mean[-1], settled.cov[-1]), dt=1.0)
advice = pl.advise(typical, sensor, samples=5000)
print(advice)

# %% [markdown]
# *Worth* is the information drawn from one reading, where the UKF draws 1. One update's RMSE moves
# little, but information adds up along a track.
#
# The answer can be no. Only 60 residuals say too little about the tail, and here they promise more
# than the full set does.

# %%
print(pl.advise(typical, sensor_from(residuals[:60]), samples=5000))

# %% [markdown]
# And Gaussian residuals of the same size leave a higher order nothing to work with.

# %%
gaussian = rng.normal(0, residuals.std(), len(residuals))
print(pl.advise(typical, sensor_from(gaussian), samples=5000))

# %% [markdown]
# ## 5. Run it, with gaps and a gate
#
# One call filters all the held-out dives. NaN needs no care: an update uses the ranges that it has.
# Keep the gate wide, since the tail of the echoes is part of the model and no outlier.

# %%
kf = pl.Filter(advice.name, dynamics, sensor, gate=gate_std)
track = kf.run(prior, ys, dt=1.0)
print(f"{kf.name}: {track.failed.any(axis=1).sum()} of {runs} dives failed")
print(f"steps with a range missing: {np.isnan(ys).any(axis=2).mean():.1%}")
print(f"rejected by the gate: {track.rejected.mean():.1%}, guarded: {track.guarded.mean():.1%}")

# %% [markdown]
# ## 6. Check that it is honest
#
# The normalised innovation squared (NIS) needs no truth, so you can watch it in service. It should
# average the number of ranges used. The normalised estimation error squared (NEES) needs the
# reference, and should average the size of the state, 4. Each has chi-square bounds for its mean
# over the dives, which should hold at about 95% of the steps.

# %%
used = np.isfinite(ys).sum(axis=2) * ~track.rejected
nis = np.where(used > 0, track.nis, 0).sum(axis=0)  # over the dives, step by step
counts = used.sum(axis=0)
nis, counts = nis[counts > 0], counts[counts > 0]
low, high = np.transpose([studies.nees_bounds(count) for count in counts])
within = np.mean((low < nis) & (nis < high))
print(f"NIS for each range {nis.sum() / counts.sum():.2f}, in bounds at {within:.0%} of the steps")

# %%
nees = studies.nees(track, truth).mean(axis=0)
low, high = studies.nees_bounds(4, runs)
within = np.mean((low < nees) & (nees < high))
print(f"mean NEES {nees.mean():.1f}, between {low:.1f} and {high:.1f} at {within:.0%} of the steps")

# %% [markdown]
# The bounds assume Gaussian errors, and noise with a long tail leaves them more often, the NIS most
# of all. So go by the means first. If they are too high, the filter is overconfident: suspect the
# process noise, or residuals that are correlated in time.
#
# ## 7. Compare with the UKF, and smooth
#
# The UKF has the same gate and the same noise model, of which it uses the mean and variance. After
# a dive, `pl.smooth` lets every estimate use the later pings too. The intervals are 95%, from
# resampling whole dives; with one long log, resample its steps and set `block` to a long stretch.

# %%
tracks = {"UKF": ukf.run(prior, ys, dt=1.0), "advised": track, "smoothed": pl.smooth(kf, track)}
squares = {k: ((t.mean - truth)[..., :2] ** 2).sum(axis=2).mean(axis=1) for k, t in tracks.items()}


def over_ukf(own):
    return studies.block_bootstrap(
        lambda a, b: (a.sum() / b.sum()) ** 0.5, own, squares["UKF"], block=1, seed=seed
    )


# %%
rows, found = [], {}
for name, own in squares.items():
    rmse, ratio, nees = own.mean() ** 0.5, over_ukf(own), studies.nees(tracks[name], truth).mean()
    rows.append([name, f"{rmse:.2f}", f"{ratio:.2f}", f"{nees:.1f}"])
    found[name] = {"rmse": rmse, "ratio": ratio._asdict(), "nees": nees}
report.table(["held-out dives", "position RMSE (m)", "over the UKF's", "mean NEES"], rows)
report.record("own", **found, name=advice.name, worth=advice.trials[advice.name].worth)

# %% [markdown]
# On dives that it was not fitted to, the advised filter has 0.85<!--=own.advised.ratio.value--> of
# the UKF's error (0.83<!--=own.advised.ratio.low--> to 0.88<!--=own.advised.ratio.high-->) and a
# NEES of 4.0<!--=own.advised.nees-->. Smoothing brings the ratio to
# 0.44<!--=own.smoothed.ratio.value-->. If your interval includes 1, keep the UKF.
#
# One thing was easier here than it will be for you: the filter knew the true process noise. Fit
# yours on the calibration data, for each filter alike. See also
# [choosing a filter](../docs/choosing.md) and [limits and troubleshooting](../docs/limits.md).
