import gc
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier, Lock

import pytest
from zipline.data import bundles

from tests.markets import small_market, write_folder
from tests.processes import run_python
from tests.runs import findings, run_command, run_initialize
from zipline_ssd import DataError, Rebalancer, Settings, register_folder
from zipline_ssd.data.store import fingerprint, load_market
from zipline_ssd.plugin import backtest
from zipline_ssd.plugin import bundles as our_bundles
from zipline_ssd.plugin.backtest import ingest_if_changed, run_backtest
from zipline_ssd.plugin.ingestions import (
    bundle_folder,
    ingestion_time,
    ingestions,
    newest_ingestion,
)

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


KILLED_INGEST = """
import os, signal, sys
from zipline.data import bundles
from zipline_ssd.plugin import bundles as ours

def die(market, folder):
    print("bars written", flush=True)
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

ours.save_market = die
ours.register_folder(*sys.argv[1:])
bundles.ingest(sys.argv[1])
"""


def test_a_kill_in_mid_ingest_leaves_it_too_and_the_next_ingest_clears_up(folder_bundle):
    name, folder, good = folder_bundle
    assert "bars written" in run_python("-c", KILLED_INGEST, name, folder).stdout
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


@pytest.mark.parametrize("room", [0, 50_000])  # Enough for nothing, and for all but SQLite's files.
def test_a_disk_that_fills_at_any_stage_is_named(folder_bundle, room):
    resource = pytest.importorskip("resource")
    name, _, good = folder_bundle
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(DataError, match="free space"):
            bundles.ingest(name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert_still_runs(name, good)


def test_stray_files_are_passed_over_and_left_alone(folder_bundle):
    name, _, good = folder_bundle
    strays = [good.with_name(each) for each in ("notes.csv", "2023 prices.zip", "Thumbs.db", "now")]
    for stray in strays:
        stray.write_text("mine")
    strays.append(good.with_name(f"{good.name} copy"))
    strays[-1].mkdir()
    assert len(run_backtest(name, QUICK, end=MARKET.sessions[33])) == 4
    assert len(run_initialize(Rebalancer, name, *MARKET.sessions[[90, 92]])) == 3
    assert bundles.ingestions_for_bundle(name) == [ingestion_time(good)]
    bundles.clean(name, keep_last=1)
    assert all(each.exists() for each in [good, *strays])


def test_of_two_first_backtests_at_once_one_ingests_and_the_other_waits(tmp_path, monkeypatch):
    together, one_at_a_time, register = Barrier(2), Lock(), backtest.register

    def register_together(name, load):
        with one_at_a_time:
            register(name, load)
        together.wait()

    monkeypatch.setattr(backtest, "register", register_together)
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(ingest_if_changed, [tmp_path] * 2, [MARKET] * 2))
    assert sorted(changed for _, changed in outcomes) == [False, True]
    assert len(ingestions(bundle_folder(outcomes[0][0]))) == 1


def test_an_ingest_finishes_after_another_has_cleared_ziplines_cache(folder_bundle, monkeypatch):
    def save_late(market, folder, save=our_bundles.save_market):
        folder.with_name(".cache").rmdir()
        save(market, folder)

    monkeypatch.setattr(our_bundles, "save_market", save_late)
    bundles.ingest(folder_bundle[0])
    assert len(ingestions(bundle_folder(folder_bundle[0]))) == 2


def test_ziplines_command_takes_an_ingestion_made_since_it_was_loaded(folder_bundle, tmp_path):
    name, folder, _ = folder_bundle
    newer = small_market(seed=1)
    write_folder(newer, folder)
    bundles.ingest(name)
    perf = run_command(name, *MARKET.sessions[[-3, -1]], tmp_path)
    expected = newer.benchmark.pct_change().iloc[-1]
    assert perf["ssd_benchmark_return"].iloc[-1] == pytest.approx(expected)
    assert not findings(perf, "An older ingestion")


def test_a_run_on_an_older_ingestion_says_so(folder_bundle, caplog):
    name, _, first = folder_bundle
    bundles.ingest(name)
    days, made = MARKET.sessions[[90, 92]], ingestion_time(first)
    perf = run_initialize(Rebalancer, name, *days, bundle_timestamp=made)
    (told,) = findings(perf, "An older ingestion")
    assert f"ingested at {made:%Y-%m-%d %H:%M:%S}" in told["case"]
    assert told["case"] in caplog.text


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs Linux's list of open files")
def test_a_backtest_leaves_no_file_of_its_ingestion_open(folder_bundle):
    name, _, ingestion = folder_bundle
    gc.disable()  # Or a collection may close them by chance.
    try:
        run_backtest(name, QUICK, end=MARKET.sessions[33])
        opened = [each.resolve() for each in Path("/proc/self/fd").iterdir()]
    finally:
        gc.enable()
    assert [each.name for each in opened if ingestion.resolve() in each.parents] == []
