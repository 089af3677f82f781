"""`make figures` and `make chapter`."""

import json
import os
import pty
import re
import shutil
import signal
import time

import pytest
from PIL import Image

import pairs
import store
from common import Problem

SOURCE, TWIN, MODEL = "notebooks/04_curve.py", "notebooks/04_curve.ipynb", "paperlib/toy_model.py"


def test_a_build_stores_figures_and_numbers_and_says_who_made_them(toy):
    assert toy.results()["curve"] == {"slope": 2.0, "runs": 3}
    assert toy.results()["verdict"]["steep"] is True
    with Image.open("figures/fig01_curve.png") as image:
        assert image.info["Source"] == SOURCE
    assert SOURCE.encode() in toy.stored()["figures/fig01_curve.pdf"]


def test_a_chapter_reads_earlier_results_but_never_its_own(toy):
    assert "verdict" in toy.results()
    assert sorted(store.earlier("09_verdicts")) == ["curve", "format"]
    assert toy.results()["verdict"]["saw"] == ["curve", "format"]


def test_a_second_make_does_nothing_but_say_what_it_left_out(toy):
    toy.write("notebooks/11_labyrinth.py", "# %%\nraise SystemError\n")
    toy.write("paperlib/unused.py", "changed = True")
    assert "chapter.py" not in toy.make("--dry-run", "figures")
    left_out, summary, _ = toy.make("figures").splitlines()
    assert "11_labyrinth" in left_out and "make data" in left_out
    assert summary.startswith("Recomputed nothing")


def test_a_fresh_clone_runs_everything_and_changes_no_byte(toy):
    before = toy.stored()
    toy.write("data/kept.txt", "")
    toy.make("clean")
    assert toy.stored() == before and (toy / "data/kept.txt").exists()
    assert toy.make("figures").count("Running") == 2
    assert toy.stored() == before


def test_a_changed_module_rebuilds_its_chapter_and_the_readers_of_its_numbers(toy):
    toy.edit(MODEL, "SLOPE = 2.0", "SLOPE = 0.5")
    assert toy.make("figures").count("Running") == 2
    assert toy.results()["verdict"]["steep"] is False


def test_a_deleted_figure_rebuilds_its_chapter_alone(toy):
    before = toy.stored()
    (toy / "figures/fig01_curve.pdf").unlink()
    assert toy.make("figures").count("Running") == 1
    assert toy.stored() == before


def test_an_edit_to_the_prose_reaches_the_notebook_without_running_it(toy):
    toy.edit(SOURCE, "# A curve", "# A line")
    assert "Running" not in toy.make("figures")
    assert pairs.faults(toy / SOURCE) == []
    assert "calm" in (toy / TWIN).read_text()
    assert "chapter.py" not in toy.make("--dry-run", "figures")


@pytest.mark.parametrize("also_the_source", [False, True])
def test_an_edit_to_the_ipynb_is_never_undone(toy, also_the_source):
    toy.edit(TWIN, "# A curve", "# My edit")
    if also_the_source:
        toy.edit(SOURCE, "runs = 3", "runs = 4")
    before = toy.stored(), (toy / SOURCE).read_text()
    assert "has edits" in toy.make("figures", fails=True)
    assert "has edits" in toy.make("chapter", "NAME=04_curve", fails=True)
    assert (toy.stored(), (toy / SOURCE).read_text()) == before


@pytest.mark.parametrize(
    ("fault", "message"),
    [("1 / 0", "ZeroDivisionError"), ("print('careful', file=sys.stderr)", "wrote to stderr")],
)
def test_a_failed_run_changes_nothing_and_is_not_taken_for_done(toy, fault, message):
    before = toy.stored()
    toy.edit(MODEL, "BEND = 2.0", "BEND = 3.0")
    toy.edit(MODEL, "pass", fault)
    assert message in toy.make("figures", fails=True)
    assert toy.stored() == before
    assert "chapter.py 04_curve" in toy.make("--dry-run", "figures")


def test_an_interrupted_run_changes_nothing_and_is_not_taken_for_done(toy):
    before = toy.stored()
    toy.edit(MODEL, "BEND = 2.0", "BEND = 3.0")
    toy.edit(MODEL, "pass", "open('../waiting', 'w').close(); time.sleep(100)")
    with toy.start("figures", start_new_session=True) as make:
        while make.poll() is None and not (toy / "waiting").exists():
            time.sleep(0.05)
        os.killpg(make.pid, signal.SIGTERM)
        make.communicate()
    assert make.returncode != 0
    assert toy.stored() == before
    assert "chapter.py 04_curve" in toy.make("--dry-run", "figures")


def test_progress_reaches_the_terminal_and_not_the_notebook(toy):
    before = toy.stored()
    toy.edit(MODEL, "pass", "with open(os.environ['PAPERLIB_PROGRESS'], 'w') as f: f.write('50%')")
    screen, terminal = pty.openpty()
    with toy.start("chapter", "NAME=04_curve", stderr=terminal) as make:
        make.communicate()
    os.set_blocking(screen, False)
    shown = os.read(screen, 10_000)
    os.close(screen), os.close(terminal)
    assert b"50%" in shown
    assert toy.stored() == before


def test_publishing_drops_a_chapters_stale_outputs_and_keeps_the_others(toy, tmp_path):
    (tmp_path / "recorded.json").write_text('{"renamed": {"x": 1}}')
    store.publish("04_curve", tmp_path)
    assert sorted(toy.results()) == ["chapters", "format", "renamed", "verdict"]
    assert not list((toy / "figures").rglob("fig01*"))


def test_two_chapters_cannot_make_the_same_figure(toy, tmp_path):
    shutil.copytree("figures", tmp_path / "figures")
    with pytest.raises(Problem, match="04_curve already makes fig01_curve"):
        store.publish("09_verdicts", tmp_path)


def test_results_of_another_format_are_refused(toy):
    toy.write("figures/results.json", json.dumps({"format": 2}))
    with pytest.raises(Problem, match="format 2, not 1"):
        store.load()


def test_the_build_and_the_check_queue_the_same_chapters_for_starting_workers(toy):
    toy.write("notebooks/apparatus/orbits.py", "def study():\n    return studies.monte_carlo()\n")
    for name, line in {
        "20_direct": "studies.monte_carlo(problem)",
        "21_prose": "# It does not call monte_carlo.",
        "22_through": "from apparatus import grid, orbits",
        "23_other": "from apparatus.orbits_plots import draw",
        "24_through": "from apparatus.orbits import study",
        "25_pool": "import loky",
    }.items():
        toy.write(f"notebooks/{name}.py", f"# %%\n{line}\n")
    plan = toy.make("--dry-run", "check-notebooks")
    assert '--with-workers="20_direct 22_through 24_through 25_pool"' in plan
    plan = toy.make("--dry-run", "build/stamps/25_pool.json")
    assert re.findall(r"chapter.py (\d+)", plan) == ["20", "22", "24", "25"]
