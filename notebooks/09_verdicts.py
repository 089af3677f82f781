# %% [markdown]
# # 9. Verdicts
#
# **The paper's central idea holds: under skewed noise or curved models, a polynomial update beats a
# linear one.** Its three experiments come out as follows.
#
# - On the **scalar problem** its ranking of the filters appears if its noise of 0.01 is a standard
#   deviation. With the noise as printed, no estimator can gain more than
#   0.08%<!--=scalar.printed.gain.conditional_mean--> on the UKF.
# - On **relative motion** the quadratic filters are as much better than the UKF as it says, apart from a
#   rare run that they lose. Our cubic filter loses 3%<!--=relative.CCUKF-6.lost_rate.value--> of its runs.
# - On the **halo orbit** the filters on CUT points are the best, as it says. The QUKF is no better
#   than the UKF: each of the two diverges in rare runs, about equally often.
#
# We have not seen the authors' code, and we worked from the paper's LaTeX source, so we know its
# figures by their captions and by what the text says of them. The paper leaves some settings open,
# and we chose [our interpretations](#The-interpretations) of those after seeing the results. Where
# we do not reproduce a result, the cause may be a setting that we did not think of.
#
# ## Figure by figure
#
# | figure | what the paper shows | what we get |
# |---|---|---|
# | 1 | The points of the UT and of CUT, on principal and conjugate axes | The same construction, in [our Figure 4.1](04_sigma_points.ipynb#The-picture) |
# | 2 | On the scalar problem, the quadratic and cubic filters bend to follow the samples | The same with the likely noise, in [our Figure 6.1](06_scalar.ipynb#The-estimators-as-curves). With the printed noise there is almost no bend to follow. |
# | 3 | The RMSE falls from the UKF through the QUKF, QAUKF and QACUKF-4 to the CACUKF-6, by about 25% in all | That order with the likely noise, in [our Figure 6.2](06_scalar.ipynb#Their-errors). The fall is 47%<!--=scalar.likely.gain.CACUKF-6-->, which is more than the paper says. |
# | 4 | The target loops round the chief | The same, in [our Figure 7.1](07_relative_motion.ipynb#Set-up) |
# | 5 | The QUKF's estimated and effective errors agree | They do, in [our Figure 7.2](07_relative_motion.ipynb#Consistency) |
# | 6 | The errors of the QUKF and the QCUKF-4 lie well below the UKF's | Both have 0.66<!--=relative.ratio.QUKF/UKF.sigma.value--> of the UKF's position error, in [our Figure 7.3](07_relative_motion.ipynb#Accuracy). In [a rare run](#Relative-motion) they diverge. |
# | 7 | The halo orbit, and 100 true trajectories that spread out from it | The same, in [our Figure 8.1](08_three_body.ipynb#Set-up) |
# | 8 | The CACUKF-6 converges, and its estimated and effective errors agree | They do, in [our Figure 8.2](08_three_body.ipynb#Consistency) |
# | 9 | The CACUKF-6 is best, then the QACUKF-4, then the QUKF. The UKF diverges just before 3 TU. | The two CUT filters are best, and level with each other ([our Figure 8.3](08_three_body.ipynb#Accuracy)). The UKF alone diverges in 20<!--=verdicts.divergence.blocks.UKF--> of 500<!--=verdicts.divergence.blocks.all--> studies of 100 runs, and the QUKF alone in 15<!--=verdicts.divergence.blocks.QUKF--> ([our Figure 9.1](#The-divergence-in-Figure-9)). |
#
# ## The rule
#
# One rule gives every verdict, and the code applies it.
#
# 1. **A claim is tested in the paper's own metric, on the filters that it names.** The metric is the
#    RMSE on the scalar problem. On the orbits it is the effective sigma of (7.4), averaged over time.
# 2. **An interpretation may fill in what the paper leaves out, or mend a likely slip.** It then holds
#    for every claim of that experiment. It may not change the metric, the bar or the filter.
# 3. **A comparison that also passes with its two filters swapped shows nothing.** We compute every
#    claim that one filter beats another both ways round.
# 4. **A verdict that changes among seeds 0, 1 and 2 is too small to show.**
# 5. **Theorems and other people's results are counted apart** from the paper's own claims.
#
# A claim is one or more *tests*. Each names a measured quantity and the *bar*, the range that the
# claim needs. The paper's claims are mostly in words, so the bars are our translation of them.
#
# | the paper's words | the bar |
# |---|---|
# | better | a ratio of errors below 1 |
# | a little better, much better | a ratio from 0.9 to 1, a ratio below 0.9 |
# | close, similar | a ratio from 0.95 to 1.05 |
# | works, keeps track | under 1% of the runs lost |
# | consistent | effective over estimated sigma from 0.9 to 1.1 |
# | more consistent | a smaller *gap*: the distance of that ratio from 1, averaged over time |
#
# | verdict | when |
# |---|---|
# | reproduced | At every seed, each test's whole 95% interval meets its bar. |
# | not reproduced | At every seed, a test's whole interval misses its bar. |
# | true in part | One test of the claim is reproduced, and another is not. |
# | occurs, but shows no advantage | The test passes, and so does the one with the filters swapped. |
# | too small to show | An interval straddles its bar, or the seeds disagree. |
# | contradicted | A statement counted apart fails. No setting of the authors' could change that. |
#
# ### The interpretations
#
# | experiment | what we fill in | what we mend |
# |---|---|---|
# | Scalar | The UT has α = 0.001, β = 2, κ = 0 | 0.01 is the noise's standard deviation: the *likely* noise |
# | Relative motion | The UT has α = 1, β = 0, κ = 0, and there are 1,000 runs. Lost runs are counted, and left out of the sigmas. | The azimuth is atan2 (erratum 8) |
# | Halo orbit | The same UT and runs, and a CUT6 rule for 11 dimensions (erratum 5). Lost runs stay in the sigmas. | Nothing more |
#
# The paper does not say what it does with a lost run. Its Figure 9 shows a filter that diverges, so on
# the halo orbit we keep such runs in. On relative motion it reports none, so we score the runs that
# are kept and test the number lost separately. That choice favours the paper, and the verdicts that
# rest on it say so.
#
# All three take a pseudo-inverse for the gain, and a mean for the sum in the error formulae
# ([errata](#Errata) 1 and 7). The filters have no guard, and reuse the propagated points as the paper
# prints it. We need one UT for the scalar problem and another for the orbits:
# [no one UT that we tried fits both](#The-parameters-of-the-UT).

