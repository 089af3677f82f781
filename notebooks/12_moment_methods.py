# %% [markdown]
# # 12. One update, any source of moments
#
# **Does it matter where the moments come from?** The update of chapter 3 needs moments of the state
# and the measurement, however they were computed. The paper says that any accurate method will do,
# and uses two. Here we compare seven. We then apply the update to non-additive noise, to a problem
# with twenty states, and to smoothing.
#
# The seven methods are compared with the guard off, because the guard of chapter 10 would replace
# the higher moments of the low-degree rules by those of a Gaussian (10.10), and so hide the
# differences. Later sections have the guard on, unless the code says `guard=False`. The studies are
# smaller than those of chapters 6 to 8, so read each number with its 95% interval.

# %%
from functools import partial

import numpy as np
from scipy import linalg, stats

import paperlib as pl
from apparatus.show import say
from paperlib import reference, report, studies
from paperlib.plots import methods as plots
from paperlib.plots.studies import ratios, scoreboard
from paperlib.problems import relative, scalar, three_body

# %% tags=["parameters"]
runs = 64  # of a study; the three-body problem gets twice as many, and the scalar one 32 times
members = 500  # of an ensemble
samples = 100_000  # draws behind the exact posterior of Figure 12.2
seed = 0  # of the runs, the members and those draws
workers = 2  # processes; no result depends on them

# %% [markdown]
# ## Set-up
#
# ### A rule of your own
#
# A rule is a function that takes a dimension $n$ and returns points and weights for a standard
# normal. Here is one that the library lacks, from [Mysovskikh (1980)](../docs/references.md#Mysovskikh-1980). It has
# one point at the centre, and the others on a sphere of radius $\sqrt{n + 2}$. They lie in the
# directions of the corners of a regular simplex and of the midpoints of its edges, and in the
# opposite directions.


# %%
def simplex(n):
    corners = linalg.helmert(n + 1).T * np.sqrt((n + 1) / n)  # n + 1 unit vectors
    i, j = np.triu_indices(n + 1, 1)
    edges = (corners[i] + corners[j]) * np.sqrt(n / max(2 * n - 2, 1))
    points = np.sqrt(n + 2) * np.vstack([np.zeros(n), corners, edges, -corners, -edges])
    half = np.repeat([n * n * (7 - n) / 2, 2 * (n - 1) ** 2], [len(corners), len(edges)])
    half /= ((n + 1) * (n + 2)) ** 2
    return pl.rules.Rule(points, np.r_[2 / (n + 2), half, half])


# %% [markdown]
# A `Rule` computes its own degree, so a wrong weight shows at once. This one matches CUT4's degree
# with fewer points, though beyond seven dimensions some of its weights turn negative. The cubature
# rule is that of [Arasaratnam and Haykin (2009)](../docs/references.md#Arasaratnam-and-Haykin-2009).

# %%
rules = {
    "UT": pl.rules.unscented,
    "cubature": pl.rules.cubature,
    "Gauss-Hermite": partial(pl.rules.gauss_hermite, order=3),
    "CUT4": pl.rules.cut,
    "simplex": simplex,
}
rows = [[name, str(len(rule(6).weights)), str(rule(6).degree)] for name, rule in rules.items()]
report.table(["rule", "points in six dimensions", "degree"], rows)

# %% [markdown]
# ### Two sources that are not rules
#
# `ExtendedFilter` linearises each model at the mean: at order 1 it is the EKF, and at order 2 the
# quadratic EKF. `EnsembleFilter` averages over random samples of the state, its *members*; at order
# 1 it is the filter of [Burgers, van Leeuwen and Evensen (1998)](../docs/references.md#Burgers,-van-Leeuwen-and-Evensen-1998).
# Each of the seven sources gets a linear and a quadratic update.

# %%
ORDERS = {"linear": 1, "quadratic": 2}
SOURCES = [*rules, "linearisation", "ensemble"]


def build(problem, source, order):
    if source in rules:
        return problem.filter("PUKF", rule=rules[source], order=order, guard=False)
    models = problem.dynamics, problem.sensor
    if source == "linearisation":
        return pl.ExtendedFilter(*models, order=order, guard=False)
    return pl.EnsembleFilter(*models, order=order, members=members, seed=seed, guard=False)


