# %% [markdown]
# # 15. Benchmarks: who wins where
#
# **Should you swap your UKF for one of these filters, or for something else?** The paper compares
# its filters with the UKF on three problems. Here we run them on eleven of the field's usual test
# problems, beside three other methods that a UKF user would try first, and a particle filter that
# shows how much there is to gain. Five more problems have a posterior that one Gaussian cannot
# describe. Last come randomly generated models, which test the filters on problems that we did not
# pick.

# %%
from functools import partial

import numpy as np

import paperlib as pl
from apparatus import field, field_plots, rivals
from apparatus.field_plots import title
from apparatus.imm import imm
from apparatus.show import say
from paperlib import report, studies

# %% tags=["parameters"]
seed = 0  # of the runs; the particle filter is stored for seed 0, and left out for any other
resamples = 1000  # bootstrap resamples for each interval

# %% [markdown]
# ## The problems
#
# The links say where each kind of problem comes from. **The parameters are ours**, so our numbers
# cannot be compared with those of the sources. All noise is additive, every filter is given the
# true models, and the true initial state is drawn from the prior. `notebooks/apparatus/field.py`
# defines the problems in full. In the text, their names are in italics.
#
# Six problems have nonlinear models. Their noise is Gaussian, except for the process noise of
# *Gamma noise*.
#
# | name | state | reading | what makes it hard | source |
# |---|---|---|---|---|
# | *Growth model* | a scalar that swings between positive and negative values | $x^2/20$ | The reading hides the sign, so the posterior has two peaks. | [Kitagawa (1987)](../docs/references.md#Kitagawa-1987) |
# | *Cubic sensor* | a scalar that decays | $x^3$ | The sensor is flat near 0 and steep elsewhere. | [Hazewinkel, Marcus and Sussmann (1983)](../docs/references.md#Hazewinkel,-Marcus-and-Sussmann-1983) |
# | *Gamma noise* | a scalar driven by gamma noise | $0.2 x^2$ | The reading is far more precise than the prediction. | [van der Merwe et al. (2000)](../docs/references.md#Van-der-Merwe-et-al.-2000) |
# | *Pendulum* | angle and rate | the angle's sine | It starts near the horizontal, where the sine is flat. | [Särkkä (2013)](../docs/references.md#Sarkka-2013) |
# | *Far radar* | position and velocity in a plane | range and bearing from 28 km | The posterior is a thin arc. | [Lerro and Bar-Shalom (1993)](../docs/references.md#Lerro-and-Bar-Shalom-1993) |
# | *Lorenz system* | three chaotic states | the first state | Between readings, the dynamics bend the distribution of the state. | [Lorenz (1963)](../docs/references.md#Lorenz-1963), for the equations |
#
# In the other five, the *ranging problems*, a target drifts among four anchors and measures its
# range to each. The models are almost linear, and the problems differ only in the distribution of a
# range's error.
#
# | name | error of a range | source |
# |---|---|---|
# | *Blocked ranges* | small, but one time in five about 3 m too long | [Gustafsson and Gunnarsson (2005)](../docs/references.md#Gustafsson-and-Gunnarsson-2005) |
# | *Exponential errors* | always too long, by 1 m on average | a textbook distribution |
# | *Lognormal errors* | always too long, now and then by tens of metres | a textbook distribution |
# | *Glint errors* | symmetric; one error in ten has ten times the usual σ | [Chang and Wu (2000)](../docs/references.md#Chang-and-Wu-2000), for radar |
# | *Uniform errors* | uniform between -2 m and 2 m | a textbook distribution |
#
# ## The filters
#
# The paper's QUKF, QCUKF-4 and CCUKF-6 each run twice: **bare** (`guard=False`), and **guarded** as
# in chapter 10, which is the default. The **density filter** of chapter 14 is our extension, and
# not the paper's. The **baselines** are the UKF and the three methods below. They are given only
# the mean and covariance of the noise.
#
# - The **gated UKF** ignores a reading that lies too many standard deviations from its prediction.
# - The **Huber UKF** keeps such a reading but limits its influence, with the loss of
#   [Huber (1964)](../docs/references.md#Huber-1964). The idea is that of
#   [Karlgaard and Schaub (2007)](../docs/references.md#Karlgaard-and-Schaub-2007); ours applies the loss to the reading
#   only, and not to the prior.
# - The iterated posterior linearisation filter, or **IPLF**, of
#   [García-Fernández et al. (2015)](../docs/references.md#Garcia-Fernandez-et-al.-2015) linearises the sensor again over the
#   posterior, and repeats the update. Ours iterates ten times, with no damping.
#
# We need the last two in a form that filters a batch of runs, which we did not find in filterpy,
# Stone Soup or dynamax. Ours are in `notebooks/apparatus/rivals.py`. Both draw new sigma points
# before each update.


