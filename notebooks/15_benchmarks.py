# %% [markdown]
# # 15. Benchmarks: who wins where
#
# **Should you swap your UKF for one of these filters, or for something else?** The paper tries its
# filters on three problems, against the UKF. Here they meet eleven of the field's usual test
# problems, three rivals that a UKF user would think of first, and a particle filter that shows how
# much there was to gain. Five more problems need more than one Gaussian. Then come random
# models, which we did not choose.

# %%
from functools import partial

import numpy as np

import paperlib as pl
from apparatus import field, field_plots, rivals
from apparatus.imm import imm
from apparatus.show import say
from paperlib import report, studies

# %% tags=["parameters"]
seed = 0  # of the runs; the particle filter is stored for seed 0, and left out for any other
resamples = 1000  # behind each interval

# %% [markdown]
# ## The problems
#
# The links say where each kind of problem comes from. **The parameters are ours**, so our numbers
# cannot be set beside those of the sources. All noise adds, every filter is told the true models,
# and the truth starts from the prior. `notebooks/apparatus/field.py` defines them in full.
#
# Six have curved models. Their noise is Gaussian, but for gamma's process noise.
#
# | name | state | reading | what makes it hard | after |
# |---|---|---|---|---|
# | growth | a scalar that swings between two wells | $x^2/20$ | The reading hides the sign, so the posterior has two peaks. | [Kitagawa (1987)](../docs/references.md#kitagawa-1987) |
# | cubic | a scalar that decays | $x^3$ | The sensor is flat near 0 and steep elsewhere. | [Hazewinkel, Marcus and Sussmann (1983)](../docs/references.md#hazewinkel-marcus-and-sussmann-1983) |
# | gamma | a scalar driven by gamma noise | $0.2 x^2$ | The reading is far sharper than the prediction. | [van der Merwe et al. (2000)](../docs/references.md#van-der-merwe-et-al-2000) |
# | pendulum | angle and rate | the angle's sine | It starts near the horizontal, where the sine is flat. | [Särkkä (2013)](../docs/references.md#sarkka-2013) |
# | far radar | position and velocity in a plane | range and bearing from 28 km | The posterior is a thin arc. | [Lerro and Bar-Shalom (1993)](../docs/references.md#lerro-and-bar-shalom-1993) |
# | lorenz | three chaotic states | the first | The flow bends the uncertainty between readings. | [Lorenz (1963)](../docs/references.md#lorenz-1963), for the equations |
#
# In the other five a target drifts among four anchors, and measures its range to each. The models
# are almost linear, and only the error of a range differs.
#
# | name | error of a range | after |
# |---|---|---|
# | blocked | small, but one time in five about 3 m too long | [Gustafsson and Gunnarsson (2005)](../docs/references.md#gustafsson-and-gunnarsson-2005) |
# | exponential | always too long, by 1 m on average | a textbook distribution |
# | lognormal | always too long, now and then by tens of metres | a textbook distribution |
# | glint | symmetric, and one time in ten, ten times as wide | [Chang and Wu (2000)](../docs/references.md#chang-and-wu-2000), for radar |
# | uniform | anything within 2 m | a textbook distribution |
#
# ## The filters
#
# The paper's QUKF, QCUKF-4 and CCUKF-6 each run twice: **bare** (`guard=False`), and **guarded** as
# in chapter 10, which is the default. The **density filter** of chapter 14 is our extension, and not
# the paper's. The rivals know the noise by its mean and covariance, as the UKF does.
#
# - The **gated UKF** ignores a reading that lies too many standard deviations out.
# - The **Huber UKF** keeps such a reading but bounds its pull, with the loss of
#   [Huber (1964)](../docs/references.md#huber-1964). The idea is that of
#   [Karlgaard and Schaub (2007)](../docs/references.md#karlgaard-and-schaub-2007); ours puts the loss
#   on the reading alone.
# - The iterated posterior linearisation filter, or **IPLF**, of
#   [García-Fernández et al. (2015)](../docs/references.md#garcia-fernandez-et-al-2015) fits the
#   sensor's line again over the posterior. Ours does so ten times, with no damping.
#
# We found neither of the last two in filterpy, Stone Soup or dynamax in a form that filters a batch
# of runs, so they are in `notebooks/apparatus/rivals.py`. Both draw new points before an update.


