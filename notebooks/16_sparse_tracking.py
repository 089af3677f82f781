# %% [markdown]
# # 16. Sparse tracking of a satellite
#
# **What is a polynomial update worth after hours without a reading?** A telescope sees a satellite
# for a few minutes, and then nobody does for half a day. All the noise here is Gaussian. But over
# such a gap the motion bends the cloud of possible states, as it did in chapter 8, and the next
# reading is far sharper than the bend. This experiment is ours, not the paper's.

# %%
from functools import cache

import numpy as np

import paperlib as pl
from apparatus import satellite, satellite_plots
from apparatus.satellite import ARCSECOND, START, STEP, kepler
from apparatus.show import say
from paperlib import report, studies
from paperlib.plots import studies as plots

# %% tags=["parameters"]
runs = 400  # Monte Carlo runs, the same for every filter
seed = 0  # of those runs
gap_steps = 72  # of ten minutes each, from the first pass to the second
prior_scale = 1.0  # multiplies the prior's standard deviations
noise_std = 2.0  # of each angle, in arcseconds
sweep_steps = [6, 18, 72, 144, 288]  # the gaps of Figure 16.3
sweep_scales = [0.25, 0.5, 1.0, 2.0, 4.0]  # and its priors

# %% [markdown]
# ## Set-up
#
# The satellite is near a circular orbit of radius 26,560 km, inclined at 55°, which takes 12 hours.
# Its state is a position $\mathbf r$ and a velocity, known at the start to 10 km and 5 m/s on each
# axis. It moves under the gravity of a spherical Earth, and every ten minutes its velocity gets a
# random kick of 0.1 mm/s on each axis. A telescope at $\mathbf s_k$ looks along
# $\mathbf d = \mathbf r - \mathbf s_k$, and reads the right ascension and the declination,
#
# $$y_k = \Big(\mathrm{atan2}(d_2, d_1),\;
# \arcsin \frac{d_3}{\lVert \mathbf d \rVert} \Big) + \eta_k, \tag{16.1}$$
#
# each to 2 arcseconds. That is about 200 m across the line of sight. The range is not measured.
#
# Twelve telescopes stand at latitudes of ±30°, every 60° of longitude, and turn with the Earth. A
# *pass* is a series of readings from one of them. It goes to the telescope that has the satellite
# highest, among those that see it above 20°, sunlit, and with the Sun 12° or more below their
# horizon. The first pass has two readings. The second comes 12 hours later, and has six.
#
# We log this as a station would, with a row for every ten minutes. `sensor_args` gives $h$ the
# telescope's place at each step, and `visible` marks the rows that have a reading. The other rows
# are blank. Each problem that we build checks that the satellite is above the horizon at every
# reading of every run.


# %%
@cache
def tracking(gap, scale):
    sites, visible = satellite.schedule(range(2), range(gap + 1, gap + 7))
    Q, R = np.diag([0, 0, 0, 1e-7, 1e-7, 1e-7]) ** 2, (noise_std * ARCSECOND) ** 2 * np.eye(2)
    problem = studies.Problem(
        pl.Estimate(START, np.diag(scale * np.repeat([10, 0.005], 3)) ** 2),  # km and km/s
        pl.Dynamics(kepler, Q, vectorized=True),
        pl.Sensor(satellite.angles, R, angles=[0], vectorized=True),
        steps=len(visible),
        args={"dt": STEP},
        sensor_args={"site": sites},
        visible=visible,
    )
    truth, _ = problem.simulate(runs, seed)
    heights = satellite.elevation(truth[:, visible, :3] - sites[visible], sites[visible])
    assert heights.min() > 0, "in some run the satellite has set: narrow the prior or the gap"
    return problem, np.degrees(heights)


problem, heights = tracking(gap_steps, prior_scale)
say(f"The satellite is between {heights.min():.0f}° and {heights.max():.0f}° above the horizon.")