# %%
def gated(problem, truth, ys, level):
    return field.score(problem, problem.filter("UKF", gate=level), truth, ys)


def huber(problem, truth, ys, level):
    return field.score_rival(problem, *rivals.huber(problem, ys, level), truth)


# %% [markdown]
# For a fair comparison, the baselines are tuned. On each problem we choose the gate, and Huber's
# threshold, that give the least error on a separate set of runs of the same size. That needs the
# true states, which a user may not have. The polynomial filters and the density filter keep their
# default settings throughout.

# %%
LEVELS = {gated: [1, 1.5, 2, 2.5, 3, 4, 5, None], huber: [0.5, 0.8, 1.345, 2, 4]}


def best_level(method, problem, runs):
    others = problem.simulate(range(runs, 2 * runs), seed)
    errors = [method(problem, *others, level).rmse for level in LEVELS[method]]
    return LEVELS[method][np.nanargmin(np.round(errors / np.nanmin(errors), 6))]  # ties go first


# %%
def score_all(problem, truth, ys, gate, threshold):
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
# Every filter gets the same runs, and the intervals come from resampling whole runs, so each ratio
# to the UKF is paired. The RMSE is over all steps of all runs: unlike chapter 8, we leave no lost
# run out.

# %%
found, levels, scores = {}, {}, {}
for key, (problem, runs) in field.ELEVEN.items():
    name = key.replace(" ", "_")
    levels[name] = {method.__name__: best_level(method, problem, runs) for method in LEVELS}
    scores[name] = dict(score_all(problem, *problem.simulate(runs, seed), *levels[name].values()))
    ukf = scores[name]["UKF"].square
    found[name] = {
        label: field.compared(each.square, ukf, resamples) | {"nees": np.nanmean(each.nees)}
        for label, each in scores[name].items()
    }

# %% [markdown]
# ## The best possible error
#
# With enough particles, the bootstrap filter of
# [Gordon, Salmond and Smith (1993)](../docs/references.md#Gordon,-Salmond-and-Smith-1993) gives the conditional mean, which no
# filter can beat on average. It takes minutes, so `make field` runs it on these same runs and
# stores the result. To check that it has converged, we run it with two numbers of particles.

# %%
stored, rows, limits = field.load(), [], {}
for name, own in stored["particles"].items():
    sizes = [
        f"{own[size]['rmse']:.4g} with {own[size]['particles']:,}" for size in ("fewer", "more")
    ]
    rows.append([title(name), *sizes, f"{own['change']:.1%}"])
    if seed == 0 and own["change"] <= 0.05:
        limits[name] = np.array(own["more"]["squares"])
for name in limits.keys() & found.keys():
    found[name]["particles"] = field.compared(limits[name], scores[name]["UKF"].square, resamples)
report.table(["problem", "RMSE with fewer particles", "with more", "difference"], rows)

