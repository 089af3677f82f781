"""The paper's filters stand without our extensions, which load on first use."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import paperlib as pl

LAZY = {"DensityFilter", "EnsembleFilter", "ExtendedFilter", "advise", "learn_noise", "plot"}
WITHOUT_EXTRAS = """
import os
import numpy as np
import paperlib as pl
from paperlib import kronecker, reference, report, studies
from paperlib.problems import relative, scalar, three_body

assert os.path.samefile(pl.__path__[0], "paperlib") and not pl.accelerate()
models = pl.Dynamics(lambda x: x, 1.0), pl.Sensor(lambda x: x, 1.0)
for name in "UKF", "AUKF", "QUKF", "QCUKF-4", "QACUKF-4", "CACUKF-6":
    for guard in True, False:
        kf = pl.Filter(name, *models, guard=guard)
        track = kf.run(pl.Estimate(0, 1), [3.0, 10.0 / 3])
        assert np.allclose(track.mean[:, 0], [2, 17 / 6]), name  # the Kalman filter, by hand
        assert np.allclose(pl.smooth(kf, track).mean[:, 0], [7 / 3, 17 / 6]), name
"""


def run(code, folder=None):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_papers_filters_run_with_extras_and_fast_deleted(tmp_path):
    ignored = shutil.ignore_patterns("extras", "fast", "__pycache__")
    shutil.copytree(pl.__path__[0], tmp_path / "paperlib", ignore=ignored)
    assert run(WITHOUT_EXTRAS + "print('ran')", tmp_path) == ["ran"]


def test_importing_the_package_loads_no_extension_but_lists_them_all():
    listing = "import sys, paperlib as pl; print(*dir(pl), *dir(pl.noise), *sys.modules)"
    words = run(listing, Path(pl.__path__[0]).parent)
    assert {*LAZY, "advice", "fit", "paperlib.filters.sigma"} <= set(words)
    assert [word for word in words if word.startswith("paperlib.extras")] == []


def test_a_star_import_gets_the_extensions():
    names = {}
    exec("from paperlib import *; from paperlib.noise import *", names)
    assert all(names[name].__name__ == name for name in [*LAZY, "fit"])
    assert pl.advice.advise is pl.advise


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'paperlib' has no attribute 'Densityfilter'"):
        pl.Densityfilter  # noqa: B018