# %% [markdown]
# The problems are the paper's three. The scalar one, with the likely noise of chapter 6, is a track
# of one step.

# %%
one = scalar.READINGS["likely"]
models = one.filter("UKF")
problems = {
    "scalar": (studies.Problem(one.prior, models.dynamics, models.sensor, steps=1), 32 * runs),
    "relative_motion": (relative.problem(), runs),
    "three_body": (three_body.problem(), 2 * runs),
}
monte_carlo = partial(studies.monte_carlo, seed=seed, workers=workers)
rows = [[name.replace("_", " "), f"{count:,}"] for name, (_, count) in problems.items()]
report.table(["problem", "runs"], rows)

# %% [markdown]
# All filters get the same runs, so ratios between them are paired. The score is the mean distance
# from the truth, because a single run with a large error affects it less than it affects a standard
# deviation (chapter 8). Lost runs are left out of the score, and counted separately.


# %%
def scored(study, source):
    def ratio(a, b):
        return studies.ratio(lambda s: s.distance.mean(), a, b)._asdict()

    pair = {order: study[f"{source} {order}"] for order in ORDERS}
    return {"gain": ratio(pair["quadratic"], pair["linear"])} | {
        order: {"lost": s.lost, "nees": s.mean_nees, "to_ukf": ratio(s, study["UT linear"])}
        for order, s in pair.items()
    }


# %%
found = {}
for name, (problem, count) in problems.items():
    filters = {f"{s} {o}": build(problem, s, n) for s in SOURCES for o, n in ORDERS.items()}
    study = monte_carlo(problem, filters, count)
    found[name] = {source: scored(study, source) for source in SOURCES}
report.record("methods", **found, runs={name: count for name, (_, count) in problems.items()})

# %% [markdown]
# ## Result
#
# The ensemble draws the same members in every run, so its intervals do not include the sampling
# error of that draw.

# %%
report.figure(plots.sources(found), "fig21_moment_methods")

# %% [markdown]
# **Figure 12.1.** The mean distance from the truth under each source of moments, as a share of the UKF's,
# with 95% intervals. Left of the grey line is better than the UKF.
#
# The table divides the error of each source's quadratic update by that of its own linear update. In
# each pair of numbers, the first is for the linear update and the second for the quadratic. A
# consistent filter has a NEES of 1 on the scalar problem and 6 on the others.

# %%
rows = []
for name, sources in found.items():
    for source, own in sources.items():
        lost, nees = ([own[order][key] for order in ORDERS] for key in ("lost", "nees"))
        gain = f"{studies.Interval(**own['gain']):.3f}"
        pairs = "{}, {}".format(*lost), "{:.1f}, {:.1f}".format(*nees)
        rows.append([name.replace("_", " "), source, gain, *pairs])
report.table(["problem", "moments", "quadratic / linear", "runs lost", "mean NEES"], rows)

# %% [markdown]
# ## An ensemble keeps the distribution's shape
#
# A sigma-point filter leaves each update with a mean and a covariance, and starts the next step
# from a Gaussian. An ensemble is never reduced to a Gaussian. With $g$ the fitted polynomial,
# member $x^{(i)}$ simulates a reading $y^{(i)}$ of its own, and moves to
#
# $$x^{(i)+} = x^{(i)} + g(y) - g(y^{(i)}). \tag{12.1}$$
#
# To see the difference, let a rover that is unsure of its heading drive 10 m at a time, with a
# noisy measurement, a *fix*, of how far north it is after each leg. Its position is then uncertain
# along an arc.


# %%
def drive(x):
    heading = x[..., 2]
    return x + 10 * np.stack([np.cos(heading), np.sin(heading), 0 * heading], axis=-1)


start = pl.Estimate([0, 0, 0], np.diag([0.2, 0.2, 0.4]) ** 2)  # east, north (m), heading (rad)
wheels = pl.Dynamics(drive, np.diag([0.1, 0.1, 0.01]) ** 2, vectorized=True)
fix = pl.Sensor(lambda x: x[..., 1:2], 20.0**2, vectorized=True)
fixes = studies.Problem(start, wheels, fix, steps=4).simulate(1, seed)[1][0]

