import shutil

import pytest

from toy import Toy


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("built")).create()
    toy.make("figures")
    return toy


@pytest.fixture
def toy(built, tmp_path, monkeypatch):
    """A copy of the built toy paper to plant faults in, as the current folder."""
    folder = shutil.copytree(built.folder, tmp_path / "toy paper", symlinks=True)
    monkeypatch.chdir(folder)
    return Toy(folder)
