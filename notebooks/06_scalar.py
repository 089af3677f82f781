# %% [markdown]
# # 6. The scalar problem
#
# ## The question
#
# How much does each order of the update gain, and how much of that gain can a filter collect from
# a handful of sigma points? The first experiment of
# [Cherian and Servadio](../docs/references.md#Cherian-and-Servadio-2026) is small enough to answer
# both exactly. It has one state, one measurement and one update, so we can compute the best that
# any estimator could do and hold every filter against it.
#
# The paper reports a ranking, from worst to best: UKF, QUKF, QAUKF, QACUKF-4, CACUKF-6. It finds
# the last two level with the best quadratic and the best cubic estimator, and puts the gain of the
# CACUKF-6 over the UKF at around 25%.

# %%
from functools import partial

import numpy as np

from apparatus.show import say
from paperlib import FilterError, names, reference, report, rules
from paperlib.plots import scalar as plots
from paperlib.problems.scalar import BEST, Scalar

# %% tags=["parameters"]
samples = 1_000_000  # draws of the state and its measurement
seed = 0  # for those draws
filters = ["UKF", "CUKF-4", "QUKF", "QAUKF", "QACUKF-4", "CACUKF-6"]  # the UKF is always run
printed_std = 0.1  # of the noise, if the paper's 0.01 is a variance
likely_std = 0.01  # of the noise, if the paper's 0.01 is a standard deviation
alpha = 1e-3  # the UT's spread
beta = 2.0  # the UT's extra weight on its centre point
kappa = 0.0  # the UT's second scale; none picks max(3 - n, 0)

# %% [markdown]
# ## The set-up
#
# $$x \sim \mathcal N(1,\ 0.05), \qquad y = \arctan x + \eta, \qquad
# \eta \sim \mathcal N(0,\ 0.01). \tag{6.1}$$
#
# The paper leaves two things open.
#
# **The size of the noise.** By the usual convention, the 0.01 in (6.1) is a variance. That makes
# the noise's standard deviation 0.1, about as large as the whole spread of $\arctan x$, and a blur
# that wide hides the bend in the sensor. If 0.01 is the standard deviation instead, the bend stands
# out. We run both, and call them the *printed* and the *likely* noise.
#
# **The parameters of the UT.** We take $\alpha = 10^{-3}$, $\beta = 2$, $\kappa = 0$, a common
# choice for the scaled UT, and try the library's default further down.
#
# To the paper's five filters we add CUKF-4, a linear update on CUT4 points. It shows what better
# points gain without a higher order. All are bare, with the guard of chapter 10 switched off.

# %%
problems = {"printed": Scalar(printed_std), "likely": Scalar(likely_std)}
titles = {r: f"The {r} noise: σ = {p.noise_std:g} rad" for r, p in problems.items()}
ut = partial(rules.unscented, alpha=alpha, beta=beta, kappa=kappa)
parsed = {name: names.parse(name) for name in ["UKF", *filters]}
options = {name: {} if parts.cut else {"rule": ut} for name, parts in parsed.items()}

# %% [markdown]
# Four best estimators go beside the filters: the best linear, quadratic and cubic ones of
# chapter 2, and the conditional mean. Each estimator is a function from $y$ to an estimate.
# We list them by order, with the best of each order after its filters.
#
# Some UT parameters make a filter fail (try `alpha = 1`). It is then reported here and left out of
# the figures, and its scores are NaN.


# %% tags=["hide-input"]
def failed(y):
    return np.full_like(y, np.nan)


def estimator(noise, name):
    try:
        return problems[noise].estimator(name, **options.get(name, {}))
    except FilterError as error:
        weights = ut(2 if parsed[name].augmented else 1).cov_weights
        if options[name] and weights.min() >= 0 and weights.sum() > 1:
            cause = (
                "its variance comes out negative. No weight of this UT is negative, but its "
                f"covariance weights sum to {weights.sum():g} and not to 1, so its moments are "
                "those of no distribution. Lower `beta`, or use CUT points"
            )
        else:
            cause = error
        say(f"**The {name} fails under the {noise} noise:** {cause}.")
        return failed


# %%
orders = {name: parts.order for name, parts in parsed.items()} | BEST | {"conditional mean": np.inf}
listed = sorted(orders, key=orders.get)
estimators = {noise: {name: estimator(noise, name) for name in listed} for noise in problems}

# %% [markdown]
# ## The result
#
# ### The estimators as curves
#
# First we draw each estimator's curve through the samples.

# %%
drawn = {noise: problem.sample(samples, seed) for noise, problem in problems.items()}
curves = {titles[r]: {n: g for n, g in estimators[r].items() if g is not failed} for r in problems}
figure = plots.joint({titles[r]: drawn[r] for r in problems}, curves)
report.figure(figure, "fig02_scalar_joint")

