"""IVV's two layouts, with the odd rows that its files have had."""

import pytest

from tests.data.sources.current.folders import table
from tests.free_sources import CLOSE, HEALTH, IVV

pytestmark = pytest.mark.usefixtures("charts_read_once")

TAIL = "Notional Value,Quantity,Price,Location,Exchange,Currency,FX Rate,Market Currency"
TAIL += ",Accrual Date"
WEIGHTS = "Market Weight,Notional Weight"
# By how each spells Berkshire.
LAYOUTS = {
    "BRKB": f"Ticker,Name,Sector,Asset Class,Market Value,Weight (%),{TAIL}",
    "BRK B": f"Ticker,Name,Type,Sector,Asset Class,Market Value,{TAIL},{WEIGHTS}",
}
CASH = {"Sector": "Cash and/or Derivatives", "Exchange": "-"}
NO_WEIGHT = dict.fromkeys(["Weight (%)", "Market Weight", "Notional Weight"], "-")
ODD_ROWS = [
    ("XTSLA", 1e9, CASH | {"Asset Class": "Money Market", "Type": "STIF"}),
    ("USD", -2e8, CASH | {"Asset Class": "Cash", "Type": "CASH"}),
    ("ESU4", 0, CASH | {"Asset Class": "Futures", "Type": "FUTURE"}),
    ("GONE", 3e4, {"Exchange": "NO MARKET (E.G. UNLISTED)"}),
    ("AAA", 0, NO_WEIGHT | {"Type": "SWAP"}),
    ("BBB WS", 0, NO_WEIGHT | {"Type": "WARRANT"}),
    ("CCC RT", 12.0, {"Type": "RIGHT"}),
    ("SPUN", -3e8, {}),
    ("DDD", -1.0, {"Name": "DDD INC WHEN ISSUED"}),
    ("-", 5.0, {"Name": "CONTRA GONE"}),
    ("--", 0, NO_WEIGHT | {"Market Value": "-"}),
    ("BLANK", 0, NO_WEIGHT | {"Market Value": "N/A"}),
]


def row(header, ticker, value, cells):
    usual = {"Ticker": ticker, "Name": f"{ticker} INC", "Type": "EQUITY", "Asset Class": "Equity"}
    usual |= {"Sector": "Communication", "Location": "United States", "Exchange": "NASDAQ"}
    usual |= {"Currency": "USD", "Market Currency": "USD", "FX Rate": "1.00", "Price": "50.00"}
    usual |= dict.fromkeys(["Market Value", "Notional Value"], f"{value:,.2f}")
    usual |= dict.fromkeys(NO_WEIGHT, f"{value / 5e9:.2f}") | {"Quantity": f"{value / 50:,.2f}"}
    return ",".join(f'"{(usual | cells).get(name, "-")}"' for name in header.split(","))


@pytest.mark.parametrize("berkshire", LAYOUTS)
@pytest.mark.parametrize("is_cut_short", [False, True])
def test_each_layout_gives_the_stocks_weights(world, fetch, folder, berkshire, is_cut_short):
    header = LAYOUTS[berkshire]
    stocks = [(s.replace("BRK.B", berkshire), 5e11 * w, {}) for s, w in world.weights.items()]
    rows = [row(header, *each) for each in stocks + ODD_ROWS]
    rows[:0] = [row(header, "NEW", 1e9, {"Type": "WARRANT"})] * ("Type" in header)
    if is_cut_short:
        rows[2], rows[-1] = rows[2].rpartition(',"')[0], '"STUB","A ROW OF TWO CELLS"'
    titles = ["iShares Core S&P 500 ETF", 'Fund Holdings as of,"Jun 28, 2024"', 'Stock,"-"', ""]
    world.faults[IVV] = (200, "\n".join([*titles, header, *rows, "", '"Remarks."']).encode())
    fetch()
    assert [each.text for each in fetch.said if each.warning] == []
    weights = table(folder, "index_weights").set_index("ticker")
    assert weights["weight"].astype(float).to_dict() == pytest.approx(world.weights.to_dict())
    assert set(weights["date"]) == {CLOSE}
    assert weights.at["BRK.B", "sector"] == HEALTH


def test_a_member_that_the_fund_lacks_is_named(world, fetch):
    world.faults[IVV] = (200, world.ivv())
    world.members["OLD"] = (HEALTH, "2024-06-28")
    fetch()
    assert fetch.named("old-index-weights") == {"OLD"}