# %% [markdown]
# On most problems, four times as many particles change the error by a few per cent at most; of
# those, the change is largest on *Gamma noise*. **On *Far radar* the particle filter collapses**,
# to several times the UKF's error. There a range accurate to half a metre updates a prior a
# kilometre wide, so hardly a particle survives the first reading, and the process noise is too
# small to spread the particles again. It also collapses on *Falling body*, one of the five problems
# [below](#When-one-Gaussian-is-not-enough). Where the two results differ by over 5%, we leave the particle filter
# out of the comparison.
#
# ## Who wins where
#
# Each panel shows one problem, and a filter to the left of the grey line is better than the UKF. A
# value that is too large for the scale is written in the panel's grey margin.

# %%
report.figure(field_plots.errors(found), "fig30_benchmark_errors")

# %% [markdown]
# **Figure 15.1.** Each filter's RMSE divided by the UKF's on the eleven problems, with paired 95%
# intervals. The orange band is the particle filter's interval.
#
# Two of those intervals may overlap even though one filter beats the other in nearly every run. So
# the next table divides the RMSE of the best guarded polynomial filter, and of the density filter,
# directly by that of the best baseline. A ratio above 1 means that the baseline wins. On both
# sides, the best is picked on these same runs.


# %%
def best(own, names):
    errors = np.array([own[name].rmse for name in names])
    return names[np.nanargmin(np.round(errors / np.nanmin(errors), 3))]


def paired(own, other):
    return field.compared(own.square, other.square, resamples)["ratio"]


# %%
duels, rows = {}, []
for name, own in scores.items():
    baseline = best(own, ["UKF", "gated", "Huber", "IPLF"])
    ours = best(own, ["QUKF", "QCUKF-4", "CCUKF-6"])
    ratios = {
        "guarded": paired(own[ours], own[baseline]),
        "density": paired(own["density"], own[baseline]),
    }
    duels[name] = {"rival": baseline, "polynomial": ours, **ratios}
    cells = [f"{studies.Interval(**ratio):.2f}" for ratio in ratios.values()]
    rows.append([title(name), f"{own['UKF'].rmse:.3g}", baseline, ours, *cells])
header = ["best baseline", "best polynomial", "polynomial / baseline", "density / baseline"]
report.table(["problem", "UKF's RMSE", *header], rows)

# %%
to_limit = {
    name: own["density"]["rmse"] / own["particles"]["rmse"]
    for name, own in found.items()
    if "particles" in own
}

# %% [markdown]
# ### Does the filter know its error?
#
# The NEES is the squared error in units of the filter's own covariance. We divide it by the number
# of states, so a consistent filter averages 1.

# %%
report.figure(field_plots.consistency(found), "fig31_benchmark_nees")

# %% [markdown]
# **Figure 15.2.** Each filter's mean NEES per state on the eleven problems. To the right of the
# orange band a filter is overconfident, and to its left it overstates its error.
#
# ### Runs that went wrong
#
# A run has *failed* if the filter returned no estimate. It has a *large error* if its own RMSE is
# over three times the UKF's RMSE over all runs. Runs with a large error count in every score above,
# and they are why some intervals are so wide. The table counts them, for the problems that have
# any.

# %%
troubled = [name for name, own in found.items() if any(each["astray"] for each in own.values())]
rows = [
    [label.replace("_", " "), *(str(found[name][label]["astray"]) for name in troubled)]
    for label in scores["growth"]
]
titles = [f"{title(name)}, of {len(scores[name]['UKF'].square)}" for name in troubled]
report.table(["runs with a large error", *titles], rows)
failed = sum(each["failed"] for own in found.values() for each in own.values())
say(f"Failed runs, over all these filters and the eleven problems: {failed}.")

