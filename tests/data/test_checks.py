import numpy as np
import pandas as pd

from tests.data.helpers import as_long, write_folder
from zipline_ssd.data.checks import find_suspects
from zipline_ssd.data.folder.assembly import read_folder, read_market
from zipline_ssd.data.folder.summary import short_report
from zipline_ssd.data.sources.sample import sample_market


def cases(market):
    return {suspect.kind: suspect.cases for suspect in find_suspects(market)}


def test_each_kind_of_suspect_is_found_and_left_as_it_is(tmp_path):
    days = sample_market(sessions=10).sessions
    drift = 100 + np.arange(10) / 100
    prices = pd.DataFrame(
        {
            "FINE": drift,
            "SPLIT": drift / np.repeat([1, 4], 5),
            "CRASH": drift * np.repeat([1, 0.4], 5),
            "STALE": 7.0,
            "HALT": np.where(np.arange(10) == 3, np.nan, drift),
            "NONE": np.nan,
            "TINY": drift / 1e6,
        },
        days,
    )
    table = as_long(prices).assign(volume=lambda rows: np.where(rows.ticker == "FINE", 5e9, 1))
    members = "ticker,start\n" + "".join(f"{ticker},2020-01-01\n" for ticker in prices)
    reading = read_folder(write_folder(tmp_path, prices=table.to_csv(), membership=members))
    assert cases(reading.market) == {
        "likely unadjusted splits": ("SPLIT -75% on 2023-12-22 (4 for 1)",),
        "other large jumps": ("CRASH -60% on 2023-12-22",),
        "stale prices": ("STALE unchanged for 9 sessions in a row",),
        "members without prices": ("NONE on 10 sessions from 2023-12-15", "HALT on 2023-12-20"),
        "gaps in prices": ("HALT on 2023-12-20",),
        "tickers without any price": ("NONE",),
        "outside zipline's range": (
            "TINY prices from 0.0001 to 0.00010009",
            "FINE volumes up to 5,000,000,000",
        ),
    }
    assert reading.market.prices[prices.columns].equals(prices)
    report = short_report(reading)
    assert "7 tickers in 0 sectors, 10 XNYS sessions from 2023-12-15 to 2023-12-29" in report[0]
    assert report[-2].startswith("Warning: No index was supplied for market")
    assert "likely unadjusted splits (1)" in report[-1]


def test_known_blemishes_of_the_rebuilt_prices(shared_data):
    found = cases(read_market(shared_data / "sp500"))
    assert found["tickers without any price"] == ("BMS",)
    assert found["stale prices"][0].startswith("DISCB")
    assert {case.split()[0] for case in found["gaps in prices"]} == {"SIVB", "SBNY"}