# %% [markdown]
# ## The cloud bends
#
# Two readings leave the orbit's period uncertain, and so the possible satellites string out along
# the orbit. The orbit curves away from its tangent. A satellite that is a distance $\ell$ ahead or
# behind, on a circle of radius $r$, lies below the tangent by about
#
# $$b = \frac{\ell^2}{2r}. \tag{16.2}$$
#
# From orbit to orbit, $\ell$ grows in proportion to the gap and to the error in the period, so the
# bend grows as the square of each. To see it, we draw states from the estimate after the first pass, and
# send them across the gap together with that estimate's CUT4 points.

# %%
truth, ys = problem.simulate(runs, seed)
ukf, sites = problem.filter("UKF"), problem.sensor_args["site"]
start = ukf.run(problem.prior, ys[0, :2], dt=STEP, sensor_args={"site": sites[:2]})[-1]
draws = np.random.default_rng(seed).standard_normal((3000, 6))
cloud, points = (
    start.mean + xi @ np.linalg.cholesky(start.cov).T for xi in (draws, pl.rules.cut(6, 4).points)
)
views = {
    f"after {dt / 3600:.3g} h": (kepler(cloud, dt), kepler(points, dt), ukf.predict(start, dt=dt))
    for dt in STEP * gap_steps * np.array([1 / 12, 1, 2])
}
report.figure(satellite_plots.banana(views), "fig34_sparse_banana")
length = np.linalg.norm(kepler(cloud, STEP * gap_steps)[:, :3].std(axis=0))

# %% [markdown]
# **Figure 16.1.** The cloud of positions in the orbit's plane, early in the gap, at its end, and if it
# had lasted twice as long. The cloud bends into a banana. The CUT4 points bend with it, and the UKF's
# ellipse cannot. The axes are those of each ellipse, and the short one is much magnified.
#
# At the end of the gap $\ell$ has a standard deviation of 381<!--=sparse.length--> km, so by (16.2)
# a satellite that is 3σ out lies 25<!--=sparse.bend--> km off the tangent. The next reading will
# tell where along the banana the satellite is, and hardly anything about its range. A linear update
# can only slide the estimate along the ellipse. A quadratic one can follow the bend, provided that
# its points still show it.
#
# ## Two ways to write a gap
#
# A gap can be written as blank rows, or as one prediction with a long `dt`. The readings are the
# same, but the filters need not agree. The UKF draws new Gaussian points at every step, so over
# blank rows it forgets the bend again and again. The guarded polynomial filters and the density
# filter of chapter 14 keep their points until there is a reading. We run every filter both ways on the
# same readings, and give a long step the process noise that the short ones would have built up.


# %%
def make(name, problem):
    if name == "EKF":
        return pl.ExtendedFilter(problem.dynamics, problem.sensor, order=1)
    if name == "density":
        return pl.DensityFilter(problem.dynamics, problem.sensor)
    return problem.filter(name.removeprefix("bare "), guard=not name.startswith("bare "))


def study(problem, names):
    filters = {name: make(name, problem) for name in names}
    found = studies.monte_carlo(problem, filters, runs, seed, workers=1)
    assert not any(summary.lost for summary in found.values()), "a filter failed in some run"
    return found


names = ["EKF", "UKF", "CUKF-4", "QCUKF-4", "CCUKF-6", "density"]
rows, long = study(problem, names), study(satellite.long_steps(problem), names)
shown = {name: rows[name] for name in ("UKF", "QCUKF-4", "density")}
hours = STEP * np.arange(1, problem.steps + 1) / 3600
report.figure(plots.comparison(shown, hours, plots.Units("h", "km", "km/s")), "fig35_sparse_sigma")

# %% [markdown]
# **Figure 16.2.** Three filters on the log with blank rows, with the two passes shaded. They predict
# equally well across the gap, and differ only in what they make of the second pass. Blank rows are
# the worse form for the UKF, so the last panel flatters the other two.
#
# The table scores that pass, with 95% intervals. It gives the position's RMSE after the first and
# the last of its six readings, and the mean NEES after the last, which should be 6.

