"""Whatever became of the cache, a new process is fast, or as light as with no cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import paperlib as pl
from paperlib.arrays import cache_folders

FAST, LIGHT, HEAVY_AND_PLAIN = "True True", "False False", "False True"

STEP = """
import sys, numpy as np, paperlib as pl
from paperlib.arrays import twins
def step():
    kf = pl.Filter("QUKF", pl.Dynamics(np.copy, 1), pl.Sensor(np.copy, 2))
    assert np.allclose(kf.run(pl.Estimate(0, 1), [3.0]).mean, 1.5)
{first}
step()
print(twins.accelerated(), "numba" in sys.modules)
"""

# File modes do not stop root, so the process refuses its own writes to the install.
READ_ONLY = """
import os
def refuse(event, args):
    writes = event in ("os.mkdir", "os.remove", "os.rename") or (
        event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(args[0]).startswith(os.path.abspath("paperlib")):
        raise PermissionError(13, "read-only")
sys.addaudithook(refuse)
"""

# The other thread starts to compile while ours is part of the way through loading.
OTHER_THREAD = """
import threading, numba
results = []
thread = threading.Thread(target=lambda: results.append(numba.njit(lambda x: x + 1)(1)))
def start(event, args):
    if event == "open" and "roots.py" in str(args[0]) and "fast" in str(args[0]):
        if "paperlib.fast.points" in sys.modules and not thread.ident:
            thread.start()
            thread.join()
sys.addaudithook(start)
step()
assert results == [2]
"""


class Install:
    """A copy of the package with the compiled code beside it, and a user with no cache."""

    def __init__(self, root):
        self.root, self.package = root, root / "paperlib"
        caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(pl.__file__).parent, self.package, ignore=caches)
        compiled = cache_folders.complete()[0]
        self.cache = shutil.copytree(compiled, self.package / "fast/__pycache__" / compiled.name)

    def run(self, first="", warning="", **settings):
        left_out = ("PAPERLIB_PLAIN", "NUMBA_CACHE_DIR")
        env = {k: v for k, v in os.environ.items() if k not in left_out} | settings
        env["XDG_CACHE_HOME"] = str(self.root / "home")
        command = [sys.executable, "-Walways", "-c", STEP.format(first=first)]
        done = subprocess.run(command, capture_output=True, text=True, env=env, cwd=self.root)
        assert done.returncode == 0, done.stderr
        assert warning in done.stderr if warning else not done.stderr
        return done.stdout.strip()

    def cut_short(self, suffix):
        """Damage the files of the kernel that is quickest to compile."""
        smallest = min(self.cache.glob("*.nbc"), key=lambda path: path.stat().st_size)
        (path,) = self.cache.glob(f"{smallest.name.split('-')[0]}-*{suffix}")
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.fixture
def install(compiled, tmp_path):
    if not compiled:
        pytest.skip("the fast path is not available")
    return Install(tmp_path)


def test_an_install_that_was_compiled_and_then_made_read_only_is_fast(install):
    assert install.run(READ_ONLY) == FAST


@pytest.mark.parametrize("source", ["fast/lanes.py", "update/guard.py", "arrays/roots.py"])
def test_after_an_upgrade_of_ours_numba_is_not_imported(install, source):
    with (install.package / source).open("a") as file:
        file.write("# another release\n")
    assert install.run(READ_ONLY) == LIGHT


def test_after_an_upgrade_of_numba_it_is_not_imported(install):
    assert Path(numba.__file__).with_name("_version.py").exists()
    (install.root / "numba").mkdir()
    (install.root / "numba/__init__.py").touch()
    (install.root / "numba/_version.py").write_text("version = '99'\n")
    assert install.run(READ_ONLY) == LIGHT


def test_on_another_processor_numba_is_not_imported_and_the_cache_is_kept(install):
    assert install.run(NUMBA_CPU_NAME="another") == LIGHT
    assert install.run(PROCESSOR_IDENTIFIER="another") == LIGHT
    assert install.run() == FAST


@pytest.mark.parametrize("suffix", [".nbc", ".nbi"])
def test_a_file_that_was_cut_short_costs_one_import_and_accelerate_repairs_it(install, suffix):
    install.cut_short(suffix)
    assert [install.run(), install.run()] == [HEAVY_AND_PLAIN, LIGHT]
    assert install.run("assert pl.accelerate()") == FAST
    assert install.run() == FAST


def test_accelerate_repairs_it_in_the_process_that_found_it(install):
    install.cut_short(".nbc")
    assert install.run("step(); assert pl.accelerate()") == FAST
    assert install.run() == FAST


def test_a_damaged_cache_that_is_read_only_warns_until_the_user_has_one(install):
    shutil.copytree(install.cache, own := install.root / "own")
    (own / cache_folders.COMPLETE).unlink()
    install.cut_short(".nbc")
    assert install.run(READ_ONLY, warning="call accelerate()") == HEAVY_AND_PLAIN
    shutil.copytree(own, install.root / "home/numba" / install.cache.name)  # spares the compiling
    assert install.run(READ_ONLY + "assert pl.accelerate()") == FAST
    assert install.run(READ_ONLY) == FAST


def test_a_thread_that_compiles_during_our_first_call_is_untouched(install):
    assert install.run(OTHER_THREAD) == FAST


def test_the_checksum_covers_every_package_whose_constants_the_kernels_import():
    lines = [
        line
        for path in Path(pl.__file__).parent.glob("fast/*.py")
        for line in path.read_text("utf-8").splitlines()
        if line.startswith("from ..") and any(name.isupper() for name in line.split()[3:])
    ]
    assert lines
    assert {line.split()[1].split(".")[2] for line in lines} <= set(cache_folders.SOURCES)