# %% [markdown]
# Bayes' rule gives the exact posterior: propagate many samples of the prior, and weight each by the
# likelihood of the fixes so far.

# %%
rng = np.random.default_rng([seed, 1])
draws, weights, exact = pl.noise.Gaussian(start.cov).sample(samples, rng), np.ones(samples), []
for y in fixes:
    draws = drive(draws) + wheels.noise.sample(samples, rng)
    weights *= np.exp(-((y - draws[:, 1]) ** 2) / (2 * fix.noise.cov[0, 0]))
    exact.append(rng.choice(draws, samples, p=weights / weights.sum()))

# %%
ensemble = pl.EnsembleFilter(wheels, fix, members=members, seed=seed)
sigma_points = pl.Filter("QCUKF-4", wheels, fix)
estimate, clouds, gaussians = start, [], [start]
for y in fixes:
    estimate = ensemble.update(ensemble.predict(estimate), y)
    clouds.append(ensemble.members(estimate))
    gaussians.append(sigma_points.update(sigma_points.predict(gaussians[-1]), y))
report.figure(plots.shapes(exact, clouds, gaussians[1:]), "fig22_ensemble_shape")
skew = {"exact": stats.skew(exact[-1][:, 0]), "members": stats.skew(clouds[-1][:, 0])}
report.record("methods", skew=skew)

# %% [markdown]
# **Figure 12.2.** The rover's position after each of four fixes: draws from the exact posterior, the members
# of a quadratic ensemble, and the QCUKF-4's Gaussians.
#
# After four updates the members still form an arc. The skewness of their east coordinate is
# -2.6<!--=methods.skew.members-->, against -3.0<!--=methods.skew.exact--> for the exact posterior and 0 for any Gaussian. The
# arc does blur, because (12.1) gives the members the distribution of the filter's error averaged
# over all possible readings, and not its distribution given the actual reading.
#
# ## Augmented filters with skewed noise
#
# The paper's augmented filters put the noise on Gaussian sigma points, which have no skew. The
# library represents non-Gaussian noise by points that match its moments. To exercise those points
# on the relative-motion problem, we write its sensor as $h(x, \eta)$, with `v` for $\eta$ in the
# code. To get the paper's Gaussian points for comparison, we give the same sensor only the noise's
# covariance.

# %%
problem = relative.problem()
noise, chosen = problem.sensor.noise, {"UKF": "UKF", "QCUKF-4": "QCUKF-4"}
for label, model in ("QACUKF-4", noise), ("Gaussian_QACUKF-4", noise.cov):
    inside = pl.Sensor(
        lambda x, v: relative.angles(x) + v, model, additive=False, angles=[0], vectorized=True
    )
    chosen[label] = pl.Filter("QACUKF-4", problem.dynamics, inside)
study = monte_carlo(problem, chosen, runs)


# %%
def summarise(section, study, pairs, unit, digits):
    scores = {name: studies.scores(summary) for name, summary in study.items()}
    paired = {pair: studies.compare(*(study[name] for name in pair.split("/"))) for pair in pairs}
    report.table(*scoreboard(scores, unit, digits))
    report.table(*ratios(paired, sigma="position σ", final_rmse="final RMSE"))
    report.record("methods", **{section: scores | {"ratio": paired}})


summarise(
    "augmented", study, ["QACUKF-4/QCUKF-4", "QACUKF-4/UKF", "Gaussian_QACUKF-4/UKF"], "km", 4
)

# %% [markdown]
# Augmentation is mainly for non-additive noise. Take a gauge with a random scale-factor error,
# $y = x\,(1 + \eta)$, where $x \sim \mathcal N(2, 0.5^2)$ and $\eta$ is skewed or uniform. Brute
# force finds the best parabola in $y$ by least squares over a grid of $x$ and $\eta$. Is the bare
# QACUKF-4's estimate equal to that parabola?

