import shutil

import pytest

from tests.free_sources import START, World, served
from zipline_ssd.data.sources.current.update import update_folder


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "sp500"


@pytest.fixture
def fetch(world, folder):
    """Fetches into ``folder``, and gives what is printed."""
    return lambda start=START: "\n".join(update_folder(folder, start, show_progress=False))


@pytest.fixture(scope="session")
def first_fetch(tmp_path_factory):
    """The folder of an untroubled first fetch, which must not be changed, and its lines."""
    folder = tmp_path_factory.mktemp("first") / "sp500"
    with served(World(), tmp_path_factory.getbasetemp() / "yfinance"):
        return folder, update_folder(folder, START, show_progress=False)


@pytest.fixture
def fetched(first_fetch, folder):
    """``folder``, after a first fetch."""
    return shutil.copytree(first_fetch[0], folder)
