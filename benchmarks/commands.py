"""Whole processes: a zipline run, a backtest with its report, and ingestion."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from zipline.data import bundles

from benchmarks.timing import Row, run_python, seconds
from tests.markets import write_folder
from zipline_ssd import Market, register_folder, sample_market

HERE = Path(__file__).parent


def whole_run(market: Market, folder: Path, targets: str, scratch: Path) -> Iterator[Row]:
    (scratch / "csv" / "daily").mkdir(parents=True)
    for number, (_, closes) in enumerate(market.prices.dropna(axis=1, how="all").items()):
        life = closes.loc[closes.first_valid_index() : closes.last_valid_index()].ffill()
        bars = life.to_frame("close").assign(open=life, high=life, low=life, volume=1e9)
        bars.rename_axis("date").to_csv(scratch / "csv" / "daily" / f"S{number}.csv")
    os.environ.update(CSVDIR=str(scratch / "csv"), SSD_DATA_DIR=str(folder))
    ours = ["-m", "zipline", "-e", "zipline_ssd.extension"]
    run_python("-m", "zipline", "ingest", "-b", "csvdir")
    run_python(*ours, "ingest", "-b", "ssd-folder")

    start, end = market.sessions[[84, -1]].date
    run = ["run", "-s", start, "-e", end, "-o", scratch / "perf.pickle", "-f"]
    plain = [*run, HERE / "plain_algorithm.py", "-b", "csvdir", "--no-benchmark"]
    baseline = min(run_python("-m", "zipline", *plain)[0] for _ in range(2))
    ours += ["-x", "ssd.rebalance=21", "-x", f"ssd.targets={targets}"]
    ours += [*run, HERE.parent / "algorithms" / "subset_ssd.py", "-b", "ssd-folder"]
    taken, memory = min(run_python(*ours) for _ in range(2))
    yield Row(f"whole `zipline run` ({memory}), against the plain one", taken, baseline, 0.5, False)

    backtest = ["-m", "zipline_ssd", "backtest", "--data", folder, "--out", scratch / "report"]
    run_python(*backtest, "--end", market.sessions[90].date())  # This one ingests.
    taken, memory = min(run_python(*backtest) for _ in range(2))
    work = f"`zipline-ssd backtest` with its report ({memory}), against the plain run"
    yield Row(work, taken, baseline, 0.28, False)


def ingestion(scratch: Path) -> Iterator[Row]:
    """In this process, so that the time to start Python does not flatter the ratio."""
    times = []
    for stocks in (500, 5000):
        folder = write_folder(sample_market(stocks=stocks, sessions=1343), scratch / str(stocks))
        register_folder(f"bench-{stocks}", folder)
        times.append(seconds(partial(bundles.ingest, f"bench-{stocks}"), 2))
    yield Row("ingesting 5,000 tickers, against 500", times[1], times[0], 12, False)
