# %% [markdown]
# # 13. Your own problem
#
# **You have a log of measurements and no ground truth. Which filter should you use?** This chapter is a
# template that answers that question. Copy it, **edit its first two code cells**, and run it. It runs in any
# folder, as a notebook or as a script, and needs only `paperlib` and pandas.
#
# In our example an underwater vehicle finds its position from acoustic ranges to three beacons. **The log
# is simulated**, so at the very end we can check our choice against a truth that no step has used.
# Chapter 11 takes similar steps on measured data.
#
# ## 1. Describe the problem
#
# The first cell names the log. It is a CSV file with a column of times and a column for each reading.

# %% tags=["parameters"]
file = None  # the path of your log, such as "my_log.csv"; None simulates our example
gate_std = 6.0  # reject a reading that is as rare as this many standard deviations
seed = 0  # of the simulation and the confidence intervals
steps = 1000  # for our example only: the rows of the simulated log, one a second
runs = 20  # for our example only: further dives, for the check at the end

# %% [markdown]
# The second cell holds the models. Our state is the position and velocity in the plane.

# %%
import numpy as np

import paperlib as pl

STATES = {"x": "m", "y": "m", "vx": "m/s", "vy": "m/s"}  # the name and unit of each state
READINGS = {"west": "m", "east": "m", "north": "m"}  # the log's columns that `measure` predicts
INPUTS = {}  # other columns that the models need, such as {"beacon_x": "m", "thrust": "N"}
TIME, TIME_UNIT = "time", None  # give a unit, such as "ms", if the log holds bare numbers
SHARED_NOISE = True  # True if all readings have the same error distribution, and so one unit
PRIOR_AGE = 1.0  # how many seconds before the first row the prior holds; it may be 0

BEACONS = np.array([[0.0, 0.0], [800.0, 0.0], [400.0, 700.0]])


def move(x, dt):
    return x + dt * x @ np.eye(4, k=-2)


def measure(x):
    return np.linalg.norm(x[..., None, :2] - BEACONS, axis=-1)


dynamics = pl.Dynamics(move, lambda dt: dt * np.diag([0, 0, 1e-4, 1e-4]), vectorized=True)
rough_sensor = pl.Sensor(measure, np.eye(3), vectorized=True)  # a guess: each error is about 1 m
prior = pl.Estimate([300, 200, 0.2, 0], np.diag([1, 1, 0.1, 0.1]) ** 2)

# %% [markdown]
# After the state `x`, your functions can ask for any of these arguments by name. Each is a single number.
#
# | argument | its value at each row of the log |
# |---|---|
# | `dt` | The seconds since the previous row. |
# | `t` | The row's time in seconds: the log's own number, or for dates and times of day, the seconds since the first row. |
# | a name in `INPUTS` | The row's value in that column. `move` gets it for the step that ends at that row. It may be empty where only missing readings depend on it. |
#
# With `vectorized=True` a function takes many states at once, in an array of shape `(..., n)`, which is much
# faster. Leave it out for a function that takes one state. Both noises must be additive.
#
# <details>
# <summary>Another second cell: a spacecraft, with an ODE, unlike units and a moving beacon</summary>
#
# A relay satellite measures the range and bearing of a spacecraft, and the log holds the relay's position.
# The log may give the range in m and the bearing in degrees, if its header says so.
#
# ```python
# import numpy as np
# from scipy.integrate import solve_ivp
#
# import paperlib as pl
#
# STATES = {"x": "km", "y": "km", "z": "km", "vx": "km/s", "vy": "km/s", "vz": "km/s"}
# READINGS = {"range": "km", "azimuth": "rad", "elevation": "rad"}
# INPUTS = {"x": "km", "y": "km", "z": "km"}
# TIME, TIME_UNIT = "time", None
# SHARED_NOISE = False
# PRIOR_AGE = 0.0
#
#
# def gravity(t, flat):
#     r, v = np.hsplit(flat.reshape(-1, 6), 2)
#     return np.hstack([v, -398600.4 * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3]).ravel()
#
#
# def move(state, dt):
#     found = solve_ivp(gravity, (0, dt), state.ravel(), rtol=1e-10, atol=1e-10)
#     return found.y[:, -1].reshape(state.shape)
#
#
# def measure(state, x, y, z):
#     dx, dy, dz = (state[..., :3] - [x, y, z]).T
#     level = np.hypot(dx, dy)
#     return np.array([np.hypot(level, dz), np.arctan2(dy, dx), np.arctan2(dz, level)]).T
#
#
# dynamics = pl.Dynamics(move, lambda dt: dt * np.diag([0, 0, 0, 1, 1, 1]) * 1e-13, vectorized=True)
# rough_sensor = pl.Sensor(measure, np.diag([0.02, 1e-4, 1e-4]) ** 2, angles=[1], vectorized=True)
# prior = pl.Estimate([7000, 0, 0, 0, 6.5, 3.8], np.diag([0.1] * 3 + [1e-4] * 3) ** 2)
# ```
#
# </details>
#
# ## 2. Load the log
#
# You need not read or edit the three folded cells. The first two read a CSV file as people save it: under a
# title, with any of the usual separators, and with units in brackets after the names or in the row below.
# They convert common units of time, length, speed and angle to yours. A column with no unit is taken to be in
# yours already, but bare numbers for the time need `TIME_UNIT`. Whatever could mean two things is refused, such
# as 1,300 where nothing shows whether the comma marks decimals or thousands.

