# %% [markdown]
# # 10. Safeguards
#
# **Can a polynomial filter be made as safe as a linear one?** The bare update is optimal on
# average, and an average hides the reading that ruins a run. This chapter shows two ways in which
# that happens, the safeguards that `paperlib` switches on by default, and what they cost.

# %%
import dataclasses

import numpy as np
from scipy import stats

import paperlib as pl
from paperlib import report, studies
from paperlib.plots import safeguards as plots
from paperlib.plots.studies import scoreboard
from paperlib.problems import relative, scalar, three_body

# %% tags=["parameters"]
runs = 1000  # Monte Carlo runs for each orbit problem; the other noises get a fifth as many
seed = 0  # of those runs

# %% [markdown]
# ## The first failure: a polynomial extrapolates
#
# Let $x \sim \mathcal N(0, 1)$ and $y = x + \eta$, where $\eta$ is $-1$ four times in five and
# otherwise $+4$. The best quadratic estimate, from (2.7), is
#
# $$\hat x^+ = \tfrac37 y - \tfrac{2}{21}(y^2 - 5). \tag{10.1}$$
#
# It bends down because a large reading is more likely noise than state. But the parabola was
# fitted where readings are likely, and nothing stops it outside. Let a glitch report $y = 100$:

# %%
prior, still = pl.Estimate(0, 1), pl.Dynamics(lambda x: x)
sensor = pl.Sensor(lambda x: x, pl.noise.Discrete([-1, 4], [0.8, 0.2]))
three = {
    "linear": pl.Filter("UKF", still, sensor),
    "bare": pl.Filter("QUKF", still, sensor, guard=False),
    "guarded": pl.Filter("QUKF", still, sensor),
}
for label, kf in three.items():
    print(f"{label:8}", *(f"y = {y}: {kf.update(prior, y).mean[0]:8.3f}  " for y in (4, 100)))

# %% [markdown]
# ### The cure: know where the fit holds
#
# The update of chapter 3 turns the monomials into uncorrelated polynomials. Scale each to unit
# variance, and call their values at the reading $e_1, \dots, e_p$. Their mean square is the
# reading's *surprise*,
#
# $$s = \frac1p \sum_{k=1}^p e_k^2, \qquad \mathrm{E}[s] = 1. \tag{10.2}$$
#
# It has no units, and by Markov's inequality it passes 25, or "five sigmas", on at most 4% of
# readings under *any* distribution, and far fewer under most. The guard uses the highest order at
# which $s \le 25$. So that one wild component cannot hide among many, it also goes straight to
# order 1 if the $m$ linear terms alone have $\sum e_k^2 > 25 + 2m$.
#
# The full linear update would waste what the filter knows about the noise's tail. So the
# polynomial keeps a vote: the filter applies a share of the linear update, equal to the
# polynomial's component along it. That share is at most 1, and at least enough to move as far as a
# one-sigma reading would, so that a filter whose own state is wrong still finds its way back. The
# covariance follows from Joseph's form.
#
# Gaussian noise has no tail to blame. An unusual reading then means an unusual state, which is just
# where a curved model needs the polynomial most; falling back early loses halo orbits that the bare
# filter keeps. So under Gaussian noise both tests allow as much as a seven-sigma reading gives, and
# beyond that the share is 1.

# %%
readings = np.linspace(-30, 30, 1200)
moves = {label: kf.update(prior, readings[:, None]).mean[:, 0] for label, kf in three.items()}
report.figure(plots.response(readings, **moves), "fig17_guarded_response")

# %% [markdown]
# The guarded curve is the parabola wherever readings are likely. Its outer steps are this
# safeguard, and its inner ones are the next.

# %%
far = np.abs(readings) > 5 * np.sqrt(5)  # the predicted variance is 5
share = moves["guarded"][far] / moves["linear"][far]
print("beyond five sigmas, never backwards or further:", np.all((share > 0) & (share < 1 + 1e-12)))

# %% [markdown]
# ## The second failure: a polynomial is too sure
#
# On the three-valued noise of chapter 7 a cubic can vanish at all three values, and so cancel the
# noise outright. The filter rightly claims most of the measured variance at every step. But the
# cubic's slope differs from one value to the next, so the *error* shrinks by a random factor while
# the *covariance* shrinks by the average one. In an unlucky run the error is left behind, until it
# is as large as the gap between two noise values. Then the cubic takes one for the other, and no
# reading looks far enough out to trip the first safeguard.
#
# ### The cure: limit the claim
#
# Let $\rho$ be the share of the variance, in the direction where it is largest, that one degree
# would remove. If $\rho \max(1, s/2) > 0.3$, that degree and those above it get only the share
#
# $$\frac{0.3}{\rho\,(1 + s)} \tag{10.3}$$
#
# of their gain, and are credited with only that share of their claim. A bold polynomial thus
# learns at a steady pace, and more slowly still when the readings start to look odd. A modest one,
# such as (10.1) at its usual readings, is left alone, and so is any update under Gaussian noise.

