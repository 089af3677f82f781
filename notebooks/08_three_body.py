# %% [markdown]
# # 8. The three-body problem
#
# **Does a polynomial update help when all the noise is Gaussian?** In chapter 7 the skew came from
# the sensor. Here it can only come from the motion: a close pass of the Moon bends a Gaussian
# cloud of states into a curved one. This is the third experiment of
# [the paper](../docs/references.md#Cherian-and-Servadio-2026), again with bare filters
# (`guard=False`) and, since the paper gives none, the library's default UT parameters.

# %%
import warnings
from functools import partial

import numpy as np

import paperlib as pl
from apparatus.show import say
from paperlib import names, report, studies
from paperlib.plots import orbits
from paperlib.plots import studies as plots
from paperlib.problems import cr3bp, three_body

# %% tags=["parameters"]
runs = 1000  # Monte Carlo runs, the same for every filter
seed = 0  # of those runs
filters = ["UKF", "QUKF", "QACUKF-4", "CACUKF-6"]  # for Figure 8.3; Figure 8.2 shows the last
noise_scale = 1.0  # multiplies the paper's measurement noise
alpha = 1.0  # the UT's spread
beta = 0.0  # its extra weight on the centre point, in covariances
kappa = None  # its scaling; None is max(3 - n, 0)

# %% [markdown]
# ## Set-up
#
# Take the frame that turns with the Earth and the Moon about their barycentre. The unit of length
# (LU) is their distance, and in one unit of time (TU, 4.3 days) they turn by a radian. With $\mu$
# the Moon's share of the mass (its usual symbol, and no noise here), and $r_1$ and $r_2$ the
# distances to the two bodies,
#
# $$\ddot{\mathbf r} = \nabla U + 2\,(\dot y, -\dot x, 0), \qquad
# U = \frac{x^2 + y^2}{2} + \frac{1 - \mu}{r_1} + \frac{\mu}{r_2}. \tag{8.1}$$
#
# The spacecraft starts near a halo orbit, number 896 of the northern $L_1$ family in NASA JPL's
# catalogue. Two checks of the integrator: the orbit must close, and the Jacobi constant
# $2U - \lVert \dot{\mathbf r} \rVert^2$ must not change along it.

# %%
orbit = np.array([cr3bp.flow(cr3bp.HALO, t) for t in np.linspace(0, cr3bp.PERIOD, 401)])
assert np.abs(orbit[-1] - orbit[0]).max() < 1e-10 and np.ptp(cr3bp.jacobi(orbit)) < 1e-10
say("The orbit closes, and keeps its Jacobi constant, to $10^{-10}$.")

# %% [markdown]
# Each run lasts two periods, in 40 steps. The start has a variance of $10^{-5}$ in every component,
# which in position is a standard deviation of about 1,200 km, and after each step the velocity gets
# a random kick of variance $10^{-7}$ on each axis. The sensor measures the range and range rate from
# the barycentre,
#
# $$y = \left( \lVert \mathbf r \rVert,\;
# \frac{\mathbf r^\top \dot{\mathbf r}}{\lVert \mathbf r \rVert} \right) + \eta, \qquad
# \eta \sim \mathcal N(0, 10^{-6} I). \tag{8.2}$$
#
# The figure follows 100 true trajectories, filled in between the steps.

# %%
problem = three_body.problem(noise_scale)
truth, _ = problem.simulate(100, seed)
before = np.linspace(-three_body.STEP, 0, 10)
paths = np.stack([cr3bp.flow(truth, t) for t in before], axis=2).reshape(100, -1, 6)
report.figure(orbits.halo(orbit, paths), "fig07_halo_orbit")
drift = np.median(np.linalg.norm(truth[:, -1, :3] - cr3bp.HALO[:3], axis=1))

# %% [markdown]
# **Figure 8.1.** (a) The halo orbit, as in the paper's Figure 7. (b), (c) Two views of true
# trajectories that start near it and get the random kicks, over two periods.
#
# They fan out widely: the median one ends 0.14<!--=three_body.drift--> LU from where the halo
# orbit would be.
#
# ## The study
#
# To the paper's four filters we add the linear update on CUT4 points (CUKF-4), the additive
# versions of its CUT filters, and the QAUKF. We also vary which points the additive update uses
# after a prediction, as in chapter 5:
#
# | `points=` | the update uses | keeps the skew | has $Q$ in the gain |
# |---|---|---|---|
# | `"carried"`, the default | the propagated points, widened by $Q$ | yes | yes |
# | `"printed"`, as in the paper | the propagated points as they are | yes | no |
# | `"redrawn"` | new Gaussian points | no | yes |


# %%
def bare(name, points="carried"):
    ut = partial(pl.rules.unscented, alpha=alpha, beta=beta, kappa=kappa)
    rule = None if names.parse(name).cut else ut
    return problem.filter(name, rule=rule, guard=False, points=points)


# %%
controls = ["UKF", "CUKF-4", "QUKF", "QAUKF", "QCUKF-4", "CCUKF-6"]
chosen = {name: bare(name) for name in controls + filters}
for name in "UKF", "QUKF", "QCUKF-4":
    chosen |= {f"{points}_{name}": bare(name, points) for points in ("printed", "redrawn")}
with warnings.catch_warnings():  # with a small alpha, a run that is far astray sets this off
    warnings.filterwarnings("ignore", "the rule's weights magnify rounding")
    study = studies.monte_carlo(problem, chosen, runs, seed)

# %% [markdown]
# The measures are those of (7.4). A run is lost if the filter fails, or if its position error ever
# passes 0.1 LU.
#
# ## Result
#
# ### Consistency

