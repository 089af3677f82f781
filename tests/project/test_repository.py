"""The pins, environment.yml and the tracked files."""

import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import paperlib as pl
from toy import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
PYTHONS = re.search(r"^PYTHONS := (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1].split()
LINES = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[:1] != "#"]


def pins(python):
    """The pinned version of each package, on that Python."""
    lines = map(Requirement, LINES)
    apply = [r for r in lines if not r.marker or r.marker.evaluate({"python_version": python})]
    return {canonicalize_name(r.name): str(r.specifier).removeprefix("==") for r in apply}


# A path into someone's machine, or the address of a package registry.
PRIVATE = re.compile(
    r"(?<![\w.~}])/(?:home|Users|root|work|opt|tmp)/\w|[A-Z]:\\+Users"
    r"|-(?:extra-)?index[-]url|https?://\S+/simple\b|pythonhosted[.]org|[.]pkg[.]dev"
)


def test_every_pin_is_a_plain_version():
    plain = r'[\w.-]+==[\w.]+(; python_version (<|>=) "[\d.]+")?'
    assert [line for line in LINES if not re.fullmatch(plain, line)] == []


@pytest.mark.parametrize("python", PYTHONS)
def test_every_dependency_is_pinned_within_its_range(python):
    pinned = pins(python)
    for group in (PROJECT["dependencies"], *EXTRAS.values()):
        for wanted in map(Requirement, group):
            assert pinned[canonicalize_name(wanted.name)] in wanted.specifier, wanted


def test_the_conda_environment_is_in_step_with_the_pins():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    direct = PROJECT["dependencies"] + EXTRAS["notebooks"]
    # One with a marker is left to the constraints, which install nothing by themselves.
    names = sorted(canonicalize_name(r.name) for r in map(Requirement, direct) if not r.marker)
    pinned = [f"{name}=={pins(PYTHONS[0])[name]}" for name in names]
    assert pip["pip"] == ["-c constraints.txt", "-e .[notebooks]", *pinned]
    assert f"python={PYTHONS[0]}" in conda and PROJECT["requires-python"] == f">={PYTHONS[0]}"


def test_the_version_is_stated_in_the_package_alone():
    """The table of changes names the version from which each applies, so it is let off."""
    assert "version" not in PROJECT
    assert "version" not in yaml.safe_load((ROOT / "CITATION.cff").read_text())
    patterns = ("README.md", "setup.py", "docs/*.md", "docs/*.py", "paperlib/**/*.py")
    stated = re.compile(rf"(?<![\d.]){re.escape(pl.__version__)}(?!\.?\d)")
    paths = [path for pattern in patterns for path in ROOT.glob(pattern)]
    found = {str(p.relative_to(ROOT)) for p in paths if stated.search(p.read_text("utf-8"))}
    assert found - {"docs/migrating.md"} == {"paperlib/__init__.py"}


def test_the_citation_is_valid_and_gives_the_paper_as_the_references_do():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "citation-file-format"]
    subprocess.run([*command, "--force-filetype=yaml", ROOT / "CITATION.cff"], check=True)
    paper = yaml.safe_load((ROOT / "CITATION.cff").read_text())["preferred-citation"]
    references = (ROOT / "docs/references.md").read_text("utf-8")
    entry = references.split(f"## Cherian and Servadio {paper['year']}\n")[1].split("\n## ")[0]
    assert f"[{paper['identifiers'][0]['value']}]({paper['url']})" in entry


@pytest.mark.parametrize(
    ("system", "with_wheels", "without"),
    [
        ("linux", ["x86_64", "aarch64"], ["i686", "armv7l", "ppc64le", "s390x", ""]),
        ("darwin", ["arm64"], ["x86_64"]),
        ("win32", ["AMD64"], ["x86", "ARM64"]),
        ("freebsd14", [], ["amd64", "arm64"]),
    ],
)
def test_numba_is_required_only_where_it_has_wheels(system, with_wheels, without):
    (numba,) = (r for r in map(Requirement, PROJECT["dependencies"]) if r.name == "numba")
    for machine in with_wheels + without:
        for python in ("CPython", "PyPy"):
            place = {
                "sys_platform": system,
                "platform_machine": machine,
                "platform_python_implementation": python,
            }
            assert numba.marker.evaluate(place) == (machine in with_wheels and python == "CPython")


@pytest.mark.parametrize(
    "parts", [("File /", "home/ada/x.py"), ("C:\\", "Users"), ("https://mirror.example/", "simple")]
)
def test_the_search_for_private_text_finds_a_planted_one(parts):
    assert PRIVATE.search("".join(parts))


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")
def test_no_tracked_file_names_a_machine_or_a_registry():
    names = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True).split("\0")
    paths = [ROOT / name for name in names if not name.endswith((".png", ".pdf"))]
    found = []
    for path in filter(lambda path: path.is_file(), paths):
        text = re.sub(r'"image/png": ".*"', "", path.read_text(errors="replace"))
        found += [f"{path.name}: {match[0]}" for match in PRIVATE.finditer(text)]
    assert found == []


def test_the_docs_name_the_pythons_that_make_accepts():
    page = (ROOT / "docs/reproducing.md").read_text("utf-8")
    assert f"Python {', '.join(PYTHONS[:-1])} or {PYTHONS[-1]}." in page
