"""tools/released.py on a made-up library with one release, in which faults are planted."""

import os
import subprocess
import sys

import pytest

from released import faults
from repeats import fingerprints
from toy import ROOT, Toy, commit, git

LIBRARY = "def double(x):\n    return 2 * x\n"
OLD_TESTS = """
from paperlib import double
from paperlib._inner import Base, helper

class Derived(Base):
    pass

def test_public():
    assert double(2) == 4

def test_other():
    assert double(0) == 0

def test_private():
    assert helper(1) == 2

def test_private_base():
    assert Derived()
"""
LIST = """
commits = ["{commit}"]
files = ["tests/**/test_*.py", "!tests/project/*"]
left_out = {{}}

[[differs]]
commits = ["{commit}"]
reason = "A private name."
tests = ["test_old.py::test_private*"]
"""


def check(folder, *words):
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, ROOT / "tools/released.py", *words]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.fixture
def project(tmp_path):
    """Since the release, a private module has gone, and the list says so."""
    folder = tmp_path / "project"
    for name in ("paperlib", "tests/inner", "tests/project", "tools"):
        (folder / name).mkdir(parents=True)
    (folder / "paperlib/__init__.py").write_text(LIBRARY)
    (folder / "paperlib/_inner.py").write_text(
        LIBRARY.replace("double", "helper") + "Base = object"
    )
    (folder / "tests/inner/test_old.py").write_text(OLD_TESTS)
    (folder / "tests/project/test_tools.py").write_text("def test_left_out(): assert False")
    (folder / "pyproject.toml").write_text('[tool.pytest.ini_options]\npythonpath = ["tools"]\n')
    (folder / "tools/released_plugin.py").write_text("raise SystemError('the plugin of a release')")
    release = commit(folder)
    (folder / "paperlib/_inner.py").unlink()
    (folder / "tools/released.toml").write_text(LIST.format(commit=release))
    commit(folder)
    return folder


def test_a_lost_private_name_fails_only_the_test_that_uses_it(project):
    code, said = check(project)
    assert code == 0 and "2 tests pass, 2 differ" in said, said


def test_a_fault_in_todays_library_is_found(project):
    (project / "paperlib/__init__.py").write_text(LIBRARY.replace("2 *", "3 *"))
    code, said = check(project)
    assert code == 1 and 'fails: "inner/test_old.py::test_public"' in said, said


def test_a_test_runs_once_if_it_passes_and_for_each_release_if_it_fails(project):
    (project / "tests/inner/test_old.py").unlink()
    (project / "tests/test_new.py").write_text(OLD_TESTS.split("def test_private")[0])
    listed = project / "tools/released.toml"
    listed.write_text(listed.read_text().replace('"]', f'", "{commit(project)}"]', 1))
    code, said = check(project)
    newer, older = said.splitlines()
    assert code == 0 and "2 tests pass" in newer, said
    assert "0 tests pass, 2 differ, 0 skipped; 2 test functions are repeats" in older
    assert check(project, "--after-tests")[1].count("2 test functions are repeats") == 2

    (project / "paperlib/__init__.py").write_text(LIBRARY.replace("2 *", "3 *"))
    code, said = check(project)
    assert code == 1 and said.count("::test_public") == 2, said


SUITE = {
    "pyproject.toml": '[tool.pytest.ini_options]\nfilterwarnings = ["error"]\n',
    "tests/conftest.py": "SIZE = 10\ndef size(): return SIZE\ndef unused(): return 11\n"
    "@fixture(autouse=True)\ndef always(): return 12\n",
    "tests/helper.py": "import deeper\ndef solve(): return 13\n",
    "tests/deeper.py": "DEPTH = 14\n",
    "tests/test_it.py": "from helper import solve\nfrom math import cos, tan\nLIMIT = 15\n"
    "def near(x): return cos(x) < 16  # a remark\n"
    "@mark(17)\ndef test_it(size): assert near(solve(18))\n"
    "def test_other(): assert tan(19)\n",
}


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        *((str(number), "0", number in (11, 19)) for number in range(10, 20)),
        ('"error"', '"ignore"', False),
        ("from math", "from cmath", False),
        ("cos, tan", "cos, sin, tan", True),
        ("a remark", "another", True),
    ],
)
def test_a_test_is_a_repeat_only_if_all_that_it_reaches_is_unchanged(tmp_path, old, new, same):
    assert (fingerprint(tmp_path, old, new) == fingerprint(tmp_path, "", "")) == same


def test_a_test_that_may_read_its_commits_files_is_never_a_repeat(tmp_path):
    assert fingerprint(tmp_path, "14", "__file__") is None
    (tmp_path / "notebooks/apparatus").mkdir(parents=True)
    assert fingerprint(tmp_path, "import deeper", "import apparatus") is None


def fingerprint(root, old, new):
    for name, text in SUITE.items():
        Toy(root).write(name, text.replace(old, new))
    return fingerprints(root, [root / "tests/test_it.py"]).get("test_it.py::test_it")


def test_a_library_that_is_imported_from_elsewhere_is_refused(project):
    (project / "paperlib/__init__.py").write_text("__file__ = '/elsewhere/paperlib/__init__.py'")
    code, said = check(project)
    assert code == 1 and "paperlib was imported from" in said, said


def test_a_shallow_clone_is_told_what_to_do(project, tmp_path):
    git(tmp_path, "clone", "--depth=1", project.as_uri(), "shallow")
    code, said = check(tmp_path / "shallow")
    assert code == 1 and "git fetch --unshallow" in said and "Traceback" not in said, said


@pytest.mark.parametrize(
    ("listed", "fault"),
    [
        (["a.py::t[x]"], None),
        (["a.py::t[x*]"], None),
        ([], 'fails: "a.py::t[x]"'),
        (["a.py::t"], 'listed, but passes: "a.py::t[y]"'),
        (["a.py::t[x]", "a.py::u"], 'listed, but names no test that ran: "a.py::u"'),
    ],
)
def test_the_list_must_be_exact(listed, fault):
    outcomes = {"a.py::t[x]": "failed", "a.py::t[y]": "passed", "a.py::tt": "passed"}
    assert faults(outcomes, listed, whole=True) == ([fault] if fault else [])


def test_moving_a_test_into_a_folder_leaves_it_a_repeat(tmp_path):
    before, moved = fingerprint(tmp_path, "", ""), tmp_path / "tests/inner/test_new.py"
    Toy(tmp_path).write(moved, SUITE["tests/test_it.py"])
    assert fingerprints(tmp_path, [moved])["inner/test_new.py::test_it"] == before
