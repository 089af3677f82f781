"""Make .venv and install into it. This needs only the standard library.

`create` runs on the Python that .venv is to be made from, and `install` on that of the environment.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from common import Problem, run

VENV, PINS = Path(".venv"), Path("constraints.txt")
PYTHON = VENV / "bin/python"


def create() -> None:
    """Make .venv, or make it again if it does not belong to this Python and this folder."""
    fault = _fault() if os.path.lexists(VENV) else "it is missing"
    if not fault:
        return
    if not os.access(".", os.W_OK):
        raise Problem("this folder cannot be written to: copy it to one that can")
    if importlib.util.find_spec("ensurepip") is None:
        raise Problem(
            f"{sys.executable} cannot make an environment, since it lacks ensurepip. "
            "On Debian and Ubuntu, run `sudo apt install python3-venv`"
        )
    print(f"Making {VENV} with Python {sys.version.split()[0]}, since {fault}.", flush=True)
    base = getattr(sys, "_base_executable", sys.executable)  # this process may be running in .venv
    _remove()
    try:
        if subprocess.run([base, "-m", "venv", VENV]).returncode:
            raise Problem(f"{base} could not make {VENV}: see its message above")
    except BaseException:
        _remove()
        raise


def install(extra: str, conda: bool) -> None:
    """Install this checkout with one extra of pyproject.toml, at the pinned versions."""
    done = (Path(sys.prefix) if conda else VENV) / f".has-{extra}"
    changed = max(path.stat().st_mtime for path in (Path("pyproject.toml"), PINS))
    # Two checkouts may take turns with one conda environment.
    if done.exists() and done.stat().st_mtime >= changed and (not conda or _imports_from_here()):
        return
    print(f"Installing the packages for '{extra}' into {done.parent}", flush=True)
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    command += ["--only-binary", ":all:", "--constraint", str(PINS), "--editable", f".[{extra}]"]
    env = {k: v for k, v in os.environ.items() if k not in ("PIP_PREFIX", "PIP_TARGET")}
    env |= {"PIP_USER": "0", "PIP_REQUIRE_VIRTUALENV": "0"}
    if subprocess.run(command, env=env).returncode:
        raise Problem(
            f"pip could not install the versions in {PINS}: see its message above. It needs the "
            "network, and a system that they have wheels for, as listed in docs/reproducing.md"
        )
    done.touch()


def _fault() -> str:
    """Why the existing .venv will not do, or "" if it will."""
    try:
        asked = [str(PYTHON), "-c", "import sys; print(sys.version)"]
        version = subprocess.check_output(asked, text=True, stderr=subprocess.DEVNULL).strip()
    except (OSError, subprocess.CalledProcessError):
        return "its Python does not run"
    if version != sys.version.strip():
        return f"it has another Python, {version.split()[0]}"
    # Its scripts and its link to the library name the folder in which it was made.
    settings = VENV / "pyvenv.cfg"
    for line in settings.read_text("utf-8").splitlines() if settings.exists() else []:
        if line.startswith("command =") and not line.endswith(f" {Path.cwd() / VENV}"):
            return "it was made in another folder"
    return ""


def _imports_from_here() -> bool:
    spec = importlib.util.find_spec("paperlib")
    return bool(spec and spec.origin and Path(spec.origin).resolve().parents[1] == Path.cwd())


def _remove() -> None:
    if VENV.is_symlink():
        VENV.unlink()  # what it points to is not ours
    elif VENV.exists():
        shutil.rmtree(VENV)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["create", "install"])
    parser.add_argument("extra", nargs="?", default="notebooks", help="an extra of pyproject.toml")
    parser.add_argument(
        "--conda", action="store_true", help="this Python is the conda environment's"
    )
    args = parser.parse_args()
    if args.action == "create":
        create()
    else:
        install(args.extra, args.conda)


if __name__ == "__main__":
    run(main)