# %%
nodes, shares = np.polynomial.legendre.leggauss(20)
skewed = [0.05, -0.15, -0.45], np.array([15, 2, 1]) / 18
noises = {
    "skewed": (pl.noise.Discrete(*skewed), *skewed),
    "uniform": (stats.uniform(-0.3, 0.6), 0.3 * nodes, shares / 2),
}
normal, readings = pl.rules.gauss_hermite(1, 20), np.linspace(0.5, 3.5, 7)

# %%
for name, (noise, values, probabilities) in noises.items():
    x, v = (a.ravel() for a in np.meshgrid(2 + 0.5 * normal.points, values))
    weights = np.outer(probabilities, normal.weights).ravel()
    best = reference.best_polynomial(x, x * (1 + v), 2, weights)(readings)
    gauge = pl.Sensor(lambda x, v: x * (1 + v), noise, additive=False)
    kf = pl.Filter("QACUKF-4", pl.Dynamics(np.copy), gauge, guard=False)
    ours = kf.update(pl.Estimate(2, 0.5**2), readings[:, None]).mean[:, 0]
    assert np.abs(ours - best).max() < 1e-10
    say(f"With the {name} noise it is, to $10^{{-10}}$.")

# %% [markdown]
# ## Fewer points
#
# `thin_cut` has CUT4's degree, but uses only a balanced subset of its $2^n$ corner points (chapter
# 4). The largest CUT4 rule in the paper, and so the hardest test, is that of its bare QACUKF-4 on
# the three-body problem, in 11 dimensions.

# %%
problem, both = three_body.problem(), {"cut": pl.rules.cut, "thin_cut": pl.rules.thin_cut}
chosen = {name: problem.filter("QACUKF-4", rule=rule, guard=False) for name, rule in both.items()}
say(
    "`cut` has {:,} points and `thin_cut` {:,}.".format(
        *(len(r(11).weights) for r in both.values())
    )
)
study = monte_carlo(problem, {"UKF": "UKF"} | chosen, 2 * runs)
summarise("thin", study, ["thin_cut/cut", "thin_cut/UKF"], "LU", 5)

# %% [markdown]
# One step of one run takes 86<!--=bench.thin.cut_us--> µs on all the points and
# 18<!--=bench.thin.thin_us--> µs on the thinned ones, a ratio of 4.8<!--=bench.thin.ratio-->. Those
# times come from `make bench`; the [performance page](../docs/performance.md) gives the hardware.
#
# ### Twenty states
#
# Five boats drift in a ring, each with a position and a velocity in the plane. Once a second, each
# measures its range to the next boat and to one buoy. Echoes make every range too long, by an
# exponential error with a mean of 1 m. CUT4 would need over a million points.

# %%
turns = 2 * np.pi * np.arange(5) / 5
ring = np.column_stack([np.cos(turns), np.sin(turns)])
buoys, coast = 200 * np.roll(ring, 1, axis=0), np.eye(20) + np.eye(20, k=10)


def ranges(x):
    boats = x[..., :10].reshape(*x.shape[:-1], 5, 2)
    lines = np.concatenate([boats - np.roll(boats, 1, axis=-2), boats - buoys], axis=-2)
    return np.linalg.norm(lines, axis=-1)


# %%
fleet = studies.Problem(
    pl.Estimate(np.r_[50 * ring.ravel(), np.zeros(10)], np.diag([1.0] * 10 + [0.01] * 10)),
    pl.Dynamics(lambda x: x @ coast.T, np.diag([0.0] * 10 + [1e-4] * 10), vectorized=True),
    pl.Sensor(ranges, pl.noise.Distribution(stats.expon()).iid(10), vectorized=True),
    steps=20,
    position=slice(0, 10),
    velocity=slice(10, 20),
    lost_beyond=20,  # m
)

# %%
say(f"The thinned rule has {len(pl.rules.thin_cut(20).weights):,} points.")
thin = fleet.filter("QCUKF-4", rule=pl.rules.thin_cut)
study = monte_carlo(fleet, {"UKF": "UKF", "QUKF": "QUKF", "thin_QCUKF-4": thin}, runs)
summarise("twenty", study, ["thin_QCUKF-4/UKF", "thin_QCUKF-4/QUKF"], "m", 2)

