"""After an edit in JupyterLab, `make book` refuses, and `make restore` is the way back."""

import json

import pytest

import edits
import quotes
from common import Problem
from toy import commit

SOURCE, TWIN = "notebooks/04_curve.py", "notebooks/04_curve.ipynb"


@pytest.fixture
def clone(toy):
    commit(toy.folder)
    return toy


def save(toy, *replacements):
    """Write both files as JupyterLab does."""
    notebook = json.loads((toy / TWIN).read_text())
    notebook["metadata"]["language_info"] = {"name": "python"}
    toy.write(TWIN, json.dumps(notebook))
    for old, new in replacements:
        toy.edit(TWIN, old, new)
        toy.write(SOURCE, (toy / SOURCE).read_text().replace(old, new))


def test_an_edited_chapter_stops_the_book_until_it_is_restored(clone):
    before, source = clone.stored(), (clone / SOURCE).read_text()
    clone.write("build/book/index.html", "the last book")
    save(clone, ("runs = 3", "runs = 4"))
    said = clone.make("book", fails=True)
    assert "04_curve differs" in said and "make restore NAME=04_curve" in said
    assert (clone / "build/book/index.html").exists()
    assert "edits.py" not in clone.make("--dry-run", "book", "DRAFT=1")

    clone.make("restore", "NAME=04_curve")
    assert clone.stored() == before and (clone / SOURCE).read_text() == source
    assert "runs = 4" in (clone / "reruns/04_curve_edited_1/04_curve.py").read_text()
    edits.check()


def test_saving_is_harmless_unless_the_outputs_are_of_another_run(clone):
    save(clone)
    edits.check()
    save(clone, ("calm", "wild"))
    with pytest.raises(Problem, match="saved with other outputs"):
        edits.check()


def test_an_edit_of_the_py_alone_stops_the_book(clone):
    clone.edit(SOURCE, "runs = 3", "runs = 4")
    with pytest.raises(Problem, match="04_curve differs"):
        edits.check()


def test_a_stored_edit_stops_the_book_by_its_prose_and_is_undone_whole(clone):
    before = clone.stored()
    clone.edit(SOURCE, "slope=toy_model.SLOPE", "slope=3.0")
    clone.edit(SOURCE, "toy_model.BEND", "1")
    clone.make("figures", "NAME=04_curve")
    with pytest.raises(Problem, match=r"curve\.slope is quoted as 2\.00 but is 3\.00"):
        edits.check()
    edits.restore("04_curve")
    assert clone.stored() == before


def test_a_second_restore_does_not_overwrite_the_first_copy(clone):
    for runs in (4, 5):
        save(clone, ("runs = 3", f"runs = {runs}"))
        edits.restore("04_curve")
    assert "runs = 4" in (clone / "reruns/04_curve_edited_1/04_curve.py").read_text()
    assert "runs = 5" in (clone / "reruns/04_curve_edited_2/04_curve.py").read_text()


def test_without_git_nothing_is_restored_or_lost(toy):
    save(toy, ("runs = 3", "runs = 4"))
    before = toy.stored()
    with pytest.raises(Problem, match="from the download again"):
        edits.restore("04_curve")
    assert toy.stored() == before


def test_refreshing_the_quotes_does_not_pass_an_edit_off_as_stored(clone):
    save(clone, ("runs = 3", "runs = 4"))
    with pytest.raises(Problem, match="run `make figures` first"):
        quotes.rewrite(clone / SOURCE, (clone / SOURCE).read_text())
