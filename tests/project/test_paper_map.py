"""The map from the paper to cells, functions and tests is current, and no link of it is dead."""

import re

import pytest

import paper_map
from common import Problem
from toy import ROOT

CHAPTER = r"""# %% [markdown]
# ## First, a line
#
# $$y = x \tag{2.1}$$
#
# ## A curve
#
# Prose may mention def absent.

# %%
def curve(x): ...
"""

ROWS = """
[paper]
equations = 2
tables = 0
figures = 0

[[section]]
title = "All"

[[section.row]]
equations = [1]
what = "A line"
cell = ["2 (2.1)", "2 def curve"]
code = "kronecker.gain"
test = "test_a_line"

[[section.row]]
equations = [2]
what = "A unit"
"""

SOURCE, TESTS = "notebooks/02_line.py", "tests/test_line.py"


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {SOURCE: CHAPTER, TESTS: "def test_a_line(): ...\n", paper_map.ROWS: ROWS}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    paper_map.update(rewrite=True)

    def edit(name, old, new):
        text = (tmp_path / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new))
        paper_map._tests.cache_clear()

    return edit


def test_the_page_is_current_and_every_link_leads_to_a_file(monkeypatch):
    monkeypatch.chdir(ROOT)
    paper_map.update(rewrite=False)
    targets = set(re.findall(r"\]\(([^#) ]+)", paper_map.PAGE.read_text("utf-8")))
    assert targets and [path for path in targets if not (ROOT / "docs" / path).is_file()] == []


def test_a_row_links_to_its_headings_and_a_gap_is_shown_and_counted(project):
    text = paper_map.PAGE.read_text()
    assert "[(2.1)](../notebooks/02_line.ipynb#First,-a-line)" in text
    assert "[2: `def curve`](../notebooks/02_line.ipynb#A-curve)" in text
    assert '[`kronecker.gain`](../paperlib/kronecker.py "gain")' in text
    assert '[a line](../tests/test_line.py "test_a_line")' in text
    assert "| (2) | A unit | **gap** | **gap** | **gap** |" in text
    assert "2 rows: 1 without a cell" in " ".join(text.split())


def test_three_numbers_in_sequence_become_a_range():
    rows = [{"equations": numbers, "what": "A"} for numbers in ([1, 2, 3, 5, 6], [4])]
    text = paper_map.page(
        {
            "paper": {"equations": 6, "tables": 0, "figures": 0},
            "section": [{"title": "All", "row": rows}],
        }
    )
    assert "| (1)–(3), (5), (6) | A |" in text and "| (4) | A |" in text


def test_new_lines_and_cells_leave_the_page_current(project):
    project(SOURCE, "# %%\n", "# %%\nimport math\n\n# %%\n")
    project(TESTS, "def", "import math\n\n\ndef")
    paper_map.update(rewrite=False)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (SOURCE, "{2.1}", "{2.10}", "holds (2.1)"),
        (SOURCE, "def curve", "def curves", "holds def curve"),
        (paper_map.ROWS, "def curve", "def absent", "holds def absent"),
        (paper_map.ROWS, "2 (2.1)", "3 (2.1)", "no cell '3 (2.1)'"),
        (paper_map.ROWS, "kronecker.gain", "kronecker.loss", "there is no paperlib.kronecker.loss"),
        (paper_map.ROWS, "kronecker.gain", "kronecker._tensor", "is private"),
        (TESTS, "def test", "# def test", "0 tests are named test_a_line"),
        (paper_map.ROWS, '"A unit"', '"A unit"\nplotted = "fig01_x"', "there is no figures/"),
        (paper_map.ROWS, "equations = 2", "equations = 3", "(3) has no row"),
        (paper_map.ROWS, "[2]", "[1, 2]", "(1) has a row too many"),
        (paper_map.ROWS, "code =", "function =", "unknown key 'function'"),
        (SOURCE, "## A curve", "## A bend", "run `make map`"),
        (paper_map.PAGE, "A unit", "A length", "run `make map`"),
    ],
)
def test_a_dead_link_a_missing_row_or_a_stale_page_is_found(project, name, old, new, message):
    project(name, old, new)
    with pytest.raises(Problem, match=re.escape(message)):
        paper_map.update(rewrite=False)
