"""A copy of chapter 13 runs elsewhere, and its reader takes logs as people save them."""

import ast
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from toy import ROOT

SOURCE = (ROOT / "notebooks/13_your_own_problem.py").read_text("utf-8")
OWN_CELL = re.search(r"(?s)\n# %%\n(import numpy.*?)\n# %%", SOURCE)[1]  # the second cell
SPACECRAFT = re.sub("(?m)^# ?", "", re.search(r"(?s)# ```python\n(.*?)# ```", SOURCE)[1])
OWN_LOG = {"file = None": 'file = "my_log.csv"'}

LEVEL = """
import numpy as np
import paperlib as pl
STATES, READINGS, INPUTS = {"level": "m"}, {"level": "m"}, {"inflow": "m/s"}
TIME, TIME_UNIT, SHARED_NOISE, PRIOR_AGE = "clock", "ms", True, 0.02
dynamics = pl.Dynamics(lambda x, dt, inflow: x + dt * inflow, PROCESS)
rough_sensor = pl.Sensor(lambda x, t: x + np.sin(t), 0.01)
prior = pl.Estimate([0], [[0.01]])
"""


def run_copy(folder, edits, ending="", fails=False):
    """Run an edited copy as a script, without IPython, and give all that it prints."""
    text = f"import sys; sys.modules['IPython'] = None\n{SOURCE}"
    for old, new in edits.items():
        assert text.count(old) == 1 and text.index(old) < text.index("# ## 2. Load the log")
        text = text.replace(old, new)
    (folder / "mine.py").write_text(f"{text}\n{ending}\n", "utf-8")
    env = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PAPERLIB_STAGE")}
    command = [sys.executable, "mine.py"]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert bool(done.returncode) == fails, done.stderr
    return done.stdout + done.stderr


def test_a_copy_runs_in_an_empty_folder(tmp_path):
    shorter = {"steps = 1000": "steps = 120", "runs = 20": "runs = 2"}
    assert "\n110 3\n" in run_copy(tmp_path, shorter, "print(len(out), len(truths))")
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_after_one_edit_it_tracks_the_readers_own_log(tmp_path):
    rng, seconds = np.random.default_rng(0), np.cumsum(np.tile([0.5, 1.5], 60))
    path = np.array([300, 200]) + seconds[:, None] * [0.25, -0.1]
    beacons = {"North": (400, 700), "West": (0, 0), "East": (800, 0)}
    log = pd.DataFrame({"Time (s)": seconds, "diver": "Zoë", "x_estimate (m)": 7})
    for name, place in beacons.items():
        log[name] = np.linalg.norm(path - place, axis=1) + rng.exponential(0.5, len(log))
    saved = "Dive 7\n" + log.round(2).to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "my_log.csv").write_text(saved, "utf-16")

    run_copy(tmp_path, OWN_LOG)
    track = pd.read_csv(tmp_path / "my_log_track.csv", sep=";", decimal=",")
    pd.testing.assert_frame_equal(track[log.columns], log.round(2))
    errors = track[["new_x_estimate (m)", "y_estimate (m)"]].to_numpy() - path
    assert np.sqrt(np.mean(errors**2)) < 0.2
    assert (abs(errors) < 4 * track[["x_sigma (m)", "y_sigma (m)"]].to_numpy()).all()


def orbit(start, seconds):
    def slope(t, x):
        return [*x[3:], *(-398600.4 * x[:3] / np.linalg.norm(x[:3]) ** 3)]

    return solve_ivp(slope, (0, seconds[-1]), start, "DOP853", seconds, rtol=1e-12).y.T[:, :3]


def spacecraft_log():
    """The true positions, and a relay's log in m, degrees and ms. The azimuth crosses 180°."""
    rng, seconds = np.random.default_rng(0), np.r_[0, np.cumsum([2, 4] * 120)]
    path = orbit([7000.05, -0.1, 0.05, 0, 6.5, 3.8], seconds)
    relay = orbit([9000, 600, 0, 0, 3.0, 5.5], seconds)
    dx, dy, dz = (path - relay).T
    distance, errors = np.linalg.norm(path - relay, axis=1), rng.normal(0, 0.004, (2, len(path)))
    log = pd.DataFrame({"time (ms)": 1000 * seconds} | dict(zip("xyz", relay.T, strict=True)))
    log["range (m)"] = 1000 * distance + rng.exponential(20, len(log)) - 20
    log["azimuth (deg)"] = np.degrees(np.arctan2(dy, dx)) + errors[0]
    log["elevation (deg)"] = np.degrees(np.arcsin(dz / distance)) + errors[1]
    assert np.ptp(log["azimuth (deg)"]) > 350
    log.iloc[50:55, 1:] = np.nan  # the relay was silent
    log.loc[::9, "range (m)"] = np.nan
    return path, log.round(5)