# %% [markdown]
# ## When one Gaussian is not enough
#
# In five more problems the process noise is far from Gaussian, or the posterior stays far from
# Gaussian for many steps.
#
# | name | state | reading | what makes it hard |
# |---|---|---|---|
# | *Level shifts* | a level | the level | The level is almost constant, but jumps at 3% of the steps. |
# | *Manoeuvres with glint* | position and velocity | the position, with occasional outliers | One step in twenty brings a sharp acceleration, which at first looks like an outlier. |
# | *Manoeuvres with uniform errors* | position and velocity | the position, with an error of at most 0.5 | It has the same accelerations, and the density of the reading's error has sharp edges. |
# | *Double well* | a scalar near one of two stable points, the wells | $(x - 0.3)^2$ | Either well can explain the readings for many steps. |
# | *Falling body* | altitude, speed and drag | the range from a radar | The drag is unknown, and grows steeply on the way down. After [Athans, Wishner and Bertolini (1968)](../docs/references.md#Athans,-Wishner-and-Bertolini-1968). |
#
# On the first three, the field's usual answer is the interacting multiple model filter (**IMM**) of
# [Blom and Bar-Shalom (1988)](../docs/references.md#Blom-and-Bar-Shalom-1988). We use filterpy's, with one Kalman filter
# for each pairing of a mixture component of the process noise with one of the measurement noise,
# and with the true switching probabilities. It treats uniform noise as a Gaussian of the same
# variance. Each entry of the table is the RMSE, with the NEES per state in brackets.


# %%
def score_mixture_filters(problem, truth, ys, linear):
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
for key, (problem, runs) in field.FIVE.items():
    name, linear = key.replace(" ", "_"), key.startswith(("level", "manoeuvres"))
    own = dict(score_mixture_filters(problem, *problem.simulate(runs, seed), linear))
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
    rows.append([title(name), *(cells.get(label, "–") for label in columns)])
header = ["UKF", "CCUKF-6", "IMM", "density, `hypotheses=1`", "density", "particles"]
report.table(["problem", *header], rows)

# %%
report.record(
    "benchmarks", **found, five=five, levels=levels, duels=duels, density_to_limit=to_limit
)

# %% [markdown]
# **On the first two problems, the density filter with one Gaussian equals the IMM.** The IMM's
# modes are independent from step to step, so its mixing step merges them all into one. But only
# later readings can tell a manoeuvre from an outlier, and four Gaussians keep both explanations
# until they come. On the first three problems the density filter then has
# 0.95<!--=benchmarks.five.level_shifts.to_IMM.value-->, 0.60<!--=benchmarks.five.manoeuvres_glint.to_IMM.value--> and 0.87<!--=benchmarks.five.manoeuvres_uniform.to_IMM.value-->
# times the IMM's error. An IMM is designed for modes that persist over many steps. These problems
# have none, and the density filter cannot model them.
#
# **The *Double well* problem needs several Gaussians.** With one, the density filter picks a well
# and is sure of it: its NEES is 276<!--=benchmarks.five.double_well.one.nees-->, against 1.2<!--=benchmarks.five.double_well.density.nees--> with
# four.
#
# ## Problems that we did not choose
#
# The guard and the density filter were developed on the problems above, so doing well there proves
# little. `notebooks/apparatus/random_models.py` generates others. They have 1 to 6 states; a
# saturating, exponential, even or periodic sensor; small or large noise; and a wide or narrow
# prior. These models are held out from the choice of the guard's constants, with one exception. The
# extended filters never shorten the linear correction at a far reading ($\tau = 1$ in
# [chapter 10](10_safeguards.ipynb#The-constants)), and that choice is based on these models.
#
# We set two bounds for a filter with its default settings. Its RMSE should be at most 1.1 times the
# UKF's. Its NEES per state should be at most 1.5, or 1.25 times the UKF's if that is more. The
# augmented filters are included, but the CACUKF-6 only up to four states, because of its cost. The
# QEKF and CEKF are `pl.ExtendedFilter` at orders 2 and 3, and are compared with the EKF instead of
# the UKF. Each model is scored on 100<!--=field.survey.runs--> runs, or 40<!--=field.density.runs--> for the density filter.
# That filter is also run on 40<!--=field.heavy_density.models--> further models, whose process noise is Student's t
# or has rare jumps.

