# %% [markdown]
# # 14. Beyond polynomials: the density filter
#
# **Each order of the update comes nearer to the conditional mean. Can a filter aim at that directly?**
# It can if it knows the noise's density, and not only its moments. This chapter builds
# `pl.DensityFilter` from one idea: the state's density is a small *Gaussian mixture*, and each step
# applies Bayes' rule to it. We then write the filter for one state in plain NumPy, and finally learn
# the noise's density from the readings alone.
#
# **This is our extension, not the paper's.** Such Gaussian sums are due to
# [Sorenson and Alspach (1971)](../docs/references.md#Sorenson-and-Alspach-1971) and
# [Alspach and Sorenson (1972)](../docs/references.md#Alspach-and-Sorenson-1972). Rounding a posterior
# off to a simple form at each step is assumed-density filtering
# ([Maybeck, 1982](../docs/references.md#Maybeck-1982); [Minka, 2001](../docs/references.md#Minka-2001)).

# %%
import dataclasses
from functools import partial
from operator import attrgetter

import numpy as np
from scipy import optimize, stats

import paperlib as pl
from apparatus import grid, series
from apparatus.field import CASES, score
from apparatus.show import say
from paperlib import report
from paperlib.extras import density
from paperlib.problems import scalar

# %% tags=["parameters"]
runs = 100  # on which the filters are scored
learning_runs = 10  # other runs, of 50 steps each, from which the noise is learned
seed = 0  # of the scored runs and the examples; the learning runs take the next seed

# %% [markdown]
# ## The series converges slowly
#
# Take $x \sim \mathcal N(0, 1)$ and $y = x + \eta$, where $\eta$ is the error of a radio range. Four
# times in five the path is clear, and the error is 0.3 m. Otherwise it is blocked, and the range is
# about 3 m too long. No function of $y$ has a smaller mean square error than
#
# $$\mathrm{E}[x \mid y] = \frac{\int x\,\mathcal N(x; 0, 1)\,p(y - x)\,dx}{\int \mathcal N(x; 0, 1)\,p(y - x)\,dx},
# \tag{14.1}$$
#
# where $p$ is the noise's density. This noise has light tails, so the polynomials do approach (14.1).
# With heavy tails they [may stop short](02_orthogonality.ipynb#Where-it-ends) at any order. We find
# it by brute force, and set the polynomials beside it.

# %%
blocked = pl.noise.GaussianMixture([0.8, 0.2], [0, 3], [0.09, 4])
x, ys = np.linspace(-8, 8, 801), np.linspace(-9, 17, 521)
mass = stats.norm.pdf(x) * blocked.pdf(ys[:, None] - x)
mass /= mass.sum()
limit = mass @ x / mass.sum(axis=1)

# %%
prior, models = pl.Estimate(0, 1), (pl.Dynamics(np.copy), pl.Sensor(np.copy, blocked))
rule, curves = partial(pl.rules.gauss_hermite, order=9), {}
for order in range(1, 9):
    kf = pl.Filter("PUKF", *models, order=order, rule=rule, guard=False)
    curves[order] = kf.update(prior, ys[:, None]).mean[:, 0]
every = curves | {np.inf: limit}
errors = {k: np.sqrt((mass * (curve[:, None] - x) ** 2).sum()) for k, curve in every.items()}

# %%
near = (ys >= -4) & (ys <= 10)
shown = {order: curves[order][near] for order in (1, 2, 3, 5)}
report.figure(series.orders(ys[near], shown, limit[near], errors), "fig27_series_limit")

