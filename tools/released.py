"""Run the documented examples and the tests of each released commit on today's library.

released.toml names the commits, the tests that are left out, and those expected to differ.
Other arguments go to pytest. Each commit is unpacked, without its library, in build/released.
The newest runs first, and a test that has just passed is not run again for an older commit.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from common import BUILD, Problem, run
from released_plugin import matches
from repeats import fingerprints

LIST = Path("tools/released.toml")
# An old copy of the plugin would be imported in place of today's.
NOT_UNPACKED = ("paperlib/", "figures/", "tools/released_plugin.py")

# Today's tests hold the two paths equal, so an old test runs once, on the path in use.
ONE_PATH = """

import pytest

@pytest.fixture
def both_paths():
    pass
"""


def unpack(commit: str) -> Path:
    done = subprocess.run(["git", "archive", commit], capture_output=True)
    if done.returncode:
        raise Problem(
            f"git has no released commit {commit} here ({done.stderr.decode().strip()}). This "
            "check needs a clone with its history: in a shallow one, run `git fetch --unshallow`."
        )
    folder = (BUILD / "released" / commit).resolve()
    shutil.rmtree(folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        for member in archive:
            if member.isfile() and not member.name.startswith(NOT_UNPACKED):
                path = folder / member.name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.extractfile(member).read())  # type: ignore[union-attr]
    return folder


def files_in(folder: Path, settings: dict[str, Any]) -> list[Path]:
    """The test files of one commit. Each pattern adds files, or after a `!` takes them out."""
    files: set[Path] = set()
    for pattern in settings["files"]:
        found = set(folder.glob(pattern.removeprefix("!")))
        files = files - found if pattern.startswith("!") else files | found
    return [path for path in sorted(files) if path.name not in _left_out(settings)]


def _left_out(settings: dict[str, Any]) -> list[str]:
    return [pattern for patterns in settings["left_out"].values() for pattern in patterns]


def outcomes_in(
    folder: Path, settings: dict[str, Any], repeats: list[str], options: list[str]
) -> dict[str, str]:
    """Whether each test passed, failed or was skipped. pytest's own report goes to a file."""
    with (folder / "tests/conftest.py").open("a", encoding="utf-8") as conftest:
        conftest.write(ONE_PATH)
    files = files_in(folder, settings)
    job = folder / "job.json"
    about = {"folder": str(folder), "library": str(Path("paperlib").resolve())}
    job.write_text(
        json.dumps(about | {"left_out": _left_out(settings), "repeats": repeats}), "utf-8"
    )
    env = os.environ | {
        "RELEASED_JOB": str(job),
        # The samples run in processes of their own, which must find today's library too.
        "PYTHONPATH": os.pathsep.join(map(str, [folder, Path.cwd(), Path(__file__).parent])),
    }
    command = [sys.executable, "-m", "pytest", "-p", "released_plugin", "-q", "--tb=short"]
    log = folder / "pytest.log"
    with log.open("wb") as output:
        done = subprocess.run(
            [*command, *options, *files], cwd=folder, env=env, stdout=output, stderr=output
        )
    text, stored = log.read_text("utf-8", "replace"), folder / "outcomes.json"
    if done.returncode not in (0, 1, 5) or not stored.exists() or "ERROR collecting" in text:
        raise Problem(f"the tests of {folder.name} could not be run:\n{text[-4000:]}")
    return json.loads(stored.read_text("utf-8"))


def faults(outcomes: dict[str, str], expected: list[str], whole: bool) -> list[str]:
    """Where the outcomes and the list disagree. Only a `whole` run can tell that a test is gone."""
    found, listed = [], set()
    for pattern in expected:
        tests = [test for test in outcomes if matches(test, pattern)]
        listed.update(tests)
        if whole and not tests:
            found.append(f"listed, but names no test that ran: {json.dumps(pattern)}")
        found += [f"listed, but passes: {json.dumps(t)}" for t in tests if outcomes[t] == "passed"]
    failed = sorted(test for test, outcome in outcomes.items() if outcome == "failed")
    found += [f"fails: {json.dumps(test)}" for test in failed if test not in listed]
    return found


def passed(outcomes: dict[str, str]) -> set[str]:
    """The test functions all of whose cases passed."""
    others = {test.partition("[")[0] for test in outcomes if outcomes[test] != "passed"}
    return {test.partition("[")[0] for test in outcomes} - others


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument(
        "--after-tests",
        action="store_true",
        help="also pass over the tests that today's suite still has, since `make test` runs them",
    )
    args, options = parser.parse_known_args()
    settings = tomllib.loads(LIST.read_text("utf-8"))
    folders = {commit: unpack(commit) for commit in reversed(settings["commits"])}
    for entry in settings.get("differs", []):
        if not (entry.get("reason") and entry.get("commits") and entry.get("tests")):
            raise Problem(f"each entry of {LIST} needs commits, a reason and tests: {entry}")
        if unknown := set(entry["commits"]) - set(folders):
            raise Problem(f"{LIST} has an entry for {min(unknown)}, which is not in `commits`")
    whole = not any(option.startswith(("-k", "-m", "-x", "--deselect")) for option in options)
    today = files_in(Path.cwd(), settings) if args.after_tests else []
    clean, seen = True, set(fingerprints(Path.cwd(), today).values())
    for commit, folder in folders.items():
        entries = [entry for entry in settings.get("differs", []) if commit in entry["commits"]]
        expected = [test for entry in entries for test in entry["tests"]]
        prints = fingerprints(folder, files_in(folder, settings))
        repeats = [
            test
            for test in prints
            if prints[test] in seen
            and not any(matches(test, e.partition("[")[0]) for e in expected)
        ]
        outcomes = outcomes_in(folder, settings, repeats, options)
        found, counts = faults(outcomes, expected, whole), Counter(outcomes.values())
        if whole:
            seen.update(prints[test] for test in passed(outcomes) if test in prints)
            found += [] if counts["passed"] or repeats else ["no test passed"]
        print(
            f"{commit}: {counts['passed']} tests pass, {counts['failed']} differ, "
            f"{counts['skipped']} skipped; {len(repeats)} test functions are repeats. "
            + (f"See {os.path.relpath(folder)}/pytest.log" if found else "That is as listed."),
            *(f"  {fault}" for fault in found),
            sep="\n",
            flush=True,
        )
        clean = clean and not found
    if not clean:
        raise Problem(
            f"mend the library, or bring {LIST} up to date. A test belongs there only if it uses "
            "a private name or holds a result that has been corrected."
        )


if __name__ == "__main__":
    run(main)