# %%
survey = {name: stored["survey"][name] for name in field.DEFAULTS}
survey["density filter"] = stored["density"]
survey["density, heavy tails"] = stored["heavy_density"]
report.figure(field_plots.survey(survey), "fig32_random_models")

# %% [markdown]
# **Figure 15.3.** Box plots of each filter's scores over the random models: its RMSE divided by
# that of the UKF or EKF, and its NEES divided by the bound on it. The grey lines are the bounds.
# The grey margins count the models that score below the scale, with the lowest score in brackets.
#
# A single bad run among a hundred can put a model beyond a bound, so each such model is run again
# on 2,000<!--=field.survey.more_runs--> fresh runs. Each pair of numbers in the table is the median over the
# models, then the worst.


# %%
def survey_table(survey):
    rows = []
    for name, own in survey.items():
        ratios = ["{median:.2f}, {worst:.2f}".format(**own[key]) for key in ("rmse", "nees")]
        counts = [str(own.get(key, "not tried")) for key in ("failed", "missed", "missed_again")]
        rows.append([name, str(own["models"]), *ratios, *counts])
    header = ["RMSE ratio", "NEES / bound", "failed runs", "beyond a bound", "also on fresh runs"]
    return ["filter", "models", *header], rows


report.table(*survey_table(survey))

# %% [markdown]
# **On the typical model a polynomial update gains little, and does no harm**: the CCUKF-6's median
# ratio is 0.98<!--=field.survey.CCUKF-6.rmse.median-->. The bounds hold on all but a few models. Those that also exceed
# a bound on the fresh runs have even or periodic sensors. Such a sensor gives the posterior several
# peaks, and any filter that keeps one Gaussian can settle on the wrong one. The QUKF's worst model
# has an even sensor, and 1.44<!--=field.survey.QUKF.rmse.worst--> times the UKF's error on the first runs, but
# 0.84<!--=field.survey.QUKF.misses.1044.again.rmse--> times on the fresh ones. The CCUKF-6's worst
# model has one state, measured through three sine functions. There it has 1.31<!--=field.survey.CCUKF-6.rmse.worst-->
# times the UKF's error on the first runs, and 1.00<!--=field.survey.CCUKF-6.misses.1059.again.rmse--> times on the fresh
# ones, where its NEES is still 1.17<!--=field.survey.CCUKF-6.misses.1059.again.nees--> times the bound.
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
# ## A reading at every fourth step
#
# So far every step has had a reading. Now we keep only every fourth one, and leave the other rows
# blank. The guarded polynomial filters keep their sigma points across such a gap
# ([chapter 10](10_safeguards.ipynb#Choosing-the-moments)), while the UKF and the extended filters start
# each step from a Gaussian. The random models, the runs and the bounds are the same as above, and
# every step is scored, whether or not it has a reading.

# %%
sparse = {name: stored["sparse_survey"][name] for name in field.DEFAULTS}
report.figure(field_plots.survey(sparse), "fig37_sparse_random_models")

# %% [markdown]
# **Figure 15.4.** The scores of Figure 15.3, with a reading at only every fourth step.

# %%
report.table(*survey_table(sparse))