def test_the_second_cell_that_it_offers_tracks_a_spacecraft_from_a_moving_relay(tmp_path):
    path, log = spacecraft_log()
    log.to_csv(tmp_path / "my_log.csv", index=False)
    run_copy(tmp_path, OWN_LOG | {OWN_CELL: SPACECRAFT})
    track = pd.read_csv(tmp_path / "my_log_track.csv")
    pd.testing.assert_frame_equal(track[log.columns], log)
    errors = track[[f"{name}_estimate (km)" for name in "xyz"]].to_numpy() - path
    assert np.sqrt(np.mean(errors**2)) < 0.03  # one bearing is good to 0.14 km
    assert (abs(errors) < 4 * track[[f"{name}_sigma (km)" for name in "xyz"]].to_numpy()).all()


@pytest.mark.parametrize(
    ("wander", "swell", "verdict"),
    [
        (0.01, 0, "No filter is clearly better than the UKF"),
        (0.5, 0, "No filter is clearly better than the raw readings"),
        (0.01, 0.3, "No filter can be recommended: the models do not fit level"),
    ],
)
def test_it_names_no_winner_where_there_is_none(tmp_path, wander, swell, verdict):
    """A tank's level, read at 50 Hz with Gaussian noise. The model knows nothing of the swell."""
    rng, seconds = np.random.default_rng(0), 10 + np.arange(400) / 50
    inflow = rng.normal(0, 3, 400)
    level = np.cumsum(inflow / 50 + rng.normal(0, wander, 400)) + swell * np.sin(10 * seconds)
    readings = level + np.sin(seconds) + rng.normal(0, 0.1, 400)
    log = pd.DataFrame({"clock": (1000 * seconds).round(), "level": readings, "inflow": inflow})
    log.to_csv(tmp_path / "my_log.csv", index=False)
    cell = LEVEL.replace("PROCESS", f"{wander}**2")
    assert verdict in run_copy(tmp_path, OWN_LOG | {OWN_CELL: cell})


def test_a_reading_whose_beacon_is_nowhere_is_refused(tmp_path):
    _, log = spacecraft_log()
    log.loc[100, "y"] = np.nan
    log.to_csv(tmp_path / "my_log.csv", index=False)
    printed = run_copy(tmp_path, OWN_LOG | {OWN_CELL: SPACECRAFT}, fails=True)
    assert "line 102 of the log lacks an input" in printed


def test_another_problem_needs_a_log(tmp_path):
    assert "set `file`" in run_copy(tmp_path, {OWN_CELL: SPACECRAFT}, fails=True)


@pytest.fixture(scope="module")
def read():
    """The chapter's `read_log`, from its imports and definitions alone."""
    names, kinds = {}, (ast.Import, ast.ImportFrom, ast.FunctionDef)
    for statement in ast.parse(SOURCE).body:
        if isinstance(statement, kinds) or ast.unparse(statement).startswith(("DATE ", "SCALES ")):
            exec(ast.unparse(statement), names)

    def read(saved, time_unit="s"):
        data = saved if isinstance(saved, bytes) else saved.encode()
        log, _, _ = names["read_log"](data, "time", time_unit, {"west": "m", "east": "m"}, {})
        return log.set_index(log.index - log.index[0]).reset_index().to_numpy()

    return read