# %%
times = three_body.STEP * np.arange(1, problem.steps + 1)
units = plots.Units("TU", "LU", "LU/TU")
figure = plots.consistency(filters[-1], study[filters[-1]], times, units)
report.figure(figure, "fig08_three_body_consistency")

# %% [markdown]
# **Figure 8.2.** The CACUKF-6's errors in single runs (grey), with the 3σ bounds that it estimates
# (markers) and those that the runs show (lines), as in the paper's Figure 8.
#
# The estimated and effective bounds agree. The velocity errors peak near 1.1 and 3.3 TU, where the
# spacecraft swings past the Moon and a small error in timing is a large one in velocity.
#
# ### Accuracy

# %%
figure = plots.comparison({name: study[name] for name in filters}, times, units)
report.figure(figure, "fig09_three_body_sigma")

# %% [markdown]
# **Figure 8.3.** The position and velocity sigmas of the four filters in the paper's Figure 9, over
# the runs that each keeps. The last panel divides each position sigma by the UKF's; the two CUT filters nearly coincide there.
#
# The CUT filters draw ahead at the first pass of the Moon, and further after the second. The QUKF's
# late rise comes from a few stray runs. Averaged over the steps, with 95% intervals:

# %%
scores = {name: studies.scores(summary) for name, summary in study.items()}
report.table(*plots.scoreboard({n: scores[n] for n in controls + filters}, "LU", digits=5))

# %% [markdown]
# Wide intervals are a finding in themselves. They mean that a few runs, which strayed without
# being lost, carry much of a filter's variance. The mean *distance* from the truth is swayed less
# by such runs, so the paired ratios below include it.


# %%
def compared(pairs):
    split = {pair: pair.split("/") for pair in pairs}
    run = {pair: (a, b) for pair, (a, b) in split.items() if a in study and b in study}
    found = {pair: studies.compare(study[a], study[b]) for pair, (a, b) in run.items()}
    columns = {"sigma": "position σ", "distance": "mean distance", "final_rmse": "final RMSE"}
    report.table(*plots.ratios(found, **columns))
    return found


# %%
ratios = compared(
    [f"{name}/UKF" for name in ("QUKF", "QAUKF", "CUKF-4", "QACUKF-4", "CACUKF-6")]
    + ["QCUKF-4/CUKF-4", "QACUKF-4/QUKF", "QACUKF-4/QAUKF"]
    + ["CACUKF-6/QACUKF-4", "CACUKF-6/CCUKF-6"]
)

# %% [markdown]
# ### Which points to update on

# %%
ratios |= compared(f"{label}/{label.split('_')[1]}" for label in study if "_" in label)
ratios |= compared(["redrawn_QCUKF-4/CUKF-4"])
start = np.sqrt(np.trace(problem.prior.cov[:3, :3]))
report.record("three_body", **scores, ratio=ratios, drift=drift, prior_sigma=start, runs=runs)

# %% [markdown]
# ## Summary
#
# - **We confirm the paper's winners: polynomial filters on CUT points.** The CACUKF-6 has
#   0.95<!--=three_body.ratio.CACUKF-6/UKF.sigma.value--> of the UKF's position sigma over the whole
#   run, and 0.81<!--=three_body.ratio.CACUKF-6/UKF.final_rmse.value--> of its RMSE at the end, with
#   a mean NEES of 5.9<!--=three_body.CACUKF-6.nees.value-->.
# - **That takes both the points and the order.** Better points alone give nothing: the CUKF-4's
#   mean distance is 1.00<!--=three_body.ratio.CUKF-4/UKF.distance.value--> of the UKF's. On those
#   points the quadratic term brings it to 0.96<!--=three_body.ratio.QCUKF-4/CUKF-4.distance.value-->.
# - **On the UT's points the quadratic update is no better than the linear one.** The QUKF has
#   1.05<!--=three_body.ratio.QUKF/UKF.sigma.value--> of the UKF's position sigma and
#   0.99<!--=three_body.ratio.QUKF/UKF.distance.value--> of its mean distance, and it is
#   overconfident, with a NEES of 9.0<!--=three_body.QUKF.nees.value-->.
# - **The cubic term and the augmentation add nothing that these runs can show.** The CACUKF-6 has
#   1.00<!--=three_body.ratio.CACUKF-6/QACUKF-4.sigma.value--> of the QACUKF-4's sigma, and
#   1.00<!--=three_body.ratio.CACUKF-6/CCUKF-6.sigma.value--> of the additive CCUKF-6's, which needs
#   137<!--=rules.points.CUT6.6--> points instead of 7,351<!--=rules.points.CUT6.11-->.
# - **The UKF's divergence is too rare for this study.** It loses 0<!--=three_body.UKF.lost--> of these
#   1,000<!--=three_body.runs--> runs. [Chapter 9](09_verdicts.ipynb#The-divergence-in-Figure-9)
#   looks for it in fifty times as many.
#   The filter that breaks often is the QAUKF, which loses
#   27%<!--=three_body.QAUKF.lost_rate.value-->, for the reason given in chapter 5.
# - **Redrawing the points throws the gain away.** New Gaussian points forget how the motion bent
#   the cloud, and the QCUKF-4's mean distance goes back to
#   1.01<!--=three_body.ratio.redrawn_QCUKF-4/CUKF-4.distance.value--> of the linear update's.
#   Leaving $Q$ out of the gain, as printed, hardly matters, because $Q$ is small beside $R$: the
#   ratio to the default is 1.00<!--=three_body.ratio.printed_QCUKF-4/QCUKF-4.distance.value-->.
