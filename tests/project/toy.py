"""A made-up paper of two tiny chapters, built by the real Makefile and tools."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

CURVE = """\
# %% [markdown]
# # A curve
#
# Its slope is 2.00<!--=curve.slope-->.

# %%
from matplotlib.figure import Figure

from paperlib import report, toy_model

# %% tags=["parameters"]
runs = 3  # how many
noise_std = 0.1
filters = ["UKF"]

# %%
print(runs, noise_std, filters, toy_model.WORD)
fig = Figure(figsize=(2, 2))
fig.add_subplot().plot([0, 1, 2], [0, toy_model.BEND, 4])
report.figure(fig, "fig01_curve")
report.record("curve", slope=toy_model.SLOPE, runs=runs)

# %%
toy_model.finish()
"""

VERDICTS = """\
# %%
from paperlib import report

stored = report.results()
report.record("verdict", steep=stored["curve"]["slope"] > 1, saw=sorted(stored))
"""

MODEL = """\
import os, sys, time
WORD = "calm"
BEND = 2.0
SLOPE = 2.0

def finish():
    pass
"""


def git(folder, *words):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    command = ["git", *author, "-c", "commit.gpgsign=false", *words]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def commit(folder):
    """Commit all that is in a folder, and return the commit's name."""
    for words in (["init"], ["add", "."], ["commit", "-m", "All"]):
        git(folder, *words)
    return git(folder, "rev-parse", "--short", "HEAD").strip()


class Toy:
    def __init__(self, folder):
        self.folder = folder

    def __truediv__(self, name):
        return self.folder / name

    def create(self):
        python = f'#!/bin/sh\nexec "{sys.executable}" "$@"\n'
        for name, text in {
            "Makefile": (ROOT / "Makefile").read_text(),
            "pyproject.toml": "",
            "constraints.txt": "",
            ".venv/bin/python": python,
            ".venv/.has-notebooks": "",
            ".venv/.has-book": "",
            "notebooks/04_curve.py": CURVE,
            "notebooks/09_verdicts.py": VERDICTS,
            "paperlib/__init__.py": f"__path__.append({str(ROOT / 'paperlib')!r})\n",
            "paperlib/toy_model.py": MODEL,
            "paperlib/unused.py": "",
        }.items():
            self.write(name, text)
        (self / ".venv/bin/python").chmod(0o755)
        (self / "tools").symlink_to(ROOT / "tools")
        return self

    def write(self, name, text):
        (self / name).parent.mkdir(parents=True, exist_ok=True)
        (self / name).write_text(text)

    def edit(self, name, old, new):
        text = (self / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def start(self, *words, settings=None, **options):
        """Start make, free of the settings of any make that is running these tests."""
        outer = ("MAKE", "MFLAGS", "DATA", "PYTEST", "PAPERLIB", "CONDA", "PYTHON")
        env = {k: v for k, v in os.environ.items() if not k.startswith(outer)}
        env |= {"PYTHONDONTWRITEBYTECODE": "1", **(settings or {})}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(["make", *words], cwd=self.folder, env=env, **pipes | options)

    def make(self, *words, fails=False, settings=None):
        with self.start(*words, settings=settings) as process:
            output = process.communicate()[0]
        assert bool(process.returncode) == fails, output
        return output

    def stored(self):
        """The bytes of everything that git would track as output."""
        paths = [*(self / "figures").rglob("*.*"), *(self / "notebooks").glob("*.ipynb")]
        return {str(path.relative_to(self.folder)): path.read_bytes() for path in paths}

    def results(self):
        return json.loads((self / "figures/results.json").read_text())
