"""Fetch or check the Labyrinth Dataset (Tim Pfeifer, TU Chemnitz, 2017-2018, CC BY-SA 4.0)."""

import argparse
import hashlib
import urllib.request
from http.client import HTTPException
from pathlib import Path

from common import Problem, run, write

# Later commits cut the file short.
COMMIT = "472342e3f3383eb3728292257cd1a33e08b07d28"
URL = (
    f"https://raw.githubusercontent.com/TUC-ProAut/libRSF/{COMMIT}"
    "/datasets/Indoor%20UWB/Data_Indoor_UWB.txt"
)
SHA256 = "3e38ed03688d9f6ae80430ac2299a5b2edc76f4b0fdef22ea3b8f5cff94be403"
TARGET = Path("data/Data_Indoor_UWB.txt")


def verified(data: bytes, origin: object, sha256: str) -> bytes:
    found = hashlib.sha256(data).hexdigest()
    if found != sha256:
        raise Problem(
            f"{origin} is not the Labyrinth data: its SHA-256 is {found}, not {sha256}. "
            f"It must be the file of libRSF's commit {COMMIT[:8]}, with its line ends unchanged"
        )
    return data


def read(path: Path, sha256: str = SHA256) -> bytes:
    try:
        return verified(path.read_bytes(), path, sha256)
    except OSError as error:
        raise Problem(f"cannot read {path}: {error.strerror}. Run `make data`") from None


def download(url: str, target: Path, sha256: str = SHA256) -> None:
    """Leave the right file at `target`, or nothing new."""
    if target.exists() and hashlib.sha256(target.read_bytes()).hexdigest() == sha256:
        return
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            data = response.read()
    except (OSError, HTTPException) as error:
        cure = "Try again, or give a local copy: make data DATA=path"
        raise Problem(f"cannot download {url}: {error}. {cure}") from None
    write(target, verified(data, url, sha256))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["download", "copy", "check"])
    parser.add_argument("path", type=Path, nargs="?", default=TARGET, help="a local copy")
    args = parser.parse_args()
    if args.action == "download":
        download(URL, TARGET)
    else:
        data = read(args.path)
        if args.action == "check":
            return
        write(TARGET, data)
    print(f"{TARGET}: the Labyrinth Dataset, copyright 2017-2018 Tim Pfeifer, CC BY-SA 4.0")


if __name__ == "__main__":
    run(main)
