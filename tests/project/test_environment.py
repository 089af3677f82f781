"""Which Python and which environment make uses."""

import os
import shutil
import sys
import zipfile

import pytest
import yaml

import environment
import pins
from common import Problem
from toy import ROOT, Toy

(MARK,) = yaml.safe_load((ROOT / "environment.yml").read_text())["variables"]


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("kind", ["CPython 3.10", "CPython 3.16", "CPython 3.14t", "PyPy 3.11", ""])
def test_another_python_is_refused_at_once_though_there_is_a_venv(toy, tmp_path, kind):
    other = script(tmp_path / "python", f"echo {kind}")
    said = toy.make("figures", f"PYTHON={other}", fails=True)
    assert (kind or "not a Python that runs") in said and "make figures PYTHON=python3.11" in said
    assert (toy / ".venv/.has-notebooks").exists()


def test_windows_is_sent_to_wsl(toy):
    assert "WSL" in toy.make("figures", fails=True, settings={"OS": "Windows_NT"})


@pytest.fixture
def venv(tmp_path, monkeypatch):
    """A folder with a sound .venv. Environments are made without pip, which takes seconds."""
    folder = tmp_path / "the checkout"
    folder.mkdir()
    monkeypatch.chdir(folder)
    real = environment.subprocess.run

    def without_pip(command, **options):
        return real([*command, "--without-pip"] if "venv" in command else command, **options)

    monkeypatch.setattr(environment.subprocess, "run", without_pip)
    environment.create()
    (folder / ".venv/.has-notebooks").touch()
    return folder / ".venv"


def test_a_sound_venv_is_kept(venv):
    environment.create()
    assert (venv / ".has-notebooks").exists()


@pytest.mark.parametrize(
    ("body", "reason"), [("echo 3.12.0 other", "another Python"), ("exit 1", "does not run")]
)
def test_a_venv_of_another_python_is_made_again(venv, capsys, body, reason):
    (venv / "bin/python").unlink()
    script(venv / "bin/python", body)
    environment.create()
    assert reason in capsys.readouterr().out and not (venv / ".has-notebooks").exists()
    assert (venv / "bin/python").is_symlink()


@pytest.mark.parametrize("how", ["copied", "moved", "linked"])
def test_a_venv_from_another_folder_is_made_again(venv, tmp_path, monkeypatch, how):
    there = tmp_path / "elsewhere/.venv"
    there.parent.mkdir()
    if how == "linked":
        there.symlink_to(venv)
    else:
        shutil.copytree(venv, there, symlinks=True)
    if how == "moved":
        shutil.rmtree(venv)
    monkeypatch.chdir(there.parent)
    environment.create()
    assert str(there) in (there / "bin/activate").read_text()
    assert not (there / ".has-notebooks").exists()
    assert how == "moved" or (venv / ".has-notebooks").exists()


def test_a_python_without_ensurepip_is_refused_before_anything_is_deleted(venv, monkeypatch):
    (venv / "bin/python").unlink()
    monkeypatch.setitem(sys.modules, "ensurepip", None)
    with pytest.raises(Problem, match="python3-venv"):
        environment.create()
    assert (venv / ".has-notebooks").exists()


@pytest.mark.parametrize(
    ("name", "marked", "words", "used"),
    [
        ("polynomial-ukf", False, [], True),
        ("any name", True, [], True),
        ("base", False, [], False),
        ("polynomial-ukf", True, ["PYTHON=python3"], False),
    ],
)
def test_only_our_own_conda_environment_is_used(toy, tmp_path, name, marked, words, used):
    prefix = script(tmp_path / name / "bin/python", "").parents[1]
    if marked:
        (prefix / "conda-meta").mkdir()
        (prefix / "conda-meta/state").write_text(f'{{"env_vars": {{"{MARK}": "1"}}}}')
    # The variable alone proves nothing: it may be left over from an environment further down.
    settings = {"CONDA_PREFIX": str(prefix), MARK: "1"}
    plan = toy.make("--dry-run", "figures", "test", "lab", *words, settings=settings)
    assert ("CONDA_PREFIX" in plan) == used and (".venv" in plan) != used


def test_a_chapter_that_another_python_ran_is_run_again(toy):
    toy.edit("build/stamps/04_curve.json", sys.version, "3.0.0")
    said = toy.make("figures")
    assert said.count("Running") == 1 and "None differs" in said


def test_a_copied_folder_checks_its_own_library(toy):
    """The toy's Python has the real library installed, as a copied .venv has the original's."""
    toy.write("paperlib/report.py", "raise RuntimeError('of the copy')")
    settings = {"PYTHONPATH": os.fspath(ROOT)}
    assert "of the copy" in toy.make(
        "check-notebooks", "NAME=04_curve", fails=True, settings=settings
    )


def test_the_check_of_the_pins_names_a_missing_wheel_and_a_missing_pin(tmp_path, monkeypatch):
    """uv resolves against a folder of wheels made here, and asks no registry."""
    pytest.importorskip("uv", reason="needs the pins extra, which `make check-pins` installs")
    folder = Toy(tmp_path)
    extras = "".join(f"{extra} = []\n" for extra in pins.EXTRAS)
    project = '[project]\nname = "toy"\nversion = "1"\ndependencies = ["part"]\n'
    folder.write("pyproject.toml", f"{project}[project.optional-dependencies]\n{extras}")
    with zipfile.ZipFile(tmp_path / "part-1-cp311-cp311-manylinux_2_28_x86_64.whl", "w") as wheel:
        wheel.writestr(
            "part-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: part\nVersion: 1\n"
        )
    folder.write("uv.toml", 'no-index = true\nno-cache = true\nfind-links = ["."]\n')
    monkeypatch.chdir(tmp_path)
    folder.write("constraints.txt", "part==1\n")
    assert pins.fault("3.11", pins.SYSTEMS[0]) == ""
    assert "part" in pins.fault("3.15", pins.SYSTEMS[0])
    assert "part" in pins.fault("3.11", pins.SYSTEMS[-1])
    folder.write("constraints.txt", "")
    assert "not pinned: part==1" in pins.fault("3.11", pins.SYSTEMS[0])