# %% tags=["hide-input"]
# Imports, and reading the cells of a CSV file
# ruff: noqa: E402
import csv
import functools
import inspect
import io
import sys
from pathlib import Path

import pandas as pd
from scipy import special, stats

from paperlib import report, studies


def find_header(lines, names):
    """The header's place among the lines, its separator, its cells, and where each name is."""
    for top, line in enumerate(lines[:100]):
        for separator in ",;\t|":
            trimmed = line.rstrip(separator + " \n")
            header = next(csv.reader([trimmed], delimiter=separator, skipinitialspace=True))
            header = [cell.strip("# \t") for cell in header]
            found = [cell.lower().replace("[", "(").partition("(")[0].strip() for cell in header]
            if "time" in names and "time" not in found:
                others = {"t", "timestamp", "seconds"} - set(names)
                found = ["time" if name in others else name for name in found]
            if all(found.count(name) == 1 for name in names):
                return top, separator, header, [found.index(name) for name in names]
    raise ValueError(f"no line of the log names each of {names} once; rename its columns")


def read_rows(lines, top, separator, width):
    """The rows under the header, by line number, without blanks, comments and repeated headers."""
    body = ["" if line == lines[top] or line.startswith("# ") else line for line in lines[top:]]
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        numbered = [(top + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error:
        raise ValueError(f"a stray quotation mark by line {top + reader.line_num}") from None
    rows = {line: row for line, row in numbered if any(row)}
    if len(rows) < 2:
        raise ValueError("the log needs rows of readings under its header")
    padded = max(width, min(map(len, rows.values())))  # every row may end in a separator
    for line, row in rows.items():
        if len(row) != padded or any(row[width:]):
            raise ValueError(f"line {line} has {len(row)} cells, and the header {width}")
    return {line: row[:width] for line, row in rows.items()}


def read_cells(data, names):
    """The log as text, indexed by line number; the titles of the named columns; the separator."""
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    lines = io.StringIO(text, newline=None).readlines()
    top, separator, header, places = find_header(lines, [name.lower() for name in names])
    rows = read_rows(lines, top, separator, len(header))
    cells = pd.DataFrame(rows.values(), list(rows), header, dtype=object)
    if not cells.iloc[0, places].str.match(r"\W*\d").any():  # a row of units joins the header
        units = cells.iloc[0].str.strip("()[]- ")
        header = [f"{h} ({u})" if u and not unit_in(h) else h for h, u in units.items()]
        cells = cells.iloc[1:].set_axis(header, axis=1)
    titles = [header[place] for place in places]
    return cells.drop_duplicates(titles), titles, separator


def unit_in(title):
    return title.replace("[", "(").partition("(")[2].strip(")] ")


# %% tags=["hide-input"]
# Turning the cells into numbers and times
SCALES = [  # units that convert to each other
    {"s sec seconds": 1, "ms": 1e-3, "us µs μs": 1e-6, "ns": 1e-9, "min": 60, "h": 3600},
    {"m metres meters": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048},
    {"m/s": 1, "km/s": 1e3, "mm/s": 1e-3, "km/h": 1 / 3.6},
    {"rad radians": 1, "mrad": 1e-3, "deg degrees °": np.pi / 180},
]
# 2026-03-11, or 11 Mar 2026 and 11/03/2026, or Mar 11 09:00:00 2026
DATE = r"\d{4}[-/.]\w+[-/.]\d|\w+[-/. ]+\w+[-/., ]+\d{4}|:\d\d.* \d{4}"


def refuse(cells, wrong, cause):
    if wrong.any():
        raise ValueError(f"{cells[wrong].iloc[0]!r} on line {cells[wrong].index[0]} {cause}")


def read_numbers(cells, separator):
    """Numbers from a column of text, with NaN where a reading is missing."""
    thousands = r",(?=(\d{3},)*\d{3}\.)|\.(?=(\d{3}\.)*\d{3},)|(?<=\d)\s(?=\d{3}\b)"
    text = cells.str.replace(thousands, "", regex=True)  # 1,300.5 or 1.300,5 or 1 300
    usual, other = (",", ".") if separator == ";" else (".", ",")
    marked = text.str.contains(other, regex=False)
    like_thousands = cells[marked].str.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
    if like_thousands.all() or text.str.contains(usual, regex=False).any():
        refuse(cells, marked, f"is ambiguous; write decimals with {usual!r}, and no thousands mark")
    numbers = pd.to_numeric(text.str.replace(",", ".").str.replace("−", "-"), errors="coerce")
    missing = cells.str.lower().isin(["", "-", "nan", "na", "n/a", "#n/a", "null", "none"])
    refuse(cells, ~missing & ~np.isfinite(numbers), "is not a number; mend it, or leave it empty")
    return numbers.astype(float)


def read_dates(cells):
    """Times in UTC from a column of dates, with or without the time of day."""
    refuse(cells, ~cells.str.contains(DATE), "needs a date with a year of four digits")
    zoned = cells.str.contains(r":[\d.,]+ ?(?:[-+Z]|UTC|GMT)")
    refuse(cells, zoned.any() & ~zoned, "has no time zone, though others do")
    pair = cells.str.extract(r"\b(\d\d?)[./-] ?(\d\d?)[./-] ?\d{4}").astype(float)
    day_first, month_first = (pair > 12).any()
    if day_first == month_first or pair[0].isna().any():  # unsettled, or in a mix of forms
        refuse(cells, abs(pair[0] - pair[1]) > 0, "is ambiguous; write dates as 2026-03-11")
    return pd.to_datetime(cells, format="mixed", dayfirst=day_first, utc=True, errors="coerce")


def factor(name, given, wanted):
    """What to multiply a column by, to turn its `given` unit into the `wanted` one."""
    if given.lower() in ("", wanted.lower()):
        return 1.0
    for scales in SCALES:
        sizes = {word: size for words, size in scales.items() for word in words.split()}
        if given.lower() in sizes and wanted.lower() in sizes:
            return sizes[given.lower()] / sizes[wanted.lower()]
    raise ValueError(f"the log gives {name} in {given}; convert it to {wanted}")


def read_seconds(cells, default_unit, separator):
    """Seconds from a column of numbers. Times of day and dates count from the earliest."""
    refuse(cells, ~cells.str.contains(r"\d"), "is not a time")
    if not cells.str.contains(f":|{DATE}").any():
        unit = unit_in(cells.name) or ("s" if cells.name.lower() == "seconds" else default_unit)
        if not unit:
            raise ValueError("the log's times have no unit; set TIME_UNIT, such as 's' or 'ms'")
        if default_unit and factor("the time", unit, default_unit) != 1:
            raise ValueError(f"the log's times are in {unit}, but TIME_UNIT is {default_unit!r}")
        return read_numbers(cells, separator) * factor("the time", unit, "s")
    if cells.str.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?").all():
        times = pd.to_timedelta(cells)
        refuse(cells, times.diff().abs() > pd.Timedelta(hours=12), "may be another day; add dates")
    else:
        times = read_dates(cells)
    refuse(cells, times.isna(), "is not a time; write it as 2026-03-11 09:00:00")
    return (times - times.min()).dt.total_seconds()


def read_log(data, time, time_unit, readings, inputs):
    """The numbers that we need, indexed by seconds; the whole log as text; and its separator."""
    units = readings | inputs
    cells, (time, *titles), separator = read_cells(data, [time, *units])
    seconds, log = read_seconds(cells[time], time_unit, separator), pd.DataFrame()
    for (name, unit), title in zip(units.items(), titles, strict=True):
        log[name] = read_numbers(cells[title], separator) * factor(name, unit_in(title), unit)
    repeated = (log[list(readings)].notna().groupby(seconds).cumsum() > 1).any(axis=1)
    refuse(cells[time], repeated, "repeats a time; was the clock reset, or rounded on saving?")
    order = seconds.sort_values(kind="stable").index
    return log.loc[order].set_index(seconds[order].rename("t")), cells.loc[order], separator


# %% [markdown]
# The third simulates our example's log. Echoes make the ranges too long, a few replies are nonsense, a tenth
# never come, and ten seconds are lost.


# %% tags=["hide-input"]
# The simulation
def simulate():
    """The true states and the readings of several dives. The first is the log."""
    if list(READINGS) != ["west", "east", "north"] or INPUTS:
        raise ValueError("only our example can be simulated; set `file` to the path of your log")
    ideal = pl.Sensor(measure, np.zeros((3, 3)), vectorized=True)
    world = studies.Problem(prior, dynamics, ideal, steps, {"dt": 1.0})
    truths, exact = world.simulate(1 + runs, seed)
    rng, shape = np.random.default_rng([seed, 0, 1]), exact.shape
    pings = exact + rng.normal(0, 0.15, shape) + rng.gamma(1.5, 0.6, shape)
    pings += (rng.random(shape) < 0.005) * rng.uniform(20, 100, shape)
    pings[rng.random(shape) < 0.1] = np.nan
    return truths, pings


def simulated_file():
    times = pd.date_range("2026-03-01 09:00", periods=steps, freq="s", name="time")
    table = pd.DataFrame(simulate()[1][0].round(2), times, list(READINGS))
    return table.drop(times[steps // 4 :][:10]).to_csv().encode()


# %% [markdown]
# An empty cell is a missing reading, and needs no filling. Check that the time steps below are what you expect.

# %%
data = Path(file).read_bytes() if file else simulated_file()
log, log_text, separator = read_log(data, TIME, TIME_UNIT, READINGS, INPUTS)
ys, t = log[list(READINGS)].to_numpy(), log.index.to_numpy()
dt = np.diff(t, prepend=t[0] - PRIOR_AGE)
print(log.head(), end="\n\n")
print(f"{len(log):,} rows, with {np.isnan(ys).mean():.0%} of the readings missing.")
print(f"The usual time step is {np.median(dt):g} s, and the longest is {dt.max():g} s.")

# %% [markdown]
# We will learn from the first half of the log, and keep the second half for judging the filters. One more
# folded cell checks the description, and hands each function the arguments that it asks for.

# %% tags=["hide-input"]
# Checks, the models' arguments, and showing a figure
if len(STATES) != len(prior.mean):
    raise ValueError(f"STATES names {len(STATES)} states, but the prior has {len(prior.mean)}")
if SHARED_NOISE and len(set(READINGS.values())) > 1:
    raise ValueError("readings in unlike units cannot share a noise; set SHARED_NOISE = False")
if not (dynamics.additive and rough_sensor.additive) or callable(rough_sensor.noise):
    raise ValueError("the template needs additive noises, and a sensor noise that is constant")
if PRIOR_AGE < 0:
    raise ValueError("PRIOR_AGE must be 0 or more; the prior cannot be later than the first row")
half = len(log) // 2


def arguments(model, rows):
    """The values at these rows of the arguments that a model's function or its noise names."""
    functions = filter(callable, [model.function, model.noise])
    asked = {name for each in functions for name in inspect.signature(each).parameters}
    asked.discard(next(iter(inspect.signature(model.function).parameters)))  # the state
    offered = {"dt": dt, "t": t} | {name: log[name].to_numpy() for name in INPUTS}
    return {name: values[rows] for name, values in offered.items() if name in asked}


def schedule(rows):
    """The keyword arguments with which `run` filters these rows."""
    return arguments(dynamics, rows) | {"sensor_args": arguments(rough_sensor, rows)}


def exact_reading(x, row):
    """What the sensor would read at this state and row, with no noise."""
    states = x[None] if rough_sensor.vectorized else x
    return np.ravel(rough_sensor.function(states, **arguments(rough_sensor, row)))


# An input may be empty where only missing readings depend on it. Any value will then do.
for row in np.flatnonzero(log[list(INPUTS)].isna().any(axis=1)):
    needed = np.isnan(exact_reading(prior.mean, row)) & np.isfinite(ys[row])
    if needed.any() or np.isnan(list(arguments(dynamics, row).values())).any():
        raise ValueError(f"line {log_text.index[row]} of the log lacks an input; fill it in")
for name in INPUTS:
    log[name] = log[name].ffill().bfill()


def show(figure, name):
    """Show a figure in a notebook. A script saves it instead."""
    if "ipykernel" in sys.modules:
        report.figure(figure, name)
    else:
        figure.savefig(f"{name}.png")


# %% [markdown]
# ## 3. Run a UKF, and look
#
# We start with a UKF that has the guessed noise. Its gate rejects a reading that is far from the prediction.

# %%
rough = pl.Filter("UKF", dynamics, rough_sensor, gate=gate_std)
first_half = schedule(slice(half))
first = rough.run(prior, ys[:half], **first_half)
if first.rejected.sum() > 0.5 * np.isfinite(ys[:half]).any(axis=1).sum():
    raise ValueError("the gate rejects most of the log; check the prior, the models and the units")

figure = pl.plot(first)  # it draws at most 9 states and 6 readings
labels = [f"{name} ({unit})" for name, unit in STATES.items()][:9]
labels += [f"{name}\ninnovation ({unit})" for name, unit in READINGS.items()][:6]
for axes, label in zip(figure.axes[::2], labels, strict=False):
    axes.set_ylabel(label)
show(figure, "fig23_own_first_look")

# %% [markdown]
# **Figure 13.1.** The rough UKF on the first half of the log: its states, and below them the checks on its
# innovations, which need no truth.
#
# An innovation is a reading minus the filter's prediction of it. Read the checks from the bottom up.
#
# - **The normalised innovation squared (NIS)** should average 1 for each component of the reading. If it is far
#   from 1, the process noise or the sensor's noise has the wrong size.
# - **The histogram** should follow the Gaussian curve. Ours is skewed to the right and centred above zero,
#   because echoes make a range too long. A better filter can use that shape.
# - **The crosses** mark the rows that the gate rejected, which here hold a nonsense reply.
# - **The autocorrelation** should stay within its band. Ours is equally high at every lag, which is the sign
#   of a constant bias, and a noise model can include a bias. If it starts high and then decays, the errors are
#   correlated in time, and you should first add [bias states](../docs/recipes.md#Errors-correlated-in-time).
#
# ## 4. Learn the noise
#
# `pl.learn_noise` estimates the distribution of the sensor's errors from the readings alone. We first remove
# the readings that the gate rejected, because one wild value would dominate the higher moments that a
# polynomial filter needs.

# %%
clean = np.where(first.rejected_components, np.nan, ys[:half])
noise = pl.learn_noise(rough, prior, clean, shared=SHARED_NOISE, **first_half)
distributions = noise.blocks if len(READINGS) > 1 else [noise]  # one for each reading
h, angles, vectorized = rough_sensor.function, list(rough_sensor.angles), rough_sensor.vectorized
sensor = pl.Sensor(h, noise, angles=angles, vectorized=vectorized)
ukf = pl.Filter("UKF", dynamics, sensor, gate=gate_std)

# %% [markdown]
# Does it fit? Without the truth we cannot see the errors themselves. The nearest thing is a residual: a reading
# minus what the sensor would read on the smoothed track. That track has errors of its own, so expect the
# histogram to resemble the model, and not to match it.

# %%
smoothed = pl.smooth(ukf, ukf.run(prior, clean, **first_half))
residuals = clean - [exact_reading(x, row) for row, x in enumerate(smoothed.mean)]
residuals[:, angles] = (residuals[:, angles] + np.pi) % (2 * np.pi) - np.pi

for j, (name, unit) in enumerate(list(READINGS.items())[: 1 if SHARED_NOISE else None]):
    figure = distributions[j].plot(residuals.ravel() if SHARED_NOISE else residuals[:, j])
    for axes in figure.axes:
        axes.set_xlabel(f"error ({unit})" if SHARED_NOISE else f"error of {name} ({unit})")
        axes.set_ylabel(f"density (per {unit})")
    show(figure, "fig33_own_noise" if SHARED_NOISE else f"fig33_own_noise_{j}")

# %% [markdown]
# **Figure 13.2.** The learned noise model, over a histogram of the residuals from the smoothed track. The
# right panel has a logarithmic scale, to show the tails.
#
# ## 5. Compare the filters
#
# `pl.advise` tries each filter on one simulated update, from a typical prediction. Its column *worth* is the
# information that a filter draws from a reading, relative to the UKF. We use its advice as a short list.

# %%
row = np.flatnonzero(dt[:half] <= np.median(dt[:half]))[-1]  # a late row that follows no gap
typical = ukf.predict(first[row - 1], **arguments(dynamics, row))
h_there = functools.partial(h, **arguments(sensor, row))
sensor_there = pl.Sensor(h_there, noise, angles=angles, vectorized=vectorized)
advice = pl.advise(typical, sensor_there, samples=5000, seed=seed)
print(advice)

# %% [markdown]
# That advice trusts the noise model. The second half of the log gives an independent test, because a better
# filter predicts the next reading better. We run the QUKF, the filter that was advised, the highest order that
# `pl.advise` could afford, and the density filter of chapter 14.

# %%
filters = {"rough UKF": rough, "UKF": ukf}
for name in "QUKF", advice.name, list(advice.trials)[-1]:
    if name in advice.trials:
        filters.setdefault(name, pl.Filter(name, dynamics, sensor, gate=gate_std))
filters["density"] = pl.DensityFilter(dynamics, sensor, gate=gate_std)
tracks = {name: kf.run(prior, ys, **schedule(slice(None))) for name, kf in filters.items()}

# %% [markdown]
# We score each prediction by the log-density of its error. The density is the same for all filters: the learned
# noise, widened by the UKF's uncertainty about the state. (A track's `log_likelihood` would favour the density
# filter, since the others assume a Gaussian there.) A filter's *gain* is its mean score for a row minus the
# UKF's, with a 95% confidence interval from a block bootstrap.

# %%
judged = tracks["UKF"][half:]
used = np.isfinite(ys[half:]) & ~judged.rejected_components
variances = np.diagonal(judged.innovation_cov, axis1=1, axis2=2)
from_state = np.where(used, variances - np.diag(noise.cov), 0).clip(0)


def score(name):
    errors = tracks[name].innovation[half:] + filters[name].sensor.noise.mean
    logs = np.zeros(errors.shape)
    for j, mixture in enumerate(distributions):
        sigmas = np.sqrt(mixture.covs.ravel() + from_state[:, [j]])
        each = stats.norm.logpdf(errors[:, [j]], mixture.means.ravel(), sigmas)
        logs[:, j] = special.logsumexp(each, axis=1, b=mixture.weights)
    return np.where(used, logs, 0).sum(axis=1)


block = max(half // 20, 1)
gains = {
    name: studies.block_bootstrap(np.mean, score(name) - score("UKF"), block=block, seed=seed)
    for name in filters
}
print(pd.DataFrame(gains.values(), list(gains), ["gain", "from", "to"]).round(3))

# %% [markdown]
# A ranking means little if the models are wrong, so we also check the UKF on the second half. For each reading,
# the NIS should be near 1, the autocorrelation from one reading to the next near 0, and few readings rejected.
# The last column estimates the filter's error in that reading, as a fraction of the raw reading's error.

# %%
normalised = pd.DataFrame(np.where(used, judged.innovation, np.nan) / np.sqrt(variances))
checks = pd.DataFrame(
    {
        "NIS": (normalised**2).mean(),
        "autocorrelation": normalised.apply(lambda z: z.dropna().clip(-3, 3).autocorr()),
        "rejected": judged.rejected_components.sum(0) / np.isfinite(ys[half:]).sum(0).clip(1),
        "error over raw": pd.DataFrame(from_state / variances).where(used).mean() ** 0.5,
    }
).set_axis(list(READINGS))
print(checks.round(2))

# %% [markdown]
# We keep the UKF unless another filter is *clearly better*, which means that its whole interval lies above a
# gain of 0.01. Among those that are, we take the one whose interval starts highest.

# %%
chosen = max(gains, key=lambda name: gains[name].low)
unfit = checks.query("NIS > 3 or abs(autocorrelation) > 0.4 or rejected > 0.2").index
if len(unfit):
    chosen = "UKF"
    verdict = f"No filter can be recommended: the models do not fit {', '.join(unfit)}."
    verdict += " Check the dynamics and their noise. The track below may be worse than the log."
elif checks["error over raw"].min() > 0.9:
    chosen = "UKF"
    verdict = "No filter is clearly better than the raw readings: the state changes too much"
    verdict += " from one row to the next. We keep the UKF."
elif gains[chosen].low <= 0.01:
    chosen, verdict = "UKF", "No filter is clearly better than the UKF, so we keep it."
else:
    verdict = f"We choose the {chosen} filter, which is clearly better than the UKF."
print(verdict)

# %% [markdown]
# Where two intervals overlap widely, as those of our best two do, either filter will serve.
#
# ## 6. Keep the result
#
# `print(noise)` shows the call that builds the learned noise, which you can paste into your own program.
#
# The table `out` holds every column of the log as it was, and an estimate and a standard deviation for each
# state. The estimates are smoothed, so each row uses the later readings too. If the log already has a column
# of the same name, the new one gets the prefix `new_`. For `my_log.csv` the table is saved as `my_log_track.csv`.

# %%
best = pl.smooth(filters[chosen], tracks[chosen])
sigmas = np.sqrt(np.diagonal(best.cov, axis1=1, axis2=2))
out = log_text.copy()
for i, (name, unit) in enumerate(STATES.items()):
    for kind, values in ("estimate", best.mean), ("sigma", sigmas):
        title = f"{name}_{kind} ({unit})"
        while title in out:
            title = f"new_{title}"
        out[title] = values[:, i]
if file:
    saved = Path(file).with_name(f"{Path(file).stem}_track.csv")
    out.to_csv(saved, sep=separator, decimal="," if separator == ";" else ".", index=False)
    print(f"Saved {saved}.")

# %% [markdown]
# ## Were we right?
#
# This step is skipped for a log of your own. For the simulated one we can run the same filters on new dives,
# and compare them with the truth. The normalised estimation error squared (NEES) should average 4, the number
# of states, if a filter's covariance is right.


# %%
def ratio_of(own, other):
    return (own.sum() / other.sum()) ** 0.5


def against_the_truth(truths, pings):
    fresh = {name: kf.run(prior, pings, dt=1.0) for name, kf in filters.items()}
    squares = {k: ((t.mean - truths)[..., :2] ** 2).sum(2).mean(1) for k, t in fresh.items()}
    rows, found = {}, {}
    for name, own in squares.items():
        ratio = studies.block_bootstrap(ratio_of, own, squares["UKF"], block=1, seed=seed)
        rmse, nees = own.mean() ** 0.5, studies.nees(fresh[name], truths).mean()
        rows[name] = f"{rmse:.2f}", f"{ratio:.2f}", f"{nees:.1f}"
        found[name.replace(" ", "_")] = {"rmse": rmse, "ratio": ratio._asdict(), "nees": nees}
    print(pd.DataFrame(rows, ["position RMSE (m)", "over the UKF's", "mean NEES"]).T)
    least = min(squares, key=lambda name: squares[name].mean())
    report.record("own", **found, name=chosen, least=least, advised=advice.name)  # for our book


if not file:
    truths, pings = simulate()
    against_the_truth(truths[1:], pings[1:])

# %% [markdown]
# ## Summary
#
# From the log alone we chose the **density**<!--=own.name--> filter, and against the truth the
# **density**<!--=own.least--> filter has the least error. Learning the noise took the UKF's error from
# 0.63<!--=own.rough_UKF.rmse--> m to 0.38<!--=own.UKF.rmse--> m, mostly by finding the bias. The filters that
# also use the noise's shape reduce it further: the density filter to 0.75<!--=own.density.ratio.value--> of the
# UKF's error, with a NEES of 4.0<!--=own.density.nees-->, and the CCUKF-6 to 0.76<!--=own.CCUKF-6.ratio.value-->.
# Among the polynomial filters, `pl.advise` had recommended the **QUKF**<!--=own.advised-->.
#
# One thing was easier here than it will be for you: we knew the process noise. With `scale_process=True`,
# `pl.learn_noise` also returns the most likely factor on yours, which you can then put into the second cell.
# See also [choosing a filter](../docs/choosing.md) and the [recipes](../docs/recipes.md).