# %% [markdown]
# **Figure 14.1.** The best polynomial updates and the conditional mean, for a range that is
# sometimes blocked. Left: the estimate against the reading. Right: the error against the order.
#
# The conditional mean follows a clear reading almost one to one, and lets go of a long one. A
# polynomial can level off only by wiggling, so the gains dwindle, while each degree needs two more
# moments and swings wider outside the data.
#
# ## The state as a mixture
#
# The filter holds a few weighted Gaussians, the *components* of a mixture. To keep the two apart, we
# call the numbers in one reading its *elements*. The filter reports the mixture's mean and covariance:
#
# $$\begin{gathered}
# p(x) = \sum_i \omega_i\,\mathcal N(x; \hat x_i, P_i), \qquad \hat x = \sum_i \omega_i \hat x_i, \cr
# P = \sum_i \omega_i \bigl[P_i + (\hat x_i - \hat x)(\hat x_i - \hat x)^\top\bigr].
# \end{gathered} \tag{14.2}$$
#
# A step makes more components in two ways. It *splits* a component over which a model curves, and it
# *branches* a component on those of a noise. At the end it *reduces* them to a few again. We write $N_c$
# for the argument `components`, which is 64 by default. The other constants have names in capitals,
# and are listed in [one table](#The-constants).
#
# ## Splitting where a model curves
#
# Factor a component's covariance as $P_i = LL^\top$, and send its sigma points $\hat x_i + L\xi^{(j)}$
# through a model $\phi$, which is $f$ or $h$. They give the output's mean $\hat\phi$ and its covariance
# $P_{\phi\phi}$. They also give the slope $A$ of the best straight line, and the covariance $\Omega$ of
# what that line leaves out, the *linearisation error*:
#
# $$A = \sum_j w_j\,(\phi^{(j)} - \hat\phi)\,\xi^{(j)\top}, \qquad \Omega = P_{\phi\phi} - AA^\top. \tag{14.3}$$
#
# For one state we use the five Gauss-Hermite points, and for two to seven
# [thinned CUT4](04_sigma_points.ipynb#Thinning-the-corners). With more states, that rule goes to the
# seven columns of $L$ along which the model curves most, and each other column gets two points, at
# $\pm\sqrt2$. To rank the columns, we compare the effect of a step along each from the mean with its
# effect from a second, fixed point. A state that plays no part then takes nothing from the others.
#
# A model is straighter over a narrower component. So we replace a component whose linearisation error
# matters by an odd number $\ell$ of children, $k = 0, \pm 1, \dots$, in a row along a unit vector $u$:
#
# $$\begin{gathered}
# \omega_{ik} = \omega_i\,c_k, \qquad c_k \propto e^{-(k\Delta)^2/2}, \qquad \textstyle\sum_k c_k = 1, \cr
# \hat x_{ik} = \hat x_i + 2kb\,Lu, \qquad L_k = L\,\bigl[I - (1 - b)\,uu^\top\bigr].
# \end{gathered} \tag{14.4}$$
#
# Along $u$ each child has the standard deviation $b$, and neighbours are $2b$ apart. Their mixture has
# the variance $b^2 + \sum_k c_k (2kb)^2$ there. That must be 1, which fixes $b$:
#
# $$\Delta = \min\Bigl(\frac{\pi}{\sqrt\ell},\ \frac{2\,\mathrm{REACH}}{\ell - 1}\Bigr), \qquad
# b = \Bigl(1 + 4\sum_k c_k\,k^2\Bigr)^{-1/2}. \tag{14.5}$$
#
# **How many children?** A parabola's $\Omega$ falls as $b^4$. So if $\Omega$ must fall by some factor, we
# take the least $\ell$ for which $b^{-4}$ reaches that factor. The components that are split together
# also share a *budget* of children equally. We round that share down to an odd number, and keep
# $\ell$ between 3 and MOST_CHILDREN.
#
# **In which direction?** Let $r^{(j)} = \phi^{(j)} - \hat\phi - A\xi^{(j)}$ be what the line leaves at point
# $j$, scaled as in the test that called for the split, (14.7) or (14.11). The same points estimate the
# Hessian $\Phi_e$ of each output $e$. For $n$ states, $u$ is the leading eigenvector of
#
# $$\begin{gathered}
# \sum_e \Phi_e^2 + \frac{1}{\mathrm{HESSIAN\_WEIGHT} \cdot n} \sum_j w_j\,\lVert r^{(j)}\rVert^2\,\xi^{(j)}\xi^{(j)\top}, \cr
# \Phi_e = \sum_j w_j\,r_e^{(j)}\,\xi^{(j)}\xi^{(j)\top}.
# \end{gathered} \tag{14.6}$$
#
# The second term is for a curve such as $x^3$, which has no Hessian at its centre.
#
# ## The prediction
#
# Write the process noise as a mixture, with weights $\lambda_k$, means $\bar\mu_k$ and covariances $Q_k$,
# the heaviest first. Samples or a scipy distribution are first fitted by a mixture, and $Q_k$ may be
# singular. Split each component whose weight is over $1/N_c$ and for which
#
# $$\omega_i\,\mathrm{tr}\bigl[(P_{ff} + Q_1)^{-1}\,\Omega\bigr] > \mathrm{F\_TOLERANCE}. \tag{14.7}$$
#
# The factor by which $\Omega$ must fall is the left side over the right, and the budget is
# $\lfloor N_c/3 \rfloor$. Linearise the children, and then pair every component with every one of the noise:
#
# $$\omega_{ik} = \omega_i \lambda_k, \qquad \hat x_{ik} = \hat f_i + \bar\mu_k, \qquad P_{ik} = P_{ff,i} + Q_k. \tag{14.8}$$
#
# So "the target has just turned" is a component of small weight, which waits for a reading to bear it out.
#
# ### Across a gap
#
# Over many short steps with no reading, each step's linearisation error is small, but they all bend the
# density the same way. Equation (14.8) would add them up as independent noise, and lose the bend. So from
# the second prediction in a row, a component keeps its quadratic terms:
#
# $$x = \hat x_i + L\xi + H\,\mathrm{He}(\xi), \qquad P_i = LL^\top + HH^\top. \tag{14.9}$$
#
# The vector $\mathrm{He}(\xi)$ lists the orthonormal polynomials $(\xi_j^2 - 1)/\sqrt2$ and $\xi_j\xi_k$ for
# $j < k$, over at most seven axes. The sigma points of (14.9) go through $f$, and give the slope $A$ and
# new quadratic terms $H_f = \sum_j w_j\,r^{(j)}\,\mathrm{He}(\xi^{(j)})^\top$. Process noise blurs the bend,
# since the old $\xi$ is known from the new one only to have the mean $C\xi$:
#
# $$\begin{gathered}
# C^2 = A^\top (AA^\top + Q_k)^{-1} A, \qquad H = H_f\,\mathrm E\bigl[\mathrm{He}(C\xi)\,\mathrm{He}(\xi)^\top\bigr], \cr
# LL^\top = AA^\top + Q_k + (\Omega - HH^\top).
# \end{gathered} \tag{14.10}$$
#
# Here $C$ is symmetric, and $L$ is the square root that lies nearest to $A$. Only $\Omega - HH^\top$ is
# now treated as noise, so it takes the place of $\Omega$ in deciding whether (14.7) splits a component. If
# that trace is over QUADRATIC, the component becomes a plain Gaussian. Whenever a gap has made more than
# $N_c$ components, they are reduced to a third of that, so the cost of a step stays bounded. When a
# reading comes, (14.7) splits the components with (14.9) for the model, as one long step would have.
#
# ## The update
#
# Let $\rho_j$ be the noise's *spread* in element $j$, which is half the distance between its 16% and 84%
# quantiles. The linearisation error of $h$ matters when it is large compared with that:
#
# $$\varepsilon_i = \sum_j \Omega_{jj} / \rho_j^2 > \mathrm{H\_TOLERANCE}. \tag{14.11}$$
#
# First split each component that meets (14.11) and has a weight over $1/N_c$. Again the factor is the
# left side over the right, and the budget is $\lfloor N_c/3 \rfloor$.
#
# Within a component, we take $x$ and $h(x)$ to be jointly Gaussian. One element of $h$ is then
# $\hat h_j + \sigma_j\,\xi$, with a scalar $\xi \sim \mathcal N(0, 1)$, and its reading depends on nothing but
# $\xi$. With $\delta y = y_j - \hat h_j$, Bayes' rule is a single integral:
#
# $$\begin{gathered}
# p(\xi \mid y_j) = \frac{\mathcal N(\xi; 0, 1)\;p(\delta y - \sigma_j\,\xi)}{\Lambda}, \cr
# \Lambda = \int \mathcal N(\xi; 0, 1)\;p(\delta y - \sigma_j\,\xi)\,d\xi.
# \end{gathered} \tag{14.12}$$
#
# Call this posterior's mean $\bar\xi$ and its variance $\sigma_\xi^2$. Everything else is $\xi$ times a
# vector $G$, plus something that is independent of $\xi$. So, exactly,
#
# $$\begin{gathered}
# \omega_i \leftarrow \omega_i \Lambda, \qquad \begin{bmatrix} \hat x_i \cr \hat h \end{bmatrix} \leftarrow \begin{bmatrix} \hat x_i \cr \hat h \end{bmatrix} + G\,\bar\xi, \cr
# P_i \leftarrow P_i + (\sigma_\xi^2 - 1)\,GG^\top, \qquad G = \mathrm{Cov}\Bigl(\begin{bmatrix} x \cr h \end{bmatrix}, \xi\Bigr),
# \end{gathered} \tag{14.13}$$
#
# where $P_i$ is here the joint covariance, and the weights are then scaled to sum to 1. This is the form of
# [West, Harrison and Migon (1985)](../docs/references.md#West,-Harrison-and-Migon-1985), and for one linear
# reading of a Gaussian state it is the filter of [Masreliez (1975)](../docs/references.md#Masreliez-1975).
# It needs no moment of the noise, so Cauchy noise will do.
#
# A component takes the elements in turn, from the nearest to its prediction to the farthest, measured in
# units of $(\sigma_j^2 + \rho_j^2)^{1/2}$. So the order in which the sensor lists them does not matter.
# Elements whose noises depend on each other go together, with a vector for $\xi$.
#
# If the noise is a mixture with weights $\lambda_k$, means $\bar\eta_k$ and variances $R_k$, then (14.12) is a
# mixture too. It has one *branch* for each $k$, which is a Kalman update with $S_k = \sigma_j^2 + R_k$:
#
# $$\begin{gathered}
# \beta_k = \lambda_k\,\mathcal N(\delta y;\ \bar\eta_k,\ S_k)/\Lambda, \qquad \textstyle\sum_k \beta_k = 1, \cr
# \bar\xi_k = \sigma_j\,(\delta y - \bar\eta_k)/S_k, \qquad \sigma_{\xi,k}^2 = R_k/S_k.
# \end{gathered} \tag{14.14}$$
#
# Any other density takes a quadrature, with four Gauss-Legendre nodes in each panel. The panels' edges
# follow both the Gaussian and the noise's quantiles, so that either may be the sharper.