# %% tags=["hide-input"]
import itertools
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

import paperlib as pl
from apparatus import cubature, divergence, evidence
from apparatus.claims import LIKELY_NOISE, RUNS_KEPT, Ledger, claim, test
from apparatus.show import say
from paperlib import kronecker, report, studies
from paperlib.plots import verdicts as plots
from paperlib.problems import cr3bp, relative, scalar, three_body

# %% tags=["parameters"]
runs = 1000  # of most studies; the others take from a quarter to 50 times as many
seed = 0  # of the studies that run here; the rest of seeds 0, 1 and 2 are read from a file
alphas = [0.001, 0.25, 0.5, 0.75, 1.0]  # the UT's spreads that the search tries
betas = [0.0, 2.0]  # its extra weights on the centre point
kappas = [0.0, -3.0]  # its scalings for six states; -3 is the usual 3 - n
high_noise_scale = 10.0  # a noise above the paper's, as a multiple of it; no verdict rests on it

# %% [markdown]
# ## The ledger
#
# Of the paper's own 30<!--=verdicts.claims--> claims, we reproduce 10<!--=verdicts.reproduced-->, and
# 6<!--=verdicts.under_a_reading--> more with the likely noise and
# 6<!--=verdicts.on_runs_kept--> on the runs kept. Of the rest,
# 1<!--=verdicts.in_part--> is true in part, 1<!--=verdicts.no_advantage--> occurs but shows no
# advantage, 3<!--=verdicts.unresolved--> are too small to show, and 3<!--=verdicts.not_reproduced--> are
# not reproduced. Such a count gives small claims the weight of large ones.
#
# Open a line below to see its table, in which each verdict links to its evidence. The claims are in
# our words. Sections (§) are numbered as in the paper's source, where §VIII holds the experiments.
#
# This chapter runs the studies at one seed. It reads the other seeds from `benchmarks/seeds.json`,
# which `make seeds` writes with [the same code](apparatus/evidence.py). The filters share their runs,
# and the intervals come from resampling those runs. A number with no seed has no sampling error.

# %% tags=["hide-input"]
halo, orbit = three_body.problem(), relative.problem()
on_halo, many = evidence.halo_orbit(runs, seed)
fresh, kept = evidence.relative_motion(runs, seed) | on_halo, evidence.stored()
if runs == kept["runs"] and str(seed) in kept["seeds"]:
    same = evidence.agree(fresh, kept["seeds"][str(seed)])
    say(f"At seed {seed}, this run {'agrees' if same else '**does not agree**'} with that file.")
by_seed = kept["seeds"] | {str(seed): fresh}

BETTER, MUCH_BETTER, A_LITTLE_BETTER = (-np.inf, 1), (-np.inf, 0.9), (0.9, 1)
CLOSE, CONSISTENT = (0.95, 1.05), (0.9, 1.1)
POSITIVE, NEGATIVE, RARE = (0, np.inf), (-np.inf, 0), (-np.inf, 0.01)
MEASURES = {  # the words for each score of one filter or two, and its format
    "position": ("position σ, {} / {}", ".3f"),
    "velocity": ("velocity σ, {} / {}", ".3f"),
    "gap": ("gap, {} less {}", ".3f"),
    "excess": ("runs lost, {} less {}", ".1%"),
    "alone": ("runs that the {} loses and the {} keeps", ".3%"),
    "calibration": ("effective / estimated σ of the {}", ".2f"),
    "final": ("last position σ of the {}, in LU", ".4f"),
    "losses": ("runs that the {} loses", ".1%"),
}
stored, ledger = report.results(), Ledger()


def measured(study, score, needs, *names, swap=False):
    """A test of one score of the filters `names`, at every seed."""
    words, spec = MEASURES[score]
    found, swapped = (
        {s: scores[study][score]["/".join(order)] for s, scores in by_seed.items()}
        for order in (names, names[::-1])
    )
    spec = ".1f" if (study, spec) == ("halo_long", ".3f") else spec  # lost runs dominate it
    size = "" if fresh[study]["runs"] == runs else f", in {fresh[study]['runs']:,} runs"
    return test(words.format(*names) + size, found, needs, spec, swapped if swap else None)


def beats(study, a, b, needs=BETTER, scores=("position", "velocity")):
    return [measured(study, score, needs, a, b, swap=True) for score in scores]


# %% [markdown]
# ### The scalar problem


# %% tags=["hide-input"]
def ratio(a, b):
    errors = stored["scalar"]["likely"]["rmse"]
    return np.divide(*(errors[name.replace(" ", "_")] or np.nan for name in (a, b)))


def exact(a, b, needs):
    swapped = ratio(b, a) if needs[1] <= 1 else None
    return test(f"RMSE, {a} / {b}", ratio(a, b), needs, ".4f", swapped)