# %%
MEASURES = {
    "first": lambda summary: summary.position.rmse[-6],
    "last": lambda summary: summary.position.rmse[-1],
    "nees": lambda summary: summary.nees[-1],
}
table, scores = [], {name: {} for name in names}
for name in names:
    for form, summary in {"rows": rows[name], "long": long[name]}.items():
        first, last, nees = (satellite.positive(measure, summary) for measure in MEASURES.values())
        scores[name][form] = {"first": first.value, "last": last.value, "nees": nees.value}
        cells = f"{first:.1f}", f"{last:.2f}", f"{nees:{'.1f' if nees.value < 1000 else '.1e'}}"
        table.append([name, "blank rows" if form == "rows" else "one long step", *cells])
report.table(["filter", "gap", "RMSE, first (km)", "RMSE, last (km)", "mean NEES"], table)

# %% [markdown]
# - **The EKF cannot be trusted here.** Its covariance leaves the bend out altogether, so it is sure of
#   a wrong orbit, and its NEES is near a million.
# - **Give a linear sigma-point filter the gap as one long step.** The UKF then ends the pass with an
#   RMSE of 0.96<!--=sparse.scores.UKF.long.last--> km, against 3.81<!--=sparse.scores.UKF.rows.last--> km
#   over blank rows, where it is also overconfident.
# - **The form does not matter to the other filters.** The QCUKF-4 ends with
#   0.96<!--=sparse.scores.QCUKF-4.long.last--> km after a long step, and
#   0.96<!--=sparse.scores.QCUKF-4.rows.last--> km after blank rows. The density filter ends
#   with 0.85<!--=sparse.scores.density.long.last--> and 0.85<!--=sparse.scores.density.rows.last--> km.
#
# ## When the gain appears
#
# Now we vary the gap and the prior, and divide each filter's RMSE by the UKF's on the same runs. The
# two linear filters are run both ways, and each RMSE is the better of the two. The others get the long
# step, which is quicker to compute. We add the *bare* QCUKF-4, which is the paper's filter without
# the guard of chapter 10.


# %%
def against_ukf(*forms):
    def best(name, key):
        return min((form[name] for form in forms if name in form), key=MEASURES[key])

    found = {name: {} for name in forms[0]}
    for name, own in found.items():
        for key in "first", "last":
            own[key] = studies.ratio(MEASURES[key], best(name, key), best("UKF", key))._asdict()
        own["nees"] = satellite.positive(MEASURES["nees"], best(name, "last"))._asdict()
    return {name.replace(" ", "_"): own for name, own in found.items()}


@cache
def contest(gap, scale):
    problem, _ = tracking(gap, scale)
    linear, others = ["UKF", "CUKF-4"], ["QCUKF-4", "bare QCUKF-4", "density"]
    return against_ukf(
        study(satellite.long_steps(problem), linear + others), study(problem, linear)
    )


by_gap = {gap * STEP / 3600: contest(gap, prior_scale) for gap in sweep_steps}
by_scale = {scale: contest(gap_steps, scale) for scale in sweep_scales}
columns = {"gap (h)": by_gap, "multiple of the prior's σ": by_scale}
report.figure(satellite_plots.sweeps(columns), "fig36_sparse_gain")

