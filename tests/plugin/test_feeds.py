"""The rebalancer on zipline's own csvdir bundle, with raw prices, a split and a dividend."""

import runpy
import sqlite3
import warnings
from contextlib import closing
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from zipline.data import bundles
from zipline.data.bundles.csvdir import csvdir_equities
from zipline.pipeline import CustomClassifier

from tests.markets import small_market
from tests.plugin import vendor
from tests.runs import decisions, run_initialize, transactions
from zipline_ssd import (
    DataError,
    Rebalancer,
    Settings,
    Subset,
    print_statistics,
    subset_ssd,
    write_report,
)
from zipline_ssd.plugin.ingestions import bundle_folder

EXAMPLE = runpy.run_path(str(files("zipline_ssd.algorithms") / "pipeline_universe.py"))
STOCKS, ETFS = EXAMPLE["STOCKS"], EXAMPLE["SECTOR_ETFS"]
SECTORS = {stock: sector for sector, stocks in STOCKS.items() for stock in stocks}
SESSIONS = small_market().sessions
QUICK = Settings(lookback=30, rebalance=10, targets="count")


def adjusted_prices():
    """High enough that rounding to thousandths does not show."""
    rng = np.random.default_rng(3)
    moves = rng.normal(0, 0.01, (len(SESSIONS), 1)) + rng.normal(0, 0.012, (len(SESSIONS), 12))
    prices = pd.DataFrame(5e4 * np.exp(moves.cumsum(axis=0)), SESSIONS, list(SECTORS))
    funds = {ETFS[sector]: prices[stocks].mean(axis=1) for sector, stocks in STOCKS.items()}
    return prices.assign(**funds, SPY=prices.mean(axis=1))


def ingest_csvdir(name, folder, splits=(), dividends=()):
    """Every stock splits 2-for-1 on the rows ``splits``, and pays 1% on the rows ``dividends``."""
    (folder / "daily").mkdir()
    for symbol, close in adjusted_prices().items():
        bars = pd.DataFrame({"close": close, "volume": 1e7, "dividend": 0.0, "split": 1.0})
        for row in dividends if symbol in SECTORS else ():
            bars.loc[SESSIONS[:row], ["close", "dividend"]] /= 0.99
            bars.loc[SESSIONS[row], "dividend"] = 0.01 * bars["close"].iloc[row - 1]
        for row in splits if symbol in SECTORS else ():
            bars.loc[SESSIONS[:row], ["close", "dividend"]] *= 2
            bars.loc[SESSIONS[row], "split"] = 2.0
        bars = bars.assign(open=bars["close"], high=bars["close"], low=bars["close"])
        bars.rename_axis("date").to_csv(folder / "daily" / f"{symbol}.csv")
    bundles.register(name, csvdir_equities(["daily"], str(folder)))
    with warnings.catch_warnings(action="ignore"):  # zipline's own use of pandas.
        bundles.ingest(name)
    return name


@pytest.fixture(scope="module")
def smooth(tmp_path_factory):
    return ingest_csvdir("csvdir-smooth", tmp_path_factory.mktemp("smooth"))


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    # Decisions are on rows 90, 100, 110 and 120: one of each event falls between order and fill.
    folder = tmp_path_factory.mktemp("eventful")
    name = ingest_csvdir("csvdir-eventful", folder, splits=(75, 101), dividends=(80, 105, 111))
    # csvdir gives its dividends no pay date. Vendors' bundles do; here, the day after.
    (adjustments,) = bundle_folder(name).glob("*/adjustments.sqlite")
    with closing(sqlite3.connect(adjustments)) as database, database:
        for row in (80, 105, 111):
            ex_date, pay_date = (day.timestamp() for day in SESSIONS[[row, row + 1]])
            update = "UPDATE dividend_payouts SET pay_date = ? WHERE ex_date = ?"
            database.execute(update, (int(pay_date), int(ex_date)))
    return name


def run(bundle, settings=QUICK, **options):
    options = {"sectors": SECTORS, "benchmark": "SPY", "sector_benchmarks": ETFS} | options
    start, end = SESSIONS[[90, -1]]
    return run_initialize(lambda c: Rebalancer(c, settings, **options), bundle, start, end, 1e10)


def test_decisions_use_adjusted_returns(eventful):
    made = decisions(run(eventful))
    for day, decision in made.items():
        returns = adjusted_prices().loc[:day].iloc[-31:].pct_change().iloc[1:]
        subsets = [
            Subset(k, own, returns[ETFS[k]], 0.95 / 3, 1.05 / 3) for k, own in STOCKS.items()
        ]
        expected = subset_ssd(returns[list(SECTORS)], subsets)
        assert decision["objective"] == pytest.approx(expected.objective, abs=1e-7)
    assert len(made) == 4


