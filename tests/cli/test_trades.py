from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from tests.markets import small_market, write_folder
from zipline_ssd.cli.main import main

MARKET = small_market()
STOCK = MARKET.prices.dropna(axis=1).columns[0]


@pytest.fixture
def trades(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "held.csv").write_text(f"ticker,shares\n{STOCK},1000\n")

    def invoke(arguments, market=MARKET):
        write_folder(market, tmp_path / "data")
        words = ["trades", "--data", "data", "--holdings", "held.csv", *arguments.split()]
        return CliRunner().invoke(main, words, catch_exceptions=False)

    return invoke


def test_a_withdrawal_in_fractional_shares(trades):
    assert trades("--cash -2000 --fractional --out orders.csv").exit_code == 0
    orders = pd.read_csv("orders.csv")
    assert orders["value"].sum() == pytest.approx(-2000, abs=0.01)
    assert (orders["shares"] % 1 != 0).any()


def test_the_forecast_and_the_estimate_are_told(trades):
    done = trades("--tracking-budget 0.03")
    assert "Forecast tracking error 2.9" in done.stdout
    assert done.stderr.count("estimated from past prices") == 1


def test_an_unproved_choice_is_not_passed_off_as_optimal(trades):
    assert "not proved optimal" in trades("--max-holdings 5", small_market(stocks=200)).stdout


def test_a_suspect_price_of_a_holding_is_named(trades):
    prices = MARKET.prices.copy()
    prices.loc[MARKET.sessions[-9:-6], STOCK] /= 100
    warnings = trades("", replace(MARKET, prices=prices)).stderr.splitlines()
    assert any(STOCK in line and f"{MARKET.sessions[-9].date()}" in line for line in warnings)
    assert all("held now" in line for line in warnings if f"{STOCK} -99%" in line)


def test_the_tables_say_what_their_weights_are_shares_of(trades):
    printed = trades("--cash -2000 --cash-buffer 0.05").stdout
    assert "shares of the 95.0% that is invested" in printed
    assert "after the withdrawal" in printed


def test_saved_holdings_are_next_months(trades):
    Path("held.csv").write_text(f"ticker,shares\n{STOCK},1000.25\nNOPE,3\n")
    done = trades("--cash 5000 --out orders.csv --save-holdings held.csv --lot 5 --min-trade 10")
    assert Path("held.before-1.csv").read_text().endswith("NOPE,3\n")
    orders = pd.read_csv("orders.csv", index_col="ticker")["shares"]
    saved = pd.read_csv("held.csv", index_col="ticker")["shares"]
    assert (
        saved.to_dict()
        == orders.add(pd.Series({STOCK: 1000.25, "NOPE": 3}), fill_value=0).to_dict()
    )
    cash = done.stdout.split("give --cash ")[1].split(",")[0]
    assert "turnover 0.00%" in trades(f"--cash {cash} --lot 5 --min-trade 10").stdout


@pytest.mark.parametrize("flag", ["--exclude", "--keep"])
def test_a_repeated_flag_adds_its_tickers(trades, flag):
    assert "names NONE1, NONE2," in trades(f"{flag} NONE1 {flag} NONE2").stderr


def test_the_orders_never_overwrite_holdings(trades):
    for flags in ("--out held.csv", "--out new.csv --save-holdings ./new.csv"):
        done = trades(flags)
        assert (done.exit_code, "would overwrite the holdings" in done.stderr) == (1, True)
