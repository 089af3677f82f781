"""Keep a reader's own settings, kernels and home folder out of a run.

As a script, this starts Python in that way: `isolation.py [--keep-home] -m pytest ...`.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from common import BUILD, write

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# The variables that start like this configure Python or a package that the chapters use.
SETTINGS = (
    *("PYTHON", "PYTEST_", "IPYTHON", "IPY_", "MPL", "MATPLOTLIB"),
    *("NUMBA_", "NPY_", "SCIPY_", "PANDAS_", "SYMPY_", "TQDM_", "DASK_"),
)
HOME_SETTINGS = ("XDG_", "JUPYTER")
# These say how or where code is compiled, which changes no result.
KEPT = (
    *("PYTHONDONTWRITEBYTECODE", "PYTHONPYCACHEPREFIX"),
    *("NUMBA_CACHE_DIR", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_DISABLE_JIT"),
)


def isolate(keep_home: bool = False) -> None:
    """Change the environment of this process, and so of all that it starts from now on.

    `keep_home` is for JupyterLab, which needs the reader's browser and preferences. A home folder
    that cannot be written to is replaced even so.
    """
    home, reader = (BUILD / "home").resolve(), os.path.expanduser("~")
    keep_home = keep_home and os.path.isdir(reader) and os.access(reader, os.W_OK | os.X_OK)
    dropped = SETTINGS if keep_home else SETTINGS + HOME_SETTINGS
    for name in [name for name in os.environ if name.startswith(dropped) and name not in KEPT]:
        del os.environ[name]
    for name in THREADS:
        os.environ.setdefault(name, "1")
    if not keep_home:
        os.environ["HOME"] = str(home)
    os.environ.update(
        PATH=os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)]),
        PYTHONPATH=str(Path.cwd()),  # this checkout's library, whichever one is installed
        PYTHONNOUSERSITE="1",
        PYTHONUTF8="1",
        IPYTHONDIR=str(home / "ipython"),
        JUPYTER_PATH=str(home / "jupyter"),  # the first place in which a kernel is looked for
        MPLCONFIGDIR=str(home / "matplotlib"),
    )
    kernel = {
        "argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
        "display_name": "Python 3 (ipykernel)",
        "language": "python",
        "metadata": {"debugger": True},
    }
    write(home / "jupyter/kernels/python3/kernel.json", json.dumps(kernel))
    (home / "ipython").mkdir(exist_ok=True)
    if not any(home.glob("matplotlib/fontlist-*.json")):
        # In a notebook, the notice that the fonts are being listed would count as a warning.
        subprocess.run([sys.executable, "-c", "import matplotlib.font_manager"], check=True)


if __name__ == "__main__":
    own = sys.argv[1:2] == ["--keep-home"]
    isolate(keep_home=own)
    os.execv(sys.executable, [sys.executable, *sys.argv[1 + own :]])