# %%
def gated(problem, truth, ys, level):
    return field.score(problem, problem.filter("UKF", gate=level), truth, ys)


def huber(problem, truth, ys, level):
    return field.score_rival(problem, *rivals.huber(problem, ys, level), truth)


# %% [markdown]
# A rival should be met at its best. So for each problem we choose the gate, and Huber's threshold,
# that give the least error on as many *other* runs. That takes the true states, which a user may not
# have. None of our own filters is tuned to a problem.

# %%
LEVELS = {gated: [1, 1.5, 2, 2.5, 3, 4, 5, None], huber: [0.5, 0.8, 1.345, 2, 4]}


def best_level(rival, problem, runs):
    others = problem.simulate(range(runs, 2 * runs), seed)
    errors = [rival(problem, *others, level).rmse for level in LEVELS[rival]]
    return LEVELS[rival][np.nanargmin(np.round(errors / np.nanmin(errors), 6))]  # ties go first


# %%
def contest(problem, truth, ys, gate, threshold):
    run = partial(field.score, problem, truth=truth, ys=ys)
    yield "UKF", run(problem.filter("UKF"))
    yield "gated", gated(problem, truth, ys, gate)
    yield "Huber", huber(problem, truth, ys, threshold)
    yield "IPLF", field.score_rival(problem, *rivals.posterior_linearisation(problem, ys), truth)
    for name in "QUKF", "QCUKF-4", "CCUKF-6":
        yield f"bare_{name}", run(problem.filter(name, guard=False))
        yield name, run(problem.filter(name))
    yield "density", run(pl.DensityFilter(problem.dynamics, problem.sensor))


# %% [markdown]
# Every filter gets the same runs, and the intervals come from resampling whole runs, so each ratio to
# the UKF is paired. The RMSE is over all steps of all runs: unlike chapter 8, we set no lost run aside.

# %%
found, levels, scores = {}, {}, {}
for title, (problem, runs) in field.ELEVEN.items():
    name = title.replace(" ", "_")
    levels[name] = {rival.__name__: best_level(rival, problem, runs) for rival in LEVELS}
    scores[name] = dict(contest(problem, *problem.simulate(runs, seed), *levels[name].values()))
    ukf = scores[name]["UKF"].square
    found[name] = {
        label: field.compared(each.square, ukf, resamples) | {"nees": np.nanmean(each.nees)}
        for label, each in scores[name].items()
    }

# %% [markdown]
# ## The limit
#
# With enough particles, the bootstrap filter of
# [Gordon, Salmond and Smith (1993)](../docs/references.md#gordon-salmond-and-smith-1993) gives the
# conditional mean, which no filter can beat on average. It takes minutes, so `make field` runs it on
# these same runs and stores the result. To see whether it has converged, it runs at two sizes.

# %%
stored, rows, limits = field.load(), [], {}
for name, own in stored["particles"].items():
    sizes = [
        f"{own[size]['rmse']:.4g} with {own[size]['particles']:,}" for size in ("fewer", "more")
    ]
    rows.append([name.replace("_", " "), *sizes, f"{own['change']:.1%}"])
    if seed == 0 and own["change"] <= 0.05:
        limits[name] = np.array(own["more"]["squares"])
for name in limits.keys() & found.keys():
    found[name]["particles"] = field.compared(limits[name], scores[name]["UKF"].square, resamples)
report.table(["problem", "RMSE with fewer particles", "with more", "difference"], rows)