bounds = [("UKF", "best linear"), ("QACUKF-4", "best quadratic"), ("CACUKF-6", "best cubic")]
steps = [("best quadratic", "best linear"), ("best cubic", "best quadratic")]
first, second = (1 - ratio(*step) for step in steps)
ranking = [("QUKF", "UKF", MUCH_BETTER), ("QAUKF", "QUKF", A_LITTLE_BETTER)]
ranking += [("QACUKF-4", "QAUKF", MUCH_BETTER)]
BARS = "§VIII.A, Figure 3", "06_scalar.ipynb#Their-errors"

# fmt: off
ledger.show(
    "The ranking of the filters",
    claim("The UKF, QACUKF-4 and CACUKF-6 come close to the best polynomial of their order", *BARS,
          *(exact(*pair, CLOSE) for pair in bounds)),
    claim("On the scalar problem, the QUKF is much better than the UKF", *BARS, exact(*ranking[0])),
    claim("The QAUKF is a little better than the QUKF", *BARS, exact(*ranking[1])),
    claim("The QACUKF-4 is much better than the QAUKF", *BARS, exact(*ranking[2])),
    claim("The CACUKF-6 is the best filter", *BARS, exact("CACUKF-6", "QACUKF-4", BETTER)),
    claim("Each order adds less than the last", "§VI", BARS[1],
          test("the best cubic's gain / the best quadratic's", second / first, BETTER)),
    claim("The CACUKF-6 gains about 25% on the UKF", "§VIII.A", "#The-gain-on-the-scalar-problem",
          exact("CACUKF-6", "UKF", (0.7, 0.8))),
    passed=LIKELY_NOISE,
)
# fmt: on
printed = [error for error in stored["scalar"]["printed"]["rmse"].values() if error]
report.record("verdicts", printed_spread=max(printed) / min(printed) - 1)

# %% [markdown]
# With the printed noise these claims say little, because every filter is then within
# 1.5%<!--=verdicts.printed_spread--> of every other. The QAUKF's lead over the QUKF also depends on the UT: on the library's default it trails, at
# 0.0232<!--=scalar.likely.default_ut.QAUKF--> against 0.0231<!--=scalar.likely.default_ut.QUKF-->.
# The 25% is not reproduced because we find a larger gain. A possible cause is that the number belongs
# to the QUKF, which gains 26%<!--=scalar.likely.gain.QUKF-->.
#
# ### Relative motion

# %% tags=["hide-input"]
cw = partial(measured, "relative")
SIGMAS = "§VIII.B, Figure 6", "07_relative_motion.ipynb#Accuracy"

# fmt: off
ledger.show(
    "Accuracy and consistency",
    claim("The QUKF is consistent", "§VIII.B, Figure 5", "07_relative_motion.ipynb#Consistency",
          cw("calibration", CONSISTENT, "QUKF"), cw("losses", RARE, "QUKF")),
    *(claim(f"The {name} is much better than the UKF", *SIGMAS,
            *beats("relative", name, "UKF", MUCH_BETTER)) for name in ("QUKF", "QCUKF-4")),
    claim("The gain is due to the order of the update", "§VIII.B, after Table 1", SIGMAS[1],
          cw("position", CLOSE, "CUKF-4", "UKF"), *beats("relative", "QCUKF-4", "UKF", scores=["position"])),
    claim("The gain comes from knowing the noise's higher moments", *SIGMAS,
          cw("position", CLOSE, "Gaussian QUKF", "UKF")),
    claim("The QCUKF-4 behaves like the QUKF", "§VIII.B, after (120)", SIGMAS[1],
          cw("position", CLOSE, "QCUKF-4", "QUKF"), cw("losses", RARE, "QCUKF-4")),
    claim("The CCUKF-6 behaves like the QUKF", "§VIII.B, after (120)",
          "07_relative_motion.ipynb#The-runs-that-the-cubic-filter-loses",
          cw("losses", RARE, "CCUKF-6")),
    claim("On relative motion, a polynomial CUT filter is more consistent than the UKF", "Abstract",
          SIGMAS[1], *beats("relative_long", "QCUKF-4", "UKF", NEGATIVE, ["gap"])),
    passed=RUNS_KEPT,
)
# fmt: on
longer = [scores["relative_long"] for scores in by_seed.values()]
lost = {
    n: sum(round(s["runs"] * s["losses"][n]["value"]) for s in longer) for n in ("UKF", "QCUKF-4")
}
report.record("verdicts", relative={"runs": sum(s["runs"] for s in longer), "lost": lost})

# %% [markdown]
# The quadratic filters do lose a rare run here. In 12,000<!--=verdicts.relative.runs--> runs over the
# three seeds the QCUKF-4 loses 4<!--=verdicts.relative.lost.QCUKF-4-->, and the UKF
# 0<!--=verdicts.relative.lost.UKF-->. Such a run can end thousands of kilometres off, and one falls among
# the 1,000 runs of seed 2. Left in the sigmas, it would make the seeds disagree, and the verdicts on
# the paper's Figures 5 and 6 would be "too small to show".
#
# The cubic filter loses runs far more often.
# [A possible cause](07_relative_motion.ipynb#A-possible-cause-of-the-difference) of the
# paper's result is a coarse pseudo-inverse, which drops the cubic terms and so leaves a quadratic
# filter. As for consistency, the UKF is already consistent here, which leaves little to improve. The
# paper's section on this experiment does not say otherwise; only its abstract, which speaks of all
# the examples together, does.
#
# ### The halo orbit

# %% tags=["hide-input"]
width = np.ptp([cr3bp.flow(cr3bp.HALO, k * three_body.STEP)[:3] for k in range(20)], axis=0).max()
drift = {s: scores["halo"]["drift"] / width for s, scores in by_seed.items()}
start = round(np.sqrt(np.trace(halo.prior.cov[:3, :3])), 4)
ERRORS = "§VIII.C, Figure 8", "08_three_body.ipynb#Consistency"
SIGMAS, BLOCKS = (
    ("§VIII.C, Figure 9", "08_three_body.ipynb#Accuracy"),
    "#The-divergence-in-Figure-9",
)
pairs = [("QACUKF-4", "UKF"), ("CACUKF-6", "UKF"), ("QACUKF-4", "QUKF"), ("CACUKF-6", "QACUKF-4")]

