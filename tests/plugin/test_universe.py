"""Membership and sectors that the user gives by symbol."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from zipline.api import sid

from tests.plugin.vendor import DAYS, HALVES, closes, run_vendor, vendor_bundle
from tests.runs import decisions, run_initialize
from zipline_ssd import DataError, Rebalancer

OLD, NEW = 2, 3
# Three stocks under this cap are all held, as is each sector, so a decision shows who was in.
ALL_HELD = replace(HALVES, max_weight=0.4, targets="count", band=0)


@pytest.fixture(scope="module")
def bundle():
    """One company is X until row 35, and another from row 45."""
    prices = closes("A", "B", "X", "X", "C")
    prices.iloc[36:, OLD] = prices.iloc[:45, NEW] = np.nan
    return vendor_bundle(prices)


def held_as_x(perf):
    return [list({OLD, NEW} & set(each["sids"].values())) for each in decisions(perf).values()]


@pytest.mark.parametrize(
    ("universe", "expected"),
    [
        ({DAYS[0]: ["A", "B", "X"], DAYS[36]: ["A", "B", "C"]}, [[OLD], [OLD], [], [], []]),
        ({"2001-01-01": ["A", "B", "X"]}, [[OLD], [OLD], [], [], []]),
        ({DAYS[0]: ["A", "B", "C"], DAYS[40]: ["A", "B", "x"]}, [[], [], [], [NEW], [NEW]]),
        (pd.Series([["A", "B", "X"]] * 2, DAYS[[0, 50]]), [[OLD], [OLD], [], [NEW], [NEW]]),
        (["A", "B", "X"], [[OLD], [OLD], [], [NEW], [NEW]]),
        (pd.Series(["A", "B", "X"]), [[OLD], [OLD], [], [NEW], [NEW]]),
    ],
)
def test_a_symbol_means_the_company_that_bore_it_then(bundle, universe, expected):
    assert held_as_x(run_vendor(bundle, ALL_HELD, universe=universe)) == expected


def sectors_of_x(perf):
    return [
        [name for name, tickers in each["members"].items() if any(t[0] == "X" for t in tickers)]
        for each in decisions(perf).values()
    ]


def test_so_it_does_in_sectors_unless_an_asset_is_named(bundle):
    sectors = {"A": "Oil", "B": "Gas", "X": "Coal"}
    perf = run_vendor(bundle, ALL_HELD, sectors=sectors)
    assert sectors_of_x(perf) == [["Coal"], ["Coal"], [], ["Coal"], ["Coal"]]

    def initialize(context):
        Rebalancer(context, ALL_HELD, benchmark="SPY", sectors=sectors | {sid(NEW): "Wind"})

    perf = run_initialize(initialize, bundle, DAYS[15], DAYS[-1])
    assert sectors_of_x(perf) == [["Coal"], ["Coal"], [], ["Wind"], ["Wind"]]


@pytest.mark.parametrize("dtype", [float, object, "category", "Int64"])
def test_sectors_and_their_indices_as_series(bundle, dtype):
    sectors = pd.Series([10, 10, 20, None], ["A", "B", "X", "C"], dtype)
    options = {"universe": ["A", "B", "X"], "sector_benchmarks": pd.Series("SPY", [10, 20])}
    perf = run_vendor(bundle, replace(ALL_HELD, model="subset"), 17, sectors=sectors, **options)
    assert perf["ssd_decision"].iloc[0]["members"] == {"10": ["A", "B"], "20": ["X"]}


def test_a_blank_in_a_series_is_no_sector(bundle):
    sectors = pd.Series({"A": "Oil", "B": "Oil", "C": np.nan})
    settings = replace(ALL_HELD, model="subset")
    with pytest.raises(DataError, match="in no sector: C"):
        run_vendor(bundle, settings, sectors=sectors, sector_benchmarks={"Oil": "SPY"})


def test_a_misspelt_symbol_of_a_later_list_is_named_at_once(bundle):
    with pytest.raises(DataError, match="no ticker Q"):
        run_vendor(bundle, last=17, universe={DAYS[0]: ["A", "B"], DAYS[70]: ["A", "Q"]})
