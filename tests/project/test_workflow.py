"""The GitHub workflow, and what a lack of outside data does there and elsewhere."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml

import dataset
from toy import ROOT, Toy

WORKFLOW = ROOT / ".github/workflows/checks.yml"
JOB = yaml.safe_load(WORKFLOW.read_text())["jobs"]["checks"]
STEPS = JOB["steps"]
ON_GITHUB = STEPS[-1]["env"] | {"CI": "true"}


def validate(path):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "github-workflows"]
    return subprocess.run([*command, path], capture_output=True, text=True)


def test_the_workflow_fits_its_schema_and_a_misspelt_one_does_not(tmp_path):
    done = validate(WORKFLOW)
    assert done.returncode == 0, done.stdout + done.stderr
    (tmp_path / "bad.yml").write_text(WORKFLOW.read_text().replace("runs-on", "run-on"))
    done = validate(tmp_path / "bad.yml")
    assert done.returncode != 0 and "runs-on" in done.stdout


@pytest.fixture
def ci(tmp_path):
    """Run .ci/run without micromamba, and with a make that only says what it was asked to do."""
    folder = Toy(tmp_path)
    for name in (".ci/run", "Makefile"):
        folder.write(name, (ROOT / name).read_text())
    folder.write("bin/make", '#!/bin/sh\necho "make $1 DATA=$DATA"\ntest "$1" != "$FAILING"\n')
    (folder / "bin/make").chmod(0o755)
    for name in ("awk", "bash", "cat", "cut", "dirname", "mktemp", "rm", "tee"):
        (folder / "bin" / name).symlink_to(shutil.which(name))

    def run(*steps, micromamba="", **settings):
        if micromamba:
            folder.write("bin/micromamba", f"#!/bin/sh\n{micromamba}\n")
            (folder / "bin/micromamba").chmod(0o755)
        env = {"PATH": str(folder / "bin"), "CHROMIUM": "installed", **settings}
        command = ["bash", ".ci/run", *steps]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


def targets(said):
    return set(re.findall(r"^make (\S+)", said, re.MULTILINE))


def test_the_jobs_of_the_workflow_run_every_check_and_get_the_data_that_they_read(ci):
    (fetch,) = (step for step in STEPS if step.get("run") == "make data")
    ran = set()
    for job in JOB["strategy"]["matrix"]["steps"]:
        done = ci(*job.split(), **ON_GITHUB)
        assert done.returncode == 0, done.stderr
        assert (f"DATA={dataset.TARGET}" in done.stdout) == (f"'{job}'" in fetch["if"]), job
        ran |= targets(done.stdout)
    checks = re.findall(r"^(check-[a-z]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert ran == {"lint", "test", *checks} - {"check-quotes"}  # which is a part of `make test`
    assert ran - targets(ci().stdout) == {"check-portable"}


def test_a_failing_check_or_an_unknown_step_fails_the_run(ci):
    done = ci(FAILING="check-released")
    assert done.returncode != 0 and "make check-released" in done.stdout
    done = ci(micromamba="exit 1")  # in the steps that run beside the others
    assert done.returncode != 0 and "=== newest" in done.stdout and "summary" not in done.stdout
    done = ci("lint", "lnit")
    assert done.returncode != 0 and "no step 'lnit'" in done.stderr and not done.stdout


def test_without_micromamba_the_run_says_what_it_skipped(ci):
    summary = ci().stdout.split("=== summary")[1]
    assert re.findall(r"(\w+): SKIPPED", summary) == ["newest", "conda"]


@pytest.mark.parametrize(
    ("fixture", "env", "outcome"),
    [
        ("shared_data", {}, "1 skipped"),
        ("shared_data", {"CI": "true"}, "1 error"),
        ("shared_data", ON_GITHUB, "1 skipped"),
        ("labyrinth_data", {}, "1 skipped"),
        ("labyrinth_data", ON_GITHUB, "1 error"),
        ("labyrinth_data", ON_GITHUB | {"LABYRINTH_DATA": "conftest.py"}, "1 passed"),
    ],
)
def test_missing_data_fails_in_ci_unless_the_workflow_excuses_it(tmp_path, fixture, env, outcome):
    tests = tmp_path / "checkout/tests"
    tests.mkdir(parents=True)
    shutil.copy(ROOT / "tests/conftest.py", tests)
    (tests / "test_it.py").write_text(f"def test_it({fixture}): pass\n")
    outer = ("CI", "WITHOUT_SHARED_DATA", "LABYRINTH_DATA")
    env = {k: v for k, v in os.environ.items() if k not in outer} | env
    env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    command = [sys.executable, "-m", "pytest", "-q"]
    done = subprocess.run(command, cwd=tests, env=env, capture_output=True, text=True)
    assert outcome in done.stdout.splitlines()[-1], done.stdout