HEADER = "time,west,east\n"
ROWS = "2026-03-11 09:00:02,1.5,\n2026-03-11 09:00:00,1300.25,-2\n2026-03-11 09:00:03,7,8\n"
LOG = HEADER + ROWS
TABLE = [[0, 1300.25, -2], [2, 1.5, np.nan], [3, 7, 8]]
SECONDS = LOG.replace("2026-03-11 09:00:0", "")
SEMICOLONS = LOG.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": LOG,
    "seconds": SECONDS,
    "seconds since 1970": LOG.replace("2026-03-11 09:00:0", "177321960"),
    "times of day": LOG.replace("2026-03-11 ", ""),
    "tabs": LOG.replace(",", "\t"),
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "semicolons and decimal commas": SEMICOLONS,
    "semicolons and decimal points": LOG.replace(",", ";"),
    "UTF-16": LOG.encode("utf-16"),
    "a byte-order mark, padding and CRLF": "\ufeff" + LOG.replace(",", " , ").replace("\n", "\r\n"),
    "trailing separators": LOG.replace("\n", ",\n") + ",,,\n",
    "a title": "Dive 7; west, east\n\n" + LOG,
    "a title in a legacy code page": f"Plongée 7\n{LOG}".encode("cp1252"),
    "a row of units": HEADER + "UTC,m,[metres]\n" + ROWS,
    "units in the header": SECONDS.replace(HEADER, "T (s),West [m],EAST\n"),
    "a column of text": "time,west,east,note\n" + ROWS.replace("\n", ',"slow,\nfine"\n'),
    "a comment and a second header": LOG.replace("-2\n", "-2\n# restart\n" + HEADER),
    "a row twice": LOG + ROWS,
    "named months": LOG.replace("2026-03-11", "11 Mar 2026"),
    "a day that is no month": LOG.replace("2026-03-11", "25/03/2026"),
    "zones": LOG.replace(":00,", ":00Z,")
    .replace(":03,", ":03Z,")
    .replace("09:00:02", "10:00:02+01"),
    "thousands": LOG.replace("1300.25", '"1,300.25"'),
    "thousands and decimal commas": SEMICOLONS.replace("1300", "1.300"),
    "a word for missing": LOG.replace("1.5,", "1.5,N/A"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_log_as_people_save_it(read, kind):
    np.testing.assert_equal(read(SAVED[kind]), TABLE)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y/%m/%d %H:%M"])
def test_one_date_settles_which_is_the_month_in_all(read, form):
    times = pd.to_datetime(["2026-03-12 23:59", "2026-03-13 00:01"]).strftime(form)
    assert read(HEADER + "".join(f"{time},1,2\n" for time in times))[1, 0] == 120


def test_bare_numbers_are_never_taken_for_seconds(read):
    rows = "0,1,2\n20,1,2\n"
    with pytest.raises(ValueError, match="set TIME_UNIT"):
        read(HEADER + rows, None)
    assert read(HEADER + rows, "ms")[1, 0] == 0.02
    assert read("time [ms],west,east\n" + rows, None)[1, 0] == 0.02
    assert read("seconds,west,east\n" + rows, None)[1, 0] == 20


def test_units_are_converted(read):
    table = read("time (min),west (ft),east [KM]\n0,10,2\n1,10,2\n", None)
    np.testing.assert_allclose(table[1], [60, 3.048, 2000])


def test_dates_need_no_time_of_day(read):
    assert read(HEADER + "30 Apr 2026,1,2\n1 May 2026,1,2\n")[1, 0] == 86400


@given(
    values=st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=5),
    digits=st.integers(0, 5),
    marks=st.sampled_from([",.", ";,", "\t."]),
)
def test_numbers_come_back_at_any_size_and_precision(read, values, digits, marks):
    table = pd.DataFrame({"time": range(len(values)), "west": values, "east": 0.0})
    saved = table.to_csv(sep=marks[0], decimal=marks[1], float_format=f"%.{digits}f", index=False)
    np.testing.assert_allclose(read(saved), table, atol=0.501 * 10.0**-digits)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (LOG.replace("2026-03-11", "11/03/2026"), "'11/03/2026 09:00:02' on line 2 is ambiguous"),
        (LOG.replace("2026-03-11", "26-03-11"), "year of four digits"),
        (LOG.replace("03-11", "13-41"), "line 2 is not a time"),
        (LOG.replace(":02", ":02+01:00"), "line 3 has no time zone"),
        (HEADER + "23:59:59,1,2\n00:00:01,1,2\n", "line 3 may be another day"),
        (LOG.replace(":02", ":00"), "line 3 repeats a time"),
        (HEADER + "ms,m,m\n0,1,2\n20,1,2\n", "are in ms, but TIME_UNIT is 's'"),
        (LOG.replace("west", "west (deg)"), "west in deg; convert it to m"),
        (LOG.replace("1300.25", '"1,300"'), "'1,300' on line 3 is ambiguous"),
        ("time;west;east\n0;1.300;2\n1;950;2\n", "'1.300' on line 2 is ambiguous"),
        (LOG.replace("1300.25", "1300,25"), "line 3 has 4 cells"),
        (LOG.replace("1.5,", "1,5,"), "line 2 has 4 cells"),
        (LOG.replace("2026-03-11", "25/03/2026", 1), "line 2 is ambiguous"),
        (LOG.replace("1.5,", "1.5"), "line 2 has 2 cells"),
        (LOG.replace("-2", '"-2'), "quotation mark by line 4"),
        (LOG.replace("1.5", "inf"), "'inf' on line 2 is not a number"),
        (SECONDS.replace("\n0,", "\n#REF!,"), "line 3 is not a time"),
        (LOG.replace("east", "west"), "names each of"),
        (HEADER, "needs rows"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_cause(read, saved, message):
    with pytest.raises(ValueError, match=message):
        read(saved)
