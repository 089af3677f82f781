"""Every Python sample in the README and docs runs. The samples of one page share their names."""

import re
import subprocess
import sys
import textwrap

import pytest

from toy import ROOT

BLOCK = re.compile(r"^( *)```(?:python|py)\b.*?\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]


def run_samples(text, folder):
    """Run them as one script, as a reader would, each on the line that it has on the page."""
    script = ""
    for block in BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n"))
        script += textwrap.dedent(block[2])
    (folder / "page.py").write_text(script, "utf-8")
    command = [sys.executable, "-Werror::RuntimeWarning", "-Werror::DeprecationWarning:__main__"]
    return subprocess.run([*command, "page.py"], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_samples_of_a_page_run(page, tmp_path):
    done = run_samples(page.read_text("utf-8"), tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_broken_sample_fails_at_its_line(tmp_path):
    page = "Title\n```python\nx = 0\n```\n```sh\nmake\n```\n- item\n  ```python\n  1 / x\n  ```\n"
    done = run_samples(page, tmp_path)
    assert done.returncode != 0
    assert "line 10" in done.stderr and "ZeroDivisionError" in done.stderr