# %%
found = pl.DensityFilter(*models).update(prior, ys[near, None])
assert np.allclose(found.mean[:, 0], limit[near], atol=1e-3)
say("`pl.DensityFilter` gives the conditional mean of Figure 14.1, to three decimals.")

# %% [markdown]
# **Branching.** The posterior (14.12) may have two peaks, as when a range could be clear or blocked.
# Its mean and variance then describe it badly. So we apply (14.13) to each branch, with the weight
# $\omega_i \Lambda \beta_k$, if
#
# $$\begin{gathered}
# \tfrac12 \sum_k \beta_k \ln \frac{\sigma_\xi^2}{\sigma_{\xi,k}^2} > \cr
# \min\bigl(\mathrm{NON\_GAUSSIAN}_1 + \mathrm{PER\_ELEMENT} \cdot m\,a,\ \mathrm{NON\_GAUSSIAN}_2\bigr),
# \end{gathered} \tag{14.15}$$
#
# and if the component's new weight is over LIGHTEST times the number of components. The left side
# bounds the Kullback-Leibler divergence from one Gaussian. The right side grows with the process noise,
# because a shape that will soon be blurred is not worth keeping. There $m$ counts the elements, and $a$ is
# the largest share of a state's variance that the last prediction added, which is $Q_1/(P_{ff} + Q_1)$
# averaged over the components. Only elements and states whose correlation with $\xi$ is over LINKED count.
#
# A quadrature gives nodes and not branches. The left side is then skewness²/12 + excess kurtosis²/48.
# To make branches, we take a mixture that stands for the narrower of the two densities in (14.12). That is
# the mixture fitted to the noise if $\sigma_j > \rho_j$, and otherwise (14.4) with seven children. Each node's
# weight is shared among that mixture's components in proportion to their weighted densities at the node.
# The weight, mean and variance of one component's shares make one branch.
#
# **Splitting again.** Only the reading can tell which components matter. A branch's *importance* is its
# weight in the posterior, or its term's share of a state's variance in (14.2) if that is more. Let
# $\iota_i$ be the sum over the branches of component $i$. We split each component of the prior that meets (14.11) and
#
# $$\iota_i\,\varepsilon_i > \mathrm{H\_TOLERANCE}, \qquad \iota_i > \mathrm{LIGHT}/N_c, \tag{14.16}$$
#
# and do the update anew. These *rounds* repeat until no such component is left. The first two take their
# factor from (14.16), with a budget of $N_c$. If more are needed, the prior is far wider than the
# posterior. Later rounds therefore take their factor from (14.11), with a budget of CROWDED times $N_c$. They
# reduce the children to $N_c$, and drop any other component whose importance is below RULED_OUT.
#
# The rounds can fall short in two ways, and `guarded` marks both. They may stop at their limit while a
# component that meets (14.16) still has $\varepsilon_i > 1$. That component keeps its prior covariance, plus the
# square of its move. Or the later rounds may drop the component that held the truth. This shows when
# most of the weight moves more than REACH standard deviations out of its own components. They then all
# take the covariance of the whole prior.
#
# **The gate.** Nobody knows a density's far tail. So an element is left out, and `rejected_components`
# says so, if the prediction gave it less chance than a Gaussian has beyond `gate` standard deviations:
#
# $$\min\bigl(\Pr[Y_j \le y_j],\ \Pr[Y_j \ge y_j]\bigr) < \Pr[\xi > \texttt{gate}]. \tag{14.17}$$
#
# Here $Y_j$ is the reading as the whole mixture predicts it, after the first split. Unless you give a gate,
# it is DEFAULT_GATE, or none under Gaussian noise. `gate=np.inf` turns it off.
#
# ## The reduction
#
# The distance between two components is the rise in log-determinant when they are merged with equal
# weights. It is the cost of [Runnalls (2007)](../docs/references.md#Runnalls-2007) without its weights:
#
# $$B_{ik} = \ln\det\Bigl[\frac{P_i + P_k}{2} + \frac{(\hat x_i - \hat x_k)(\hat x_i - \hat x_k)^\top}{4}\Bigr]
# - \frac{\ln\det P_i + \ln\det P_k}{2}. \tag{14.18}$$
#
# We drop any component lighter than NEGLIGIBLE, and take the heaviest as the first *seed* of a cluster.
# The next seed is always the component with the greatest
#
# $$\omega_i^{\,\mathrm{WEIGHT\_POWER}}\ \min_{\text{seeds } k} B_{ik}, \tag{14.19}$$
#
# until there are `hypotheses` seeds or no component scores over DISTINCT. Each component joins its nearest
# seed, and each cluster becomes one Gaussian by (14.2). So the mean and covariance do not change.
#
# ## The algorithm
#
# > **One step of the density filter**
# >
# > Take the last mixture and a reading $y$.
# >
# > 1. **Linearise** $f$ over each component by (14.3). Split those that meet (14.7) by (14.4), and
# >    linearise the children.
# > 2. **Predict** by (14.8), or by (14.10) if the last step had no reading. If this step has none, stop here.
# > 3. **Linearise** $h$. Split the components that meet (14.11) and weigh over $1/N_c$, and linearise the children.
# > 4. **Gate.** Leave out each element of $y$ that meets (14.17).
# > 5. **Condition** each component on each remaining element in turn. Find the posterior (14.12), and apply
# >    (14.13) to its moments, or to each of its branches if (14.15) holds. Scale the weights to sum to 1.
# > 6. **Split again.** If any components meet (14.16), split them as they were before step 5, linearise
# >    the children, and go back to step 5.
# > 7. **Restart** from the alternative state, if that [has enough evidence](#Restarting).
# > 8. **Reduce** the mixture by (14.19), and report its moments (14.2).
#
# ### The scalar filter in NumPy
#
# Here are those equations for one state and one element, with mixtures for both noises. A mixture is an
# array with three rows: its weights, means and variances. We leave out gaps, the gate and restarts, and
# what happens if the rounds fall short, since the example below needs none of them. The constants are
# written as their values.

