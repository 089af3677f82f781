"""The toy paper in a browser: its book, and JupyterLab. Run by `make check-book`."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from toy import ROOT

check_book = pytest.importorskip("check_book", reason="needs the book and browser extras")
playwright = pytest.importorskip("playwright.sync_api")

MATHS = r"""
# Inline $x^2$, and
#
# $$
# \begin{aligned} a &= b \\ c &= d \end{aligned} \tag{1}
# $$
#
# $$a + b + c + d + e + f + g + h + i + j + k + l + m + n = o \tag{2}$$
#
# See [the end](09_verdicts.ipynb#The-end,-or-not?) and [`finish`](../tests/test_end.py "finish").
"""

FILLER = "#\n# Filler.\n" * 100
SECTIONS = f"# %% [markdown]\n# # Verdicts\n{FILLER}\n# %% [markdown]\n# ## The end, or not?\n\n"

CAPTION = """
# %% [markdown]
# **Figure 4.1.** A *straight* line.
"""

SLIDERS = """
# %%
from apparatus.sliders import Curve, Panel, Slider, explore


def view(slope, lift):
    return f"It ends at {slope + lift}.", [[Curve("line", [0, 1], [lift, slope + lift])]]


axes = Panel("A line", "x", (0, 1), "y", (0, 30))
explore(view, [axes], slope=Slider("slope", [1, 2, 3], 2), lift=Slider("lift", [10, 20], 10))


