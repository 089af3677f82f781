"""The browser check, on the toy paper's book. Run by `make check-book`."""

import re
import shutil
from pathlib import Path

import pytest

from toy import ROOT

check_book = pytest.importorskip("check_book", reason="needs the book and browser extras")

MATHS = r"""
# Inline $x^2$, and
#
# $$
# \begin{aligned} a &= b \\ c &= d \end{aligned} \tag{1}
# $$
"""


@pytest.fixture
def book(toy):
    toy.edit("notebooks/04_curve.py", "# # A curve\n", "# # A curve\n#" + MATHS)
    toy.edit("notebooks/09_verdicts.py", "# %%\n", "# %% [markdown]\n# # Verdicts\n\n# %%\n")
    toy.write("docs/index.md", "# Toy\n\n```{toctree}\n:glob:\n\n../notebooks/*\n```\n")
    shutil.copy(ROOT / "docs/conf.py", "docs")
    toy.make("figures", "book")
    return Path("build/book")


def test_a_sound_book_passes_and_each_planted_fault_is_found(book):
    assert list(check_book.book_faults(book)) == []

    page = book / "notebooks/04_curve.html"
    html = page.read_text()
    plants = {
        "error in maths": html.replace("x^2", r"\nosuchcommand"),
        "maths not rendered": html.replace("tex-chtml.js", "absent.js"),
        "raw TeX": html.replace("Inline", "$y$"),
        "broken image": html.replace("_images/", "_lost/"),
        "outside request": html.replace("Inline", '<script src="https://127.0.0.1:1/"></script>'),
    }
    for number, planted in enumerate(plants.values()):
        page.with_name(f"plant{number}.html").write_text(planted)
    page.write_text(re.sub("<img [^>]*>", "", html))
    (book / "notebooks/09_verdicts.html").unlink()

    faults = "\n".join(check_book.book_faults(book))
    for number, message in enumerate(plants):
        assert f"plant{number}.html: {message}" in faults
    assert "shows 0 of its 1 figures" in faults
    assert "09_verdicts.html is missing" in faults
