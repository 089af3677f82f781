"""A reader's own settings, kernels, home folder and place for the checkout change no result."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from toy import ROOT, Toy

MATPLOTLIBRC = "axes.xmargin: 0\nfont.family: No Such Font\ntext.usetex: True\n"
KERNEL = {"argv": ["false"], "display_name": "Without ipykernel", "language": "python"}
STARTUP = "raise SystemExit('a file of the reader was run')\n"


@pytest.fixture
def hostile(tmp_path):
    """The environment of a reader who has configured everything."""
    home = Toy(tmp_path / "home")
    home.write(".config/matplotlib/matplotlibrc", MATPLOTLIBRC)
    for folder in ("jupyter", ".local/share/jupyter"):
        home.write(f"{folder}/kernels/python3/kernel.json", json.dumps(KERNEL))
    for name in (".ipython/profile_default/startup/mine.py", "startup.py", "modules/numpy.py"):
        home.write(name, STARTUP)
    return {
        "HOME": str(home.folder),
        "MATPLOTLIBRC": str(home / ".config/matplotlib"),
        "MPLCONFIGDIR": str(home / ".config/matplotlib"),
        "MPLBACKEND": "tkagg",
        "JUPYTER_PATH": str(home / "jupyter"),
        "IPYTHONDIR": str(home / ".ipython"),
        "PYTHONSTARTUP": str(home / "startup.py"),
        "PYTHONPATH": str(home / "modules"),
        "PYTHONSAFEPATH": "1",
        "PYTHONWARNINGS": "error",
        "PYTEST_ADDOPTS": "--no-such-option",
    }


def test_settings_change_no_byte_and_fail_no_check(toy, hostile):
    before = toy.stored()
    assert "None differs" in toy.make("chapter", "NAME=04_curve", settings=hostile)
    assert toy.stored() == before
    assert ": current" in toy.make("check-notebooks", "NAME=04_curve", settings=hostile)


def test_nor_do_a_home_that_cannot_be_written_and_an_odd_place(toy, tmp_path):
    (tmp_path / "file").touch()  # a file in the way stops root too; chmod would not
    moved = Toy(shutil.move(toy.folder, tmp_path / "Zoë's {paper} $x #1"))
    home = {name: str(tmp_path / "file/home") for name in ("HOME", "XDG_CACHE_HOME")}
    before = moved.stored()
    said = moved.make("clean", "figures", "NAME=04_curve", settings=home | {"LC_ALL": "C"})
    assert said.endswith(
        "in 1 chapter.\nAgree with the stored ones: 1 figure and 2 numbers.\nNone differs.\n"
    )
    assert moved.stored() == before


@pytest.mark.parametrize("writable", [True, False])
def test_jupyterlab_gets_our_kernel_and_the_readers_home_if_it_can_be_written(
    toy, hostile, writable
):
    if not writable:
        hostile["HOME"] += "/startup.py"
    asked = (
        "import os; from jupyter_client.kernelspec import get_kernel_spec;"
        "print(get_kernel_spec('python3').argv[0], os.environ['HOME'], sep='\\n')"
    )
    env = os.environ | {name: hostile[name] for name in ("HOME", "JUPYTER_PATH")}
    command = [sys.executable, "tools/isolation.py", "--keep-home", "-c", asked]
    python, home = subprocess.check_output(command, env=env, text=True).splitlines()
    assert os.path.samefile(python, sys.executable) and (home == hostile["HOME"]) == writable


def test_a_chapter_ignores_a_matplotlibrc_under_any_program(hostile):
    asked = "import matplotlib; print(matplotlib.rcParams['text.usetex'])"
    env = os.environ | {"MATPLOTLIBRC": hostile["MATPLOTLIBRC"]}
    for folder, answer in (ROOT / "tests", "True"), (ROOT / "notebooks", "False"):
        said = subprocess.check_output(
            [sys.executable, "-c", asked], cwd=folder, env=env, text=True
        )
        assert said.strip() == answer