# %% [markdown]
# ## Smoothing
#
# Once a track is complete, later readings can improve earlier estimates. `pl.smooth` is the
# smoother of [Rauch, Tung and Striebel (1965)](../docs/references.md#Rauch,-Tung-and-Striebel-1965), and its backward step is
# a linear update, in which the dynamics play the part of the sensor and the next smoothed state
# that of the reading. Here it smooths the QCUKF-4's tracks on the three-body problem.

# %%
truth, ys = problem.simulate(runs, seed)
kf = problem.filter("QCUKF-4")
track = kf.run(problem.prior, ys, **problem.args)
smoothed = pl.smooth(kf, track)
misses = [np.linalg.norm((t.mean - truth)[..., :3], axis=2).mean(axis=1) for t in (smoothed, track)]
ratio = studies.block_bootstrap(lambda a, b: a.mean() / b.mean(), *misses, block=1, seed=seed)
nees = studies.nees(smoothed, truth).mean()
say(f"Smoothing multiplies the mean distance by {ratio:.2f}, and leaves a NEES of {nees:.1f}.")
report.record("methods", smoother={"ratio": ratio._asdict(), "nees": nees})

# %% [markdown]
# ## Summary
#
# - **Every source of moments gains from skewed noise.** On relative motion the quadratic update has
#   0.60<!--=methods.relative_motion.UT.gain.value--> of the linear one's error on the UT (0.55<!--=methods.relative_motion.UT.gain.low--> to
#   0.66<!--=methods.relative_motion.UT.gain.high-->), and 0.60<!--=methods.relative_motion.linearisation.gain.value--> by linearisation. The noise's
#   moments enter exactly, however the state's are computed, so the cheapest source will do.
# - **A gain from nonlinear models needs accurate higher moments.** On the three-body problem the
#   same ratio is 0.97<!--=methods.three_body.CUT4.gain.value--> on CUT4 (0.96<!--=methods.three_body.CUT4.gain.low--> to
#   0.99<!--=methods.three_body.CUT4.gain.high-->), and the other rules of degree 5 agree. On the UT it is
#   0.99<!--=methods.three_body.UT.gain.value--> (0.97<!--=methods.three_body.UT.gain.low--> to 1.02<!--=methods.three_body.UT.gain.high-->), as on cubature,
#   which in six dimensions is the same rule. The UT does well on the scalar problem because in one
#   dimension it has degree 5; cubature has only two points there, which cannot detect curvature.
# - **Linearisation discards all curvature.** So under Gaussian noise the quadratic EKF equals the
#   EKF. It loses 2<!--=methods.three_body.linearisation.quadratic.lost--> of 128<!--=methods.runs.three_body--> three-body runs, and is
#   overconfident in the rest.
# - **The ensemble matches the best rules, but with several times as many points as CUT4.** On the
#   three-body problem its quadratic update has 0.96<!--=methods.three_body.ensemble.quadratic.to_ukf.value--> of the UKF's
#   error, against 0.96<!--=methods.three_body.CUT4.quadratic.to_ukf.value--> on CUT4.
# - **An augmented filter can keep the gain from skewed noise.** On points that match the noise, the
#   QACUKF-4 has 1.000<!--=methods.augmented.ratio.QACUKF-4/QCUKF-4.sigma.value--> of the QCUKF-4's sigma. On Gaussian points it
#   has 1.000<!--=methods.augmented.ratio.Gaussian_QACUKF-4/UKF.sigma.value--> of the UKF's: the whole gain is gone.
# - **Thinning costs no accuracy that we can measure.** On 278<!--=rules.points.thin_CUT4.11-->
#   points instead of 2,070<!--=rules.points.CUT4.11-->, the sigma changes by a factor of
#   1.000<!--=methods.thin.ratio.thin_cut/cut.sigma.value-->. With twenty states, the thinned
#   QCUKF-4 has 0.83<!--=methods.twenty.ratio.thin_QCUKF-4/UKF.sigma.value--> of the UKF's sigma.
#   That gain comes from the noise, so the far cheaper QUKF gets almost all of it.
# - **Smooth the track if you do not need estimates in real time.** Smoothing leaves
#   0.43<!--=methods.smoother.ratio.value--> of the filter's error on the three-body problem, a larger gain than any
#   choice of moments.
#
# [Choosing a filter](../docs/choosing.md) turns these results into advice.

