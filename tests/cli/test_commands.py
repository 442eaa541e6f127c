import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from tests.markets import small_market, write_folder
from tests.processes import run_python
from tests.runs import shared_bundle
from zipline_ssd import Settings, replay
from zipline_ssd.cli.main import main

MARKET = small_market()
QUICK = ["--lookback", "30", "--rebalance", "20", "--targets", "count"]
REPORT = {"statistics.csv", "returns.csv", "weights.csv", "rebalances.csv", "tearsheet.html"}
REPORT |= {"warnings.csv", "attribution.csv"}
ALGORITHMS = Path(__file__).parents[2] / "algorithms"


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_folder(MARKET, tmp_path / "data")


def invoke(*arguments):
    return CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)


@pytest.mark.parametrize("command", [None, *main.commands])
def test_every_help_has_an_example(command):
    shown = invoke(*filter(None, [command]), "--help").output
    assert f"Example:\n    zipline-ssd {command or ''}" in shown


@pytest.mark.parametrize("command", ["check data", "trades --data data --cash 1e5 --lookback 30"])
def test_a_name_that_the_output_cannot_encode_is_spelt_out(data, command):
    sectors = pd.DataFrame({"ticker": MARKET.prices.columns, "sector": "\u4e2d"})
    sectors.to_csv(data / "sectors.csv", index=False)
    result = CliRunner(charset="cp1252").invoke(main, command, catch_exceptions=False)
    assert result.exit_code == 0 and "\\u4e2d" in result.stdout


def test_help_imports_nothing_heavy():
    heavy = "{'numpy', 'pandas', 'zipline', 'cvxpy', 'pyfolio', 'matplotlib'}"
    code = f"import sys, zipline_ssd.cli.main; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_demo_is_quiet_and_leaves_the_users_bundles_alone(tmp_path):
    home, out = tmp_path / "home", tmp_path / "out"
    command = [sys.executable, "-m", "zipline_ssd", "demo", "--out", out]
    environment = os.environ | {"ZIPLINE_ROOT": str(home)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in out.iterdir()} == REPORT
    assert "Sortino" in done.stdout
    assert "Synthetic data" in done.stdout
    assert "Trading days: " in done.stderr
    assert "Warning" not in done.stderr
    assert not home.exists()


def test_backtest_ingests_once_and_takes_the_settings(data):
    arguments = ["backtest", "--data", data, "--out", "out", *QUICK, "--scaled", "false"]
    assert "Ingested as" in invoke(*arguments).stderr
    again = invoke(*arguments, "--cost-bps", "10", "--end", "2023-12-01", "--capital", "1e9")
    assert "Unchanged since" in again.stderr
    assert {path.name for path in Path("out").iterdir()} == REPORT
    settings = Settings(lookback=30, rebalance=20, targets="count", scaled=False, cost_bps=10)
    expected = replay(MARKET, settings, end="2023-12-01").statistics["fv"]
    written = pd.read_csv("out/statistics.csv", index_col=0)["fv"]
    pd.testing.assert_series_equal(written, expected, check_names=False, rtol=1e-4)


def test_a_backtest_tells_its_datas_doubts_once_and_by_rank(data):
    prices = pd.read_csv(data / "prices.csv", index_col=0)
    prices.drop(prices.index[[40, 45]]).to_csv(data / "prices.csv")
    done = invoke("backtest", "--data", data, "--out", "out", *QUICK)
    assert "Warning" not in done.stderr and "Worth a look" not in done.stderr
    assert "Gaps in prices. All stocks on 2 sessions" in done.stdout


def test_backtest_on_a_bundle(data):
    done = invoke(
        "backtest", "--bundle", shared_bundle(MARKET), "--out", "out", "--start", "2023-12-20"
    )
    assert done.exit_code == 0
    assert "2023-12-20 to 2023-12-29" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("backtest --out out", "either --data DIR or --bundle"),
        ("backtest --data nowhere --out out", "nowhere"),
        ("backtest --bundle nope --out out", "No bundle is registered as nope"),
        ("backtest --data data --out out --start 2023-07-03", "first possible date is 2023-10-25"),
        ("backtest --data data --out out --end 2024-02-01", "past the end of the data"),
        ("backtest --data data --out out --bnad 0.1", "--band"),
        ("backtest --data data --out out --band wide", "band cannot be 'wide'"),
        ("backtest --data data --out out --capital nan", "positive amount"),
        ("backtest --data data --out data/prices.csv", "is a file"),
        ("backtest --data data --out out --max-weight 0.01 --on-failure stop", "capped at 1%"),
        ("trades --data data --cash 1000 --max-weight 0.01", "capped at 1%"),
        ("trades --data data --holdings none.csv", "none.csv"),
        ("trades --data data --holdings data/sectors.csv --out data/sectors.csv", "overwrite"),
        ("sweep --data data --grid band --out out", "Write it like"),
        ("sweep --data data --grid max-weight=0.001 --out failed", "Every combination failed"),
        ("init data/prices.csv", "cannot be used"),
    ],
)
def test_bad_input_gets_one_message(data, arguments, message):
    done = invoke(*arguments.split())
    assert done.exit_code != 0
    assert message in done.stderr.split("Error: ", 1)[1]
    assert not Path("out").exists()


