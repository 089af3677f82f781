"""What the chapters offer a student: sliders, exercises and references."""

import json
import re

import numpy as np
import pytest

import pairs
from apparatus.sliders import Curve, Panel, Slider, markup
from toy import ROOT

PANEL = Panel("title", "x", (0, 1), "y", (0, 10))
HEIGHT = {"height": Slider("height", [1, 2], 1)}


def stored(view, sliders=HEIGHT):
    return json.loads(re.search("const data = (.*);", markup(view, [PANEL], sliders))[1])


def line(y):
    return lambda height: ("", [[Curve("line", np.linspace(0, 1, len(y)), y)]])


def test_each_position_holds_its_own_curve_and_what_repeats_is_stored_once():
    data = stored(
        lambda a, b: (f"{a} {b}", [[Curve("line", [0, 1], [a, b])]]),
        {"a": Slider("a", [1, 2], 2), "b": Slider("b", range(3, 6), 3)},
    )
    sentence, [[[_, x, y]]] = data["frames"][4]
    assert (sentence, data["pool"][x], data["pool"][y]) == ("2 4", [0, 1000], [200, 400])
    assert [slider["start"] for slider in data["sliders"]] == [1, 0]
    assert len(data["pool"]) == 2 + 6


def test_rounding_error_changes_nothing_even_halfway_between_two_places():
    y = np.r_[np.arange(2000) / 200, 1e18]
    assert stored(line(y * (1 - 1e-12))) == stored(line(y * (1 + 1e-12)))
    assert stored(line(y)) != stored(line(y * 1.002))


def test_a_missing_value_is_a_gap_and_an_infinite_one_lies_off_the_panel():
    assert stored(line([np.nan, np.inf, 5]))["pool"][2] == [None, 5000, 500]


def test_words_cannot_end_the_script():
    html = markup(lambda height: ("a </script> b", [[]]), [PANEL], HEIGHT)
    assert html.count("</script>") == 1


@pytest.mark.parametrize(
    ("view", "sliders", "message"),
    [
        (line([1, 2]), {"height": Slider("height", [1, 2], 3)}, "start among them"),
        (line([1, 2]), {"height": Slider("height", [1], 1)}, "two or more values"),
        (lambda height: ("", [[], []]), HEIGHT, "2 lists of curves for 1 panels"),
        (lambda height: ("", [[Curve("c", [1], [1, 2])]]), HEIGHT, "1 values of x and 2 of y"),
        (line(np.ones(30_000)), HEIGHT, "fewer values or fewer points"),
    ],
)
def test_a_mistake_is_named(view, sliders, message):
    with pytest.raises(ValueError, match=message):
        stored(view, sliders)


@pytest.mark.parametrize("chapter", [1, 2, 3, 4, 5, 10, 12, 14])
def test_each_exercise_has_a_folded_solution_that_checks_itself(chapter):
    cells = pairs.read(next(ROOT.glob(f"notebooks/{chapter:02}_*.ipynb"))).cells
    asked = re.findall(r"\*\*Exercise ([\d.]+)\.\*\*", "\n".join(cell.source for cell in cells))
    assert len(asked) >= 2
    for number in asked:
        (at,) = (i for i, c in enumerate(cells) if f"<summary>Solution {number}<" in c.source)
        code = cells[at + 1]
        assert "assert " in code.source and "hide-cell" in code.metadata.tags
        assert code.metadata.jupyter.source_hidden


def anchors_and_citations():
    """The entries of references.md, and those that pages cite, without case or punctuation."""
    headings = re.findall("(?m)^## (.*)", (ROOT / "docs/references.md").read_text("utf-8"))
    pages = [*ROOT.glob("notebooks/*.py"), *ROOT.glob("docs/*.md"), ROOT / "README.md"]
    text = "".join(page.read_text("utf-8") for page in pages)
    cited = re.findall(r"references\.md#([^)]+)\)", text)
    return (
        {re.sub(r"[^\w -]", "", name.lower()).replace(" ", "-") for name in names}
        for names in (headings, cited)
    )


def test_every_citation_finds_its_reference():
    anchors, cited = anchors_and_citations()
    assert cited and cited <= anchors


def test_every_reference_is_cited():
    anchors, cited = anchors_and_citations()
    assert anchors - cited == set()