# %%
N_c, (xi, w) = 64, np.polynomial.hermite_e.hermegauss(5)
w = w / w.sum()


def moments(mixture):  # (14.2), with the total weight
    omega, mean, P = mixture
    centre = np.average(mean, weights=omega)
    return omega.sum(), centre, np.average(P + (mean - centre) ** 2, weights=omega)


def linearise(phi, mixture):  # (14.3)
    _, mean, P = mixture
    values = phi(mean[:, None] + np.sqrt(P)[:, None] * xi)
    deviations = values - (values @ w)[:, None]
    variance, A = deviations**2 @ w, deviations @ (w * xi)
    return values @ w, variance, A, variance - A**2


def children(count):  # (14.5)
    k = np.arange(count) - count // 2
    c = stats.norm.pdf(k * min(np.pi / np.sqrt(count), 2 * 4.5 / (count - 1)))
    return k, c / c.sum(), (1 + 4 * np.average(k**2, weights=c)) ** -0.5


def split(mixture, chosen, factors, budget):  # (14.4): the children of the chosen components
    found, most = [np.empty((3, 0))], min(budget // max(chosen.sum(), 1), 31)
    for (omega, mean, P), factor in zip(mixture.T[chosen], factors[chosen], strict=True):
        count = 3
        while children(count)[2] ** -4 < factor and count + 2 <= most:
            count += 2
        k, c, b = children(count)
        found.append([omega * c, mean + 2 * k * b * np.sqrt(P), np.full(count, b**2 * P)])
    return np.hstack(found)


def reduce(mixture, most):
    omega, mean, P = mixture = mixture[:, mixture[0] >= 1e-12 * mixture[0].sum()]
    merged = (P + P[:, None]) / 2 + (mean - mean[:, None]) ** 2 / 4
    B = np.log(merged) - np.log(P * P[:, None]) / 2  # (14.18)
    seeds = [omega.argmax()]
    while len(seeds) < most:
        scores = (omega / omega.sum()) ** 0.25 * B[seeds].min(axis=0)  # (14.19)
        if scores.max() <= 0.05:
            break
        seeds.append(scores.argmax())
    nearest = B[seeds].argmin(axis=0)
    return np.transpose([moments(mixture[:, nearest == k]) for k in range(len(seeds))])


# %% [markdown]
# The prediction is steps 1 and 2. It also returns the share $a$ that (14.15) needs.


# %%
def predict(mixture, f, noise):
    lam, mu, Q = noise
    _, variance, _, Omega = linearise(f, mixture)
    factors = mixture[0] * Omega / (variance + Q[0]) / 0.003  # (14.7)
    chosen = (factors > 1) & (mixture[0] > 1 / N_c)
    mixture = np.hstack([mixture[:, ~chosen], split(mixture, chosen, factors, N_c // 3)])
    mean, variance, _, _ = linearise(f, mixture)
    pairs = np.outer(mixture[0], lam), mean[:, None] + mu, variance[:, None] + Q  # (14.8)
    return np.reshape(pairs, (3, -1)), mixture[0] @ (Q[0] / (variance + Q[0]))


# %% [markdown]
# `condition` is step 5. It returns the posterior, and the component that each branch came from.
# `update` puts the rounds of splitting around it.


# %%
def condition(mixture, y, h, noise, a):
    (omega, mean, P), (lam, eta, R) = mixture, noise[..., None]
    predicted, variance, A, _ = linearise(h, mixture)
    dy, S, G = y - predicted, variance + R, np.sqrt(P / variance) * A
    joint = lam * stats.norm.pdf(dy, eta, np.sqrt(S)) + 1e-300  # (14.14), a row for each branch
    Lambda = joint.sum(axis=0)
    branches = np.array([joint / Lambda, np.sqrt(variance) * (dy - eta) / S, R / S])
    omega, found, sources = omega * Lambda / (omega @ Lambda), [], []
    for i, own in enumerate(branches.transpose(2, 0, 1)):
        whole = np.transpose([moments(own)])
        divergence = own[0] @ np.log(whole[2] / own[2]) / 2
        threshold = min(0.01 + 0.5 * a * (G[i] ** 2 > 0.01**2 * P[i]), 0.4)  # (14.15)
        branching = divergence > threshold and omega[i] > len(omega) / 4096
        for beta, xi_mean, xi_variance in (own if branching else whole).T:  # (14.13)
            new_P = P[i] + (xi_variance - 1) * G[i] ** 2
            found.append([omega[i] * beta, mean[i] + G[i] * xi_mean, new_P])
            sources.append(i)
    return np.transpose(found), sources


def spread(noise):
    lam, eta, R = noise

    def quantile(p):
        return optimize.brentq(lambda e: lam @ stats.norm.cdf(e, eta, np.sqrt(R)) - p, -99, 99)

    return (quantile(stats.norm.cdf(1)) - quantile(stats.norm.cdf(-1))) / 2


def update(mixture, y, h, noise, a):
    tolerance = 0.03 * spread(noise) ** 2  # on Ω, by (14.11)
    factors = linearise(h, mixture)[3] / tolerance
    chosen = (factors > 1) & (mixture[0] > 1 / N_c)
    mixture = np.hstack([mixture[:, ~chosen], split(mixture, chosen, factors, N_c // 3)])
    for rounds in range(30):
        posterior, sources = condition(mixture, y, h, noise, a)
        (omega, mean, P), (_, centre, total) = posterior, moments(posterior)
        iota = np.bincount(sources, omega * np.maximum(1, (P + (mean - centre) ** 2) / total))
        factors = linearise(h, mixture)[3] / tolerance
        chosen = (factors > 1) & (iota * factors > 1) & (iota > 0.05 / N_c)  # (14.16)
        if not chosen.any():
            break
        if rounds < 2:
            kept, new = ~chosen, split(mixture, chosen, iota * factors, N_c)
        else:
            kept, new = ~chosen & (iota > 1e-6), split(mixture, chosen, factors, 16 * N_c)
            new = reduce(new, N_c) if new.shape[1] > N_c else new
        mixture = np.hstack([mixture[:, kept], new])
    return reduce(posterior, 4)


# %% [markdown]
# We try it on a model in which everything acts. Both $f$ and $h$ curve, the state sometimes jumps,
# and the reading is sometimes too long.


# %%
def f(x):
    return x / 2 + 2 * np.sin(x) + 0.3


def h(x):
    return x + x**2 / 2


jumps = np.array([[0.9, 0.1], [0, 0.5], [0.02, 1]])
echoes = np.array([[0.8, 0.2], [0, 2], [0.09, 1]])
dynamics = pl.Dynamics(f, pl.noise.GaussianMixture(*jumps), vectorized=True)
sensor = pl.Sensor(h, pl.noise.GaussianMixture(*echoes), vectorized=True)
(_,), (readings,) = pl.studies.Problem(prior, dynamics, sensor, 30).simulate(1)

mixture, ours = np.array([[1.0], [0], [1]]), []
for (y,) in readings:
    mixture, a = predict(mixture, f, jumps)
    mixture = update(mixture, y, h, echoes, a)
    ours.append(moments(mixture)[1:])

track = pl.DensityFilter(dynamics, sensor).run(prior, readings)
assert np.allclose(ours, np.c_[track.mean, track.cov[:, 0]], rtol=0, atol=1e-6)
say("At all 30 steps its mean and variance are those of `pl.DensityFilter`, to six decimals.")

# %% [markdown]
# ### Two peaks, kept and then resolved
#
# A cart creeps to the right, and its sensor reads the square of its position. One reading cannot tell
# $x$ from $-x$. But only on the right does the square *grow*, so in time the readings decide.
# For comparison, a grid filter applies Bayes' rule by brute force.

# %%
creep = pl.Dynamics(lambda x: x + 0.03, 0.03**2, vectorized=True)
square, start = pl.Sensor(np.square, 0.4**2, vectorized=True), pl.Estimate(0, 4)
rng = np.random.default_rng(seed)
cart = 1.2 + rng.normal(0.03, 0.03, 15).cumsum()
squares = (cart**2 + rng.normal(0, 0.4, 15))[:, None]

places = np.linspace(-4, 4, 1601)
first = stats.norm.pdf(places, 0.03, np.hypot(2, 0.03))
(exact,) = grid.grid_filter(creep, square, places, first, squares[None])
track = pl.DensityFilter(creep, square).run(start, squares)
report.figure(series.peaks(places, exact, track, cart), "fig25_two_peaks")

# %% [markdown]
# **Figure 14.2.** The posterior of the cart's position at three steps, by Bayes' rule on a grid and
# by the filter's four Gaussians, and below, the chance that each gives to the right-hand peak.
#
# ## Restarting
#
# Bayes' rule trusts its model. If the state jumps in a way that the process noise rules out, a filter
# that expects outliers takes every later reading for one, and never returns. We say that an estimate
# *misses* an element if that is rejected, is rarer than IMPROBABLE standard deviations, or lies more than
# FAR times $(\sigma_j^2 + \rho_j^2)^{1/2}$ from its prediction. When the state misses one, the filter starts an
# *alternative* state. This is one Gaussian with the state's moments, widened so that it can follow the
# reading. The variance of state $k$ grows by the square of the move that each missed element asks for:
#
# $$P_{kk} \leftarrow P_{kk} + \sum_{\text{missed } j} \bigl(P_{x_k h_j}\,\delta y_j / \sigma_j^2\bigr)^2. \tag{14.20}$$
#
# The alternative takes those elements, and is then filtered beside the state without affecting it. Its
# evidence $\mathcal E$ starts at 1, and is a cumulative sum like that of
# [Page (1954)](../docs/references.md#Page-1954). Only *informative* readings count, those in which the two
# predict some element more than APART times $(\sigma_j^2 + \rho_j^2)^{1/2}$ apart. So a fast sensor that
# cannot tell them apart does not drown a slow one that can. With $\Lambda$ for the likelihood of a step's
# informative readings, a step in which the alternative misses nothing, or less than the state, gives
#
# $$\mathcal E \leftarrow \mathcal E + \mathrm{clip}\Bigl(\frac{\ln \Lambda_\text{alternative} - \ln \Lambda_\text{state}}{\mathrm{FULL\_STEP}},\ -1,\ 1\Bigr). \tag{14.21}$$
#
# Any other step costs the number of its misses, up to 1. A miss on an element that is not informative
# counts only as UNINFORMATIVE. If the state missed as much, the evidence does not fall below 1. The
# alternative replaces the state when $\mathcal E$ reaches `restart_after`, and since no step earns more
# than 1, no short burst can win. It ends when $\mathcal E \le 0$, or when the two means are within APART
# standard deviations of each other, under the sum of their covariances.
#
# When both miss an element, either the element is an outlier or the alternative is wrong too. A running
# vote decides. Each informative element that the alternative fits adds 1, and each miss takes away
# VOTE_AGAINST. Once the vote is down to 0, we widen the alternative again by (14.20), and set the vote to 1.
# So two good gauges outvote a stuck one, whether they are read together or in turn. While
# $\mathcal E \le 1$, we also widen it for a shared miss that is not informative, since a second state may have jumped.
#
# The Kalman filter cannot lock itself out, so Gaussian noise on a linear sensor starts no alternative
# unless there is a gate.

# %%
level = np.r_[np.zeros(50), np.full(30, 50)]
gauge = level + stats.t(3).rvs(80, random_state=seed)
gauge[20:28] += 50  # a burst of false readings
walk = pl.Dynamics(np.copy, 0.01), pl.Sensor(np.copy, stats.t(3))
tracks = {
    f"restart_after={after}": pl.DensityFilter(*walk, restart_after=after).run(prior, gauge)
    for after in (10, None)
}
report.figure(series.restart(gauge, level, tracks), "fig26_restart")

# %% [markdown]
# **Figure 14.3.** A burst of eight false readings, and then a real jump that the model rules out. The
# filter ignores the first and restarts after the second. Without restarts it stays behind.
#
# ## The constants
#
# None of these has units. We chose them by watching the sixteen problems of [chapter 15](15_benchmarks.ipynb),
# comparisons with a grid filter, and examples of gaps and jumps. The values are read from `paperlib/extras/density/`.

# %% tags=["hide-input"]
MEANINGS = {
    "splitting.CURVED_AXES": "(14.3) and (14.9): the most axes that get the rule of degree 5",
    "splitting.LINEAR_SHARE": "A linearisation error below this share of the output's σ is zero.",
    "splitting.ROUNDING": "So is one below this share of the output itself.",
    "splitting.MOST_CHILDREN": "(14.4): the largest ℓ",
    "splitting.REACH": "(14.5): the outermost child's distance, in standard deviations",
    "splitting.HESSIAN_WEIGHT": "(14.6)",
    "prediction.F_TOLERANCE": "(14.7)",
    "mixtures.MOST_BRANCHES": "The most components of a process noise, and branches in (14.15)",
    "mixtures.CLOSE": "A mixture fits a density once their divergence is below this.",
    "mixtures.TAIL_CLOSE": "Its log-density must also be nowhere this much too low, out to 4σ.",
    "mixtures.SCORES": "The normal scores at which a density's quantiles are listed",
    "prediction.QUADRATIC": "(14.10): the most error at which a component keeps its H",
    "update.H_TOLERANCE": "(14.11) and (14.16)",
    "likelihoods.Density.EDGES": "(14.12): the panels' edges in ξ",
    "likelihoods.Density.EDGE_SCORES": "(14.12): the normal scores of their edges in the noise",
    "likelihoods.Density.KNOTS": "The log-density is tabulated so many times between quantiles.",
    "likelihoods.ATOM_WIDTH": "A discrete noise is blurred by this share of its variance.",
    "conditioning.TIE_BREAK": "The nudge, in σ, that orders elements which are equally far",
    "conditioning.NON_GAUSSIAN": "(14.15)",
    "conditioning.PER_ELEMENT": "(14.15)",
    "conditioning.LINKED": "(14.15): the least correlation that counts",
    "conditioning.LIGHTEST": "(14.15): the least weight, over the number of components",
    "prediction.NON_ADDITIVE_SHARE": "(14.15): the share a, if f takes its noise as an argument",
    "update.LIGHT": "(14.16)",
    "update.COARSE_ROUNDS": "The number of rounds that take their factor from (14.16)",
    "update.RULED_OUT": "Later rounds drop a component of less importance.",
    "update.MOST_ROUNDS": "The limit on the rounds",
    "update.CROWDED": "The rounds also stop at this many times `components` components.",
    "update.DEFAULT_GATE": "(14.17)",
    "reduction.NEGLIGIBLE": "A lighter component is dropped.",
    "reduction.WEIGHT_POWER": "(14.19)",
    "reduction.DISTINCT": "(14.19): the least score of a seed",
    "sums.TIE": "Scores that differ by this share are equal, and the first wins.",
    "restart.IMPROBABLE": "A miss, as a tail probability in standard deviations",
    "restart.FAR": "A miss, as a distance",
    "restart.WIDEST_ANGLE": "(14.20): the most σ that is added to an angle, in radians",
    "restart.APART": "Predictions or estimates that are nearer count as the same.",
    "restart.FULL_STEP": "(14.21)",
    "restart.LEAST_PENALTY": "(14.21): a rejected element lies at the gate, or at least this far.",
    "restart.UNINFORMATIVE": "The count of a miss that is not informative",
    "restart.VOTE_AGAINST": "The vote of a miss",
}
rows = []
for place, meaning in MEANINGS.items():
    values = [f"{each:.4g}" for each in np.ravel(attrgetter(place)(density))]
    shown = ", ".join(values) if len(values) < 12 else f"{values[0]}, {values[1]}, …, {values[-1]}"
    rows.append([f"`{place.split('.')[-1]}`", shown, meaning])
report.table(["constant", "value", "where it acts"], rows)

# %% [markdown]
# ## What each step is worth
#
# Each column adds one thing to the one before: the densities of both noises, then splitting, then
# keeping four Gaussians. Chapter 15 describes the problems.

# %%
rows = []
for name in "blocked", "level shifts", "cubic", "growth", "double well":
    problem = CASES[name].problem
    data = problem.simulate(runs, seed)
    build = partial(pl.DensityFilter, problem.dynamics, problem.sensor)
    filters = [problem.filter("UKF"), build(components=1, hypotheses=1)]
    filters += [build(hypotheses=1), build()]
    rows.append([name, *(f"{score(problem, kf, *data).rmse:.2f}" for kf in filters)])
report.table(["RMSE", "UKF", "densities", "and splitting", "and four Gaussians"], rows)

# %% [markdown]
# On a curved sensor the filter only approximates the conditional mean, since each component keeps some
# linearisation error. Here is chapter 1's problem, where a cubic is already almost at the least possible error.

# %%
arctan = scalar.READINGS["likely"]
cubic = arctan.filter("CCUKF-6")
kf = pl.DensityFilter(cubic.dynamics, cubic.sensor)
estimators = {name: arctan.estimator(name) for name in ("UKF", "CCUKF-6", "conditional mean")}
estimators["density"] = lambda y: kf.update(arctan.prior, y[:, None]).mean[:, 0]
curved = {name: arctan.rmse(estimator) for name, estimator in estimators.items()}
report.table(["", *curved], [["RMSE", *(f"{value:.4f}" for value in curved.values())]])

# %% [markdown]
# ## Learning the noise from readings alone
#
# A density is more than most users know, and without ground truth they cannot record the errors. But
# a filter's residual $y_j - \hat h_j$ is the sensor's error plus the error of the prediction, whose
# variance $\sigma_j^2$ the filter knows. If the noise is a mixture with weights $\lambda_k$, means
# $\bar\eta_k$ and variances $R_k$, then
#
# $$p(y_j - \hat h_j) = \sum_k \lambda_k\,\mathcal N(y_j - \hat h_j;\ \bar\eta_k,\ R_k + \sigma_j^2). \tag{14.22}$$
#
# The EM algorithm ([Dempster, Laird and Rubin, 1977](../docs/references.md#Dempster,-Laird-and-Rubin-1977))
# fits that to all the residuals, and so takes the blur $\sigma_j^2$ out. This is the extreme
# deconvolution of [Bovy, Hogg and Roweis (2011)](../docs/references.md#Bovy,-Hogg-and-Roweis-2011). A
# better noise gives a better filter and sharper residuals, so `pl.learn_noise` repeats the two in turn.
# [The manual](../docs/noise.md#A-density-from-readings-alone) says how it treats biases and rounded
# readings, and when it warns. We give it the ranges of the blocked problem, and a first guess of
# Gaussian noise with variance 1.


# %%
def with_noise(noise):
    sensor = pl.Sensor(ranging.sensor.h, noise, vectorized=True)
    return dataclasses.replace(ranging, sensor=sensor)


ranging = CASES["blocked"].problem
_, readings = ranging.simulate(learning_runs, seed + 1)  # the truth is thrown away
noise = pl.learn_noise(with_noise(np.eye(4)).filter("UKF"), ranging.prior, readings, **ranging.args)
report.figure(series.learned(blocked, pl.noise.Gaussian(1), noise.blocks[0]), "fig28_learned_noise")

# %% [markdown]
# **Figure 14.4.** The range error's true density, the first guess, and what was learned from the
# readings alone, on a linear scale and a logarithmic one.
#
# It found the sharp peak and the long echoes. The result is an ordinary noise model, so it serves the
# paper's filters too. We score it on other runs.

# %%
data, rmse = ranging.simulate(runs, seed), {}
for label, given in {"guess": np.eye(4), "learned": noise, "true": blocked.iid(4)}.items():
    told = with_noise(given)
    filters = {name: told.filter(name) for name in ("UKF", "CCUKF-6")}
    filters["density"] = pl.DensityFilter(told.dynamics, told.sensor)
    rmse[label] = {name: score(ranging, kf, *data).rmse for name, kf in filters.items()}
rows = [[label, *(f"{value:.2f}" for value in own.values())] for label, own in rmse.items()]
report.table(["position RMSE (m), with the noise", *filters], rows)
report.record(
    "density", rmse=rmse, series={"cubic": errors[3], "limit": errors[np.inf]}, arctan=curved
)

# %% [markdown]
# ## Summary
#
# - **The cubic is still short of the conditional mean.** On one blocked range their errors are
#   0.67<!--=density.series.cubic--> and 0.62<!--=density.series.limit-->. Along a track the gap
#   compounds: 0.35<!--=density.rmse.true.CCUKF-6--> m against the density filter's
#   0.27<!--=density.rmse.true.density--> m.
# - **The noise need not be known.** Learned from 500 steps with no truth, it gives
#   0.27<!--=density.rmse.learned.density--> m, where the first guess gave
#   0.84<!--=density.rmse.guess.density--> m.
# - **It is an approximation**, if often a close one. On chapter 1's curved sensor it has
#   0.0209<!--=density.arctan.density-->, the CCUKF-6 0.0211<!--=density.arctan.CCUKF-6--> and the
#   conditional mean 0.0209<!--=density.arctan.conditional mean-->. But four Gaussians cannot hold a
#   posterior with many peaks or sharp edges. And the filter takes the errors for independent in time, which measured ones
#   ([chapter 11](11_labyrinth.ipynb)) are not.
# - **It costs [many times a UKF](../docs/performance.md#The-density-filter)** where the models curve.
#
# ## Exercises
#
# **Exercise 14.1.** *The Kalman filter again.* Put Gaussian noise of variance $R$ into (14.12). Find
# $\bar\xi$ and $\sigma_\xi^2$, and show that (14.13) is the Kalman update.
#
# **Exercise 14.2.** *A reading that adds doubt.* The paper's updates never make the covariance
# larger. Can this one? Look at the blocked range above, and at the average over all readings.
#
# ### Solutions
#
# <details><summary>Solution 14.1</summary>
#
# The product of the two Gaussians has $\bar\xi = \sigma\,\delta y/(\sigma^2 + R)$ and
# $\sigma_\xi^2 = R/(\sigma^2 + R)$. The state's rows of $G$ are $P_{xh}/\sigma$, so the move is
# $P_{xh}\,\delta y/(\sigma^2 + R)$, and the covariance falls by $P_{xh}P_{xh}^\top/(\sigma^2 + R)$.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 14.1
sigma, R, dy = 1.5, 4.0, 2.0
weights = stats.norm.pdf(x) * stats.norm.pdf(dy - sigma * x, scale=R**0.5)
mean = np.average(x, weights=weights)
variance = np.average((x - mean) ** 2, weights=weights)
assert np.allclose([mean, variance], [sigma * dy / (sigma**2 + R), R / (sigma**2 + R)])

# %% [markdown]
# <details><summary>Solution 14.2</summary>
#
# It can. A reading near 2.6 is either a clear path from a far state or a blocked one from a near state,
# and the filter is less sure after it than before: $\sigma_\xi^2 > 1$. Only the average variance must
# be below 1, and it is the conditional mean's mean square error. A bare polynomial filter reports one
# variance at every reading: its own mean square error, which is larger. A guarded one's varies with
# the reading.
#
# </details>

# %% tags=["hide-cell"]
# Code for solution 14.2
variances = pl.DensityFilter(*models).update(prior, ys[:, None]).cov[:, 0, 0]
assert np.interp(2.6, ys, variances) > 1.3
assert np.isclose(mass.sum(axis=1) @ variances, errors[np.inf] ** 2, atol=1e-3)
bare = pl.Filter("CCUKF-6", *models, guard=False).update(prior, ys[:, None])
assert np.allclose(bare.cov, errors[3] ** 2, atol=1e-3)