# %% [markdown]
# On most problems, four times the particles change the error by a few per cent at most; gamma's limit
# is the least settled. **On far radar the particle filter collapses**, to several times the UKF's
# error. A range good to half a metre meets a prior a kilometre wide, hardly a particle survives the
# first reading, and the process noise is too small to spread them again. It collapses on the falling
# body too, one of the last five, which come [below](#when-one-gaussian-is-not-enough). Where the two sizes
# differ by over 5%, we give no limit.
#
# ## Who wins where
#
# Each panel is a problem, and left of the grey line is better than the UKF. A number with an arrow
# lies off the scale.

# %%
report.figure(field_plots.errors(found), "fig30_benchmark_errors")

# %% [markdown]
# **Figure 15.1.** Each filter's RMSE over the UKF's on the eleven problems, with paired 95% intervals.
# The orange band is the particle filter's.
#
# Two intervals against the UKF may overlap although one filter beats the other in nearly every run.
# So the table pairs our filters with the best rival directly; above 1, we lose. "Best" is judged on
# these runs, on both sides, and the plain UKF counts as a rival.


# %%
def best(own, names):
    errors = np.array([own[name].rmse for name in names])
    return names[np.nanargmin(np.round(errors / np.nanmin(errors), 3))]


def paired(own, other):
    return field.compared(own.square, other.square, resamples)["ratio"]


# %%
duels, rows = {}, []
for name, own in scores.items():
    rival = best(own, ["UKF", "gated", "Huber", "IPLF"])
    ours = best(own, ["QUKF", "QCUKF-4", "CCUKF-6"])
    ratios = {
        "guarded": paired(own[ours], own[rival]),
        "density": paired(own["density"], own[rival]),
    }
    duels[name] = {"rival": rival, "polynomial": ours, **ratios}
    cells = [f"{studies.Interval(**ratio):.2f}" for ratio in ratios.values()]
    rows.append([name.replace("_", " "), f"{own['UKF'].rmse:.3g}", rival, ours, *cells])
header = [
    "problem",
    "UKF's RMSE",
    "best rival",
    "best guarded",
    "guarded / rival",
    "density / rival",
]
report.table(header, rows)

# %%
to_limit = {
    name: own["density"]["rmse"] / own["particles"]["rmse"]
    for name, own in found.items()
    if "particles" in own
}

# %% [markdown]
# ### Does the filter know its error?
#
# The NEES is the squared error in units of the filter's own covariance. We divide it by the number of
# states, so an honest filter averages 1.

# %%
report.figure(field_plots.consistency(found), "fig31_benchmark_nees")

# %% [markdown]
# **Figure 15.2.** Each filter's mean NEES for each state on the eleven problems. Right of the orange
# band, a filter is overconfident.
#
# ### Runs that went wrong
#
# A run has *failed* if the filter gave no number, and gone *astray* if its own RMSE is over three times
# the UKF's on the whole problem. Runs that went astray are in every score above, and they are why some
# intervals are so wide. The table counts them, for the problems that have any.

# %%
troubled = [name for name, own in found.items() if any(each["astray"] for each in own.values())]
rows = [
    [label.replace("_", " "), *(str(found[name][label]["astray"]) for name in troubled)]
    for label in scores["growth"]
]
titles = [f"{name.replace('_', ' ')}, of {len(scores[name]['UKF'].square)}" for name in troubled]
report.table(["runs astray", *titles], rows)
failed = sum(each["failed"] for own in found.values() for each in own.values())
say(f"Failed runs, over all these filters and the eleven problems: {failed}.")