# %%
problem = relative.problem()
chosen = {name: name for name in ["UKF", "QUKF", "CCUKF-6"]}
bare = {f"bare_{name}": problem.filter(name, guard=False) for name in ["QUKF", "CCUKF-6"]}
study = studies.monte_carlo(problem, chosen | bare, runs, seed)

# %%
minutes = np.arange(1, problem.steps + 1) * relative.STEP / 60
pair = {"bare": study["bare_CCUKF-6"], "guarded": study["CCUKF-6"]}
figure = plots.runaways("CCUKF-6", pair, minutes, relative.floor(problem))
report.figure(figure, "fig18_runaways")

# %%
scores = {label: studies.scores(summary) for label, summary in study.items()}
report.table(*scoreboard(scores, "km", digits=4))
guarded = {name: study[name].guarded for name in ["QUKF", "CCUKF-6"]}
report.record("safeguards", relative=scores, guarded=guarded)

# %% [markdown]
# ## When the points cannot support the order
#
# Three more safeguards concern the moments and not the reading.
#
# - An augmented filter adds *additive* measurement noise by its exact moments, and not through the
#   rule. That removes the QAUKF's fault of chapter 5, and saves the rule those dimensions.
# - A term of order $N$ stays idle on a linear Gaussian model only if the rule is exact to degree
#   $N + 1$. Higher terms are dropped, so a cubic filter on the UT runs as a quadratic one.
# - A degree is dropped if one of its polynomials has no variance, or a negative one, as happens
#   with too few points or with negative weights.
#
# The three-body problem has Gaussian noise, and tests these.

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
# ## Do the constants suit only these problems?
#
# The guard's constants have no units, but we chose the form of (10.3), and its 0.3, by watching
# the relative-motion problem. So here is that orbit again under four kinds of noise that played no
# part in the choice, each with the same variance as before, on a fifth as many runs.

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
# ## What the safeguards cost
#
# The tables above show the cost under skewed noise. Under Gaussian noise the risk is to fall back
# where the polynomial is right even in the tails, as it is in the scalar problem of chapter 6.

# %%
arctan, cost = scalar.READINGS["likely"], {}
x, y, weights = arctan.quadrature()
for name in "UKF", "QCUKF-4", "CCUKF-6":
    means = (
        arctan.filter(name, guard=on).update(arctan.prior, y[:, None]).mean for on in (False, True)
    )
    errors = [np.sqrt(weights @ (mean[:, 0] - x) ** 2) for mean in means]
    cost[name] = dict(zip(["bare", "guarded"], errors, strict=True))
rows = [[name, *(f"{error:.4f}" for error in own.values())] for name, own in cost.items()]
report.table(["RMSE", "bare", "guarded"], rows)
report.record("safeguards", other_noise=others, scalar=cost)

# %% [markdown]
# ## Reading
#
# - **The cubic filter is now safe on relative motion.** Bare, it loses
#   32<!--=safeguards.relative.bare_CCUKF-6.lost--> runs of 1,000; guarded, it loses
#   0<!--=safeguards.relative.CCUKF-6.lost-->, with a position sigma of
#   0.0155<!--=safeguards.relative.CCUKF-6.sigma.value--> km against the UKF's
#   0.0303<!--=safeguards.relative.UKF.sigma.value--> km. The QUKF keeps its gain.
# - **So are the filters on the UT, on the three-body problem.** The QAUKF's lost runs fall from
#   270<!--=safeguards.three_body.bare_QAUKF--> to 0<!--=safeguards.three_body.QAUKF-->, and the
#   CUKF's from 448<!--=safeguards.three_body.bare_CUKF--> to 0<!--=safeguards.three_body.CUKF-->.
#   The tests repeat both studies on other seeds.
# - **The same constants serve other noise.** Under the four other kinds no guarded filter loses a
#   run or does worse than the UKF. Symmetric noise gives a quadratic nothing to use, and takes a
#   cubic.
# - **The cost is a little accuracy.** On the runs that it kept, the bare cubic had
#   0.0145<!--=safeguards.relative.bare_CCUKF-6.sigma.value--> km. The scalar problem pays next to
#   nothing: the cubic's RMSE is 0.0211<!--=safeguards.scalar.CCUKF-6.bare--> bare and
#   0.0211<!--=safeguards.scalar.CCUKF-6.guarded--> guarded.
# - **The cubic's covariance stays cautious.** On noise with a few exact values, a safeguard acts at
#   99%<!--=safeguards.guarded.CCUKF-6--> of the cubic filter's steps, and at
#   2%<!--=safeguards.guarded.QUKF--> of the QUKF's. The cubic's mean NEES is
#   2.1<!--=safeguards.relative.CCUKF-6.nees.value--> and not 6: its position sigma is right, but in
#   the well-observed directions its errors are smaller than it claims. That is not the guard alone,
#   for the bare cubic has 1.9<!--=safeguards.relative.bare_CCUKF-6.nees.value--> on the runs that
#   it keeps. When an error shrinks by a random factor at every step, most runs end far below the
#   mean square, which a few unlucky ones make up.
#
# A track's `guarded` and `order` say at which steps a safeguard acted, and which order was left.