# %% [markdown]
# **Figure 6.1.** The estimators of the scalar problem, as in the paper's Figure 2. The top row shades
# the samples and draws one filter of each order. The rows below show every estimator less the
# conditional mean, each on its own scale; a perfect one would lie along zero.
#
# On the left the cloud is nearly an ellipse and its centre line nearly straight, so a curve has
# little to find. On the right the straight lines miss at both ends, the parabolas follow the bend,
# and the cubics follow it further into the tails. The QACUKF-4 lies on the best quadratic.
#
# ### Their errors
#
# The score of an estimator $g$ is its root mean square error,
#
# $$\mathrm{RMSE}(g) = \sqrt{\mathrm{E}\big[(g(y) - x)^2\big]}. \tag{6.2}$$
#
# The paper prints a sum over the samples in place of this mean. The mean is an integral over two
# Gaussian variables, $x$ and $\eta$, so we take it by Gauss-Hermite quadrature, which has no
# sampling error. Doubling the nodes on each axis confirms that it has converged.

# %%
rmse = {r: {name: problems[r].rmse(g) for name, g in estimators[r].items()} for r in problems}
finer = [
    problems[r].rmse(g, nodes=128) / rmse[r][n] for r in rmse for n, g in curves[titles[r]].items()
]
settled = np.allclose(finer, 1, rtol=0, atol=1e-8)
say(f"On the finer grid, {'no' if settled else '**some**'} RMSE changes in its first eight digits.")
report.figure(plots.rmse({titles[r]: rmse[r] for r in problems}), "fig03_scalar_rmse")

# %% [markdown]
# **Figure 6.2.** Each estimator's RMSE, as in the paper's Figure 3, with the best estimators hatched.
# Under the printed noise all are nearly alike. Under the likely noise the error falls with the order.

# %%
gain = {r: {name: 1 - rmse[r][name] / rmse[r]["UKF"] for name in listed} for r in problems}
rows = [
    [name, *(text for r in problems for text in (f"{rmse[r][name]:.6f}", f"{gain[r][name]:z.2%}"))]
    for name in listed
]
report.table(["", "RMSE, printed", "gain over UKF", "RMSE, likely", "gain over UKF"], rows)

# %% [markdown]
# ### The same from the samples
#
# The paper works from samples, so we do that too. It fits its best polynomials to them, and those
# fits should score the same as ours, which come from the quadrature.

# %%
for noise, (x, y) in drawn.items():
    fits = {name: reference.best_polynomial(x, y, order) for name, order in BEST.items()}
    excess = max(problems[noise].rmse(g) / rmse[noise][name] - 1 for name, g in fits.items())
    close = "within" if excess < 1e-4 else "**not** within"
    say(f"Under the {noise} noise, the fits to the samples are {close} 0.01% of the best.")

# %% [markdown]
# A claim that one estimator beats another is a claim about the ratio of their RMSEs. Let $a_i$ and
# $b_i$ be their squared errors on the same $M$ samples. Both are large on the same unlucky draws,
# so most of the sampling error cancels in the ratio. To first order,
#
# $$\rho = \sqrt{\bar a / \bar b}, \qquad
# \mathrm{sd}(\log\rho) = \frac{1}{2\sqrt M}\,
# \mathrm{sd}\Big(\frac{a_i}{\bar a} - \frac{b_i}{\bar b}\Big), \tag{6.3}$$
#
# which gives a paired 95% interval.


# %%
def ratio(a, b):
    value = np.sqrt(a.mean() / b.mean())
    spread = np.std(a / a.mean() - b / b.mean(), ddof=1) / (2 * np.sqrt(len(a)))
    low, high = value * np.exp(1.96 * spread * np.array([-1, 1]))
    return {"value": value, "low": low, "high": high}


# %% [markdown]
# We compare every estimator with the UKF, every filter with the best polynomial of its own order,
# and each step of the paper's ranking and of the best estimators with the step before.

# %%
own = [(name, best) for name in parsed for best in BEST if orders[name] == orders[best]]
steps = [("QAUKF", "QUKF"), ("QACUKF-4", "QUKF"), ("QACUKF-4", "QAUKF"), ("QACUKF-4", "CUKF-4")]
steps += [("CACUKF-6", "QACUKF-4"), ("best quadratic", "best linear")]
steps += [("best cubic", "best quadratic"), ("conditional mean", "best cubic")]
steps = [pair for pair in steps if set(pair) <= set(listed)]
pairs = [(name, "UKF") for name in listed if name != "UKF"] + own + steps
pairs += [("UKF", "best cubic")]

# %%
ratios, agree = {}, True
for noise, (x, y) in drawn.items():
    squared = {name: (g(y) - x) ** 2 for name, g in estimators[noise].items()}
    ratios[noise] = {(a, b): ratio(squared[a], squared[b]) for a, b in pairs}
    for (a, b), found in ratios[noise].items():
        exact = rmse[noise][a] / rmse[noise][b]
        agree &= np.isnan(exact) or abs(found["value"] - exact) <= found["high"] - found["low"]