# %% [markdown]
# ## When one Gaussian is not enough
#
# In five more problems the process noise has a shape, or the posterior keeps one from step to step.
#
# | name | state | reading | what makes it hard |
# |---|---|---|---|
# | level shifts | a level | the level | It is almost constant, but three times in a hundred it jumps. |
# | manoeuvres glint | position and velocity | the position, now and then far out | One step in twenty brings a sharp acceleration, which at first looks like an outlier. |
# | manoeuvres uniform | the same | the position, within 0.5 | The same, and the reading's error has hard edges. |
# | double well | a scalar near one of two wells | $(x - 0.3)^2$ | Both wells can explain the readings for many steps. |
# | falling body | altitude, speed and drag | the range from a radar | The drag is unknown, and grows steeply on the way down. After [Athans, Wishner and Bertolini (1968)](../docs/references.md#athans-wishner-and-bertolini-1968). |
#
# On the first three, the field's usual answer is the interacting multiple model filter (**IMM**) of
# [Blom and Bar-Shalom (1988)](../docs/references.md#blom-and-bar-shalom-1988). We use filterpy's, with
# one Kalman filter for each pair of the two noises' parts, and the true chances of switching. It knows
# uniform noise by its variance. Each entry is the RMSE, with the NEES in brackets.


# %%
def contest_of_sums(problem, truth, ys, linear):
    run = partial(field.score, problem, truth=truth, ys=ys)
    density = partial(pl.DensityFilter, problem.dynamics, problem.sensor)
    yield "UKF", run(problem.filter("UKF"))
    yield "CCUKF-6", run(problem.filter("CCUKF-6"))
    if linear:
        yield "IMM", field.score_rival(problem, *imm(problem, ys), truth)
    yield "one", run(density(hypotheses=1))
    yield "density", run(density())


# %%
five, rows = {}, []
for title, (problem, runs) in field.FIVE.items():
    name, linear = title.replace(" ", "_"), title.startswith(("level", "manoeuvres"))
    own = dict(contest_of_sums(problem, *problem.simulate(runs, seed), linear))
    five[name] = {
        label: {"rmse": s.rmse, "ratio": s.rmse / own["UKF"].rmse, "nees": s.nees.mean()}
        for label, s in own.items()
    }
    cells = {label: "{rmse:.3g} ({nees:.1f})".format(**s) for label, s in five[name].items()}
    if linear:
        five[name]["to_IMM"] = paired(own["density"], own["IMM"])
    if name in limits:
        cells["particles"] = f"{np.sqrt(limits[name].mean()):.3g}"
    columns = "UKF", "CCUKF-6", "IMM", "one", "density", "particles"
    rows.append([title, *(cells.get(label, "–") for label in columns)])
header = ["UKF", "CCUKF-6", "IMM", "density, `hypotheses=1`", "density", "particles"]
report.table(["problem", *header], rows)

# %%
report.record(
    "benchmarks", **found, five=five, levels=levels, duels=duels, density_to_limit=to_limit
)

# %% [markdown]
# **On the first two, the density filter with one Gaussian equals the IMM.** The modes are
# independent from step to step, so the IMM's mixing merges them all into one. But only later readings
# can tell a manoeuvre from an outlier, and four Gaussians keep both explanations until they come. On
# the first three problems the density filter then has
# 0.95<!--=benchmarks.five.level_shifts.to_IMM.value-->,
# 0.60<!--=benchmarks.five.manoeuvres_glint.to_IMM.value--> and
# 0.87<!--=benchmarks.five.manoeuvres_uniform.to_IMM.value--> times the IMM's error. An IMM is made for
# modes that last, which these problems lack and our filter cannot model.
#
# **On the double well it takes several Gaussians.** With one, the filter picks a well and is sure of
# it: its NEES is 276<!--=benchmarks.five.double_well.one.nees-->, against
# 1.2<!--=benchmarks.five.double_well.density.nees--> with four.
#
# ## Problems that we did not choose
#
# The guard and the density filter were developed with the problems above in view, so doing well
# there proves little. `notebooks/apparatus/random_models.py` draws others: 1 to 6 states, read through
# saturating, exponential, even or periodic curves, with sharp or blunt noise and wide or narrow priors.
# The guard's constants were fixed before these seeds were drawn. One rule did come from them: the
# extended filters never shorten the line, as chapter 10 says.
#
# We ask two things of a default filter. Its RMSE should be at most 1.1 times the UKF's. Its NEES should
# be at most 1.5, or 1.25 times the UKF's where that is more. The augmented filters are here too, the
# CACUKF-6 only up to four states, where it is affordable. The QEKF and CEKF are `pl.ExtendedFilter` at
# orders 2 and 3, and are held to the EKF instead. Each dot is one model, scored on
# 100<!--=field.survey.runs--> runs, or 40<!--=field.density.runs--> for the density filter. That
# filter also meets 40<!--=field.heavy_density.models--> further models, whose process noise is Student's t
# or has rare jumps.

