"""papermill, Jupytext and nbval work on the real chapters, called as docs/reproducing.md shows."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import pairs
from toy import ROOT

PAGE = (ROOT / "docs/reproducing.md").read_text("utf-8")
(COMMANDS,) = (b for b in re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL) if "\npapermill " in b)


@pytest.fixture
def shell(tmp_path):
    """Run commands in a copy of the chapters, with this environment active."""
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    env = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST", "PAPERLIB_STAGE"))}
    env["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), env["PATH"]])

    def run(commands):
        done = subprocess.run(
            ["sh", "-ec", commands], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_plain_commands_work_as_written(shell, tmp_path):
    said = shell(COMMANDS)
    stored = pairs.code(pairs.read(ROOT / "notebooks/02_orthogonality.ipynb"))
    assert f"{len(stored)} passed" in said

    rerun = pairs.code(pairs.read(tmp_path / "reruns/02.ipynb"))
    (given,) = (cell for cell in rerun if "injected-parameters" in cell.metadata.tags)
    rerun.remove(given)
    assert "noise_std = 0.2" in given.source
    assert list(map(pairs.printed, rerun)) != list(map(pairs.printed, stored))


def test_a_sync_keeps_the_folds_whichever_file_is_newer(shell, tmp_path):
    twins = sorted(tmp_path.glob("notebooks/0[1-5]_*.ipynb"))
    for twin in twins:
        twin.write_text(pairs.dumps(pairs.read(twin.with_suffix(".py")), pairs.read(twin)), "utf-8")
    before = {path: path.read_bytes() for path in tmp_path.glob("notebooks/0[1-5]_*")}
    assert all(b'"source_hidden": true' in before[twin] for twin in twins)
    for older in (".ipynb", ".py"):
        for twin in twins:
            os.utime(twin.with_suffix(older), (1e9, 1e9))
        shell("jupytext --sync notebooks/0[1-5]_*.py")
        assert {path: path.read_bytes() for path in before} == before
        for path in before:
            path.touch()