# %% tags=["hide-cell"]
# Code for a solution
print("the", "answer")
"""

PICTURE = r"<a [^>]*><img [^>]*>\s*</a>"
WIDE_TABLE = f'<table class="table"><tbody><tr>{"<td>word</td>" * 30}</tr></tbody></table>'


@pytest.fixture
def lesson(toy):
    shutil.copytree(ROOT / "notebooks/apparatus", "notebooks/apparatus")
    toy.edit("notebooks/04_curve.py", "toy_model.finish()\n", "toy_model.finish()\n" + SLIDERS)
    toy.edit("notebooks/04_curve.py", "runs=runs)\n", "runs=runs)\n" + CAPTION)
    toy.edit("notebooks/04_curve.py", "# # A curve\n", "# # A curve\n#" + MATHS)
    toy.edit("notebooks/09_verdicts.py", "# %%\n", SECTIONS + "# %%\n")
    return toy


@pytest.fixture
def lab(lesson, tmp_path):
    """The address of the chapter in a JupyterLab of its own, which has never seen it."""
    shutil.copy(ROOT / "pyproject.toml", ".")  # it pairs the two files of a chapter
    lesson.write(".venv/.has-notebooks", "")
    lesson.make("figures")
    os.utime("notebooks/04_curve.py", (1e9, 1e9))  # as after any long run, the .ipynb is newer
    kinds = ("CONFIG", "DATA", "RUNTIME")
    env = os.environ | {f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in kinds}
    env |= {"IPYTHONDIR": str(tmp_path / "ipython"), "JUPYTER_PREFER_ENV_PATH": "1"}
    env["PYTHONPATH"] = os.getcwd()  # the toy's own library, as `make lab` sets it
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with subprocess.Popen(command, env=env) as server:
        try:
            deadline = time.monotonic() + 120
            while not list(tmp_path.glob("RUNTIME/jpserver-*-open.html")):
                assert server.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            about = json.loads(next(tmp_path.glob("RUNTIME/jpserver-*.json")).read_text())
            yield f"{about['url']}lab/tree/notebooks/04_curve.ipynb?token={about['token']}"
        finally:
            server.terminate()


@pytest.fixture
def book(toy, lesson):
    toy.write("tests/test_end.py", "import absent\n\n\ndef finish(): ...\n")
    toy.write("docs/index.md", "# Toy\n\n```{toctree}\n:glob:\n\n../notebooks/*\n```\n")
    shutil.copy(ROOT / "docs/conf.py", "docs")
    for folder in "docs/extensions", "docs/static":
        shutil.copytree(ROOT / folder, folder)
    toy.make("figures", "book")
    return Path("build/book")


def test_a_sound_book_passes_and_each_planted_fault_is_found(book):
    assert list(check_book.book_faults(book)) == []

    page = book / "notebooks/04_curve.html"
    html = page.read_text()
    assert 'alt="A straight line."' in html and '<p class="figure-caption">' in html
    assert 'href="09_verdicts.html#the-end-or-not"' in html
    assert 'href="../_modules/tests/test_end.html#finish"' in html
    assert re.findall(r'href="../_downloads/\w+/(.+?)"', html) == ["04_curve.ipynb", "04_curve.py"]
    assert re.search(r'<a [^>]*href="(../_images/\w+.png)"><img [^>]*src="\1"', html)
    plants = {
        "clipped equation at 1280 px: (2)": html.replace("m + n", "m + n" + " + z" * 20),
        "clipped equation at 390 px: (2)": html.replace("book.css", "lost.css"),  # the bare theme
        "clipped table at 1280 px": html.replace("</h1>", f"</h1>{WIDE_TABLE}"),
        "dead anchor": html.replace("#finish", "#start"),
        "dead link": html.replace("test_end.html", "test_start.html"),
        "no alt text": html.replace('alt="A straight line."', 'alt="fig01_curve.png"'),
        "error in maths": html.replace("x^2", r"\nosuchcommand"),
        "maths not rendered": html.replace("tex-chtml.js", "absent.js"),
        "raw TeX": html.replace("Inline", "$y$"),
        "broken image": html.replace("_images/", "_lost/"),
        "outside request": html.replace("Inline", '<script src="https://127.0.0.1:1/"></script>'),
        "sliders did not start": html.replace("const data =", "const lost ="),
        "slider moves nothing: slope": html.replace("data.frames[index]", "data.frames[index % 2]"),
        "script failed": html.replace('"frames":[', '"frames":[null,'),
        "a still was not replaced": html.replace('classList.add("live")', "id"),
        "sliders have no still": re.sub(PICTURE, "", html),
        "not folded": html.replace("<details", "<details open"),
    }
    for number, planted in enumerate(plants.values()):
        page.with_name(f"plant{number}.html").write_text(planted)
    page.write_text(re.sub(PICTURE, "", html).replace('class="sliders"', ""))
    (book / "notebooks/09_verdicts.html").unlink()

    faults = "\n".join(check_book.book_faults(book))
    for number, message in enumerate(plants):
        assert f"plant{number}.html: {message}" in faults
    assert "shows 0 of its 1 figures" in faults
    assert "shows 0 of its 1 pictures with sliders" in faults
    assert "09_verdicts.html is missing" in faults


def is_a_save(request):
    return request.method == "PUT" and "/api/contents/notebooks/04_curve.ipynb" in request.url


def test_jupyterlab_shows_stills_and_folds_runs_sliders_saves_and_follows_a_link(lab):
    with playwright.sync_playwright() as driver:
        page = check_book.launch(driver).new_page(viewport={"width": 1200, "height": 2400})
        page.set_default_timeout(90_000)
        page.goto(lab)
        still = page.locator(".jp-Cell", has_text="explore(view").locator(".jp-RenderedImage img")
        still.wait_for()
        page.get_by_text("slope = 2; lift = 10. It ends at 12.").wait_for()
        page.locator(".jp-InputPlaceholder", has_text="Code for a solution").wait_for()
        assert not page.locator(".jp-OutputArea-output", has_text="the answer").is_visible()
        assert not page.locator(".sliders input").count()

        page.get_by_text("| Idle").wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator('.lm-Menu [data-command="runmenu:run-all"]').click()
        picture = page.locator(".sliders.live")
        picture.wait_for()
        assert still.count() == 1 and not still.is_visible()
        assert list(check_book.slider_faults(picture)) == []
        picture.get_by_label("slope").press("End")
        picture.get_by_label("lift").press("End")
        assert picture.locator("p").inner_text() == "It ends at 23."

        with page.expect_request(is_a_save, timeout=30_000):  # sooner than an automatic one
            picture.get_by_label("lift").press("Control+s")

        page.get_by_role("link", name="the end").click()
        heading = page.get_by_role("heading", name="The end, or not?")
        playwright.expect(heading).to_be_in_viewport(timeout=90_000)
