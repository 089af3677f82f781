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

import paperlib
from paperlib import report

paperlib.__path__.append("../paperlib")
from paperlib import toy_model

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

    def start(self, *words, **options):
        """Start make, free of the settings of any make that is running these tests."""
        outer = ("MAKE", "MFLAGS", "DATA", "PYTEST", "PAPERLIB")
        env = {k: v for k, v in os.environ.items() if not k.startswith(outer)}
        env["PYTHONDONTWRITEBYTECODE"] = "1"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(["make", *words], cwd=self.folder, env=env, **pipes | options)

    def make(self, *words, fails=False):
        with self.start(*words) as process:
            output = process.communicate()[0]
        assert bool(process.returncode) == fails, output
        return output

    def stored(self):
        """The bytes of everything that git would track as output."""
        paths = [*(self / "figures").rglob("*.*"), *(self / "notebooks").glob("*.ipynb")]
        return {str(path.relative_to(self.folder)): path.read_bytes() for path in paths}

    def results(self):
        return json.loads((self / "figures/results.json").read_text())