# %% [markdown]
# ## Exercises
#
# **Exercise 12.1.** *Too few members.* Six states, each $\mathcal N(0, 1)$, are measured directly with
# Gaussian noise of variance 1. The true posterior variance is $1/2$. An ensemble of $M = 50$ fits the
# update by least squares to its own simulated readings. What variance do the members have afterwards,
# on average, at order 1 and at order 2?
#
# **Exercise 12.2.** *Which shape do the members keep?* Apply (12.1) to the echo problem of chapter 2, with
# $g$ the parabola (2.7). How do the members' mean and variance depend on the reading that arrives?
# Compare with exercise 2.3.
#
# **Exercise 12.3.** *Degree is not everything.* In ten dimensions, `simplex` and CUT4 both have degree 5.
# Find a function that is never negative, and to which `simplex` gives a negative mean. Can that happen
# with CUT4?

# %% [markdown]
# ### Solutions
#
# <details><summary>Solution 12.1</summary>
#
# Fitting $a$ features to $M$ members absorbs $a$ of their $M - 1$ degrees of freedom, which leaves
# a variance of $(M - 1 - a)/(M - 1)$ times the true one. Order 1 has $a = 6$ and keeps 0.44. Order
# 2 has $a = 27$ by (3.5), and keeps 0.22. In this linear Gaussian problem the quadratic features
# carry no information, so they fit only sampling noise, and that makes the filter overconfident.
# Use many times more members than features.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 12.1
rng, left = np.random.default_rng(0), {6: [], 27: []}
for _ in range(300):
    x = rng.standard_normal((50, 6))
    y = x + rng.standard_normal((50, 6))
    i, j = np.triu_indices(6)
    features = np.c_[np.ones(50), y, y[:, i] * y[:, j]]
    for p, variances in left.items():
        variances.append(np.linalg.lstsq(features[:, : p + 1], x)[1].mean() / 49)
assert np.allclose([np.mean(variances) for variances in left.values()], [0.44, 0.22], atol=0.01)

# %% [markdown]
# <details><summary>Solution 12.2</summary>
#
# The reading enters (12.1) only through $g(y)$, which is the same for every member. So it shifts
# the cloud and cannot reshape it: the mean is $g(y)$, and the variance is $4/7$ for every reading.
# The true posterior is almost a point at $y = -1$, and two distant peaks at $y = 1.5$. To see that
# difference a filter must weight its points by the likelihood, as the particle filter of
# [Gordon, Salmond and Smith (1993)](../docs/references.md#Gordon,-Salmond-and-Smith-1993) does.
#
# </details>


# %% tags=["hide-cell"]
# Code for solution 12.2
def parabola(y):
    return 3 / 7 * y - 2 / 21 * (y**2 - 5)


prior = pl.rules.gauss_hermite(1, 5)  # weighted members, so that no luck enters
x, echo = (a.ravel() for a in np.meshgrid(prior.points, [-1, 4]))
w = np.outer([0.8, 0.2], prior.weights).ravel()
for y in -1, 1.5:
    moved = x + parabola(y) - parabola(x + echo)
    assert np.allclose([w @ moved, w @ (moved - w @ moved) ** 2], [parabola(y), 4 / 7])

# %% [markdown]
# <details><summary>Solution 12.3</summary>
#
# Beyond seven dimensions the simplex's corners have negative weights, so take a function that is
# large at one corner and small at the other points. With $u$ the unit vector towards that corner,
# $(u^\top \xi)^{12}$ will do. It is the square of a polynomial, so it could arise in a filter as a
# variance. CUT4's weights are all positive: beyond its degree it is wrong too, but it never gives
# such a function a negative mean.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 12.3
rule, cut4 = simplex(10), pl.rules.cut(10, 4)
u = rule.points[1] / np.linalg.norm(rule.points[1])
assert rule.degree == cut4.degree == 5 and cut4.weights.min() > 0
assert rule.weights @ (rule.points @ u) ** 12 < 0 < cut4.weights @ (cut4.points @ u) ** 12