# %% [markdown]
# **The typical gain is even smaller, and so are the worst losses.** The median ratio is
# 0.995<!--=field.sparse_survey.QCUKF-4.rmse.median--> for the QCUKF-4 and 0.991<!--=field.sparse_survey.CCUKF-6.rmse.median--> for the CCUKF-6, and their best
# ratios are 0.72<!--=field.sparse_survey.QCUKF-4.rmse.least--> and 0.66<!--=field.sparse_survey.CCUKF-6.rmse.least-->. These models are stable and at most mildly
# nonlinear in their dynamics, unlike the orbit of [chapter 16](16_sparse_tracking.ipynb).
#
# The largest losses are those of the cubic filters on one model with a periodic sensor. There the
# CCUKF-6 has 1.13<!--=field.sparse_survey.CCUKF-6.rmse.worst--> times the UKF's error and the CACUKF-6
# 1.16<!--=field.sparse_survey.CACUKF-6.rmse.worst--> times, although on the fresh runs the CCUKF-6 has
# 0.96<!--=field.sparse_survey.CCUKF-6.misses.1163.again.rmse--> times. Only the QAUKF exceeds a bound on the fresh runs too. On
# another model with a periodic sensor, its NEES is 1.38<!--=field.sparse_survey.QAUKF.misses.1157.again.nees--> times the bound.
#
# To see what the kept points themselves are worth, we thin the readings of the six nonlinear
# problems in the same way. We run the QCUKF-4 by default, and with `points="redrawn"`, which draws
# Gaussian points before every prediction and update. Each entry is the RMSE divided by the UKF's,
# with its 95% interval, and then the NEES per state.

# %%
gaps, rows = {}, []
for key, (problem, runs) in field.CURVED.items():
    name, (truth, ys) = key.replace(" ", "_"), problem.simulate(runs, seed)
    ys[:, np.arange(problem.steps) % 4 > 0] = np.nan
    ukf, gaps[name], cells = field.score(problem, problem.filter("UKF"), truth, ys), {}, []
    for points in "carried", "redrawn":
        own = field.score(problem, problem.filter("QCUKF-4", points=points), truth, ys)
        gaps[name][points] = {"ratio": paired(own, ukf), "nees": own.nees.mean()}
        ratio = studies.Interval(**gaps[name][points]["ratio"])
        cells.append(f"{ratio:.2f}; {own.nees.mean():.1f}")
    rows.append([title(name), f"{ukf.nees.mean():.1f}", *cells])
report.table(["problem", "UKF's NEES", "points kept", "points redrawn"], rows)
report.record("benchmarks", gaps=gaps)