# fmt: off
ledger.show(
    "Convergence, the ranking and the divergence",
    claim("The true trajectories stray far from the orbit", "§VIII.C, Figure 7(b)",
          "08_three_body.ipynb#Set-up",
          test("median last offset / the orbit's size", drift, (0.1, np.inf), ".1f")),
    claim("The CACUKF-6 is consistent", *ERRORS, measured("halo", "calibration", CONSISTENT, "CACUKF-6")),
    claim("It converges, to below its starting σ, even under high noise", *ERRORS,
          measured("halo", "final", (0, start), "CACUKF-6")),
    *(claim(f"The {a} is better than the {b}", *SIGMAS, *beats("halo", a, b)) for a, b in pairs),
    claim("On the halo orbit, the QUKF is better than the UKF", SIGMAS[0], BLOCKS,
          *beats("halo_long", "QUKF", "UKF")),
    claim("The UKF loses track where the QUKF keeps it", SIGMAS[0], BLOCKS,
          *beats("halo_long", "UKF", "QUKF", POSITIVE, ["alone"])),
    claim("CUT makes a polynomial filter more robust", "§VIII.C, last paragraph; §IX", SIGMAS[1],
          *beats("halo", "QACUKF-4", "QAUKF", NEGATIVE, ["excess"])),
    claim("On the halo orbit, a polynomial CUT filter is more consistent than the UKF",
          f"Abstract; {SIGMAS[0]}", SIGMAS[1], *beats("halo", "CACUKF-6", "UKF", NEGATIVE, ["gap"])),
)
# fmt: on

loud = replace(three_body.problem(high_noise_scale), lost_beyond=0.1 * high_noise_scale)
noisy = studies.monte_carlo(loud, {"cubic": loud.filter("CCUKF-6", guard=False)}, runs, seed)
final = noisy["cubic"].position.effective[-1]
report.record("verdicts", high_noise={"scale": high_noise_scale, "last": final, "first": start})

# %% [markdown]
# The paper shows one level of noise and calls it high, so that is the level that we test. For a
# reader who wants to know the limit: at 10<!--=verdicts.high_noise.scale--> times that noise, the
# additive CCUKF-6 starts at 0.0055<!--=verdicts.high_noise.first--> LU and ends at
# 0.038<!--=verdicts.high_noise.last--> LU.
#
# ### The method
#
# These claims belong to no one experiment. The first two are tested on relative motion. The models
# are the costly part of a navigation filter, so for cost we count the points at which one step of
# the halo orbit calls them, and take "little more" for less than twice as many.


# %% tags=["hide-input"]
def evaluations(name):
    sizes = []

    def counted(model):
        return lambda x, **args: (sizes.append(len(x)), model(x, **args))[1]

    dynamics = pl.Dynamics(counted(halo.dynamics.f), halo.dynamics.noise, vectorized=True)
    sensor = pl.Sensor(counted(halo.sensor.h), halo.sensor.noise, vectorized=True)
    pl.Filter(name, dynamics, sensor, guard=False).run(halo.prior, [[0.9, 0]], **halo.args)
    return sum(sizes)


cost = {name: evaluations(name) for name in ("UKF", "QUKF", "QAUKF", "QACUKF-4", "CACUKF-6")}
short = partial(beats, "relative_short", scores=["position"])

# fmt: off
ledger.show(
    "Other moments, the augmented form and cost",
    claim("The update fits other ways of finding moments", "§V", "12_moment_methods.ipynb",
          *short("cubature QUKF", "cubature UKF"), *short("Gauss-Hermite QUKF", "Gauss-Hermite UKF")),
    claim("The additive form copes better than the augmented with skewed noise", "§IV.A, after (83)",
          "05_filters.ipynb#Additive-or-augmented", *short("QUKF", "QAUKF", NEGATIVE, scores=["excess"])),
    claim("The QAUKF works well when the noise is Gaussian", "§IV.A, after (83)",
          "05_filters.ipynb#Why-the-QAUKF-can-fail",
          exact("QAUKF", "UKF", BETTER), measured("halo", "losses", RARE, "QAUKF")),
    claim("The QUKF and QAUKF cost little more than the UKF", "§IX", "05_filters.ipynb#The-names",
          *(test(f"model evaluations, {name} / UKF", cost[name] / cost["UKF"], (0, 2), ".1f")
            for name in ("QUKF", "QAUKF"))),
)
# fmt: on

# %% [markdown]
# The QAUKF's RMSE is that of the scalar problem, and its lost runs are those of the halo orbit. It
# works on the scalar problem with the likely noise, which is the only problem on which the
# paper runs it. The remark is a general one, though, and on the halo orbit it fails for the reason
# in erratum 6. The paper's own cure, CUT points, removes the failure.
#
# ### Theorems and the results of others
#
# The paper also relies on the theory of projections, on the CUT rules of
# [Adurthi, Singla and Singh (2018)](../docs/references.md#Adurthi,-Singla-and-Singh-2018), and on an
# orbit from JPL's catalogue. Its statements about these are neither to its credit as results, nor
# failures of its method.