def test_trades_reads_untidy_holdings_and_writes_affordable_orders(data):
    stock = MARKET.prices.iloc[-1].dropna().index[0]
    holdings = f"My account\n\nSymbol;Quantity\n {stock.lower()} ;300\n=1+1;7\n"
    Path("holdings.csv").write_text(holdings, encoding="utf-16")
    arguments = [
        "--holdings",
        "holdings.csv",
        "--cash",
        "50000",
        "--cost-bps",
        "10",
        "--out",
        "new/orders.csv",
    ]
    done = invoke("trades", "--data", data, *arguments)
    assert done.exit_code == 0
    orders = pd.read_csv("new/orders.csv", index_col="ticker")
    assert orders.columns[0] == "shares"
    assert orders["shares"].dtype.kind == "i"
    assert orders.loc[stock, "shares_before"] == 300
    values = orders["shares"] * MARKET.prices.iloc[-1][orders.index]
    left = 50000 - values.sum() - values.abs().sum() / 1000
    assert 0 <= left < 1000
    assert f"remaining cash {left:,.2f}" in done.stdout
    assert "Sector exposures" in done.stdout
    assert "no price on 2023-12-29: =1+1" in done.stderr
    assert "stale" in done.stderr


def test_sweep_prints_writes_and_resumes(data):
    arguments = ["sweep", "--data", data, "--grid", "band=0.01,0.05", "--grid", "offset=0,3"]
    done = invoke(*arguments, *QUICK, "--out", "out")
    assert "deflated Sharpe ratio" in done.stdout
    assert pd.read_csv("out/results.csv")["band"].tolist() == [0.01, 0.01, 0.05, 0.05]
    assert "Reused 4" in invoke(*arguments, *QUICK, "--out", "out").stderr


def test_sweep_names_the_rows_whose_limits_gave_way(data):
    grid = ["--grid", "max_turnover=none,0", "--band", "0", "--targets", "count"]
    done = invoke("sweep", "--data", data, *grid, *QUICK, "--out", "out")
    assert "had to give way, in these rows: 2." in done.stderr


def test_reproduce(data):
    done = invoke("reproduce", "--data", data, "--out", "out")
    assert "subset, scaled, published" in done.stdout
    assert Path("out/reproduction.html").exists()


@pytest.mark.skipif(os.name == "nt", reason="sends a signal to a process group")
@pytest.mark.parametrize(("jobs", "done"), [(1, 12), (2, 12), (2, 0)])
def test_ctrl_c_leaves_no_traceback(data, jobs, done):
    offsets = ",".join(map(str, range(20)))
    command = [sys.executable, "-m", "zipline_ssd", "sweep", "--data", data, "--out", "out"]
    command += ["--grid", f"offset={offsets}", "--grid", "lookback=20,30,40", "--jobs", str(jobs)]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run started in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        for line in process.stderr:
            if f"Backtests: {done} " in line:
                break
        # With nothing done yet, this finds the workers in the middle of their imports.
        time.sleep(0 if done else 0.4)
        os.killpg(process.pid, signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 1
    assert re.sub(r"Backtests: .*", "", rest).strip() == "Aborted!"
    assert len(list(Path("out/trials").glob("*.json"))) >= done


def test_init_copies_once_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path))
    extension, mine = tmp_path / "extension.py", tmp_path / "work" / "practical.py"
    extension.write_bytes(b"# import zipline_ssd.extension\r\nmine = 1")
    mine.parent.mkdir()
    mine.write_text("mine")
    for _ in range(2):
        assert f"Kept {mine}" in invoke("init", mine.parent).stdout
    assert mine.read_text() == "mine"
    assert extension.read_bytes().endswith(b"\r\nmine = 1\r\nimport zipline_ssd.extension\r\n")
    copied = {path.stem for path in mine.parent.iterdir()}
    assert copied == {
        "subset_ssd",
        "standard_ssd",
        "practical",
        "index_fund",
        "own_signal",
        "pipeline_universe",
    }


def test_ziplines_own_commands(data):
    def zipline(*arguments, **environment):
        return run_python("-m", "zipline", "-e", "zipline_ssd.extension", *arguments, **environment)

    def algorithm(name, *settings):
        file = ["-f", ALGORITHMS / f"{name}.py", "-b", "ssd-folder", "-o", f"{name}.pickle"]
        return zipline(*settings, "run", *file, "-s", "2023-11-01", "-e", "2023-12-29")

    assert zipline("ingest", "-b", "ssd-folder", SSD_DATA_DIR=str(data)).returncode == 0
    assert "Standard SSD" in algorithm("standard_ssd", "-x", "ssd.band=0.2").stdout
    assert pd.read_pickle("standard_ssd.pickle")["ssd_run"].iloc[0]["settings"]["band"] == 0.2
    assert algorithm("practical").returncode == 0
    decided = pd.read_pickle("practical.pickle")["ssd_run"].iloc[0]["settings"]
    assert (decided["fill"], decided["max_turnover"]) == ("next-close", 0.2)
    refused = algorithm("subset_ssd", "-x", "ssd.lookbak=60")
    assert refused.returncode == 1
    assert "Error: There is no setting 'lookbak'. Did you mean 'lookback'?" in refused.stderr
    assert "Traceback" not in refused.stderr
