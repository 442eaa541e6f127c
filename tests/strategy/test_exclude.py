from dataclasses import replace

import pandas as pd
import pytest

from tests.markets import small_market
from tests.plugin.vendor import HALVES, closes, run_vendor, vendor_bundle
from tests.runs import backtest, decisions, positions
from zipline_ssd import DataError, Settings, replay, sweep, trades

MARKET = small_market()
QUICK = {"lookback": 30, "rebalance": 40}
FREE = replay(MARKET, Settings(**QUICK))
FAVOURITE = FREE.weights.sum().idxmax()


@pytest.mark.parametrize(
    "given", ["XOM, brk.b,", ["brk.b", "XOM", "XOM"], pd.Index(["XOM", "brk.b"])]
)
def test_tickers_come_as_text_or_as_a_list(given):
    assert Settings(exclude=given).exclude == ("XOM", "brk.b")
    assert Settings(exclude="none") == Settings(exclude=[]) == Settings()
    with pytest.raises(DataError, match="exclude cannot be 5"):
        Settings(exclude=5)


def test_every_kind_of_run_avoids_the_stock_and_keeps_it_in_the_index(tmp_path):
    barred = replay(MARKET, Settings(exclude=FAVOURITE.lower(), **QUICK))
    assert FAVOURITE not in barred.weights
    perf = backtest(MARKET, exclude=FAVOURITE, **QUICK)
    assert FAVOURITE not in positions(perf)
    day, record = next(iter(decisions(perf).items()))
    assert record["index_ineligible"] >= MARKET.index_weights_on(day)[FAVOURITE] > 0
    table = sweep(MARKET, {"exclude": [None, FAVOURITE]}, out=tmp_path, **QUICK).table
    ends = [(1 + each.returns).prod() for each in (FREE, barred)]
    assert table["fv"].tolist() == pytest.approx(ends, abs=1e-6)


def test_a_name_that_fits_nothing_is_warned_of_once():
    notes = replay(MARKET, Settings(exclude="NOPE", **QUICK)).decisions["notes"]
    assert notes.str.contains("NOPE").tolist() == [True] + [False] * (len(notes) - 1)


def test_on_another_bundle():
    settings = Settings(**vars(HALVES) | {"exclude": "A,C,NOPE"})
    perf = run_vendor(vendor_bundle(closes("A", "B", "C", "D")), settings, 35, universe=list("ABD"))
    assert set(positions(perf)) == {"B", "D"}
    told = {each["code"]: each for each in perf["ssd_decision"].iloc[0]["diagnostics"]}
    assert "names NOPE," in told["unknown-tickers"]["case"]


def test_a_replay_takes_the_constraints_that_a_rebalancer_does():
    def without_it(weights, tickers):
        return [weights[tickers == FAVOURITE] == 0] if FAVOURITE in tickers else []

    limited = replay(MARKET, Settings(**QUICK), constraints=without_it)
    barred = replay(MARKET, Settings(exclude=FAVOURITE, **QUICK))
    assert limited.returns.to_numpy() == pytest.approx(barred.returns.to_numpy(), abs=1e-7)
    with pytest.raises(DataError, match="one function of"):
        replay(MARKET, constraints=[without_it])


def test_an_excluded_stock_still_counts_towards_its_sectors_target():
    free, barred = (
        trades(MARKET, Settings(targets="count", exclude=names), cash=1e5).sectors
        for names in (None, FAVOURITE)
    )
    assert barred[["lower", "upper"]].equals(free[["lower", "upper"]])


def test_a_stated_symbol_is_followed_once():
    # As after FB became META, and the fund that had been META became METV.
    bought, other = trades(MARKET, cash=1e5).orders.index[:2]
    renamed = replace(MARKET.source, symbols=(("OLD", bought), (bought, other)))
    plan = trades(replace(MARKET, source=renamed), Settings(exclude="OLD"), cash=1e5)
    assert plan.orders.equals(trades(MARKET, Settings(exclude=bought), cash=1e5).orders)