every = "Every" if agree else "**Not** every"
say(f"{every} ratio from the samples is within four standard errors of the quadrature's.")

# %%
interval = "{value:.5f} ({low:.5f} to {high:.5f})"
rows = [
    [" / ".join(pair), *(interval.format(**ratios[r][pair]) for r in problems)]
    for pair in [(name, "UKF") for name in parsed if name != "UKF"] + own + steps
]
report.table(["ratio of RMSEs, with 95% interval", "printed", "likely"], rows)

# %% [markdown]
# ### The parameters of the UT matter
#
# A linear update hardly notices how the UT is tuned. A quadratic one does, because it relies on the
# fourth moment, and the UT's $\mathrm{E}[\xi^4]$ is $\alpha^2(n + \kappa)$ where a Gaussian's is 3
# (chapter 4). With $\alpha = 10^{-3}$ that is next to nothing. The library's default,
# $\alpha = 1$, $\beta = 0$ and here $\kappa = 3 - n$, gets it right. Here are the filters on the UT
# again.

# %%
on_ut = [name for name in parsed if options[name]]
default = {r: {name: p.rmse(p.estimator(name)) for name in on_ut} for r, p in problems.items()}
rows = [[n, *(f"{found[r][n]:.6f}" for r in problems for found in (rmse, default))] for n in on_ut]
report.table(
    ["RMSE", *(f"{r}, {k}" for r in problems for k in ("UT as above", "default UT"))], rows
)

# %%
for noise in problems:
    tables = {"rmse": rmse[noise], "gain": gain[noise], "default_ut": default[noise]}
    tables["ratio"] = {"/".join(pair): found for pair, found in ratios[noise].items()}
    keyed = {k: {n.replace(" ", "_"): v for n, v in table.items()} for k, table in tables.items()}
    report.record("scalar", **{noise: keyed | {"noise_std": problems[noise].noise_std}})
report.record("scalar", samples=samples)

# %% [markdown]
# ## Summary
#
# - **With the noise as printed, there is almost nothing to gain.** The conditional mean, which no
#   estimator can beat, improves on the UKF by 0.08%<!--=scalar.printed.gain.conditional_mean-->.
#   The QUKF and the QAUKF are a little worse than the UKF, because their moments are inexact.
# - **With 0.01 as the standard deviation, the paper's whole ranking appears.** The RMSE falls from
#   0.0393<!--=scalar.likely.rmse.UKF--> for the UKF to 0.0290<!--=scalar.likely.rmse.QUKF--> for
#   the QUKF, 0.0286<!--=scalar.likely.rmse.QAUKF--> for the QAUKF,
#   0.0224<!--=scalar.likely.rmse.QACUKF-4--> for the QACUKF-4 and
#   0.0210<!--=scalar.likely.rmse.CACUKF-6--> for the CACUKF-6. That is why we call this noise the
#   likely one.
# - **The gain is then larger than the paper says.** The CACUKF-6 gains
#   47%<!--=scalar.likely.gain.CACUKF-6-->. It is the QUKF, at 26%<!--=scalar.likely.gain.QUKF-->,
#   that comes near the paper's figure.
# - **The CUT filters reach their limits.** The QACUKF-4 scores
#   0.022355<!--=scalar.likely.rmse.QACUKF-4--> against the best quadratic's
#   0.022355<!--=scalar.likely.rmse.best_quadratic-->, and the CACUKF-6
#   0.020975<!--=scalar.likely.rmse.CACUKF-6--> against the best cubic's
#   0.020952<!--=scalar.likely.rmse.best_cubic-->. Little is left for higher orders: the conditional
#   mean scores 0.020866<!--=scalar.likely.rmse.conditional_mean-->.
# - **The gain comes from the order, and the points let a filter collect it.** CUT4 points under a
#   linear update gain only 0.7%<!--=scalar.likely.gain.CUKF-4-->.
# - **Part of the ranking belongs to the UT's tuning.** On the default UT the QUKF reaches
#   0.0231<!--=scalar.likely.default_ut.QUKF--> with three points, most of the way to the QACUKF-4,
#   and the QAUKF falls just behind it, at 0.0232<!--=scalar.likely.default_ut.QAUKF-->. With the
#   printed noise that QAUKF, at 0.161<!--=scalar.printed.default_ut.QAUKF-->, is clearly worse than
#   the UKF's 0.148<!--=scalar.printed.default_ut.UKF-->, for the reason found in chapter 5.
#
# Chapter 9 turns these errors into verdicts, and follows the gain across all noise levels. First,
# the next two chapters take the filters from a single update to a whole orbit.