def test_splits_and_dividends_make_and_lose_no_money(smooth, eventful):
    ours, plain = run(eventful), run(smooth)
    # zipline counts a dividend only from its pay date. It then waits in cash until the next
    # decision, where adjusted prices reinvest it at once.
    paid_up = ~SESSIONS[90:].isin(SESSIONS[[105, 111]])
    values = [perf["portfolio_value"][paid_up] for perf in (ours, plain)]
    np.testing.assert_allclose(*values, rtol=1e-3)
    assert not ours["ssd_run"].iloc[0]["unpaid_dividends"]
    assert ours["ending_cash"].min() >= 0
    assert ours["shorts_count"].max() == 0


def test_csvdir_never_pays_dividends_and_the_user_is_told(smooth, tmp_path, capsys):
    perf = run(ingest_csvdir("csvdir-unpaid", tmp_path, splits=(95,), dividends=(105,)))
    lost = 1 - perf["portfolio_value"].iloc[-1] / run(smooth)["portfolio_value"].iloc[-1]
    assert lost == pytest.approx(0.01, abs=1e-3)
    print_statistics(perf)
    assert "Unpaid dividends" in capsys.readouterr().out


def test_the_example_algorithm_and_its_report(eventful, tmp_path, capsys):
    perf = run_initialize(
        EXAMPLE["initialize"], eventful, *SESSIONS[[90, -1]], analyze=EXAMPLE["analyze"]
    )
    assert [each["eligible"] for each in decisions(perf).values()] == [10, 10]
    assert set(transactions(perf)["ticker"]) <= set(SECTORS)
    assert "Sortino" in capsys.readouterr().out
    write_report(perf, tmp_path)
    spy = adjusted_prices()["SPY"]
    statistics = pd.read_csv(tmp_path / "statistics.csv", index_col=0)
    assert statistics.loc["benchmark", "fv"] == pytest.approx(spy.iloc[-1] / spy.iloc[90], abs=1e-4)


def test_sectors_from_a_classifier_of_codes(smooth):
    sids = {symbol: sid for sid, symbol in enumerate(sorted(adjusted_prices()))}
    codes = {"Technology": 45, "Financials": 40, "Energy": 10}
    by_sid = {sids[stock]: codes[sector] for stock, sector in SECTORS.items()}

    class Code(CustomClassifier):
        inputs, window_length, dtype, missing_value = (), 1, np.dtype("int64"), -1

        def compute(self, today, assets, out):
            out[:] = [by_sid.get(sid, -1) for sid in assets]

    coded = run(
        smooth, sectors=Code(), sector_benchmarks={codes[k]: etf for k, etf in ETFS.items()}
    )
    np.testing.assert_allclose(coded["portfolio_value"], run(smooth)["portfolio_value"], rtol=1e-4)


def test_membership_by_date_and_indices_are_never_bought(smooth):
    lists = {"2020-01-01": [*SECTORS, "SPY", "XLK"], SESSIONS[110]: list(SECTORS)[1:]}
    perf = run(smooth, universe=lists)
    assert [each["eligible"] for each in decisions(perf).values()] == [12, 12, 11, 11]
    assert perf["ssd_run"].iloc[0]["source"]["has_membership"]


def test_standard_ssd_needs_only_a_list_and_a_benchmark(smooth):
    settings = Settings(lookback=30, model="standard")
    perf = run(smooth, settings, universe=list(SECTORS), sectors=None, sector_benchmarks=None)
    assert perf["gross_leverage"].iloc[-1] > 0.99
    assert not perf["ssd_run"].iloc[0]["source"]["has_membership"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"sectors": None, "benchmark": None, "sector_benchmarks": None},
            "not made by zipline-ssd",
        ),
        ({"benchmark": None}, "also give Rebalancer a benchmark"),
        ({"benchmark": "QQQ"}, "no ticker QQQ"),
        ({"sector_benchmarks": {"Energy": "XLE"}}, "no index: Financials, Technology"),
        ({"universe": list(SECTORS), "sectors": {"XOM": "Energy"}}, "in no sector: AAPL"),
        ({"universe": "AAPL"}, "universe must be"),
    ],
)
def test_what_is_missing_is_named(smooth, options, message):
    with pytest.raises(DataError, match=message):
        run(smooth, **options)


def test_a_day_without_closes_passes_its_decision_to_the_next():
    prices = vendor.closes("AAA", "BBB")
    prices.iloc[30, :2] = 0  # As zipline's bars say that there was no trade.
    perf = vendor.run_vendor(vendor.vendor_bundle(prices), universe=["AAA", "BBB"], last=50)
    assert list(decisions(perf)) == list(vendor.DAYS[[15, 31, 45]])