# %% [markdown]
# **Over such short gaps, keeping the points brings no clear gain.** On five problems the two errors
# are about equal. On *Pendulum* the QCUKF-4 has 0.93<!--=benchmarks.gaps.pendulum.carried.ratio.value--> of the UKF's error with its
# points kept, and 1.59<!--=benchmarks.gaps.pendulum.redrawn.ratio.value--> with them redrawn, but the second interval is too wide
# to be sure of the difference. Under chaos or large process noise, the kept points
# make the filter more overconfident. Its NEES is
# 6.9<!--=benchmarks.gaps.lorenz.carried.nees--> against 3.3<!--=benchmarks.gaps.lorenz.redrawn.nees--> on *Lorenz system*, and
# 3.2<!--=benchmarks.gaps.growth.carried.nees--> against 2.2<!--=benchmarks.gaps.growth.redrawn.nees--> on *Growth model*.
#
# ## Summary
#
# **Where the polynomial filters lose.**
#
# - **The bare filters are not safe on a nonlinear sensor.** The bare QUKF has
#   2.1<!--=benchmarks.growth.bare_QUKF.ratio.value--> times the UKF's error on *Growth model*, 7.6<!--=benchmarks.cubic.bare_QUKF.ratio.value-->
#   times on *Cubic sensor* and 28<!--=benchmarks.far_radar.bare_QUKF.ratio.value--> times on *Far radar*, and its covariance
#   gives no warning. CUT points remove the fault on *Far radar*, but not on the two scalar
#   problems.
# - **On the *Growth model* problem, a gated UKF is as good as the best guarded polynomial filter.**
#   The gated UKF has 0.73<!--=benchmarks.growth.gated.ratio.value--> of the UKF's error, and the QUKF
#   0.75<!--=benchmarks.growth.QUKF.ratio.value-->. The QUKF's NEES of 14<!--=benchmarks.growth.QUKF.nees--> is better than the UKF's
#   42<!--=benchmarks.growth.UKF.nees-->, but both filters are very overconfident.
# - **On the *Gamma noise* problem, the IPLF beats every polynomial filter.** Iteration suits a
#   precise sensor whose reading points to a single state. The best guarded filter, the CCUKF-6, has
#   1.05<!--=benchmarks.duels.gamma.guarded.value--> times the IPLF's error, and overstates its own: its NEES is
#   0.3<!--=benchmarks.gamma.CCUKF-6.nees-->. The density filter only ties with the IPLF, at
#   0.99<!--=benchmarks.duels.gamma.density.value-->. But the IPLF is worse than the UKF on *Growth model*, and one run
#   with a large error spoils its score on *Pendulum*.
# - **Under heavy-tailed noise, the Huber UKF is as good as a polynomial filter, or better.** The
#   CCUKF-6 has 1.16<!--=benchmarks.duels.glint.guarded.value--> times the Huber UKF's error on *Glint errors*, and
#   1.01<!--=benchmarks.duels.lognormal.guarded.value--> times on *Lognormal errors*. The quadratic filters gain nothing on
#   *Glint errors* or *Uniform errors*, since symmetric noise has no third moment.
# - **Sometimes the guard costs accuracy and brings no benefit.** On *Uniform errors* the CCUKF-6
#   has 0.85<!--=benchmarks.uniform.CCUKF-6.ratio.value--> of the UKF's error with the guard, and
#   0.81<!--=benchmarks.uniform.bare_CCUKF-6.ratio.value--> without.
#
# On *Pendulum* and *Far radar*, no guarded polynomial filter differs measurably from the UKF.
#
# **Where the polynomial filters and the density filter win.**
#
# - **Skewed noise.** On *Blocked ranges* the QUKF has 0.61<!--=benchmarks.blocked.QUKF.ratio.value--> of the UKF's error
#   and the CCUKF-6 0.45<!--=benchmarks.blocked.CCUKF-6.ratio.value-->, where the best baseline has
#   0.80<!--=benchmarks.blocked.Huber.ratio.value-->.
# - **Nonlinear dynamics, with CUT points.** On *Lorenz system* the CCUKF-6 has
#   0.71<!--=benchmarks.lorenz.CCUKF-6.ratio.value--> of the UKF's error, and a NEES of 1.0<!--=benchmarks.lorenz.CCUKF-6.nees--> against
#   6.3<!--=benchmarks.lorenz.UKF.nees-->. No baseline improves on the UKF there.
# - **The density filter is the most accurate, but takes longer.** Apart from the particle filter,
#   it has the least error on all eleven problems, though its lead is slight on *Gamma noise*,
#   *Pendulum* and *Far radar*. Its NEES is never far from 1. On the ranging problems it has at most
#   1.02<!--=benchmarks.density_to_limit.uniform--> times the particle filter's error, and on *Growth model*
#   1.02<!--=benchmarks.density_to_limit.growth--> times. It falls furthest short of the particle filter on *Lorenz
#   system*, at 1.10<!--=benchmarks.density_to_limit.lorenz-->.
#
# All of this assumes that the noise model is right, and says nothing of cost, for which see
# [the performance page](../docs/performance.md). [Choosing a filter](../docs/choosing.md) turns the
# results into advice.
#
# ## Will you get the same numbers?
#
# On *Growth model* and *Lorenz system* a filter can be chaotic, so that another processor's
# rounding errors grow from step to step. The tracks are short enough for that not to matter:
# `tests/chapters/test_benchmark_problems.py` perturbs the last digits of the readings, and requires
# the polynomial filters' scores to agree within 2 parts in 10,000. A particle filter is more
# sensitive, since one different resampling changes all that follows. So its results, like those on
# the random models, are read from `benchmarks/field.json`. The same tests recompute a few entries
# of that file, and fail if they no longer agree.
