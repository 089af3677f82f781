"""Check that the pins can be installed from wheels, on each given Python and each system.

uv resolves for a Python and a system other than its own, so nothing is installed.
"""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

from common import Problem, run
from environment import PINS

SYSTEMS = (
    *("x86_64-manylinux_2_28", "aarch64-manylinux_2_28"),
    *("aarch64-apple-darwin", "x86_64-apple-darwin"),
)
OLDEST_MACOS = "14.0"
EXTRAS = ("notebooks", "test", "book", "browser")


def fault(python: str, system: str) -> str:
    """Why the pins fail there, or "". The first release of that Python stands for all of them."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--quiet"]
    command += [f"--extra={extra}" for extra in EXTRAS]
    command += [f"--constraint={PINS}", "--only-binary=:all:", "--no-annotate", "--no-header"]
    command += [f"--python={sys.executable}", f"--python-version={python}.0"]
    command += [f"--python-platform={system}"]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    if done.returncode:
        return f"Python {python} on {system}: {done.stderr.strip()}"
    pins = {line.partition(";")[0] for line in PINS.read_text("utf-8").splitlines()}
    loose = sorted(set(done.stdout.split()) - pins)
    return f"Python {python} on {system}: not pinned: {', '.join(loose)}" if loose else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="+", help="for example 3.11")
    pythons = parser.parse_args().pythons
    with ThreadPoolExecutor(2) as pool:
        faults = list(filter(None, pool.map(lambda at: fault(*at), product(pythons, SYSTEMS))))
    if faults:
        raise Problem("\n".join([f"{PINS} cannot be installed from wheels everywhere.", *faults]))
    print(f"The pins have wheels for Python {', '.join(pythons)} on {', '.join(SYSTEMS)}.")


if __name__ == "__main__":
    run(main)
