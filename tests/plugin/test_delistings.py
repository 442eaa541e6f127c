from dataclasses import replace

import pytest
from zipline.api import set_slippage
from zipline.finance.slippage import NoSlippage

from tests.plugin.vendor import DAYS, HALVES, closes, run_vendor, vendor_bundle
from tests.runs import decisions, findings, positions, run_initialize
from zipline_ssd import Rebalancer

STOCKS = ["A", "B", "C"]


def ending_on(row):
    prices = closes(*STOCKS)
    prices["C"] *= 1.05 ** prices.reset_index().index.to_numpy()  # So that it is always bought.
    prices.loc[DAYS[row + 1] :, "C"] = None
    return prices


@pytest.mark.parametrize("fill", ["same-close", "next-close"])
@pytest.mark.parametrize("row", [20, 29, 30])  # Well before a decision, on its eve, on its day.
def test_without_an_auto_close_date_a_stock_is_cashed_as_with_one(row, fill):
    settings = replace(HALVES, fill=fill, cost_bps=10)
    bare, dated = (
        run_vendor(vendor_bundle(ending_on(row), close_after), settings, universe=STOCKS)
        for close_after in (None, 1)
    )
    assert positions(bare)["C"].iloc[[row - 15, row - 14]].gt(0).tolist() == [True, False]
    assert bare["portfolio_value"].tolist() == pytest.approx(dated["portfolio_value"].tolist())
    assert not findings(bare, "Money in delisted stocks")


def test_it_is_cashed_under_the_users_own_slippage_too():
    def initialize(context):
        set_slippage(NoSlippage())
        Rebalancer(context, HALVES, benchmark="SPY", universe=STOCKS)

    perf = run_initialize(initialize, vendor_bundle(ending_on(20), None), DAYS[15], DAYS[25])
    assert positions(perf)["C"].iloc[[5, 6]].gt(0).tolist() == [True, False]


def test_money_that_waits_for_a_late_auto_close_date_is_reported():
    perf = run_vendor(vendor_bundle(ending_on(20), close_after=45), HALVES, universe=STOCKS)
    (stuck,) = findings(perf, "Money in delisted stocks")
    assert (stuck["symbols"], stuck["first"]) == (("C",), f"{DAYS[20]:%Y-%m-%d}")
    assert stuck["size"] == pytest.approx(0.55, abs=0.05)
    told = ["C is delisted" in " ".join(each["notes"]) for each in decisions(perf).values()]
    assert told == [False, True, True, False, False]