# %% tags=["hide-input"]
excess = min(pl.rules.cut(n, c).degree - c for n in range(2, 7) for c in (4, 6, 8))
points, error, radii = (stored["rules"][key] for key in ("points", "error", "radii"))
change = radii["CUT4"]["11"]["axes"] / radii["CUT4"]["3"]["axes"]
described = {c: {n: cubature.on_axes(n, c // 2) for n in range(3, 12)} for c in (4, 6)}


def power_of_n(c):
    """The degree of the polynomial in n that gives the size of the described rules of order c."""
    assert all(rule.degree > c for rule in described[c].values())
    sizes = [len(rule.weights) for rule in described[c].values()]
    power = next(k for k in range(len(sizes)) if not np.diff(sizes, k + 1).any())
    return test(f"power of n in the size, at order {c}", power, (0, 3.5), ".0f")


def axis_weight(rule):
    return rule.weights[np.count_nonzero(rule.points, axis=1) == 1][0]


on_triples, (small, large) = described[6][4], (described[4][n] for n in (3, 11))
four_squares = on_triples.weights @ (on_triples.points**2).prod(axis=1)
gap = np.abs(cr3bp.flow(cr3bp.HALO, cr3bp.PERIOD) - cr3bp.HALO).max()
nudges = 1e-7 * np.eye(6)
ahead, behind = (cr3bp.flow(cr3bp.HALO + sign * nudges, evidence.TIMES[-1]) for sign in (1, -1))
stretch = np.linalg.norm((ahead - behind) / 2e-7, ord=2)  # of the flow's Jacobian
SIZE, COST = "#The-size-of-a-CUT-rule", "04_sigma_points.ipynb#Cost-and-accuracy"

# fmt: off
ledger.show(
    "Counted apart",
    claim("No filter beats the best polynomial of its order", *BARS,
          *(exact(*pair, (0.9999, np.inf)) for pair in bounds)),
    claim("The best polynomial improves with its order", "§VI, §VIII.A", BARS[1],
          *(exact(*step, BETTER) for step in steps)),
    claim("CUT of order c is exact to degree c + 1", "§VII.A, (94) to (99); §VIII",
          "04_sigma_points.ipynb#What-the-UT-gets-wrong",
          test("least degree beyond c, in 2 to 6 dimensions", excess, POSITIVE, ".0f")),
    claim("CUT integrates more accurately than the UT", "§VII.A", COST,
          test("error, CUT4 / UT in 6 dimensions", error["CUT4"]["6"] / error["UT"]["6"], BETTER)),
    claim("CUT needs far fewer points than Gauss-Hermite", "§VII.A", COST,
          test("points, CUT4 / Gauss-Hermite in 11 dimensions",
               points["CUT4"]["11"] / points["Gauss-Hermite"]["11"], MUCH_BETTER)),
    claim("On pairs and triples of axes, CUT's size is at most cubic in the dimension n, "
          "typically with no negative weight", "§I, §VII.A", SIZE, power_of_n(4), power_of_n(6),
          test("for order 8, the mean product of four squares", four_squares, CLOSE, ".0f"),
          test("least weight at order 4, for six states", described[4][6].weights.min(), POSITIVE)),
    claim("One set of radii and weights serves every dimension", "§VII.A, after (99)", SIZE,
          test("the published CUT4's radius, in 11 / in 3 dimensions", change, CLOSE),
          test("on pairs of axes, the weight of a point on one axis, likewise",
               axis_weight(large) / axis_weight(small), CLOSE, ".0f")),
    claim("The orbit is periodic", "§VIII.C, (138)", "08_three_body.ipynb#Set-up",
          test("miss after a period", gap, (-np.inf, 1e-9), ".10f")),
    claim("The orbit is highly unstable", "§VIII.C, on Figure 8", "#The-stability-of-the-orbit",
          test("stability index", cr3bp.stability_index(cr3bp.HALO, cr3bp.PERIOD), (1.5, np.inf))),
    apart=True,
)
# fmt: on
report.record("verdicts", **ledger.counts(), apart=ledger.counts(apart=True))
report.record("verdicts", by_claim=ledger.verdicts, evaluations=cost, stretch=stretch)

# %% [markdown]
# ### The size of a CUT rule
#
# The published rules have positive weights, but they hold all $2^n$ corners of a cube, so their size
# is exponential (chapter 4). The paper describes another pattern, with points on single axes, pairs
# and triples. Such rules exist, with $2n^2 + 1$ points at order 4 and a number that grows like $n^3$
# at order 6, but the one of order 4 has a negative weight from five dimensions on. Order 8 must average
# a product of four squares, which is zero at every point on three axes.
#
# On the paper's pattern the radii do serve in every dimension. The weights cannot, because each new
# dimension adds points to the same sums. The paper itself notes at the end of §VIII.C that radii and
# weights depend on the dimension.
#
# ### The stability of the orbit
#
# The *stability index* is $(\lambda + 1/\lambda)/2$, where $\lambda$ is the factor by which the
# fastest-growing small error multiplies in each period. This orbit's is 1, so no small error grows
# exponentially. That does the experiment no harm: an error can still grow
# 125<!--=verdicts.stretch--> times within a run, and the filters have to cope with that.
#
# ## The divergence in Figure 9
#
# In the paper's Figure 9 the UKF's sigma runs away just before 3 TU, and the QUKF's does not. One lost
# run is enough to do that to a sigma. The paper does not give its number of runs, but its Figure 7
# draws 100. So we give the two filters 50,000<!--=verdicts.divergence.runs--> runs, cut those into
# blocks of 100, and treat each block as a study that the authors might have made. As in chapter 8, a
# run is *lost* if the filter fails or its position error passes 0.1 LU.

# %% tags=["hide-input"]
kinds = divergence.kinds(many.lost, many.runs)
picked = {}
for kind in divergence.PAPERS, divergence.MIRROR, divergence.ORDINARY:
    block = min(kinds[kind], default=None)
    picked[kind] = (
        None if block is None else (block, evidence.blocks(range(block, block + 1), seed))
    )
report.figure(divergence.plot(picked), "fig29_ukf_divergence")

# %% [markdown]
# **Figure 9.1.** The paper's Figure 9 on three blocks of 100 runs, with the lost runs kept in. Solid
# lines are the effective sigmas, dashed lines the filters' own estimates, and the upright line marks
# 3 TU. We picked the blocks by their lost runs: each is the first of its kind.
#
# Panel (a) is the picture that the authors describe, down to the CACUKF-6's lead in the last section.
# Panel (b) is its mirror image, and panel (c) is what most blocks look like.
#
# The slider steps through the first 30 blocks of seed 0 in order, none
# of them picked. Its second panel has a dot for each of the 500 blocks, at the two filters' mean
# position sigmas after 3 TU: the authors' picture lies far to the right, and its mirror image far up.

# %% tags=["hide-input"]
divergence.slider(kept)

# %% [markdown]
# The table counts the blocks of each kind.

# %% tags=["hide-input"]
long = {s: scores["halo_long"] for s, scores in by_seed.items()}
counted = {s: divergence.kinds(study["lost_runs"], study["runs"]) for s, study in long.items()}
rows = [[kind, *(str(len(found[kind])) for found in counted.values())] for kind in kinds]
report.table(["blocks in which", *(f"seed {s}" for s in counted)], rows)

replays = {}  # each filter's position error at each step, in the runs that either loses
replayed = evidence.as_printed(halo, "UKF", "QACUKF-4", "CACUKF-6")
for run in many.lost["UKF"] | many.lost["QUKF"]:
    truth, readings = halo.simulate(range(run, run + 1), seed)
    tracks = {name: kf.run(halo.prior, readings, **halo.args) for name, kf in replayed.items()}
    replays[run] = {
        n: np.linalg.norm((t.mean - truth)[0, :, :3], axis=1) for n, t in tracks.items()
    }
before = evidence.TIMES - three_body.STEP
leaves = np.array([before[np.argmax(~(replays[run]["UKF"] <= 0.02))] for run in many.lost["UKF"]])
alone = {"UKF": len(kinds[divergence.PAPERS]), "QUKF": len(kinds[divergence.MIRROR])}
found = {
    "runs": many.runs,
    "blocks": alone | {"all": many.runs // evidence.BLOCK},
    "lost": {name: len(lost) for name, lost in many.lost.items()},
    "lost_by_either": len(replays),
    "kept_by_CUT": sum(
        all((errors[name] <= halo.lost_beyond).all() for name in ("QACUKF-4", "CACUKF-6"))
        for errors in replays.values()
    ),
    "just_before_3": np.sum((leaves > 2.8) & (leaves < 3)),
    "near_3": np.sum(np.abs(leaves - 3) < 0.2),
}
report.record("verdicts", divergence=found)

# %% [markdown]
# - **The divergence is real, and comes about when the paper says.** At seed 0 the UKF loses
#   23<!--=verdicts.divergence.lost.UKF--> runs. We date each by the last step before its position
#   error passes 0.02 LU. Then 21<!--=verdicts.divergence.near_3--> of them leave within 0.2 TU of 3, as
#   the spacecraft nears the Moon for the second time, and
#   6<!--=verdicts.divergence.just_before_3--> of those leave just before 3.
# - **It shows no advantage for the QUKF,** which loses 18<!--=verdicts.divergence.lost.QUKF--> runs of
#   its own. On the UT's points the quadratic update changes which runs are lost more than how many. Its
#   lost runs also stray further, so over all the runs its sigma is the larger at every seed. A
#   possible cause of the paper's ranking of these two filters is a study that held one of the UKF's
#   lost runs and none of the QUKF's. Nothing in such a study would hint at the mirror image.
# - **The paper's CUT filters do keep these runs.** The QACUKF-4 and the CACUKF-6 both keep
#   39<!--=verdicts.divergence.kept_by_CUT--> of the 39<!--=verdicts.divergence.lost_by_either--> that
#   either of the others loses. [Monte Carlo studies](../docs/studies.md) has their own rates of loss.
#
# ## Would other settings change a verdict?
#
# ### The gain on the scalar problem
#
# The paper has the CACUKF-6 about 25% more accurate than the UKF. We repeat chapter 6, with its UT
# ($\alpha = 10^{-3}$, $\beta = 2$, $\kappa = 0$), over a range of noise levels. The errors come from
# quadrature, so they have no sampling error.


# %% tags=["hide-input"]
def ut(alpha, beta, kappa):
    return partial(pl.rules.unscented, alpha=alpha, beta=beta, kappa=kappa)


def rmse(name, noise_std, rule=None):
    problem = scalar.Scalar(noise_std)
    options = {"rule": rule or ut(1e-3, 2, 0)} if name.endswith("UKF") else {}
    return problem.rmse(problem.estimator(name, **options))


levels = np.logspace(-2.5, -0.75, 29)
shown = ["UKF", "QUKF", "QAUKF", "QACUKF-4", "CACUKF-6", "conditional mean"]
errors = {name: np.array([rmse(name, level) for level in levels]) for name in shown}
gains = {name: 1 - errors[name] / errors["UKF"] for name in shown[1:]}
marked = {name: problem.noise_std for name, problem in scalar.READINGS.items()}
report.figure(plots.gain(levels, gains, marked, claimed=0.25), "fig15_gain_against_noise")
level = np.exp(np.interp(-0.25, -gains["CACUKF-6"], np.log(levels)))
report.record("verdicts", noise_for_claimed_gain=level)

# %% [markdown]
# **Figure 9.2.** Each estimator's gain over the UKF on the scalar problem, against the size of the
# noise. The upright lines mark the two interpretations of the paper's 0.01.
#
# The conditional mean bounds every estimator, so with the noise as printed no choice of parameters
# can give 25%. The CACUKF-6 gains that at a standard deviation of
# 0.017<!--=verdicts.noise_for_claimed_gain-->, which is neither of those two. Under
# the likely noise it gains 47%<!--=scalar.likely.gain.CACUKF-6-->, more than claimed, and it is
# the QUKF that gains 26%<!--=scalar.likely.gain.QUKF-->. The QUKF's plunge near 0.05 is real: with
# so small an $\alpha$, the variance that it computes for $\delta y^2$ passes through zero there.
#
# ### The parameters of the UT
#
# The paper does not give them, so we try the three filters that use the UT on a grid of them. On
# the halo orbit we count the runs that each loses, with the carried points of chapter 8. On the scalar
# problem we ask whether the paper's ranking of these filters meets the bars of the ledger.

# %% tags=["hide-input"]
settings = list(itertools.product(alphas, betas, [kappa or 0 for kappa in kappas]))
tried = {
    (name, *setting): halo.filter(name, rule=ut(*setting), guard=False)
    for name, setting in itertools.product(["UKF", "QUKF", "QAUKF"], settings)
}
with warnings.catch_warnings():  # a run that is already far astray sets off this warning
    warnings.filterwarnings("ignore", "the rule's weights magnify rounding")
    search = studies.monte_carlo(halo, tried, runs, seed)
report.figure(plots.lost(search), "fig16_lost_against_ut")

ukf, qukf, qaukf = ({s: search[name, *s] for s in settings} for name in ("UKF", "QUKF", "QAUKF"))
worst = max(settings, key=lambda s: ukf[s].lost - ukf[s].failed)
kindest = min(settings, key=lambda s: qaukf[s].lost)
report.record("verdicts", most_lost_by_UKF=ukf[worst].lost, runs=runs)
report.record("verdicts", least_lost_by_QAUKF=qaukf[kindest].lost_rate._asdict())


def ranks_as_the_paper(alpha, beta, kappa):
    def rule(
        n,
    ):  # a negative κ stands for 3 - n or the like, so n + κ stays as it is for six states
        return pl.rules.unscented(n, alpha, beta, kappa + (6 - n) * (kappa < 0))

    try:
        found = {name: rmse(name, marked["likely"], rule) for name in shown[:4]}
    except pl.FilterError:
        return False
    return all(low < found[a] / found[b] < high for a, b, (low, high) in ranking)


fitting = [setting for setting in settings if ranks_as_the_paper(*setting)]
least = min((qukf[setting].lost_rate.value for setting in fitting), default=np.nan)
report.record("verdicts", ut={"tried": len(settings), "rank": len(fitting), "least_lost": least})

# %% [markdown]
# **Figure 9.3.** The share of runs that each filter loses on the halo orbit, against the UT's
# parameters, with 95% intervals. The axis is linear below 1% and logarithmic above.
#
# The UKF's losses stay rare. At its worst setting it loses 5<!--=verdicts.most_lost_by_UKF-->
# of 1,000<!--=verdicts.runs--> runs. The QUKF is reliable only at $\alpha = 1$,
# $\kappa = 0$. Elsewhere on the grid the centre weight is negative, the fourth moments are far out,
# and the update often leaves a covariance that is not positive; the library stops such a run, and
# we count it as lost. So that UT is the one that best fits the paper's account of this orbit. The
# QAUKF loses at least 20%<!--=verdicts.least_lost_by_QAUKF.value--> of its runs at every setting.
#
# The scalar ranking appears at 12<!--=verdicts.ut.rank--> of the 20<!--=verdicts.ut.tried--> settings,
# and at each of those the QUKF loses at least 25%<!--=verdicts.ut.least_lost--> of the halo orbits. So
# no one UT that we tried fits both experiments. The authors may well have tuned it for each.
#
# ## Errata
#
# None of these touches the paper's idea. We list them for anyone who implements it from the text.
# Number 2 is no error, only a definition that is easy to misread.
#
# <details><summary>The eight entries in full</summary>
#
# **1. The moment matrix has no inverse for two or more measurements** (the paper's (20) and (35)).
# The Kronecker square holds $\delta y_1 \delta y_2$ twice, so two rows are equal. A pseudo-inverse
# works (chapter 3).
#
# **2. The operator $\mathrm m(\cdot)$ is loosely defined** (its (61)). The paper introduces it as the
# inverse of stacking a matrix into a vector, and then applies it to a matrix. Read as a column-major
# reshape to $m^2 \times m^2$, it makes (61) right as printed, and equal to our (3.9)
# ([chapter 3](03_kronecker.ipynb#How-additive-noise-enters)).
#
# **3. The additive filter leaves $Q$ out of the gain** (its (48) and (49)). It adds $Q$ to the
# covariance but reuses points that lack it. On a random walk with $P = Q = R = 1$, the Kalman gain
# is $2/3$.
#
# **4. The published CUT's radii depend on the dimension, and its size is exponential** (§VII.A).
# Every published rule holds all $2^n$ corners of a cube. The paper's section on CUT says otherwise,
# though the end of its experiments notes that radii and weights depend on the dimension.
#
# **5. The three-body CACUKF-6 needs a rule that has not been published** (§VIII.C). It has
# $6 + 3 + 2 = 11$ dimensions, and the published CUT6 ends at 9. Chapter 4 continues that pattern,
# meets a negative weight, and finds a positive rule.
#
# **6. The augmented UT misses a term that the QAUKF needs** (its (83)). For $y = x + \eta$ with
# unit variances, $\mathrm E[y^4] = 3 + 6 + 3$. The 6 comes from $\mathrm E[x^2\eta^2]$, which the
# UT takes for zero. That is why the QAUKF can be far worse than the UKF.
#
# **7. The formulae for the RMSE and the effective sigma lack $1/M$** (its (111), (123) and (124)),
# so they grow with the number of runs $M$. Also, $Q$ is called continuous in time but applied whole
# at each step. We follow what is applied; as a rate it would give much smaller kicks.
#
# **8. The azimuth $\arctan(y/x)$ jumps by $\pi$** whenever $x$ changes sign (its (118)). If the
# truth is on one side of a jump and all the sigma points are on the other, the residual is about
# $\pi$ and the run is lost. That is rare when the points are spread wide, and less so when $\alpha$
# is small. Chapter 7 uses $\mathrm{atan2}$ and treats the result as an angle.
#
# </details>

# %% tags=["hide-input"]
grid = pl.rules.gauss_hermite(2, 3)
clean = grid.points @ np.array([[1.0, 0.5], [0.0, 1.0]])
blocks = kronecker.blocks(grid.points, clean, grid.weights, order=2)
rank = np.linalg.matrix_rank(blocks.cov, tol=1e-9)

atoms, chances = np.array([[1, 0.5], [-3, 1], [1, -2]]), np.array([0.5, 0.25, 0.25])
every = (clean[:, None] + atoms).reshape(-1, 2)
weights = np.outer(grid.weights, chances).ravel()
summed = kronecker.blocks(every, every, weights, order=2)
assert np.allclose(kronecker.add_noise(blocks, pl.noise.Discrete(atoms, chances)).cov, summed.cov)

walk, direct = pl.Dynamics(np.copy, 1.0), pl.Sensor(np.copy, 1.0)
walkers = [pl.Filter("QUKF", walk, direct, guard=False, points=p) for p in ("printed", "carried")]
walk_gains = [kf.run(pl.Estimate(0, 1), [[1]]).mean.item() for kf in walkers]

cut4 = [pl.rules.cut(n, 4).points for n in (3, 6, 12)]
on_axes = [xi[:, 0][(xi[:, 1:] == 0).all(1)].max() for xi in cut4]
corners = [xi.all(1).sum() for xi in cut4]
pattern, ours = (
    "{points:,} points and a centre weight of {centre_weight:.3f}".format(**stored["rules"][key])
    for key in ("published_pattern", "eleven")
)
fourth = [r.weights @ r.points.sum(axis=1) ** 4 for r in (pl.rules.unscented(2), pl.rules.cut(2))]
unscaled = [np.linalg.norm(np.ones(count)) for count in (100, 10_000)]


def as_printed(x):
    return np.stack([np.arctan(x[..., 1] / x[..., 0]), relative.angles(x)[..., 1]], axis=-1)


path = np.array([relative.move(orbit.prior.mean, k * relative.STEP) for k in range(orbit.steps)])
jumps = np.sum(np.abs(np.diff(as_printed(path)[:, 0])) > np.pi / 2)
jumpy = pl.Sensor(as_printed, orbit.sensor.noise, vectorized=True)
tight = partial(pl.Filter, rule=ut(1e-3, 2, 0), guard=False)
astray = {}
for azimuth, sensor in {"arctan": jumpy, "atan2": orbit.sensor}.items():
    both = {name: tight(name, orbit.dynamics, sensor) for name in ("UKF", "QUKF")}
    study = studies.monte_carlo(replace(orbit, sensor=sensor), both, runs, seed)
    astray[azimuth] = [summary.lost for summary in study.values()]


# %% tags=["hide-input"]
def listed(values, spec):
    *most, last = (f"{value:{spec}}" for value in values)
    return f"{', '.join(most)} and {last}"


checks = {
    "The moment matrix has no inverse":
        f"For two measurements it has {len(blocks.cov)} rows and rank {rank}.",
    "The operator m() is loosely defined, though (61) is right":
        "It equals (3.9), and so a sum over every pair of signal and noise.",
    "The additive filter leaves $Q$ out of the gain":
        f"On a random walk its gain is {walk_gains[0]:.3f}. Mended, it is {walk_gains[1]:.3f}.",
    "The published CUT's radii depend on the dimension, and its size is exponential":
        f"In 3, 6 and 12 dimensions CUT4 has radii of {listed(on_axes, '.3f')} on the axes, "
        f"with {listed(corners, ',')} corners.",
    "The three-body CACUKF-6 needs an unpublished rule":
        f"The published pattern gives {pattern}. Ours has {ours}.",
    "The augmented UT misses a term":
        f"It finds a fourth moment of {fourth[0]:.0f} where CUT4 finds {fourth[1]:.0f}.",
    "The error formulae lack $1/M$, and $Q$ is not used as a rate":
        f"Errors of size 1 give an RMSE of {listed(unscaled, '.0f')} in 100 and 10,000 runs. "
        f"As a rate, $Q$ would give kicks {np.sqrt(three_body.STEP):.2f} times the size.",
    "The azimuth jumps":
        f"It does so {jumps} times. With α = 0.001 the UKF and the QUKF lose "
        f"{listed(astray['arctan'], 'd')} of {runs:,} runs, and with atan2 {listed(astray['atan2'], 'd')}.",
}  # fmt: skip
rows = [[str(number), *row] for number, row in enumerate(checks.items(), 1)]
report.table(["", "entry", "we measure"], rows)

# %% [markdown]
# ## Summary
#
# - **The central idea holds.** A polynomial update beats a linear one when the noise is skewed or
#   the models are curved, and on CUT points it comes close to the best polynomial of its order.
# - **The order gives the gain, and the points let a filter collect it.** A linear update on CUT points
#   gains next to nothing in all three problems. But where the skew comes from the models, the quadratic
#   update needs fourth moments that the UT does not have. That is the paper's own reason for CUT, and
#   the halo orbit bears it out.
# - **A bare polynomial is not safe.** It loses runs that the UKF keeps. That is the subject of the
#   next chapter.
