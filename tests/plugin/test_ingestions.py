import subprocess
import sys

import pytest
from zipline.data import bundles

from tests.markets import small_market, write_folder
from tests.runs import run_initialize
from zipline_ssd import DataError, Rebalancer, Settings, register_folder
from zipline_ssd.data.store import fingerprint, load_market
from zipline_ssd.plugin import bundles as our_bundles
from zipline_ssd.plugin.backtest import ingest_if_changed
from zipline_ssd.plugin.ingestions import bundle_folder, ingestions, newest_ingestion

MARKET = small_market()
QUICK = Settings(lookback=30, rebalance=20)


@pytest.fixture
def folder_bundle(tmp_path):
    name, folder = f"folder-{tmp_path.name}", write_folder(MARKET, tmp_path / "data")
    register_folder(name, folder)
    bundles.ingest(name)
    return name, folder, newest_ingestion(name)


def assert_still_runs(name, good):
    assert [each for each in bundle_folder(name).iterdir() if each.name[0] != "."] == [good]
    perf = run_initialize(lambda c: Rebalancer(c, QUICK), name, *MARKET.sessions[[30, 33]])
    assert perf["gross_leverage"].iloc[-1] > 0.99


def test_bad_data_leaves_the_previous_ingestion(folder_bundle):
    name, folder, good = folder_bundle
    (folder / "prices.csv").write_text("date,A\n2023-01-03,1\n2023-01-04,oops\n")
    with pytest.raises(DataError, match="oops"):
        bundles.ingest(name)
    assert_still_runs(name, good)


@pytest.mark.parametrize(("error", "seen"), [(KeyboardInterrupt,) * 2, (OSError, DataError)])
def test_an_interruption_or_a_full_disk_leaves_it_too(folder_bundle, monkeypatch, error, seen):
    def fail(market, folder):
        raise error

    name, _, good = folder_bundle
    monkeypatch.setattr(our_bundles, "save_market", fail)
    with pytest.raises(seen):
        bundles.ingest(name)
    assert_still_runs(name, good)


STALLING_INGEST = """
import sys
from zipline.data import bundles
from zipline_ssd.plugin import bundles as ours

def stall(market, folder):
    print("bars written", flush=True)
    sys.stdin.read()

ours.save_market = stall
ours.register_folder(*sys.argv[1:])
bundles.ingest(sys.argv[1])
"""


def test_a_kill_in_mid_ingest_leaves_it_too_and_the_next_ingest_clears_up(folder_bundle):
    name, folder, good = folder_bundle
    command = [sys.executable, "-c", STALLING_INGEST, name, str(folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert b"bars written" in process.stdout.readline()
        process.kill()
    assert (bundle_folder(name) / ".staging" / "daily_equities.bcolz").exists()
    assert_still_runs(name, good)
    bundles.ingest(name)
    assert len(ingestions(bundle_folder(name))) == 2
    assert not (bundle_folder(name) / ".staging").exists()


def test_the_empty_folder_of_an_ingest_killed_at_once_is_cleared(folder_bundle):
    name, folder, good = folder_bundle
    (bundle_folder(name) / f"{good.name}9").mkdir()
    register_folder(name, folder)
    assert_still_runs(name, good)


def test_a_folder_is_ingested_again_only_if_it_changed(tmp_path):
    name, changed = ingest_if_changed(tmp_path, MARKET)
    assert changed
    assert ingest_if_changed(tmp_path, MARKET) == (name, False)
    for seed in (1, 2):
        assert ingest_if_changed(tmp_path, small_market(seed)) == (name, True)
    assert len(ingestions(bundle_folder(name))) == 2
    assert fingerprint(load_market(newest_ingestion(name))) == fingerprint(small_market(2))
