import gc
import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# The matrices are small and each core has a worker, so more threads would only wait for each other.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()  # The modules stay alive, so no collection need look through them again.


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the third-party data in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session", autouse=True)
def zipline_root(tmp_path_factory):
    """Keeps the tests, and the processes they start, away from the user's own bundles."""
    root = tmp_path_factory.mktemp("zipline")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZIPLINE_ROOT", str(root))
        yield root


@pytest.fixture
def pauses(monkeypatch):
    """The seconds that downloads would have waited before each retry."""
    seconds = []
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=seconds.append)
    monkeypatch.setattr("zipline_ssd.data.sources.downloads.time", clock)
    return seconds


@pytest.fixture
def world(tmp_path_factory, pauses, monkeypatch):
    """The free sources on loopback, with every other address refused."""
    from yfinance.data import YfData

    from tests.free_sources import World, served

    # yfinance keeps only a cookie from Yahoo's own domain, and would ask again for each symbol.
    monkeypatch.setattr(YfData(), "_cookie", "given")
    with served(World(), tmp_path_factory.getbasetemp() / "yfinance") as world:
        yield world