# %% [markdown]
# **Figure 16.3.** The second pass as the gap lengthens (left) and as the prior widens (right), with
# 95% intervals. The grey line marks a consistent filter's NEES.
#
# **After a short gap there is no gain,** since the cloud is still an ellipse, and under a narrow prior
# there is almost none. At three hours the QCUKF-4 has 1.00<!--=sparse.gap.3.QCUKF-4.first.value--> of
# the UKF's error at the first reading. The gain then grows with the bend, to
# 0.79<!--=sparse.gap.12.QCUKF-4.first.value--> at 12 hours and
# 0.27<!--=sparse.gap.48.QCUKF-4.first.value--> at 48. It comes from the quadratic term, for the linear
# update on the same points has 1.00<!--=sparse.gap.12.CUKF-4.first.value--> and
# 0.90<!--=sparse.gap.48.CUKF-4.first.value-->.
#
# **More readings let the UKF catch up, unless the bend was large.** After the 12-hour gap the QCUKF-4
# ends the pass with 1.00<!--=sparse.gap.12.QCUKF-4.last.value--> of the UKF's error, and the density
# filter with 0.89<!--=sparse.gap.12.density.last.value-->. After 48 hours they keep
# 0.39<!--=sparse.gap.48.QCUKF-4.last.value--> and 0.38<!--=sparse.gap.48.density.last.value-->, and the
# UKF has become overconfident. Better points alone give much of that lasting gain, since the
# CUKF-4 has 0.47<!--=sparse.gap.48.CUKF-4.last.value-->.
#
# **The guard has a price here.** The bare QCUKF-4 ends the pass with
# 0.90<!--=sparse.gap.12.bare_QCUKF-4.last.value--> of the UKF's error after 12 hours, and
# 0.21<!--=sparse.gap.48.bare_QCUKF-4.last.value--> after 48, so on this problem the guard holds back
# corrections that were right. In return it keeps the filter more consistent: after 48 hours the NEES
# is 6.2<!--=sparse.gap.48.QCUKF-4.nees.value--> with it and
# 8.4<!--=sparse.gap.48.bare_QCUKF-4.nees.value--> without. Where an interval is wide, a few runs far
# out on the banana carry much of the error.
#
# ## One bad channel
#
# Suppose that the telescope's mount slips about its polar axis halfway through the second pass. Its
# right ascensions are then wrong by a minute of arc, while its declinations stay good. A gate on the
# whole reading throws both away. With `sequential=True` the filter takes the two angles in turn,
# each with a gate of its own, and `rejected_components` says which of them it refused.

# %%
faulty = ys.copy()
faulty[:, -3:, 0] += 60 * ARCSECOND
choices = {"none": {}, "whole": {"gate": 5}, "sequential": {"gate": 5, "sequential": True}}
table, gates = [], {}
for label, options in choices.items():
    kf = problem.filter("QCUKF-4", **options)
    track = kf.run(problem.prior, faulty, dt=STEP, sensor_args=problem.sensor_args)
    gates[label] = np.sqrt(np.mean(np.sum((track.mean - truth)[:, -1, :3] ** 2, axis=1)))
    refused = track.rejected_components[:, -3:].mean(axis=(0, 1))
    table.append([label, f"{gates[label]:.1f}", *(f"{share:.0%}" for share in refused)])
report.table(["gate", "RMSE, last (km)", "right ascensions refused", "declinations refused"], table)

# %%
report.record(
    "sparse",
    length=length,
    bend=(3 * length) ** 2 / (2 * satellite.RADIUS),
    scores=scores,
    ratio=against_ukf(long, rows),
    gap={f"{hours:g}": found for hours, found in by_gap.items()},
    scale={f"{scale:g}": found for scale, found in by_scale.items()},
    gates=gates,
)

# %% [markdown]
# Keeping the good declinations brings the error down from 5.8<!--=sparse.gates.whole--> km to
# 1.5<!--=sparse.gates.sequential--> km. A gate could not have caught this fault at the first reading of
# the pass, when the prediction was itself uncertain by about a degree.
#
# ## Summary
#
# - A long gap bends the cloud of states, so a quadratic update can gain even under Gaussian noise.
# - The gain is largest at the first reading after the gap, and so it matters most when passes are
#   short. It grows with the gap and with the prior's width.
# - The UKF and the bare filters need the gap as one long step. The guarded polynomial filters and
#   the density filter can take the log as it is.
# - These figures are for one orbit and one network, with a motion that the filters know exactly. We
#   assume that the telescope finds the satellite. We did not try a state of orbital elements, in which
#   the cloud would bend far less, or a batch fit to both passes.