# %%
survey = {name: stored["survey"][name] for name in field.DEFAULTS}
survey["density filter"] = stored["density"]
survey["the same, heavy tails"] = stored["heavy_density"]
report.figure(field_plots.survey(survey), "fig32_random_models")

# %% [markdown]
# **Figure 15.3.** Each default filter on the random models: its RMSE over the linear filter's, and its
# NEES over what we allow. The grey lines are the bounds.
#
# One stray run in a hundred can make a miss, so each miss was tried again on
# 2,000<!--=field.survey.more_runs--> fresh runs. Pairs of numbers are the median, then the worst.

# %%
rows = []
for name, own in survey.items():
    ratios = ["{median:.2f}, {worst:.2f}".format(**own[key]) for key in ("rmse", "nees")]
    counts = [str(own.get(key, "not tried")) for key in ("failed", "missed", "missed_again")]
    rows.append([name, str(own["models"]), *ratios, *counts])
header = ["RMSE ratio", "NEES / allowed", "failed runs", "models missed", "missed again"]
report.table(["filter", "models", *header], rows)

# %% [markdown]
# **On the typical model a polynomial gains little, and costs nothing**: the CCUKF-6's median ratio is
# 0.98<!--=field.survey.CCUKF-6.rmse.median-->. The bounds hold on all but a few models, and those have
# even or periodic sensors, or else pass on the fresh runs. A posterior with several peaks is where any
# filter of one Gaussian can settle on the wrong peak. The worst, for the CCUKF-6, is one state read
# through three sines. It has 1.31<!--=field.survey.CCUKF-6.rmse.worst--> times the UKF's error on the
# first runs, and 1.00<!--=field.survey.CCUKF-6.misses.1059.again.rmse--> times on the fresh ones, where
# its NEES is still 1.17<!--=field.survey.CCUKF-6.misses.1059.again.nees--> times what we allow.
#
# The density filter's error is at worst 1.00<!--=field.density.rmse.worst--> times the UKF's. On the
# 32<!--=field.density.to_particles.models--> models where a particle filter converged, it has
# 1.00<!--=field.density.to_particles.median--> times that filter's error at the median, and
# 1.03<!--=field.density.to_particles.worst--> at worst. Its NEES lies between
# 0.85<!--=field.density.own_nees.least--> and 1.50<!--=field.density.own_nees.worst-->. With heavy-tailed process
# noise, the worst ratios are 1.00<!--=field.heavy_density.rmse.worst--> to the UKF and
# 1.00<!--=field.heavy_density.to_particles.worst--> to the particle filter, on the
# 31<!--=field.heavy_density.to_particles.models--> models where that converged. The median gain over the
# UKF is small in both sets: the ratios are 0.97<!--=field.density.rmse.median--> and
# 0.95<!--=field.heavy_density.rmse.median-->.
#
# ## Summary
#
# **Where we lose.**
#
# - **The bare filters are not safe on a curved sensor.** The bare QUKF has
#   2.1<!--=benchmarks.growth.bare_QUKF.ratio.value--> times the UKF's error on growth,
#   7.6<!--=benchmarks.cubic.bare_QUKF.ratio.value--> times on cubic and
#   28<!--=benchmarks.far_radar.bare_QUKF.ratio.value--> times on far radar, and its covariance gives
#   no warning. CUT points cure the radar, but not the two scalar problems.
# - **On growth a gate beats every guarded filter above.** The gated UKF has
#   0.73<!--=benchmarks.growth.gated.ratio.value--> of the UKF's error, and the QUKF
#   0.91<!--=benchmarks.growth.QUKF.ratio.value-->. The QUKF's NEES of
#   26<!--=benchmarks.growth.QUKF.nees--> is better than the UKF's
#   42<!--=benchmarks.growth.UKF.nees-->, and still far from honest.
# - **On gamma the IPLF beats every polynomial.** A sharp sensor with one solution is what iteration is
#   for. The best guarded filter has 1.75<!--=benchmarks.duels.gamma.guarded.value--> times its error,
#   and the density filter only ties, at 0.99<!--=benchmarks.duels.gamma.density.value-->. But the IPLF is
#   worse than the UKF on growth, and one stray run spoils its score on the pendulum.
# - **On heavy tails Huber's loss is as good as a polynomial, or better.** The CCUKF-6 has
#   1.16<!--=benchmarks.duels.glint.guarded.value--> times the Huber UKF's error on glint, and
#   1.01<!--=benchmarks.duels.lognormal.guarded.value--> times on lognormal. The quadratic filters gain
#   nothing on glint or uniform, since symmetric noise has no third moment.
# - **Sometimes the guard only costs.** On uniform the CCUKF-6 has
#   0.85<!--=benchmarks.uniform.CCUKF-6.ratio.value--> of the UKF's error with it, and
#   0.81<!--=benchmarks.uniform.bare_CCUKF-6.ratio.value--> without.
#
# On the pendulum and far radar, no polynomial filter differs measurably from the UKF once it is guarded.
#
# **Where we win.**
#
# - **Skewed noise.** On blocked the QUKF has 0.61<!--=benchmarks.blocked.QUKF.ratio.value--> of the
#   UKF's error and the CCUKF-6 0.45<!--=benchmarks.blocked.CCUKF-6.ratio.value-->, where the best
#   rival has 0.80<!--=benchmarks.blocked.Huber.ratio.value-->.
# - **Curved dynamics, on CUT points.** On lorenz the CCUKF-6 has
#   0.71<!--=benchmarks.lorenz.CCUKF-6.ratio.value--> of the UKF's error, and a NEES of
#   1.0<!--=benchmarks.lorenz.CCUKF-6.nees--> against 6.3<!--=benchmarks.lorenz.UKF.nees-->. No rival
#   helps there.
# - **The density filter, at a price in time.** It has the least error on every problem, though on gamma,
#   the pendulum and far radar the lead is slight. Its NEES is never far from 1. On the
#   ranging problems it has at most 1.02<!--=benchmarks.density_to_limit.uniform--> times the particle
#   filter's error, and on growth 1.02<!--=benchmarks.density_to_limit.growth--> times. It falls furthest
#   short on lorenz, at 1.10<!--=benchmarks.density_to_limit.lorenz-->.
#
# All of this assumes that the noise model is right, and says nothing of cost, for which see
# [the performance page](../docs/performance.md). [Choosing a filter](../docs/choosing.md) turns the
# results into advice.
#
# ## Will you get the same numbers?
#
# On growth and lorenz a filter can be chaotic, so that another processor's rounding grows from step to
# step. The tracks are short enough: `tests/chapters/test_benchmark_problems.py` disturbs the readings in their last digits,
# and requires the polynomial filters' scores to hold to 2 parts in 10,000. A particle filter is more
# fragile, since one changed resampling changes all that follows. So its results are read from
# `benchmarks/field.json`, with those of the random models. The same tests recompute a few entries of
# that file, and fail if it has gone stale.
