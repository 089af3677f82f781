"""The compiled twins equal their NumPy definitions, and nothing depends on having them."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import paperlib as pl
from kalman import Linear, build
from paperlib.arrays import roots, twins
from paperlib.problems import cr3bp

SEEDS, SIZES = st.integers(0, 10**6), st.integers(1, 4)
FIELDS = "mean cov innovation innovation_cov nis log_likelihood order guarded rejected failed"
NAMES = ["UKF", "QUKF", "CUKF", "QAUKF", "QCUKF-4", "CCUKF-6", "QACUKF-4", "QEKF"]
RULES = [None, functools.partial(pl.rules.unscented, alpha=0.8, beta=2, kappa=0)]

SCRIPT = """
import sys, numpy as np, paperlib as pl
from paperlib.arrays import twins
from paperlib.problems import three_body
problem = three_body.problem()
truth, ys = problem.simulate(1)
{first}
track = problem.filter("QUKF").run(problem.prior, ys[0, :5], **problem.args)
assert np.abs(track.mean - truth[0, :5]).max() < 0.05
print(twins.accelerated(), sys.modules.get("numba") is not None)
"""


@pytest.fixture
def fast(compiled):
    if not compiled:
        pytest.skip("the fast path is not available")


def on_both(job):
    with twins.plain():
        plain = job()
    return plain, job()


def script(first="", before="", cwd=None, **environment):
    """What a fresh process prints, and its stderr."""
    env = {k: v for k, v in os.environ.items() if k != "PAPERLIB_PLAIN"} | environment
    command = [sys.executable, "-Walways", "-c", before + SCRIPT.format(first=first)]
    done = subprocess.run(command, capture_output=True, text=True, env=env, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


@settings(max_examples=80)
@given(SEEDS, SIZES, SIZES, st.sampled_from(NAMES), st.sampled_from(RULES), *[st.booleans()] * 2)
def test_whole_tracks_agree(fast, seed, n, m, name, rule, guard, skewed):
    rng, model = np.random.default_rng(seed), Linear.random(n, m, seed)
    noise = pl.noise.Empirical(rng.exponential(size=(30, m))) if skewed else model.R
    dynamics = pl.Dynamics(
        lambda x: (x + np.tanh(x)) @ model.F.T / 2, model.Q, angles=[0], vectorized=True
    )
    sensor = pl.Sensor(lambda x: (x + np.sin(x) / 2) @ model.H.T, noise, vectorized=True)
    options = {"rule": rule} if name in ("UKF", "QUKF") else {}
    kf = build(name, dynamics, sensor, guard=guard, gate=8, **options)
    ys = rng.standard_t(1.5 if guard else 30, size=(11, 3, m))
    ys[rng.random(ys.shape) < 0.15] = np.nan
    plain, compiled = on_both(lambda: kf.run(model.prior, ys))
    for field in FIELDS.split():
        assert_allclose(getattr(compiled, field), getattr(plain, field), 1e-6, 1e-7, err_msg=field)


@given(SEEDS, st.integers(1, 40), st.integers(1, 60), st.integers(0, 7))
def test_roots_agree_with_the_covariance_at_any_rank_and_conditioning(seed, n, count, decades):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(9, n, count)) * np.logspace(0, -decades, count)
    rows[0, 0], rows[1, -1] = 0, rows[1, 0]
    rows *= np.logspace(-9, 9, n)[:, None]
    weights = rng.uniform(0.5, 1, count)
    cov = rows * weights @ rows.mT
    scale = np.maximum(np.sqrt(roots.diagonal(cov)), 1e-100)[..., None]
    for root in on_both(lambda: roots.triangular(rows, weights)):
        assert not np.triu(root, 1).any()
        assert_allclose((root @ root.mT - cov) / scale / scale.mT, 0, atol=1e-11)


@given(SEEDS, st.floats(-1, 1))
def test_the_flow_agrees(fast, seed, dt):
    cloud = cr3bp.HALO + np.random.default_rng(seed).normal(0, 3e-3, (9, 6))
    assert_allclose(*on_both(lambda: cr3bp.flow(cloud, dt)), rtol=0, atol=1e-10)


def test_a_later_process_uses_the_cache_unasked(fast):
    assert script() == (["True", "True"], "")


def test_with_nothing_cached_a_short_job_neither_compiles_nor_imports_numba(tmp_path):
    assert script(NUMBA_CACHE_DIR=str(tmp_path)) == (["False", "False"], "")


@pytest.mark.parametrize("variable", ["PAPERLIB_PLAIN", "NUMBA_DISABLE_JIT"])
def test_one_variable_forces_the_plain_path(variable):
    assert script("assert not pl.accelerate()", **{variable: "1"}) == (["False", "False"], "")


def test_without_numba():
    hidden = "import sys; sys.modules['numba'] = None"
    assert script("assert not pl.accelerate()", hidden) == (["False", "False"], "")


def test_a_numba_that_fails_to_import_gives_one_warning(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('it needs another NumPy')")
    printed, said = script("assert not (pl.accelerate() or pl.accelerate())", cwd=tmp_path)
    assert printed[0] == "False"
    assert said.count("runs on NumPy alone") == 1 and "another NumPy" in said


def test_changed_internals_give_one_warning(fast):
    changed = "from numba.core import typed_passes; del typed_passes.NativeLowering"
    printed, said = script("assert not (pl.accelerate() or pl.accelerate())", changed)
    assert printed[0] == "False"
    assert said.count("runs on NumPy alone") == 1


def test_without_the_folder(tmp_path):
    left_out = shutil.ignore_patterns("fast", "__pycache__")
    shutil.copytree(Path(pl.__file__).parent, tmp_path / "paperlib", ignore=left_out)
    assert script("assert not pl.accelerate()", cwd=tmp_path) == (["False", "False"], "")


def test_only_a_long_run_compiles_by_itself_and_says_so(monkeypatch, capsys):
    class Asked(Exception):
        pass

    def accelerate():
        raise Asked

    monkeypatch.setattr(twins, "accelerate", accelerate)
    monkeypatch.setattr(twins, "_possible", lambda: True)
    monkeypatch.setattr(twins, "_twins", {})
    kf = pl.Filter("UKF", pl.Dynamics(np.copy), pl.Sensor(np.copy, 1))
    kf.run(pl.Estimate(0, 1), np.zeros(100))
    with pytest.raises(Asked):
        kf.run(pl.Estimate(0, 1), np.zeros(200_000))
    assert "compiling" in capsys.readouterr().err
