"""Each check of `make check-notebooks` passes on a sound paper and fails on a planted fault."""

import pytest

import check
import pairs
from compare import number_differences

SOURCE, TWIN, MODEL = "notebooks/04_curve.py", "notebooks/04_curve.ipynb", "paperlib/toy_model.py"


def test_a_sound_paper_passes_through_rounding_and_is_left_untouched(toy):
    needs_data = toy / "notebooks/11_labyrinth.py"
    needs_data.write_text("# %%\nraise SystemError\n")
    notebook = pairs.read(needs_data)
    notebook.cells[0].execution_count = 1
    needs_data.with_suffix(".ipynb").write_text(pairs.dumps(notebook, notebook))
    before = toy.stored()
    toy.edit(MODEL, "= 2.0", "= 2.0002")
    output = toy.make("check-notebooks")
    assert output.count(": current") == 2 and "Left out 11_labyrinth" in output
    assert toy.stored() == before


def test_a_changed_printed_output_fails_nbval(toy):
    toy.edit(MODEL, "calm", "wild")
    output = toy.make("check-notebooks", "NAME=04_curve", fails=True)
    assert "nbval does not reproduce" in output and "out of date" in output


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("1 / 0", "ZeroDivisionError"), ("print('careful', file=sys.stderr)", "stderr")],
)
def test_a_chapter_that_cannot_run_is_not_called_out_of_date(toy, fault, cause):
    toy.edit(MODEL, "calm", "wild")  # a difference in an earlier cell must not hide it
    toy.edit(MODEL, "pass", fault)
    output = toy.make("check-notebooks", "NAME=04_curve", fails=True)
    assert "04_curve could not run" in output and cause in output and "out of date" not in output


def test_a_changed_curve_and_a_changed_number_fail_though_nbval_passes(toy):
    toy.edit(MODEL, "= 2.0", "= 2.02")
    output = toy.make("check-notebooks", "NAME=04_curve", fails=True)
    assert "nbval" not in output
    assert "fig01_curve: axes 0 Line2D y" in output
    assert "curve.slope is stored as 2.0 but is now 2.02" in output


def test_an_output_that_depends_on_threads_or_cpu_fails_the_portable_check(toy):
    settings = "os.environ['OPENBLAS_NUM_THREADS'], os.environ.get('NUMBA_CPU_NAME')"
    toy.edit(MODEL, '"calm"', f"'wild' if ({settings}) == ('2', 'generic') else 'calm'")
    assert "wild" in toy.make("check-portable", "NAME=04_curve", fails=True)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (SOURCE, "# A curve", "# A line", "differ at cell 1"),
        (TWIN, "runs = 3", "runs = 4", "differ at cell 3"),
        (SOURCE, ' tags=["parameters"]', "", "differ at cell 3"),
        (SOURCE, "toy_model.finish()\n", "toy_model.finish()\n\n# %%\n1\n", "differ at cell 6"),
        (TWIN, '"execution_count": 3', '"execution_count": null', "not executed"),
        (SOURCE, "# how many", "# NBVAL_IGNORE_OUTPUT", "exempts a cell"),
    ],
)
def test_a_fault_in_a_pair_is_found(toy, name, old, new, message):
    assert list(check.stored_faults("04_curve")) == []
    toy.edit(name, old, new)
    assert message in "\n".join(check.stored_faults("04_curve"))


@pytest.mark.parametrize("name", [TWIN, "figures/fig01_curve.png", "figures/data/fig01_curve.json"])
def test_a_missing_file_fails(toy, name):
    (toy / name).unlink()
    assert f"{name} is missing" in toy.make("check-notebooks", fails=True)


@pytest.mark.parametrize("name", ["figures/fig99_old.png", "notebooks/99_old.ipynb"])
def test_a_file_that_nothing_makes_is_found(toy, name):
    toy.write(name, "")
    (fault,) = check.orphans()
    assert name in fault


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        (0.0201, 0.020101, True),
        (3e-15, 8e-14, True),
        (0.0201, 0.0202, False),
        (10_000, 10_001, False),
        (0.5, None, False),
        ("reproduced", "not reproduced", False),
        ([1.0], [1.0, 2.0], False),
        ({"a": 1}, {"b": 1}, False),
    ],
)
def test_recorded_numbers_have_a_tolerance_but_counts_and_words_do_not(old, new, same):
    assert (not list(number_differences(old, new, "key"))) == same
