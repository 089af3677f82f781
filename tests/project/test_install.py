"""The package works away from the checkout, installed from a wheel or from a git URL."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

import paperlib as pl
from toy import ROOT, commit

# A linear Gaussian step, whose answer is known: variance 1 + 1 before the reading, gain 1/2.
PROGRAM = """
import os, sys
import paperlib as pl

assert pl.__file__.startswith(sys.argv[1]), pl.__file__
assert "COMPILE" not in os.environ or pl.accelerate()
dynamics = pl.Dynamics(lambda x: x, noise=[[1.0]], vectorized=True)
sensor = pl.Sensor(lambda x: x, noise=[[2.0]], vectorized=True)
track = pl.Filter("QCUKF-4", dynamics, sensor).run(pl.Estimate([0.0], [[1.0]]), [[3.0]])
print(f"mean {track.mean[0, 0]:.9f} variance {track.cov[0, 0, 0]:.9f}")
"""
ANSWER = "mean 1.500000000 variance 1.000000000"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(action, *words):
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    call(sys.executable, "-m", "pip", action, *offline, *words)


def run_filter(site, **settings):
    """-S hides the editable install of the checkout; the dependencies come by PYTHONPATH."""
    path = os.pathsep.join(
        [str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    )
    env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "PAPERLIB"))}
    env |= {"PYTHONPATH": path, **settings}
    return call(sys.executable, "-S", "-c", PROGRAM, site, cwd=site.parent, env=env)


def files(package):
    return {path.relative_to(package) for path in package.rglob("*") if path.is_file()}


@pytest.fixture
def source(tmp_path):
    """A copy, so that building leaves nothing in the checkout."""
    copy, caches = tmp_path / "source", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "paperlib", copy / "paperlib", ignore=caches)
    for name in ("pyproject.toml", "setup.py", ".gitignore", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


def test_a_read_only_install_from_a_wheel_runs_and_caches_its_kernels(source, tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    pip("wheel", "--wheel-dir", tmp_path, source)
    pip("install", "--no-compile", "--target", site, *tmp_path.glob("*.whl"))
    assert files(site / "paperlib") == files(source / "paperlib")
    assert (site / f"polynomial_ukf-{pl.__version__}.dist-info").is_dir()
    for init in site.rglob("__init__.py"):
        init.with_name("__pycache__").touch()  # a file in the way stops root too; chmod would not

    settings = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_DEBUG_CACHE": "1"}
    cold, warm = run_filter(site, COMPILE="1", **settings), run_filter(site, **settings)
    assert ANSWER in cold and ANSWER in warm
    assert list(home.rglob("*.nbc"))
    assert "data loaded" in warm and "data saved" not in warm


def test_a_clone_that_was_built_before_ships_no_stale_module(source, tmp_path):
    (source / "build/lib/paperlib").mkdir(parents=True)
    (source / "build/lib/paperlib/deleted.py").touch()
    pip("install", "--no-compile", "--target", tmp_path / "site", source)
    assert files(tmp_path / "site/paperlib") == files(source / "paperlib")


def test_an_install_from_a_git_url_runs(source, tmp_path):
    commit(source)
    site = tmp_path / "site"
    pip("install", "--no-compile", "--target", site, f"git+{source.as_uri()}")
    assert files(site / "paperlib") == files(source / "paperlib")
    assert ANSWER in run_filter(site)
